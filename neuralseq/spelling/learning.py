"""From text, counts and lists of errors to a language model and a channel, and from those to new errors."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from rapidfuzz.distance import DamerauLevenshtein

from neuralseq.corpus.corrections import meant_tokens
from neuralseq.corpus.offsets import located
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import Span
from neuralseq.spelling.alphabet import Alphabet
from neuralseq.spelling.candidates import Proposer
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.typed import has_dotless_i, typed

logger = logging.getLogger(__name__)

Key = TypeVar("Key")
_EM_CANDIDATES = 8
_CAPITALS_IN_GERMAN = 0.25  # Below its share of capitalised words, and above that of English news.
_ATTEMPTS = 50


class Counts(NamedTuple):
    words: Mapping[str, float]
    bigrams: Mapping[tuple[str, str], float]

    def at_least(self, count: float) -> "Counts":
        return self._replace(words={word: n for word, n in self.words.items() if n >= count})

    def mixed(self, text: "Counts", share: float) -> "Counts":
        """With a small text's words as a `share` of all, and each of its bigrams as the rarest here."""
        if not (share and text.words and self.words):
            return self
        scale = share / (1 - share) * sum(self.words.values()) / sum(text.words.values())
        unit = min(self.bigrams.values(), default=1)
        return Counts(_added(self.words, text.words, scale), _added(self.bigrams, text.bigrams, unit))


def _added(counts: Mapping[Key, float], others: Mapping[Key, float], scale: float) -> dict[Key, float]:
    return {**counts, **{key: counts.get(key, 0) + scale * count for key, count in others.items()}}


def count_words(text: Sequence[Sentence]) -> Counts:
    """The words of the text as it was meant, and the pairs that nothing parts."""
    words: Counter[str] = Counter()
    bigrams: Counter[tuple[str, str]] = Counter()
    dotless_i = has_dotless_i(token for sentence in text for token in sentence.tokens)
    for sentence in text:
        keys = [typed(token, dotless_i).key for token in meant_tokens(sentence)]
        words.update(filter(None, keys))
        bigrams.update(filter(all, pairwise(keys)))
    return Counts(words, bigrams)


def names_have_capitals(text: Iterable[Sentence]) -> bool:
    """False if so many words within sentences have a capital that it must mean something else."""
    tokens = (typed(token) for sentence in text for token in sentence.tokens[1:])
    capitals = Counter(token.is_capitalised for token in tokens if token.key and not token.is_oddly_cased)
    return capitals[True] <= _CAPITALS_IN_GERMAN * capitals.total()


def misspellings(sentences: Iterable[Sentence], dotless_i: bool = False) -> Counter[tuple[str, str]]:
    """How often each word was typed for each other, which is "" where that is not known."""
    found: Counter[tuple[str, str]] = Counter()
    for sentence in sentences:
        for span in sentence.spans.get(CORRECTION, ()):
            found[typed(sentence.text_of(span), dotless_i).key, typed(span.label, dotless_i).key] += 1
    return Counter({(wrong, right): n for (wrong, right), n in found.items() if wrong and wrong != right})


def learn_channel(
    language: LanguageModel,
    errors: Mapping[tuple[str, str], int],
    *,
    keyboards: Sequence[str],
    iterations: int,
) -> Channel:
    """From the keyboards, the pairs, and `iterations` of EM over what other misspellings were meant for."""
    channel = start = Channel.from_keyboards(Alphabet.of(language.words), keyboards)
    pairs = [(wrong, right, float(count)) for (wrong, right), count in errors.items() if right]
    alone = {wrong: count for (wrong, right), count in errors.items() if not right}
    logger.info(
        "Learning the channel from %s pairs and %s other misspellings", f"{len(pairs):,}", f"{len(alone):,}"
    )
    proposer = Proposer(language, start) if alone else None
    for iteration in range(1 + iterations * bool(alone)):
        examples = pairs
        if iteration and proposer:
            proposer.channel = channel
            examples = pairs + _guessed_pairs(proposer, alone)
        if examples:
            wrong, right, weights = zip(*examples, strict=True)
            channel = start.learn(wrong, right, np.array(weights))
    return channel


def _guessed_pairs(proposer: Proposer, counts: Mapping[str, int]) -> list[tuple[str, str, float]]:
    """Each misspelling with each of its candidates, weighted by its posterior probability."""
    queries, language = list(counts), proposer.language
    words, _, channel = (table[:, :-1] for table in proposer.propose(queries, _EM_CANDIDATES))
    chances = np.exp(channel + language.log_probs[words])
    totals = chances.sum(1)
    return [
        (queries[n], language.words[words[n, rank]], counts[queries[n]] * chances[n, rank] / totals[n])
        for n, rank in zip(*np.nonzero(chances), strict=True)
    ]


def inject(sentences: Sequence[Sentence], channel: Channel, rate: float, seed: int) -> list[Sentence]:
    """Copies with about `rate` of the words misspelt by one or two edits, and with the corrections."""
    generator, result = np.random.default_rng(seed), []
    dotless_i = has_dotless_i(token for sentence in sentences for token in sentence.tokens)
    for sentence in sentences:
        tokens, spans = meant_tokens(sentence), []
        for place in np.flatnonzero(generator.random(len(tokens)) < rate).tolist():
            token = typed(tokens[place], dotless_i)
            for _ in range(_ATTEMPTS * (len(token.key) > 1)):
                wrong = channel.misspell(token.key, generator)
                is_one_word = wrong.count(" ") == token.key.count(" ") and typed(wrong).key == wrong != ""
                if is_one_word and 0 < DamerauLevenshtein.distance(wrong, token.key) <= 2:
                    spans.append(Span(place, place + 1, tokens[place]))
                    tokens[place] = token.replaced(wrong)
                    break
        result.append(located(Sentence(tokens, spans={CORRECTION: spans})))
    return result
