"""The word lattice: all the ways to correct a batch of sentences, as the states of a `Chain`.

Each token has the same list of states, in this order:

1. `AS_TYPED`: the token is not changed.
2. One state for each of its single-word candidates.
3. `SPLIT`: the token is two words.
4. `MERGE_START`: the token and the next one are one word.
5. `MERGE_END`: the token is the second half of such a word.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch

from neuralseq.batching import nonempty_batches
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.spelling.candidates import CandidateGenerator, Candidates
from neuralseq.spelling.correctable import CorrectableTokens
from neuralseq.spelling.language import LetterTrigramModel
from neuralseq.spelling.tokens import NormalisedToken, normalise
from neuralseq.structures.chain import Chain
from neuralseq.tagging.second_order import SecondOrderChain, Triples

AS_TYPED, SPLIT, MERGE_START, MERGE_END = 0, -3, -2, -1
_TRANSITIONS_PER_BATCH = 8192 * 12**2  # This is 8,192 tokens with the default of 8 candidates, or 12 states.


@dataclass(frozen=True, kw_only=True)
class ScoreWeights:
    """How the scores of the error model, the models of context and the detector are combined.

    Tuning starts from the defaults. Most of them stay if the dev data is only a list of misspellings.

    Attributes:
        lm_weight: The exponent of the language model's probability. The channel's exponent is 1.
        as_typed: The probability that a word is typed correctly.
        new_word: The probability that the intended word is out-of-vocabulary.
        merger_odds: How much more probable an extra space inside a word is than the channel says. Lists of
            misspellings have few such errors.
        split_odds: How much more probable a missing space is than the channel says.
        detector_threshold: A token is not changed if the detector's probability of error is below this.
        detector_weight: The factor by which the detector's log-odds are added to the log-odds of an error.
        trigram_weight: The trigram model's share of the language model's log-probability.
        confusion_weight: The exponent of the confusion classifier's likelihood ratio.
    """

    lm_weight: float = 0.9
    as_typed: float = 0.95
    new_word: float = 1e-4
    merger_odds: float = 100.0
    split_odds: float = 1.0
    detector_threshold: float = 0.1
    detector_weight: float = 0.5
    trigram_weight: float = 0.6
    confusion_weight: float = 0.35

    def __post_init__(self) -> None:
        """Raise a `ConfigError` if a weight is not finite or is out of range."""
        for name, value in asdict(self).items():
            if not math.isfinite(value):
                raise ConfigError(f"expected a finite {name}, got {value}")
        for name in ("detector_threshold", "trigram_weight"):
            if getattr(self, name) > 1:
                raise ConfigError(f"expected a {name} from 0 to 1, got {getattr(self, name)}")
        for name in ("as_typed", "new_word"):
            if not 0 < getattr(self, name) < 1:
                raise ConfigError(f"expected {name} above 0 and below 1, got {getattr(self, name)}")
        for name in ("merger_odds", "split_odds"):
            if not getattr(self, name) > 0:
                raise ConfigError(f"expected {name} above 0, got {getattr(self, name)}")


class Change(NamedTuple):
    """One correction that a path through a lattice makes.

    Attributes:
        sentence: The index of the sentence among all those that the builder was given.
        row: The index of the sentence in its batch.
        start: The position of the first changed token.
        end: The position after the last changed token.
        state: The chosen state, as a negative index, so that it compares with `SPLIT` and `MERGE_START`.
        first_words: The id of the first word of each state at `start`.
        split_second_word: The id of the second word of the state `SPLIT` at `start`.
    """

    sentence: int
    row: int
    start: int
    end: int
    state: int
    first_words: list[int]
    split_second_word: int


class WordLattice(NamedTuple):
    """The states of a batch of sentences, with their scores still separate, so that any weights can be tried.

    Attributes:
        sentence_indices: The index of each row's sentence among all those that the builder was given.
        mask: `[batch, time]`, true at the tokens and false at the padding.
        first: `[batch, time, states]`, the id of each state's first word.
        last: `[batch, time, states]`, the id of each state's last word.
        channel: `[batch, time, states]`, log P(typed | state), or minus infinity for an unused state.
        language: `[batch, time, states]`, the log-probability of each state's words without their context.
        pmi: `[batch, time, from, to]`, the pointwise mutual information of the bigram that joins two states.
        is_word: `[batch, time]`, false at punctuation, numbers and the like.
        is_new_word: `[batch, time]`, true at correctable out-of-vocabulary tokens that do not look like
            names. The weight `new_word` applies to them.
        error_probability: `[batch, time]`, the detector's probability of an error, if there is a detector.
        confusions: `[batch, time, states]`, the confusion classifier's log-likelihood ratio, if there is one.
        trigrams: How much the trigram model's log-probabilities exceed the bigram model's, if there is one.
    """

    sentence_indices: list[int]
    mask: np.ndarray
    first: np.ndarray
    last: np.ndarray
    channel: np.ndarray
    language: np.ndarray
    pmi: np.ndarray
    is_word: np.ndarray
    is_new_word: np.ndarray
    error_probability: np.ndarray | None = None
    confusions: np.ndarray | None = None
    trigrams: Triples | None = None

    def decode(self, weights: ScoreWeights) -> tuple[np.ndarray, np.ndarray]:
        """Return the best paths, `[batch, time]`, and the states' marginals, `[batch, time, states]`."""
        if self.mask.shape[1] > 1:
            chain = self.chain(weights)
            return chain.argmax.numpy().clip(AS_TYPED), chain.marginals.numpy().clip(max=1.0)
        # For single words the chain is only a softmax, and building it would be much of the call's time.
        scores = self._emissions(weights)
        odds = np.exp(scores - scores.max(2, keepdims=True))
        return scores.argmax(2), odds / odds.sum(2, keepdims=True)

    def chain(self, weights: ScoreWeights) -> Chain | SecondOrderChain:
        """Return the distribution over the corrected sentences, with the scores combined by `weights`."""
        emissions, mask = torch.from_numpy(self._emissions(weights)), torch.from_numpy(self.mask)
        # The end of a merge must follow its start, and may follow nothing else.
        states = np.arange(-emissions.shape[2], 0)
        is_allowed = (states == MERGE_START)[:, None] == (states == MERGE_END)
        penalties = np.where(is_allowed, 0.0, -np.inf).astype(np.float32)
        transitions = torch.from_numpy(np.float32(weights.lm_weight) * self.pmi + penalties)
        if self.trigrams is None:
            return Chain(emissions, transitions, mask=mask)
        scores = weights.lm_weight * weights.trigram_weight * self.trigrams.scores
        return SecondOrderChain(emissions, transitions, self.trigrams._replace(scores=scores), mask)

    def _emissions(self, weights: ScoreWeights) -> np.ndarray:
        """Return the score of each state, `[batch, time, states]`, without those of the transitions."""
        error_log_odds = np.full(self.is_new_word.shape, math.log((1 - weights.as_typed) / weights.as_typed))
        if self.error_probability is not None:
            probability = self.error_probability.clip(1e-6, 1 - 1e-6)
            error_log_odds += weights.detector_weight * np.log(probability / (1 - probability))
            error_log_odds[self.error_probability < weights.detector_threshold] = -np.inf
        scores = self.channel + weights.lm_weight * self.language
        scores[..., AS_TYPED] += weights.lm_weight * math.log(weights.new_word) * self.is_new_word
        scores[..., 1:MERGE_START] += error_log_odds[..., None]
        scores[..., SPLIT] += math.log(weights.split_odds)
        if self.confusions is not None:
            scores += weights.confusion_weight * self.confusions
        either_half = np.maximum(error_log_odds[:, :-1], error_log_odds[:, 1:])
        scores[:, :-1, MERGE_START] += either_half + math.log(weights.merger_odds)
        return scores.astype(np.float32)

    def changes(self, paths: np.ndarray) -> Iterator[Change]:
        """Return the corrections that `paths` make. It is `[batch, time]`, and holds each token's state."""
        states = paths - self.first.shape[2]
        rows, starts = cells = np.nonzero((paths > AS_TYPED) & (states != MERGE_END))
        ends, sentences = starts + 1 + (states[cells] == MERGE_START), np.array(self.sentence_indices)[rows]
        columns = sentences, rows, starts, ends, states[cells], self.first[cells], self.last[cells][:, SPLIT]
        return map(Change, *(column.tolist() for column in columns))


class _WordTable(NamedTuple):
    """What is computed once for each distinct correctable word. Row 0 is for all the other tokens.

    Attributes:
        rows: The row of each word.
        states: `[rows, states]`, with the single-word candidates and the split filled in.
        spelling_log_probs: `[rows]`, the log-probability of the letters, for use if the word is unknown.
    """

    rows: dict[str, int]
    states: Candidates
    spelling_log_probs: np.ndarray


class _Batch(NamedTuple):
    """Some sentences, with their normalised tokens and whether each token may be changed."""

    sentences: list[Sentence]
    tokens: list[list[NormalisedToken]]
    is_correctable: list[list[bool]]


class LatticeBuilder:
    """Builds the word lattices of typed sentences.

    Args:
        generator: Finds the candidates, and has the language model and the error model that score them.
        correctable: Decides which tokens get any state besides `AS_TYPED`.
        candidates: The number of single-word candidates for each token.
    """

    def __init__(
        self, generator: CandidateGenerator, correctable: CorrectableTokens, candidates: int
    ) -> None:
        self.generator, self.language = generator, generator.language
        self.correctable, self.candidates = correctable, candidates
        self._letter_model = LetterTrigramModel(generator.errors.letters.alphabet, self.language.words)

    def build(
        self, sentences: Sequence[Sentence], error_probabilities: Sequence[Sequence[float]] | None
    ) -> Iterator[WordLattice]:
        """Yield a lattice for each batch of the sentences. An empty sentence is in no batch.

        Args:
            sentences: The sentences as they were typed.
            error_probabilities: A detector's probability of an error at each token of each sentence, if any.
        """
        dotless_i = self.language.dotless_i
        rows = [[normalise(token, dotless_i) for token in sentence.tokens] for sentence in sentences]
        flags = [self.correctable.mask(row, s) for row, s in zip(rows, sentences, strict=True)]
        table = self._word_table([token.key for row in map(compress, rows, flags) for token in row])
        lengths, states = list(map(len, rows)), table.states.first.shape[1]
        for group in nonempty_batches(lengths, _TRANSITIONS_PER_BATCH // states**2):
            batch = _Batch([sentences[n] for n in group], [rows[n] for n in group], [flags[n] for n in group])
            lattice = self._lattice(group, batch, table)
            if error_probabilities is not None:
                values = [p for n in group for p in error_probabilities[n]]
                lattice = lattice._replace(error_probability=_padded(lattice.mask, values, float))
            yield lattice

    def _word_table(self, keys: Sequence[str]) -> _WordTable:
        """Return the candidates and the spelling log-probability of each distinct word among `keys`."""
        queries = list(dict.fromkeys(keys))
        found = self.generator.generate(queries, self.candidates)
        # The table adds row 0, the state `AS_TYPED`, and the two states of a merge.
        states = Candidates.empty(len(queries) + 1, self.candidates + 4, self.language.unknown_id)
        for array, values in zip(states, found, strict=True):
            array[1:, 1:MERGE_START] = values
        rows = {key: row for row, key in enumerate(queries, 1)}
        return _WordTable(rows, states, np.append(0.0, self._letter_model.log_probs(queries)))

    def _lattice(self, indices: list[int], batch: _Batch, table: _WordTable) -> WordLattice:
        """Return the lattice of one batch, whose sentences are at `indices` among all the sentences."""
        lengths = list(map(len, batch.tokens))
        mask = np.arange(max(lengths)) < np.array(lengths)[:, None]
        ids, unknown = self.language.word_ids, self.language.unknown_id
        tokens = [token for row in batch.tokens for token in row]
        flagged = zip(tokens, (flag for row in batch.is_correctable for flag in row), strict=True)
        table_rows = _padded(mask, [table.rows[t.key] if flag else 0 for t, flag in flagged], np.int64)
        typed_ids = _padded(mask, [ids.get(token.key, unknown) for token in tokens], np.int64)
        is_word = _padded(mask, [bool(token.key) for token in tokens], bool)
        capitalised = _padded(mask, [t.is_capitalised and not t.has_inner_capital for t in tokens], bool)

        first, last, channel = states = Candidates(*(array[table_rows] for array in table.states))
        first[..., AS_TYPED], last[..., AS_TYPED], channel[..., AS_TYPED] = typed_ids, typed_ids, 0.0
        self._add_merges(batch, states)

        language, pmi = self._language_scores(states)
        is_new = (typed_ids == unknown) & (table_rows > 0)
        new_name = math.log(self.language.smoothing.new_name)
        language[..., AS_TYPED] += is_new * (table.spelling_log_probs[table_rows] + capitalised * new_name)
        return WordLattice(indices, mask, first, last, channel, language, pmi, is_word, is_new & ~capitalised)

    def _language_scores(self, states: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Return the language model's scores of the states and of the transitions between them.

        Their shapes are `[batch, time, states]` and `[batch, time, from, to]`.
        """
        first, last, _ = states
        words = self.language.log_probs[first]
        words[..., SPLIT] += self.language.log_probs[last[..., SPLIT]]
        words[..., SPLIT] += self.language.pmi(first[..., SPLIT], last[..., SPLIT])
        transitions = np.zeros((*first.shape, first.shape[2]), np.float32)
        if first.shape[1] > 1:
            transitions[:, 1:] = self.language.pmi(last[:, :-1, :, None], first[:, 1:, None])
        return words, transitions

    def _add_merges(self, batch: _Batch, states: Candidates) -> None:
        """Write a merge into `states` wherever two adjacent correctable tokens may be one word."""
        pairs = {
            (row, time): (tokens[time].key, tokens[time + 1].key)
            for row, (sentence, tokens, is_correctable) in enumerate(zip(*batch, strict=True))
            for time in range(len(tokens) - 1)
            if is_correctable[time]
            and is_correctable[time + 1]
            and not tokens[time].suffix + tokens[time + 1].prefix
            and not _gap_after(sentence, time).strip(" ")  # A tab or a line break is not a typing error.
        }
        merges = self.generator.merges(pairs.values())
        if found := [(*cell, *merges[pair]) for cell, pair in pairs.items() if pair in merges]:
            row, time, words, channel = map(np.array, zip(*found, strict=True))
            states.first[row, time, MERGE_START] = states.last[row, time + 1, MERGE_END] = words
            states.channel[row, time, MERGE_START], states.channel[row, time + 1, MERGE_END] = channel, 0.0


def _gap_after(sentence: Sentence, position: int) -> str:
    """Return the text between the token at `position` and the next, or a space if the text is not known."""
    if sentence.text is None or sentence.offsets is None:
        return " "
    start, end = sentence.offsets[position][1], sentence.offsets[position + 1][0]
    return sentence.text[start - sentence.text_start : end - sentence.text_start]


def _padded(mask: np.ndarray, values: Sequence[float], dtype: type) -> np.ndarray:
    """Return a `[batch, time]` array that has `values` where `mask` is true, and zeros elsewhere."""
    array: np.ndarray = np.zeros(mask.shape, dtype)
    array[mask] = values
    return array
