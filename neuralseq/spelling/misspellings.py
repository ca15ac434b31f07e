"""Fitting the error model to real misspellings, and drawing synthetic misspellings from it."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from rapidfuzz.distance import DamerauLevenshtein

from neuralseq.config import ChannelConfig
from neuralseq.corpus.corrections import corrected_tokens
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.offsets import with_offsets
from neuralseq.spelling.candidates import CandidateGenerator
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.error_model import ErrorModel, share_of_word
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.tokens import Alphabet, has_dotless_i, normalise

logger = logging.getLogger(__name__)

_EM_CANDIDATES = 8  # The number of words that are considered for a misspelling with no correction.
_UNSEEN_FORMS = 8  # A word with this many known misspellings gets one of them half of the time.
_MAX_DRAWS = 50  # The number of tries to draw a usable misspelling of one word.


def fit_errors(
    language: LanguageModel, errors: Iterable[Sentence], settings: ChannelConfig, edit_length: int = 1
) -> ErrorModel:
    """Return an error model that starts from keyboard layouts and is fitted to misspellings.

    Args:
        language: The language model. Its lexicon gives the alphabet, and the candidates for EM.
        errors: Sentences whose errors are spans of the layer `correction`. A span's label is empty if the
            intended word is not known. With no errors, nothing is learned.
        settings: The keyboards whose neighbouring keys give the prior, and the number of iterations of
            expectation maximisation (EM) over the intended words that are not known.
        edit_length: The most letters on either side of an edit. With 1, the model is only a channel of single
            letters, in which a misspelling counts as often as it occurs.
    """
    counts = _count_misspellings(errors, language.dotless_i)
    prior = Channel.from_keyboards(Alphabet.from_words(language.words), settings.keyboards)
    paired = {pair: float(count) for pair, count in counts.items() if pair[1]}
    unpaired = {typed: count for (typed, intended), count in counts.items() if not intended}
    logger.info(f"Learning the channel from {len(paired):,} pairs and {len(unpaired):,} other misspellings")
    weights = share_of_word(paired) if edit_length > 1 else paired
    examples = [(typed, intended, weight) for (typed, intended), weight in weights.items()]
    letters = _fitted(prior, examples)
    if unpaired:
        generator = CandidateGenerator(language, ErrorModel(letters))
        for _ in range(settings.iterations):
            letters = _fitted(prior, examples + _expected_pairs(generator, unpaired))
            generator.errors = ErrorModel(letters)
    return ErrorModel.fit(letters, prior, paired, edit_length) if edit_length > 1 else ErrorModel(letters)


def _fitted(prior: Channel, examples: Sequence[tuple[str, str, float]]) -> Channel:
    """Return `prior` fitted to `examples`, each a misspelling, its intended word and a weight."""
    if not examples:
        return prior
    typed, intended, weights = zip(*examples, strict=True)
    return prior.fit(typed, intended, np.array(weights))


def _count_misspellings(sentences: Iterable[Sentence], dotless_i: bool) -> dict[tuple[str, str], int]:
    """Count each pair of a typed and an intended word. The intended word is "" if it is not known."""
    counts = Counter(
        (normalise(sentence.text_of(span), dotless_i).key, normalise(span.label, dotless_i).key)
        for sentence in sentences
        for span in sentence.spans.get(CORRECTION, ())
    )
    return {(typed, intended): n for (typed, intended), n in counts.items() if typed and typed != intended}


def _expected_pairs(generator: CandidateGenerator, counts: Mapping[str, int]) -> list[tuple[str, str, float]]:
    """Return (misspelling, candidate, weight) for each candidate of each misspelling in `counts`.

    The weight is the misspelling's count times the candidate's posterior probability. This is the E step.
    """
    queries, language = list(counts), generator.language
    words, _, channel = (table[:, :-1] for table in generator.generate(queries, _EM_CANDIDATES))
    joint = np.exp(channel + language.log_probs[words])
    totals = joint.sum(1)
    return [
        (queries[n], language.words[words[n, rank]], counts[queries[n]] * joint[n, rank] / totals[n])
        for n, rank in zip(*np.nonzero(joint), strict=True)
    ]


def inject_errors(
    sentences: Sequence[Sentence], errors: ErrorModel, rate: float, seed: int, *, by_length: bool = False
) -> list[Sentence]:
    """Return copies of `sentences` with synthetic errors, whose corrections are in the layer `correction`.

    Args:
        sentences: Clean text. If it has corrections, they are applied first.
        errors: The error model. An error is a misspelling that it knows, or one or two edits of letters.
        rate: The probability that a word is misspelt. Words of one letter never are.
        seed: The seed of the random draws.
        by_length: Whether that probability is in proportion to a word's length, with `rate` as its mean.
    """
    generator, result = np.random.default_rng(seed), []
    dotless_i = has_dotless_i(token for sentence in sentences for token in sentence.tokens)
    known: dict[str, list[str]] = {}
    for misspelling, words in errors.known.items():
        for word in words:
            known.setdefault(word, []).append(misspelling)
    for sentence in sentences:
        tokens, spans = corrected_tokens(sentence), []
        lengths = np.array([len(token) if by_length else 1 for token in tokens])
        rates = rate * (lengths * len(tokens) / max(lengths.sum(), 1))
        for position in np.flatnonzero(generator.random(len(tokens)) < rates).tolist():
            token = normalise(tokens[position], dotless_i)
            if typed := _draw_misspelling(token.key, known.get(token.key, ()), errors.letters, generator):
                spans.append(Span(position, position + 1, tokens[position]))
                tokens[position] = token.with_word(typed)
        result.append(with_offsets(Sentence(tokens, spans={CORRECTION: spans})))
    return result


def _draw_misspelling(
    word: str, known: Sequence[str], channel: Channel, generator: np.random.Generator
) -> str | None:
    """Return one of a word's `known` misspellings, or a new one from `channel`, or None if none is found."""
    if len(word) < 2:
        return None
    for _ in range(_MAX_DRAWS):
        is_known = bool(known) and generator.random() < len(known) / (len(known) + _UNSEEN_FORMS)
        typed = known[int(generator.integers(len(known)))] if is_known else channel.sample(word, generator)
        is_one_word = typed.count(" ") == word.count(" ") and normalise(typed).key == typed != ""
        if is_one_word and (is_known or 0 < DamerauLevenshtein.distance(typed, word) <= 2):
            return typed
    return None
