"""Remembering how words were encoded."""

from collections.abc import Callable, Iterable

import numpy as np


class WordCache:
    """The numbers for each word seen lately, so that its string is not taken apart again in every batch.

    Unlike `functools.lru_cache` on a method, this is copied and pickled along with its module.
    """

    def __init__(self, capacity: int = 200_000) -> None:
        self._capacity = capacity
        self._rows: dict[str, np.ndarray] = {}

    def get(self, words: Iterable[str], encode: Callable[[str], list[int]]) -> list[np.ndarray]:
        if len(self._rows) > self._capacity:
            self._rows = {}
        rows, words = self._rows, list(words)
        for word in set(words).difference(rows):
            rows[word] = np.array(encode(word), np.int64)
        return list(map(rows.__getitem__, words))
