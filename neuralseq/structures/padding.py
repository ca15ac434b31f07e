"""From rows that lie end to end to a batch."""

from torch import Tensor


def as_batch(values: Tensor, mask: Tensor) -> Tensor:
    """[tokens, ...] to [batch, time, ...]. Padding repeats a token, which is quicker than filling it in."""
    tokens = mask.flatten().cumsum(0).sub_(1).clamp_min_(0)
    return values.index_select(0, tokens).view(*mask.shape, *values.shape[1:])
