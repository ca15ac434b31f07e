"""Sums in log space that treat minus infinity as an ordinary zero, in values and in gradients."""

import torch
from torch import Tensor


def finite_max(scores: Tensor, dim: int) -> Tensor:
    """A constant to subtract for stability: the maximum along `dim` (kept), or 0 if it is not finite."""
    return scores.detach().amax(dim, keepdim=True).nan_to_num(0.0, 0.0, 0.0)


def log_sum(scores: Tensor, dim: int) -> Tensor:
    """`torch.logsumexp`, but with gradient 0 and not NaN where every term is minus infinity."""
    top = finite_max(scores, dim)
    total = (scores - top).exp().sum(dim)
    empty = total == 0
    return (total.masked_fill(empty, 1.0).log() + top.squeeze(dim)).masked_fill(empty, -torch.inf)


def normalise(scores: Tensor, dim: int) -> Tensor:
    """`torch.softmax`, but 0 and not NaN where every term is minus infinity."""
    weights = (scores - finite_max(scores, dim)).exp()
    # The largest weight is 1 unless all are 0.
    return weights / weights.sum(dim, keepdim=True).clamp_min(0.5)


def with_gradient(log_partition: Tensor, marginals: Tensor, scores: Tensor) -> Tensor:
    """A kernel's `log_partition` [batch], tied to `scores` [batch, _, _] by its gradient, the marginals."""
    zeros = (scores - scores.detach()).where(marginals > 0, 0.0)
    return log_partition + (zeros * marginals).sum((1, 2))
