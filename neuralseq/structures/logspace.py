"""Sums in log space that treat minus infinity as a probability of 0, in values and in gradients."""

import torch
from torch import Tensor


def finite_max(scores: Tensor, dim: int) -> Tensor:
    """Return the maximum of `scores` along `dim`, or 0 where that is not finite, to subtract for stability.

    The result keeps the dimension, and has no gradient.
    """
    return scores.detach().amax(dim, keepdim=True).nan_to_num(0.0, 0.0, 0.0)


def log_sum(scores: Tensor, dim: int) -> Tensor:
    """Return `torch.logsumexp(scores, dim)`, with gradient 0, not NaN, if all terms are minus infinity."""
    top = finite_max(scores, dim)
    total = (scores - top).exp().sum(dim)
    empty = total == 0
    return (total.masked_fill(empty, 1.0).log() + top.squeeze(dim)).masked_fill(empty, -torch.inf)


def normalise(scores: Tensor, dim: int) -> Tensor:
    """Return `torch.softmax(scores, dim)`, with 0, not NaN, where all terms are minus infinity."""
    weights = (scores - finite_max(scores, dim)).exp()
    # The largest weight is 1 unless all are 0.
    return weights / weights.sum(dim, keepdim=True).clamp_min(0.5)


def with_gradient(log_partition: Tensor, marginals: Tensor, scores: Tensor) -> Tensor:
    """Attach a log-partition that a kernel computed to the autograd graph of its scores.

    Args:
        log_partition: [batch], with no gradient. The result has the same values.
        marginals: [batch, rows, columns], which become the gradient of the result.
        scores: [batch, rows, columns], the kernel's input.
    """
    # The value is 0, but the gradient with respect to the scores is 1.
    zeros = (scores - scores.detach()).where(marginals > 0, 0.0)
    return log_partition + (zeros * marginals).sum((1, 2))
