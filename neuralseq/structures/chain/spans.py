"""The exact probability of a span: the sum over every path whose tags mark it."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from neuralseq.structures.chain.chain import Chain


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
    # Imported on demand, as `Chain` imports its back ends.
    from neuralseq.structures.kernels import spans as kernels

    shape, potentials = marginals.shape, chain._potentials
    forward, backward = (message.numpy(force=True) for message in chain._backend.messages(potentials))
    moves = np.broadcast_to(potentials.transitions.numpy(force=True), (*shape, shape[2]))
    states = np.broadcast_to(np.arange(shape[2]) if tags is None else tags.numpy(force=True), shape)
    lengths = potentials.lengths.numpy(force=True)
    return kernels.span_probabilities(
        marginals.numpy(force=True),
        forward,
        backward,
        moves,
        states,
        lengths,
        labels,
        joins,
        np.asarray(spans),
    ).tolist()
