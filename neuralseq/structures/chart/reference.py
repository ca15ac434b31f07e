"""The inside algorithm and CKY in plain torch, for trees that score the sum of their spans.

The marginals are the gradient of the log-partition, so autograd does the work of the outside algorithm.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from neuralseq.structures.logspace import log_sum


def inside(scores: Tensor, lengths: Sequence[int], combine: Callable[..., Tensor] = log_sum) -> Tensor:
    """Return the log-partition over all binary trees, [batch], by the inside algorithm, in O(n³).

    Args:
        scores: [batch, start, end], the score of each span, as `Chart` takes them.
        lengths: The number of tokens in each sentence.
        combine: Reduces a tensor along a dimension. With `torch.amax` this is the CKY algorithm: the result
            is the score of the best tree, and its gradient marks that tree's spans.
    """
    ends = torch.arange(scores.shape[2], device=scores.device)
    scores = scores.masked_fill(ends > ends.new_tensor(lengths)[:, None, None], 0.0)
    chart = {1: scores.diagonal(1, 1, 2)}  # For each width [batch, start]: the inside score of each span.
    for width in range(2, max(lengths) + 1):
        spans = scores.diagonal(width, 1, 2)
        splits = [chart[k][:, : spans.shape[1]] + chart[width - k][:, k:] for k in range(1, width)]
        chart[width] = spans + combine(torch.stack(splits), 0)
    return torch.stack([chart[length][row, 0] for row, length in enumerate(lengths)])
