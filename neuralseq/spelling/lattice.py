"""All the ways to read a batch of typed sentences, as a chain whose states are the candidates."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import torch

from neuralseq.errors import ConfigError
from neuralseq.structures.chain import Chain

# A token's states are itself, other words, a split, the start of a merger and the end of one.
AS_TYPED, SPLIT, MERGE, MERGED = 0, -3, -2, -1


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
        for name, value in asdict(self).items():
            if not math.isfinite(value):
                raise ConfigError(f"expected a finite {name}, got {value}")
        if self.detector_threshold > 1:
            raise ConfigError(f"expected a detector_threshold from 0 to 1, got {self.detector_threshold}")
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


class WordLattice(NamedTuple):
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
        first, second = self.first[places], self.last[places][:, SPLIT]
        columns = sentences, rows, times, ends, states[places], first, second
        return map(Change, *(column.tolist() for column in columns))
