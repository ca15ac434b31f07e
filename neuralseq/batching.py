"""Grouping sentences into batches by length, and turning the rows of a batch into arrays."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence


def group_by_length(order: Iterable[int], lengths: Sequence[int], tokens: int) -> Iterator[list[int]]:
    """Yield batches of sentence indices, shortest sentences first, so that little padding is needed.

    Args:
        order: The indices to group. Sentences of equal length stay in this order.
        lengths: The length of every sentence, by index.
        tokens: The most tokens in a batch, padding included. A longer sentence gets a batch to itself.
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
    """Return batches of indices for prediction: those of `group_by_length`, without empty sentences.

    Args:
        lengths: The length of every sentence. Sentences of equal length stay in this order.
        tokens: The most tokens in a batch, padding included.
    """
    return group_by_length((index for index, length in enumerate(lengths) if length), lengths, tokens)


def batches_to_share(lengths: Sequence[int], tokens: int) -> list[list[int]]:
    """Return `nonempty_batches` with the last two cut smaller, so that threads finish them together."""
    groups = list(nonempty_batches(lengths, tokens))
    if len(lengths) > 1:
        groups[-2:] = group_by_length(chain(*groups[-2:]), lengths, tokens // 4)
    return groups


def subsample(sentences: Sequence[Sentence], tokens: int) -> Sequence[Sentence]:
    """Return every n-th of the `sentences`, with n chosen to leave at most about `tokens` tokens."""
    return sentences[:: sum(map(len, sentences)) // tokens + 1]


def pad(rows: Sequence[Sequence[int] | np.ndarray], value: int = 0) -> Tensor:
    """Stack `rows` of integers into an int64 tensor [rows, longest], filling short rows with `value`."""
    padded = np.full((len(rows), max(map(len, rows))), value, np.int64)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return torch.from_numpy(padded)


def length_mask(lengths: Sequence[int]) -> Tensor:
    """Return a bool mask [rows, longest] that is true at the first `lengths[row]` positions of each row."""
    return torch.arange(max(lengths)) < torch.tensor(lengths)[:, None]


def token_indices(lengths: Sequence[int]) -> Tensor:
    """Return the index [tokens] of each token in the flattened rows of a padded batch, for `tokens_at`."""
    return length_mask(lengths).flatten().nonzero()[:, 0]


def tokens_at(values: Tensor, indices: Tensor) -> Tensor:
    """Return the tokens [tokens, ...] of padded `values` [batch, time, ...] at `indices` [tokens].

    Indexing with a mask does the same, but makes the host wait for a GPU to count the tokens.
    """
    return values.flatten(0, 1).index_select(0, indices)


def upload(tensor: Tensor, device: torch.device) -> Tensor:
    """Return `tensor` on `device`. A copy to a GPU goes through pinned memory, so the host does not wait."""
    if not tensor.is_cpu or device.type in ("cpu", "meta", "mps"):
        return tensor.to(device)
    return tensor.contiguous().pin_memory().to(device, non_blocking=True)


def pad_by_mask(values: Tensor, mask: Tensor) -> Tensor:
    """Split the concatenated tokens of a batch into padded rows, [batch, time, ...].

    The padding repeats a token's values, which is faster than filling in a constant.

    Args:
        values: [tokens, ...], the tokens of all the rows, one row after another.
        mask: bool [batch, time], true at tokens.
    """
    tokens = mask.flatten().cumsum(0).sub_(1).clamp_min_(0)
    return values.index_select(0, tokens).view(*mask.shape, *values.shape[1:])


def code_points(text: str) -> np.ndarray:
    """Return the code points of `text` as a read-only int32 array [characters]. Lone surrogates are kept."""
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.int32)
