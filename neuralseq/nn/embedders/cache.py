"""Remembering how words were encoded."""

from collections.abc import Callable, Sequence

import numpy as np


class WordCache:
    """The numbers for each word seen lately, so that training does not take it apart again in every batch.

    Unlike `functools.lru_cache` on a method, this is copied and pickled along with its module.
    """

    def __init__(self, width: int, capacity: int = 200_000) -> None:
        self._width, self._capacity = width, capacity
        self._rows: dict[str, bytes] = {}

    def get(self, words: Sequence[str], encode: Callable[[str], list[int]]) -> np.ndarray:
        """[words, width]"""
        if len(self._rows) > self._capacity:
            self._rows = {}
        rows = self._rows
        for word in set(words).difference(rows):
            rows[word] = np.array(encode(word), np.int64).tobytes()
        return np.frombuffer(bytearray().join(map(rows.__getitem__, words)), np.int64).reshape(
            -1, self._width
        )
