"""Numbering the labels of a tree's arcs or nodes."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, TypeVar

import torch
from torch import Tensor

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
