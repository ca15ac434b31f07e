"""Choosing which sentences are worked on together.

From rows that lie end to end to a batch.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence


def pad_by_mask(values: Tensor, mask: Tensor) -> Tensor:
    """[tokens, ...] to [batch, time, ...]. Padding repeats a token, which is quicker than filling it in."""
    tokens = mask.flatten().cumsum(0).sub_(1).clamp_min_(0)
    return values.index_select(0, tokens).view(*mask.shape, *values.shape[1:])


FEW_TOKENS = 200
"""With fewer than this, a compiled kernel saves less time than it takes to load."""


def group_by_length(order: Iterable[int], lengths: Sequence[int], tokens: int) -> Iterator[list[int]]:
    """Batches of indices of like length, each of at most `tokens` with its padding.

    Equal lengths keep their `order`, and a sentence that is over the budget gets a batch to itself.
    """
    group: list[int] = []
    for index in sorted(order, key=lengths.__getitem__):
        if group and (len(group) + 1) * lengths[index] > tokens:
            yield group
            group = []
        group.append(index)
    if group:
        yield group


def nonempty_batches(lengths: Sequence[int], tokens: int) -> Iterator[list[int]]:
    """`group_by_length` for prediction: in the given order, and without the sentences that are empty."""
    return group_by_length((index for index, length in enumerate(lengths) if length), lengths, tokens)


def has_few_tokens(sentences: Iterator[Sentence]) -> tuple[bool, Iterator[Sentence]]:
    """Whether a stream ends within `FEW_TOKENS`, and the whole stream."""
    seen, tokens = [], 0
    for sentence in sentences:
        seen.append(sentence)
        if (tokens := tokens + max(1, len(sentence))) >= FEW_TOKENS:
            break
    return tokens < FEW_TOKENS, chain(seen, sentences)


def subsample(sentences: Sequence[Sentence], tokens: int) -> Sequence[Sentence]:
    """Every n-th sentence, for no more than about `tokens` in all."""
    return sentences[:: sum(map(len, sentences)) // tokens + 1]


def pad(rows: Sequence[Sequence[int] | np.ndarray], value: int = 0) -> Tensor:
    """[rows, longest]"""
    padded = np.full((len(rows), max(map(len, rows))), value, np.int64)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return torch.from_numpy(padded)


def length_mask(lengths: Sequence[int]) -> Tensor:
    """[rows, longest], true at each row's first `length` places."""
    return torch.arange(max(lengths)) < torch.tensor(lengths)[:, None]
