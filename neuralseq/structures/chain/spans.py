"""The exact probability of a span: the sum over every path whose tags mark it."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from neuralseq.structures.brevity import may_use_kernels
from neuralseq.structures.chain.chain import Chain
from neuralseq.structures.logspace import normalise


def span_probabilities(
    chain: Chain,
    marginals: Tensor,
    spans: Sequence[Sequence[int]] | np.ndarray,
    labels: np.ndarray,
    joins: np.ndarray,
    tags: Tensor | None = None,
) -> list[float]:
    """For a chain whose mask has no holes. A span takes O(its length × tags) beyond one pass each way.

    Args:
        marginals: The chain's own.
        spans: Each as its row, start, end (exclusive) and label.
        labels: [tags], the label of the span that each tag is in.
        joins: bool [tags, tags], true for neighbours that are in the same span.
        tags: [batch, time, states], each state's tag, where the chain's states are not the tags.
    """
    if not len(spans):
        return []
    spans, shape, device = np.asarray(spans), marginals.shape, marginals.device
    states = torch.arange(shape[2], device=device) if tags is None else tags
    forward, backward, transitions, lengths = chain.messages()
    tensors = [marginals, forward, backward, transitions, states.expand(shape), lengths]
    if not (marginals.is_cpu and may_use_kernels()):
        tensors += [torch.from_numpy(array).to(device) for array in (labels, joins, spans)]
        return _in_torch(*tensors).tolist()
    # Imported on demand, as `Chain` imports its back ends.
    from neuralseq.structures.chain.kernels import spans as kernels

    arrays = [*(tensor.numpy(force=True) for tensor in tensors), labels, joins, spans]
    return kernels.span_probabilities(*arrays).tolist()


def _in_torch(
    marginals: Tensor,
    forward: Tensor,
    backward: Tensor,
    moves: Tensor,
    tags: Tensor,
    lengths: Tensor,
    labels: Tensor,
    joins: Tensor,
    spans: Tensor,
) -> Tensor:
    """The kernel's recursion, for all the spans at once."""
    rows, starts, ends, wanted = spans.unbind(1)

    def joined(t: Tensor) -> Tensor:
        return joins[tags[rows, t - 1, :, None], tags[rows, t, None]]

    before = normalise(forward[rows, starts - 1, :, None] + moves[rows, starts], 1)
    opens = torch.where(starts[:, None] > 0, (before * ~joined(starts)).sum(1), 1.0)
    here = marginals[rows, starts] * (labels[tags[rows, starts]] == wanted[:, None]) * opens
    for offset in range(1, int((ends - starts).max()) + 1):
        is_running = (starts + offset <= ends) & (starts + offset < lengths[rows])
        t = (starts + offset) * is_running
        fits_span = joined(t) == (t < ends)[:, None, None]
        steps = normalise(moves[rows, t] + backward[rows, t, None], 2) * fits_span
        here = torch.where(is_running[:, None], (here[:, :, None] * steps).sum(1), here)
    return here.sum(1).clamp_max(1.0)
