"""The back end for any device: batched torch operations in log space, which never read a value back."""

import torch
from torch import Tensor

from neuralseq.structures.chain.backend import Potentials
from neuralseq.structures.semiring import finite_max, log_sum, normalise


def log_partition(potentials: Potentials) -> Tensor:
    scores, mask = _node_scores(potentials)
    return _total(scores, potentials.transitions, mask)


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    scores, mask = _node_scores(potentials)
    tags = tags.masked_fill(~mask, 0)
    moves = potentials.transitions[tags[:, :-1], tags[:, 1:]].masked_fill(~mask[:, 1:], 0.0)
    steps = scores.gather(2, tags[..., None]) + torch.nn.functional.pad(moves, (1, 0))[..., None]
    impossible = steps.isneginf().any(1)[:, 0]
    # Scoring each step relative to the given path's keeps two large totals from having to cancel.
    relative = scores - steps.masked_fill(steps.isneginf(), 0.0)
    result = -_total(relative, potentials.transitions, mask)
    # Rounding may leave it just above 0; correct the value and keep the gradient.
    return (result - result.detach().clamp_min(0.0).nan_to_num(0.0, 0.0)).masked_fill(impossible, -torch.inf)


def marginals(potentials: Potentials) -> Tensor:
    scores, mask = _node_scores(potentials)
    arriving, _ = _sweep(scores, potentials.transitions, mask)
    leaving, _ = _sweep(scores.flip(1), potentials.transitions.T, mask.flip(1))
    return normalise(arriving + scores + leaving.flip(1), dim=2) * mask[..., None]


@torch.no_grad()
def argmax(potentials: Potentials) -> Tensor:
    scores, mask = _node_scores(potentials)
    stay = torch.arange(scores.shape[2], device=scores.device)
    best, pointers = scores[:, 0], []
    for t in range(1, scores.shape[1]):
        top, pointer = ((best - finite_max(best, 1))[:, :, None] + potentials.transitions).max(1)
        best = torch.where(mask[:, t, None], top + scores[:, t], best)
        pointers.append(torch.where(mask[:, t, None], pointer, stay))
    path = [best.argmax(1, keepdim=True)]
    for pointer in reversed(pointers):
        path.append(pointer.gather(1, path[-1]))
    return torch.cat(path[::-1], dim=1).masked_fill(~mask, -1)


def _node_scores(potentials: Potentials) -> tuple[Tensor, Tensor]:
    """Emissions with the start and end scores added in and the padding zeroed, and the mask."""
    emissions, _, start, end, lengths = potentials
    time = torch.arange(emissions.shape[1], device=emissions.device)
    mask = time < lengths[:, None]
    first, last = (time == 0)[:, None], (time == lengths[:, None] - 1)[..., None]
    scores = emissions + torch.where(first, start, 0.0) + torch.where(last, end, 0.0)
    return scores.masked_fill(~mask[..., None], 0.0), mask


def _sweep(scores: Tensor, transitions: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
    """The log-sum of all paths into each tag, [batch, time, tags], less a constant for each position.

    Taking the constants out keeps long rows precise in float32. They are returned too, [batch, time].
    """
    arriving = [torch.zeros_like(scores[:, 0])]
    shifts = [torch.zeros_like(scores[:, 0, :1])]
    for score, present in zip(scores.unbind(1)[:-1], mask[..., None].unbind(1), strict=False):
        alpha = arriving[-1] + score
        shift = finite_max(alpha, 1)
        arriving.append(torch.where(present, log_sum((alpha - shift)[:, :, None] + transitions, 1), 0.0))
        shifts.append(shift)
    return torch.stack(arriving, dim=1), torch.cat(shifts, dim=1)


def _total(scores: Tensor, transitions: Tensor, mask: Tensor) -> Tensor:
    arriving, shifts = _sweep(scores, transitions, mask)
    last = (mask.sum(1) - 1).clamp_min(0)
    final = (arriving + scores).take_along_dim(last[:, None, None], dim=1)[:, 0]
    return (log_sum(final, 1) + shifts.masked_fill(~mask, 0.0).sum(1)).masked_fill(~mask[:, 0], 0.0)
