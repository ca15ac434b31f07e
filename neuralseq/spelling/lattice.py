"""All the ways to read a batch of typed sentences, as a chain whose states are the candidates."""

import math
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.nn.batch import group_by_length, length_mask
from neuralseq.spelling.candidates import Proposer
from neuralseq.spelling.language import NewWords
from neuralseq.spelling.typed import Typed, typed
from neuralseq.structures.chain import Chain

# A token's states are itself, other words, a split, the start of a merger and the end of one.
AS_TYPED, SPLIT, MERGE, MERGED = 0, -3, -2, -1
_BATCH_TOKENS = 8192
_NEW_NAME = 0.2  # Stands for `new_word` where a word has a capital, though that does not prove it a name.
_STOPS = '.!?…:"“„«'


@dataclass(frozen=True, kw_only=True)
class Beliefs:
    """How the evidence is weighed.

    Attributes:
        lm_weight: The exponent of the language model, against the channel's 1.
        as_typed: The probability that a word is typed as it was meant.
        new_word: The probability that a word which was meant is not in the lexicon.
        merger_odds: How much likelier a stray space is than the channel says. Lists of errors have few.
        detector_threshold: Tokens that a detector gives a lower probability of error are left alone.
        detector_weight: How far the detector's log-odds move those of `as_typed`.
    """

    lm_weight: float
    as_typed: float
    new_word: float
    merger_odds: float
    detector_threshold: float
    detector_weight: float

    def __post_init__(self) -> None:
        for name in ("as_typed", "new_word"):
            if not 0 < getattr(self, name) < 1:
                raise ConfigError(f"expected {name} above 0 and below 1, got {getattr(self, name)}")
        if not self.merger_odds > 0:
            raise ConfigError(f"expected merger_odds above 0, got {self.merger_odds}")


class Change(NamedTuple):
    """A place where a path leaves what was typed. Its `state` is counted from the end."""

    sentence: int
    row: int
    start: int
    end: int
    state: int
    first: list[int]  # Each state's word, or its first.
    second: int  # The second word of the split.


class Lattice(NamedTuple):
    """The evidence for each state, not yet weighed. Arrays are [batch, time, states] unless they say."""

    rows: list[int]  # The places of the batch's sentences among those that were given.
    mask: torch.Tensor
    first: np.ndarray
    last: np.ndarray
    channel: np.ndarray
    language: np.ndarray
    association: np.ndarray  # [batch, time, from, to]
    is_new: np.ndarray  # [batch, time]
    doubt: np.ndarray | None  # [batch, time]: a detector's probability of an error

    def chain(self, beliefs: Beliefs) -> Chain:
        error = np.full(self.is_new.shape, math.log((1 - beliefs.as_typed) / beliefs.as_typed))
        if self.doubt is not None:
            doubt = self.doubt.clip(1e-6, 1 - 1e-6)
            error += beliefs.detector_weight * np.log(doubt / (1 - doubt))
            error[self.doubt < beliefs.detector_threshold] = -np.inf
        scores = self.channel + beliefs.lm_weight * self.language
        scores[..., AS_TYPED] += beliefs.lm_weight * math.log(beliefs.new_word) * self.is_new
        scores[..., 1:MERGE] += error[..., None]
        scores[:, :-1, MERGE] += np.maximum(error[:, :-1], error[:, 1:]) + math.log(beliefs.merger_odds)
        states = np.arange(-scores.shape[2], 0)
        barriers = np.where((states == MERGE)[:, None] == (states == MERGED), 0.0, -np.inf).astype(np.float32)
        transitions = torch.from_numpy(np.float32(beliefs.lm_weight) * self.association + barriers)
        return Chain(torch.from_numpy(scores).float(), transitions, mask=self.mask)

    def changes(self, paths: torch.Tensor) -> Iterator[Change]:
        """The corrections that `paths` [batch, time] make."""
        states = paths.numpy() - self.first.shape[2]
        rows, times = places = np.nonzero((paths.numpy() > AS_TYPED) & (states != MERGED))
        ends, sentences = times + 1 + (states[places] == MERGE), np.array(self.rows)[rows]
        columns = (
            sentences,
            rows,
            times,
            ends,
            states[places],
            self.first[places],
            self.last[places][:, SPLIT],
        )
        return map(Change, *(column.tolist() for column in columns))


class LatticeBuilder:
    """Decides which tokens may be changed, and lists their candidates.

    Args:
        candidates: How many other single words each token has.
        kept: Words that are never changed.
        names_have_capitals: Whether a capital within a sentence marks a name, as it does not in German.
    """

    def __init__(
        self, proposer: Proposer, *, candidates: int, kept: Container[str], names_have_capitals: bool
    ) -> None:
        self.proposer, self.language = proposer, proposer.language
        self.candidates = candidates
        self.kept = kept
        self.names_have_capitals = names_have_capitals
        self._letters = set("".join(self.language.words))
        self._new_words = NewWords(proposer.channel.alphabet, self.language.words)

    def build(
        self, sentences: Sequence[Sentence], doubts: Sequence[Sequence[float]] | None
    ) -> Iterator[Lattice]:
        """For each batch of the sentences that have tokens."""
        rows = [[typed(token) for token in sentence.tokens] for sentence in sentences]
        free = [self._changeable(row, sentence.tokens) for row, sentence in zip(rows, sentences, strict=True)]
        # Each distinct word is looked up once. Row 0 of the tables has no candidates.
        queries = dict.fromkeys(
            t.key for row, flags in zip(rows, free, strict=True) for t, f in zip(row, flags, strict=True) if f
        )
        places = {key: place for place, key in enumerate(queries, 1)}
        tables = [
            np.pad(table, ((1, 0), (1, 2)), constant_values=empty)
            for table, empty in zip(
                self.proposer.propose(list(queries), self.candidates),
                (self.language.other, self.language.other, -np.inf),
                strict=True,
            )
        ]
        spelling = np.append(0.0, self._new_words.log_probs(list(queries)))
        lengths = list(map(len, rows))
        for group in group_by_length(
            (n for n, length in enumerate(lengths) if length), lengths, _BATCH_TOKENS
        ):
            mask = length_mask([lengths[n] for n in group])
            padded = partial(_padded, mask.numpy())
            tokens = [pair for n in group for pair in zip(rows[n], free[n], strict=True)]

            place = padded([places[token.key] if is_free else 0 for token, is_free in tokens], np.int64)
            own = padded([self.language.numbers.get(t.key, self.language.other) for t, _ in tokens], np.int64)
            first, last, channel = (table[place] for table in tables)
            first[..., AS_TYPED], last[..., AS_TYPED], channel[..., AS_TYPED] = own, own, 0.0
            self._add_mergers([(rows[n], free[n]) for n in group], first, last, channel)

            language = self.language.log_probs[first]
            language[..., SPLIT] += self.language.log_probs[last[..., SPLIT]]
            language[..., SPLIT] += self.language.association(first[..., SPLIT], last[..., SPLIT])
            is_new = (own == self.language.other) & (place > 0)
            capitals = padded(
                [token.is_capitalised and not token.is_oddly_cased for token, _ in tokens], bool
            )
            language[..., AS_TYPED] += is_new * (spelling[place] + capitals * math.log(_NEW_NAME))
            is_new &= ~capitals
            association = np.zeros((*first.shape, first.shape[2]), np.float32)
            association[:, 1:] = self.language.association(last[:, :-1, :, None], first[:, 1:, None])
            doubt = None if doubts is None else padded([p for n in group for p in doubts[n]], float)
            yield Lattice(group, mask, first, last, channel, language, association, is_new, doubt)

    def _changeable(self, row: Sequence[Typed], tokens: Sequence[str]) -> list[bool]:
        shouted = len(row) > 2 and " ".join(tokens).isupper()
        flags, opens_sentence = [], True
        for token, text in zip(row, tokens, strict=True):
            is_name = token.is_oddly_cased or (
                token.is_capitalised and self.names_have_capitals and not opens_sentence
            )
            flags.append((shouted or not is_name) and self._may_be_wrong(token))
            ends_sentence = text[-1:] in _STOPS and not token.is_capitalised  # Not as "Mr." does.
            opens_sentence = ends_sentence or (opens_sentence and not any(map(str.isalnum, text)))
        return flags

    def _may_be_wrong(self, token: Typed) -> bool:
        key = token.key
        if key in self.language.numbers or not key:
            return bool(key) and key not in self.kept
        if 2 * sum(map(self._letters.__contains__, key)) <= len(key):  # It is in another script.
            return False
        # A new word is let be if it is as short as "x" or "Mr", or is known words joined as in "dog's".
        parts = re.split("['-]", key)
        is_compound = len(parts) > 1 and all(len(part) < 3 or part in self.language.numbers for part in parts)
        return len(key) > 1 + token.is_capitalised and not is_compound

    def _add_mergers(
        self,
        rows: Sequence[tuple[list[Typed], list[bool]]],
        first: np.ndarray,
        last: np.ndarray,
        channel: np.ndarray,
    ) -> None:
        numbers = self.language.numbers
        found = [
            (row, time, left.key, right.key)
            for row, (tokens, free) in enumerate(rows)
            for time, (left, right) in enumerate(pairwise(tokens))
            if free[time]
            and free[time + 1]
            and left.key + right.key in numbers
            and not left.after + right.before
        ]
        if found:
            row, time, lefts, rights = zip(*found, strict=True)
            words, then = list(map(str.__add__, lefts, rights)), np.add(time, 1)
            first[row, time, MERGE] = last[row, then, MERGED] = [numbers[word] for word in words]
            channel[row, time, MERGE] = self.proposer.channel.log_probs(
                [f"{a} {b}" for *_, a, b in found], words
            )
            channel[row, then, MERGED] = 0.0


def _padded(mask: np.ndarray, values: Sequence[float], dtype: type) -> np.ndarray:
    array: np.ndarray = np.zeros(mask.shape, dtype)
    array[mask] = values
    return array
