"""Learning the channel from misspellings, with the words that were meant or without."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.spelling.alphabet import Alphabet
from neuralseq.spelling.candidates import Proposer
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.typed import typed

logger = logging.getLogger(__name__)

_EM_CANDIDATES = 8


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
    logger.info(f"Learning the channel from {len(pairs):,} pairs and {len(alone):,} other misspellings")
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
