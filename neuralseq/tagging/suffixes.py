"""The suffix model, which guesses the tag of an out-of-vocabulary (OOV) word from its shape and suffix."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.words import fold, shape


class Suffixes(NamedTuple):
    """The settings of a `SuffixModel`. A model saves them, so that later defaults cannot change it.

    Attributes:
        longest: The length of the longest suffix, in characters.
        rare: The highest frequency of a word that is learned from.
        prior_weight: The weight, as a number of words, of the estimate for the next shorter suffix.
    """

    longest: int = 5
    rare: int = 10
    prior_weight: float = 4.0


class SuffixModel:
    """An estimate of P(tag | word shape, suffix), after Brants (2000).

    It is learned from rare words, because out-of-vocabulary words resemble them. The estimate for each suffix
    is smoothed towards the estimate for the suffix that is one character shorter.

    Args:
        counts: For each training word, how often it had each tag, `[tags]`.
        settings: Which words and suffixes to learn from, and how much to smooth.
    """

    def __init__(self, counts: Mapping[str, np.ndarray], settings: Suffixes) -> None:
        self._settings = settings
        totals = {word: int(row.sum()) for word, row in counts.items()}
        limit = max(settings.rare, min(totals.values()))
        self._num_tags = len(next(iter(counts.values())))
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
        """Return the probability of each tag for `word`, `[tags]`. The array is cached: do not change it."""
        estimate = np.zeros(self._num_tags)
        for context in takewhile(self._counts.__contains__, _contexts(word, self._settings.longest)):
            if context not in self._estimates:
                counts = self._settings.prior_weight * estimate
                counts[list(self._counts[context])] += list(self._counts[context].values())
                self._estimates[context] = counts / counts.sum()
            estimate = self._estimates[context]
        return estimate


def _contexts(word: str, longest: int) -> list[tuple[str, ...]]:
    """Return a word's back-off contexts: nothing, its shape, then its shape with ever longer suffixes."""
    form, folded = shape(word)[:4], fold(word)
    return [(), (form,), *((form, folded[-n:]) for n in range(1, min(longest, len(folded)) + 1))]
