"""Numbering the labels of a tree's arcs or nodes.

Numbering strings.

Remembering how words were encoded.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import repeat
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor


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


UNKNOWN = 0


class Vocabulary:
    """Numbers from 1 for the given entries, and `UNKNOWN` for anything else."""

    def __init__(self, entries: Iterable[str]) -> None:
        self._numbers = {entry: number for number, entry in enumerate(entries, start=1)}

    def __len__(self) -> int:
        return len(self._numbers) + 1

    def __getitem__(self, entry: str) -> int:
        return self._numbers.get(entry, UNKNOWN)

    def encode(self, entries: Iterable[str]) -> list[int]:
        return list(map(self._numbers.get, entries, repeat(UNKNOWN)))


def count_frequent(entries: Iterable[str], min_count: int = 1) -> dict[str, int]:
    """The entries that occur at least `min_count` times, with their counts, the commonest first."""
    return {entry: count for entry, count in Counter(entries).most_common() if count >= min_count}


Label = TypeVar("Label", bound=Hashable)


class RootedLabels(Generic[Label]):
    """Keeps the root's labels apart from the others, so that `root` or `TOP` goes there and nowhere else.

    The `inner` labels come first. A label that is of both kinds has two numbers.
    """

    def __init__(self, inner: Sequence[Label], root: Sequence[Label]) -> None:
        self._labels = [*inner, *root]
        self.first_root = len(inner)
        self._numbers = {(label, n >= len(inner)): n for n, label in enumerate(self._labels)}

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, number: int) -> Label:
        return self._labels[number]

    def named(self, numbers: Iterable[int]) -> list[Label]:
        return list(map(self._labels.__getitem__, numbers))

    def number(self, label: Label, is_root: bool) -> int:
        return self._numbers[label, is_root]

    def find(self, label: Label, is_root: bool) -> int | None:
        return self._numbers.get((label, is_root))

    def restrict(self, scores: Tensor, is_root: Tensor) -> Tensor:
        """`scores` [..., labels] with minus infinity for the labels of the wrong kind."""
        for_root = torch.arange(len(self), device=scores.device) >= self.first_root
        return scores.float().masked_fill(for_root != is_root[..., None], -torch.inf)
