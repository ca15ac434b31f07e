"""A trigram language model with interpolated, modified Kneser-Ney smoothing (Chen and Goodman 1998)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray

from neuralseq.errors import DataError

_MAX_NGRAMS = 3_000_000  # Of one order and one text. Beyond this, the rarest n-grams are pruned.
_MAX_SYMBOLS = 1 << 21  # Three ids must fit in one int64.
_DEFAULT_DISCOUNTS = (0.75, 1.1, 1.35)  # For texts that are too small to estimate them from.
_UNIGRAM_PSEUDO_COUNT = 0.1
_ORDERS = ("bigrams", "trigrams")


class _Level(NamedTuple):
    """The n-grams of one order: P(word | history) = probability + backoff * P(word | shorter history).

    An n-gram or a history is one key, whose digits are its ids. Keys are sorted, and end with a sentinel.

    Attributes:
        ngrams: `[ngrams + 1]`, the key of each n-gram.
        probabilities: `[ngrams + 1]`, its discounted relative frequency.
        histories: `[histories + 1]`, the key of each history of those n-grams.
        backoffs: `[histories + 1]`, the probability that discounting and pruning leave for the lower order.
    """

    ngrams: ndarray
    probabilities: ndarray
    histories: ndarray
    backoffs: ndarray

    @classmethod
    def fit(cls, ngrams: ndarray, counts: ndarray, size: int) -> Self:
        """Return the level of sorted `ngrams` with their `counts`, over a vocabulary of `size` ids."""
        rows = np.cumsum(np.diff(ngrams // size, prepend=-1) > 0) - 1
        discounted = counts - _discounts(counts)[counts.clip(max=3) - 1]
        probabilities = discounted / np.bincount(rows, counts)[rows]
        is_kept = counts > (np.sort(counts)[-_MAX_NGRAMS - 1] if len(counts) > _MAX_NGRAMS else 0)
        ngrams, probabilities = ngrams[is_kept], probabilities[is_kept]
        histories, rows = np.unique(ngrams // size, return_inverse=True)
        sentinel = np.iinfo(np.int64).max
        return cls(
            np.append(ngrams, sentinel),
            np.append(probabilities, 0).astype(np.float32),
            np.append(histories, sentinel),
            np.append(1 - np.bincount(rows, probabilities), 1).astype(np.float32),
        )

    def interpolate(self, histories: ndarray, ngrams: ndarray, lower: ndarray) -> ndarray:
        """Return the probabilities of `ngrams`, given their `histories` and those of the `lower` order."""
        n, h = self.ngrams.searchsorted(ngrams), self.histories.searchsorted(histories)
        backoffs = np.where(self.histories[h] == histories, self.backoffs[h], 1)
        return self.probabilities[n] * (self.ngrams[n] == ngrams) + backoffs * lower


class TrigramModel:
    """A linear interpolation of the Kneser-Ney models of one or more texts, which share their ids.

    Args:
        arrays: The tables, as `fit` names them. They are saved as they are.

    Attributes:
        size: The number of ids.
        unigrams: `[size]`, the probability of each id after a history that was never seen.
    """

    def __init__(self, arrays: Mapping[str, ndarray]) -> None:
        self.arrays, self._shares, self._unigrams = arrays, arrays["shares"], arrays["unigrams"]
        self.size, self.unigrams = self._unigrams.shape[1], self._shares @ self._unigrams
        self._levels = [
            [_Level(*(arrays[f"{text}/{order}/{name}"] for name in _Level._fields)) for order in _ORDERS]
            for text in range(len(self._shares))
        ]

    @classmethod
    def fit(cls, texts: Sequence[ndarray], shares: Sequence[float], size: int) -> Self:
        """Return the model of some texts.

        Args:
            texts: Each text as `[tokens]`, the ids of at least three tokens.
            shares: The weight of each text in the interpolation. They are scaled to sum to one.
            size: The number of ids.
        """
        if size >= _MAX_SYMBOLS:
            raise DataError(f"{size:,} words are too many for a trigram model; raise model.min_count")
        arrays, unigrams = {"shares": np.divide(shares, sum(shares))}, []
        for text, ids in enumerate(texts):
            keys = (ids[:-2].astype(np.int64) * size + ids[1:-1]) * size + ids[2:]
            trigrams, counts = np.unique(keys, return_counts=True)
            # Below the highest order, an n-gram's count is the number of different words before it.
            bigrams, continuations = np.unique(trigrams % size**2, return_counts=True)
            words = np.bincount(bigrams % size, minlength=size) + _UNIGRAM_PSEUDO_COUNT
            unigrams.append(words / words.sum())
            levels = _Level.fit(bigrams, continuations, size), _Level.fit(trigrams, counts, size)
            for order, level in zip(_ORDERS, levels, strict=True):
                arrays |= {f"{text}/{order}/{name}": array for name, array in level._asdict().items()}
        return cls(arrays | {"unigrams": np.array(unigrams, np.float32)})

    def __len__(self) -> int:
        """Return the number of trigrams that are stored."""
        return sum(len(trigrams.ngrams) - 1 for _, trigrams in self._levels)

    def log_probs(self, first: ndarray, second: ndarray, third: ndarray) -> ndarray:
        """Return log P(third | first, second) for three int64 arrays of ids, which are broadcast together."""
        total, history = np.zeros(()), first * self.size + second
        for share, unigrams, (bigrams, trigrams) in zip(
            self._shares, self._unigrams, self._levels, strict=True
        ):
            lower = bigrams.interpolate(second, second * self.size + third, unigrams[third])
            total = total + share * trigrams.interpolate(history, history * self.size + third, lower)
        return np.log(total)


def _discounts(counts: ndarray) -> ndarray:
    """Return what is subtracted from a count of 1, of 2, and of 3 or more, by Chen and Goodman's estimate."""
    frequencies, k = np.bincount(counts.clip(max=5), minlength=6)[1:5], np.arange(1, 4)
    if frequencies.all():
        ratio = frequencies[0] / (frequencies[0] + 2 * frequencies[1])
        if ((estimates := k - (k + 1) * ratio * frequencies[1:] / frequencies[:-1]) > 0).all():
            return estimates
    return np.array(_DEFAULT_DISCOUNTS)
