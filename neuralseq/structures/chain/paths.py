"""Beyond the one best path: the k best, samples and entropy. These run in torch on every device."""

import torch
from torch import Tensor

from neuralseq.structures.chain.reference import Trellis
from neuralseq.structures.logspace import finite_max, log_sum, normalise


@torch.no_grad()
def top_paths(trellis: Trellis, k: int) -> Tensor:
    """[batch, k, time], by Viterbi with k paths kept for each tag. Those that do not exist are all -1."""
    scores, moves, mask = trellis
    # State tag × k + r is the r-th best path into that tag.
    stay = torch.arange(scores.shape[2] * k, device=scores.device)
    best = torch.nn.functional.pad(scores[:, 0, :, None], (0, k - 1), value=-torch.inf)
    pointers = []
    for t in range(1, scores.shape[1]):
        kept = (best.flatten(1) - finite_max(best.flatten(1), 1)).view_as(best)
        top, pointer = (kept[:, None] + moves[:, t - 1].mT[..., None]).flatten(2).topk(k)
        best = torch.where(mask[:, t, None, None], top + scores[:, t, :, None], best)
        pointers.append(torch.where(mask[:, t, None], pointer.flatten(1), stay))
    top, last = best.flatten(1).topk(k)
    return (_follow(last, pointers) // k).masked_fill(~mask[:, None] | top.isneginf()[..., None], -1)


@torch.no_grad()
def sample(trellis: Trellis, n: int, generator: torch.Generator | None) -> Tensor:
    """[batch, n, time]. Each tag is drawn given the one after it, from the end back."""
    scores, moves, mask = trellis
    alpha = trellis.sweep()[0] + scores
    path: list[Tensor] = []
    for t in range(scores.shape[1] - 1, -1, -1):
        weights = alpha[:, None, t].expand(-1, n, -1)
        if path:
            onward = moves[:, t].mT.take_along_dim(path[-1][..., None], dim=1)
            weights = weights + onward.masked_fill(~mask[:, t + 1, None, None], 0.0)
        noise = torch.empty_like(weights).exponential_(generator=generator).log()
        path.append((weights - finite_max(weights, 2) - noise).argmax(2))
    return torch.stack(path[::-1], dim=2).masked_fill(~mask[:, None], -1)


def entropy(trellis: Trellis) -> Tensor:
    """[batch], by the chain rule (Hernando, Crespi and Cybenko 2005), in which nothing has to cancel."""
    scores, moves, mask = trellis
    alpha = trellis.sweep()[0] + scores
    before = torch.zeros_like(scores[:, 0])  # The entropy of the earlier tags, given the current one.
    for t, move in enumerate(moves.unbind(1)):
        step = _choose(alpha[:, t, :, None] + move, before[:, :, None])
        before = torch.where(mask[:, t + 1, None], step, before)
    return _choose(trellis.at_end(alpha), before).masked_fill(~mask[:, 0], 0.0)


def _follow(last: Tensor, pointers: list[Tensor]) -> Tensor:
    """The paths [batch, paths, time] that lead back from `last` [batch, paths]."""
    path = [last]
    for pointer in reversed(pointers):
        path.append(pointer.gather(1, path[-1]))
    return torch.stack(path[::-1], dim=2)


def _choose(weights: Tensor, afterwards: Tensor) -> Tensor:
    """The entropy of a choice along dimension 1 by its log `weights`, plus what is left `afterwards`."""
    weights = weights - finite_max(weights, 1)
    surprise = (log_sum(weights, 1).unsqueeze(1) - weights).masked_fill(weights.isneginf(), 0.0)
    return (normalise(weights, 1) * (surprise + afterwards)).sum(1)
