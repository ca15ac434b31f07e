"""The back end for any device: batched torch operations, which read no value back inside a loop.

Sums take the quick way, in `scaled`, if it can vouch for its result, and otherwise run in log space.
"""

import torch
from torch import Tensor

from neuralseq.structures.chain import autograd as analytic
from neuralseq.structures.chain import protocol as backend
from neuralseq.structures.chain import reference as trellis
from neuralseq.structures.chain import scaled
from neuralseq.structures.chain.protocol import Potentials, check_tags, needs_gradient
from neuralseq.structures.chain.reference import Trellis
from neuralseq.structures.logspace import finite_max

count_tokens = backend.count_tokens
messages = trellis.messages


def log_partition(potentials: Potentials) -> Tensor:
    if posterior := scaled.forward_backward(potentials):
        return analytic.log_partition(potentials, posterior)
    return trellis.log_partition(potentials)


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    check_tags(potentials, tags)
    if posterior := scaled.forward_backward(potentials):
        return analytic.log_prob(potentials, posterior, tags)
    return trellis.log_prob(potentials, tags)


def marginals(potentials: Potentials) -> Tensor:
    if not needs_gradient(potentials) and (posterior := scaled.forward_backward(potentials)):
        return posterior.marginals
    return trellis.marginals(potentials)


def argmax(potentials: Potentials, width: int | None = None) -> Tensor:
    """With a `width`, only that many of the best tags at each position are carried on."""
    scores, moves, mask = Trellis.of(Potentials(*(tensor.detach() for tensor in potentials)))
    batch, _, size = scores.shape
    # Constants are taken out, here and every few steps, to keep long rows precise in float32. The batch
    # comes last, as a maximum over an outer dimension is the quickest.
    first, *later = (scores - finite_max(scores, 2)).permute(1, 2, 0).contiguous().unbind()
    steps = moves.permute(1, 2, 3, 0).expand(-1, -1, -1, batch).unbind()  # [from, to, batch] each
    bests = [first]  # [tags, batch] each: the score of the best path into a tag
    for t, (score, move) in enumerate(zip(later, steps, strict=True)):
        kept = bests[-1] if t % 4 else bests[-1] - finite_max(bests[-1], 0)
        if width is not None and width < size:
            kept, tags = kept.topk(width, dim=0)
            move = move.take_along_dim(tags[:, None], dim=0)
            bests[-1] = torch.full_like(score, -torch.inf).scatter(0, tags, kept)
        bests.append((kept.unsqueeze(1) + move).amax(0).add_(score))

    # A maximum costs several times as much with its index, so only the path's own pointers are found.
    path = [bests.pop().argmax(0)]
    for best, move, padding in zip(bests[::-1], steps[::-1], (~mask).unbind(1)[:0:-1], strict=True):
        onward = move.gather(1, path[-1].expand(size, 1, batch)).squeeze(1)
        path.append(onward.masked_fill_(padding, 0.0).add_(best).argmax(0))
    return torch.stack(path[::-1], dim=1).masked_fill(~mask, -1)
