"""Tables of probabilities."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor


def as_table(values: ArrayLike) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64)


def check_distribution(name: str, table: Tensor, rest: Tensor | float = 0.0) -> None:
    """Each row, with the `rest` of its probability, must add up to 1."""
    sums = table.sum(-1) + rest
    if (table < 0).any() or (torch.as_tensor(rest) < 0).any() or not ((sums - 1).abs() < 1e-4).all():
        raise ValueError(
            f"expected {name} to be probabilities that add up to 1, got the sums {sums.tolist()}"
        )


def proportions(counts: Tensor, otherwise: Tensor | None = None) -> Tensor:
    """Each row over its sum. A row with no counts is uniform, or as in `otherwise`."""
    totals = counts.sum(-1, keepdim=True)
    return torch.where(totals > 0, counts / totals, 1 / counts.shape[-1] if otherwise is None else otherwise)
