"""The likelihood of tags that are known, or partly known."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import pad
from neuralseq.structures.chain import Chain


def as_allowed(supervision: np.ndarray, size: int) -> np.ndarray:
    """bool [time, tags], from a path [time] or from the same."""
    return supervision if supervision.ndim == 2 else supervision[:, None] == np.arange(size)


def collate(rows: Sequence[np.ndarray], size: int) -> Tensor:
    """Paths [batch, time], or if any row has only a set of allowed tags, bool [batch, time, tags]."""
    if all(row.ndim == 1 for row in rows):
        return pad(rows)
    return pad_allowed([as_allowed(row, size) for row in rows])


def pad_allowed(rows: Sequence[np.ndarray]) -> Tensor:
    allowed = np.ones((len(rows), max(map(len, rows)), rows[0].shape[1]), bool)
    for target, row in zip(allowed, rows, strict=True):
        target[: len(row)] = row
    return torch.from_numpy(allowed)


def loss(chain: Chain, gold: Tensor) -> Tensor:
    """The negative log-likelihood of what `collate` gave, summed over the batch."""
    return -(chain.log_prob(gold) if gold.dim() == 2 else chain.log_marginal(gold)).sum()
