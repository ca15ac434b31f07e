"""The back end for any device: batched torch operations, which read no value back inside a loop.

Sums take the quick way, in `scaled`, if it can vouch for its result, and otherwise run in log space.
"""

import torch
from torch import Tensor

from neuralseq.structures.chain import analytic, scaled, trellis
from neuralseq.structures.chain.backend import Potentials
from neuralseq.structures.chain.trellis import Trellis
from neuralseq.structures.semiring import finite_max

messages = trellis.messages


def log_partition(potentials: Potentials) -> Tensor:
    if posterior := scaled.forward_backward(potentials):
        return analytic.log_partition(potentials, posterior)
    return trellis.log_partition(potentials)


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    if posterior := scaled.forward_backward(potentials):
        return analytic.log_prob(potentials, posterior, tags)
    return trellis.log_prob(potentials, tags)


def marginals(potentials: Potentials) -> Tensor:
    if not analytic.needs_gradient(potentials) and (posterior := scaled.forward_backward(potentials)):
        return posterior.marginals
    return trellis.marginals(potentials)


@torch.no_grad()
def argmax(potentials: Potentials, width: int | None = None) -> Tensor:
    """With a `width`, only that many of the best tags at each position are carried on."""
    scores, moves, mask = Trellis.of(potentials)
    # Constants are taken out, here and every few steps, to keep long rows precise in float32.
    first, *later = (scores - finite_max(scores, 2)).unbind(1)
    bests = [first]  # The score of the best path into each tag.
    for t, (score, move) in enumerate(zip(later, moves.unbind(1), strict=True)):
        kept = bests[-1] if t % 4 else bests[-1] - finite_max(bests[-1], 1)
        if width is not None and width < scores.shape[2]:
            kept, tags = kept.topk(width)
            move = move.take_along_dim(tags[:, :, None], dim=1)
            bests[-1] = torch.full_like(score, -torch.inf).scatter(1, tags, kept)
        bests.append((kept.unsqueeze(2) + move).amax(1) + score)

    # A maximum costs several times as much with its index, so only the path's own pointers are found.
    path = [bests.pop().argmax(1, keepdim=True)]
    into = moves.mT.expand(len(mask), -1, -1, -1).unbind(1)
    for best, move, padding in zip(bests[::-1], into[::-1], (~mask[..., None]).unbind(1)[:0:-1], strict=True):
        onward = move.gather(1, path[-1].unsqueeze(2).expand(-1, 1, scores.shape[2])).squeeze(1)
        path.append(onward.masked_fill_(padding, 0.0).add_(best).argmax(1, keepdim=True))
    return torch.cat(path[::-1], dim=1).masked_fill(~mask, -1)
