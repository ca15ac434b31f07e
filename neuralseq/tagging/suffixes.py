"""Guessing the tag of a word that training did not have."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.words import fold, shape


class Suffixes(NamedTuple):
    """How endings are learned. A model saves this beside its counts, so that new defaults leave it alone."""

    longest: int = 5
    rare: int = 10  # Words that occur more often are not learned from.
    prior_weight: float = 4.0  # In words, of the estimate that knows a character less.


class SuffixModel:
    """P(tag | shape and ending), learned from rare words, which new ones resemble (after Brants 2000).

    Each estimate is smoothed towards the one that knows a character less.

    Args:
        counts: For each word, how often it had each tag [tags].
    """

    def __init__(self, counts: Mapping[str, np.ndarray], settings: Suffixes) -> None:
        self._settings = settings
        totals = {word: int(row.sum()) for word, row in counts.items()}
        limit = max(settings.rare, min(totals.values()))
        self._size = len(next(iter(counts.values())))
        self._counts: dict[tuple[str, ...], dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for word, row in counts.items():
            if totals[word] <= limit:
                shares = [(tag, float(row[tag]) / totals[word]) for tag in np.flatnonzero(row).tolist()]
                for context in _contexts(word, settings.longest):
                    for tag, share in shares:
                        self._counts[context][tag] += share
        self._counts = dict(self._counts)
        self._estimates: dict[tuple[str, ...], np.ndarray] = {}

    def probabilities(self, word: str) -> np.ndarray:
        """[tags]. The array is shared between words, and must not be changed."""
        estimate = np.zeros(self._size)
        for context in takewhile(self._counts.__contains__, _contexts(word, self._settings.longest)):
            if context not in self._estimates:
                counts = self._settings.prior_weight * estimate
                counts[list(self._counts[context])] += list(self._counts[context].values())
                self._estimates[context] = counts / counts.sum()
            estimate = self._estimates[context]
        return estimate


def _contexts(word: str, longest: int) -> list[tuple[str, ...]]:
    form, folded = shape(word)[:4], fold(word)
    return [(), (form,), *((form, folded[-n:]) for n in range(1, min(longest, len(folded)) + 1))]
