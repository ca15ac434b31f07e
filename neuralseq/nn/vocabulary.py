"""Mappings from strings and labels to integer ids."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from itertools import repeat
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

UNKNOWN = 0
"""The id of every out-of-vocabulary (OOV) string."""

Label = TypeVar("Label", bound=Hashable)


class Rows(NamedTuple):
    """The meaning of a weight's rows, by which they are kept when a vocabulary or a label set grows.

    Attributes:
        names: A name for each row. A new row starts as a copy of the row named None, which stands for all
            unknown entries, or else as the mean of the old rows.
        dims: The dimensions of the weight that have these rows.
        bias: The index, within a row, of a bias on the label's score. It starts low in a new row.
    """

    names: Sequence[Hashable]
    dims: tuple[int, ...] = (0,)
    bias: int | None = None


def label_rows(layer: str, labels: Sequence[Hashable]) -> dict[str, Rows]:
    """Return the `Rows` of the weights of the `nn.Linear` called `layer`, which scores `labels`."""
    return {f"{layer}.weight": Rows(labels), f"{layer}.bias": Rows(labels, bias=0)}


def extended(old: Iterable[str], new: Iterable[str]) -> list[str]:
    """Return the `old` entries, followed by those of the `new` entries that are not among them."""
    return list(dict.fromkeys([*old, *new]))


def added_counts(old: Mapping[str, int], new: Mapping[str, int]) -> dict[str, int]:
    """Return the sums of two tables of counts, with the `old` entries first."""
    return dict(Counter(old) + Counter(new))


class Vocabulary:
    """Maps strings to ids from 1, and every out-of-vocabulary (OOV) string to `UNKNOWN`.

    Its length includes `UNKNOWN`, and so is the number of rows that an embedding table needs.

    Args:
        entries: The known strings, in the order of their ids.
    """

    def __init__(self, entries: Iterable[str]) -> None:
        self._ids = {entry: index for index, entry in enumerate(entries, start=1)}

    def __len__(self) -> int:
        return len(self._ids) + 1

    def __getitem__(self, entry: str) -> int:
        return self._ids.get(entry, UNKNOWN)

    def encode(self, entries: Iterable[str]) -> list[int]:
        """Return the id of each string in `entries`."""
        return list(map(self._ids.get, entries, repeat(UNKNOWN)))

    @property
    def entries(self) -> Collection[str]:
        """The known strings, in the order of their ids."""
        return self._ids.keys()

    @property
    def rows(self) -> Rows:
        """The rows of an embedding table for this vocabulary."""
        return Rows([None, *self.entries])


def count_frequent(entries: Iterable[str], min_count: int = 1) -> dict[str, int]:
    """Return the counts of the `entries` that occur at least `min_count` times, the most frequent first."""
    return {entry: count for entry, count in Counter(entries).most_common() if count >= min_count}


class WordCache:
    """A cache of the ids (of affixes or subwords) that words are encoded as, to save work in later batches.

    Unlike `functools.lru_cache` on a method, this is copied and pickled along with its module.

    Args:
        capacity: The cache is emptied when its words have more characters than this.
    """

    def __init__(self, capacity: int = 2_000_000) -> None:
        self._capacity, self._characters = capacity, 0
        self._rows: dict[str, np.ndarray] = {}

    def get(self, words: Iterable[str], encode: Callable[[str], list[int]]) -> list[np.ndarray]:
        """Return an array of ids for each of `words`, calling `encode(word)` for those not yet cached."""
        if self._characters > self._capacity:
            self._rows, self._characters = {}, 0
        rows, words = self._rows, list(words)
        for word in set(words).difference(rows):
            rows[word] = np.array(encode(word), np.int64)
            self._characters += len(word)
        return list(map(rows.__getitem__, words))


class RootedLabels(Generic[Label]):
    """Maps the labels of a tree's arcs or nodes to ids, keeping the root's labels apart from the others.

    A parser can then predict a label such as `root` or `TOP` at the root and nowhere else. A label that
    occurs both at the root and below it has two ids. Indexing with an id returns its label.

    Args:
        inner: The labels that occur below the root. Their ids start at 0.
        root: The labels that occur at the root. Their ids follow, starting at `first_root`.
    """

    def __init__(self, inner: Sequence[Label], root: Sequence[Label]) -> None:
        self._labels = [*inner, *root]
        self.first_root = len(inner)
        self._ids = {(label, n >= len(inner)): n for n, label in enumerate(self._labels)}

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: int) -> Label:
        return self._labels[index]

    @property
    def keys(self) -> list[tuple[Label, bool]]:
        """Each id's label, paired with whether the id is for the root."""
        return list(self._ids)

    def named(self, ids: Iterable[int]) -> list[Label]:
        """Return the label for each of `ids`."""
        return list(map(self._labels.__getitem__, ids))

    def number(self, label: Label, is_root: bool) -> int:
        """Return the id that `label` has at the root if `is_root`, or else below it. It must have one."""
        return self._ids[label, is_root]

    def find(self, label: Label, is_root: bool) -> int | None:
        """Return the id that `label` has at the root if `is_root`, or else below it; None if it has none."""
        return self._ids.get((label, is_root))

    def restrict(self, scores: Tensor, is_root: Tensor) -> Tensor:
        """Return `scores` with minus infinity for root labels below the root, and inner labels at the root.

        Args:
            scores: [..., labels], the label scores of arcs or nodes.
            is_root: [...], true for each arc or node that is the root.
        """
        for_root = torch.arange(len(self), device=scores.device) >= self.first_root
        return scores.float().masked_fill(for_root != is_root[..., None], -torch.inf)
