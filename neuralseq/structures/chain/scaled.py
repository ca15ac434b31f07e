"""Forward-backward on scaled probabilities (Rabiner 1989): two torch calls a step, for both directions.

Probabilities can underflow, and a path that is lost so may be the one that wins later. So each step adds
`_FLOOR` to every tag, far more than underflow can take, and the sums become upper bounds. At a position the
floor's share of the total is about `_FLOOR` over the product of the two directions there. If no such
product is below `_LEAST`, that share is far below rounding and the result is exact.
"""

import torch
from torch import Tensor

from neuralseq.structures.chain.autograd import Posterior
from neuralseq.structures.chain.protocol import Potentials, can_read
from neuralseq.structures.logspace import finite_max

# Underflow takes at most 1e-308 from a sum, or about 1e-308 / _LEAST once that is rescaled.
_FLOOR, _LEAST = 1e-160, 1e-110
# Steps between rescalings. In these a sum grows by at most tags⁴, which the gaps above leave room for.
_PERIOD = 4


def forward_backward(potentials: Potentials) -> Posterior | None:
    """None where this way does not apply, or cannot vouch for its result. Telling takes one host read."""
    emissions = potentials.emissions
    has_float64 = emissions.is_cpu or emissions.is_cuda
    if not (has_float64 and potentials.transitions.dim() == 2 and can_read(emissions)):
        return None
    posterior, is_exact = attempt(potentials)
    return posterior if is_exact else None


@torch.no_grad()
def attempt(potentials: Potentials) -> tuple[Posterior, Tensor]:
    """The posterior, and a bool that is true if it is exact. Time comes first in the tensors here."""
    emissions, transitions, start, end, lengths = potentials
    batch, time, size = emissions.shape
    positions = torch.arange(time, device=emissions.device)[:, None]
    rows, last = torch.arange(batch, device=emissions.device), (lengths - 1).clamp_min_(0)
    padding = (positions >= lengths)[..., None]
    # Each row is reversed within its length, so that both directions start together.
    mirror = torch.where(positions > last, positions, last - positions).mul_(batch).add_(rows).view(-1)

    def reverse(values: Tensor) -> Tensor:
        return values.reshape(-1, size).index_select(0, mirror).view(time, batch, size)

    scores = emissions.transpose(0, 1).to(torch.float64, memory_format=torch.contiguous_format, copy=True)
    scores[0].add_(start)
    scores[last, rows] += end
    shifts = scores.masked_fill_(padding, 0.0).amax(2, keepdim=True)
    top = finite_max(transitions.flatten(), 0).double()
    weights, moves = scores.sub_(shifts).exp_(), (transitions.double() - top).exp_()

    leaving = torch.stack([weights, reverse(weights)], dim=1)
    arriving, scales = _sweep(leaving, torch.stack([moves, moves.T]))
    onward = reverse(arriving[:, 1]).mul_(weights)
    marginals = arriving[:, 0] * onward
    totals = marginals.sum(2, keepdim=True).masked_fill_(padding, 1.0)
    shares = totals.reciprocal().masked_fill_(padding, 0.0)
    onward = onward[1:].mul_(shares[1:])

    def count_transitions(row_weights: Tensor) -> Tensor:
        return (leaving[:-1, 0] * row_weights[:, None]).flatten(0, 1).T.mm(onward.flatten(0, 1)).mul_(moves)

    # What was taken out of each position, and of each step from one token to the next.
    steps = scales[:-1, 0].log().add_(top).masked_fill_(padding[1:], 0.0)
    log_partition = (shifts.sum(0) + steps.sum(0) + totals[last, rows].log_())[:, 0]
    # A forbidden tag that only the floor reaches gets exactly 0.
    marginals = torch.threshold_(marginals.mul_(shares), _FLOOR / _LEAST, 0.0).transpose(0, 1)
    marginals = marginals.to(emissions.dtype, memory_format=torch.contiguous_format)
    return Posterior(log_partition, marginals, count_transitions), (totals >= _LEAST).all()


def _sweep(weights: Tensor, moves: Tensor) -> tuple[Tensor, Tensor]:
    """The sums of the paths into each tag, and what those out of each position were divided by.

    `weights` [time, direction, batch, tags] become, in place, the sums of the paths out of each tag.
    """
    arriving, scales = torch.empty_like(weights), torch.ones_like(weights[..., :1])
    floor = torch.full_like(weights[0], _FLOOR)
    into = arriving.unbind()
    into[0].fill_(1.0)
    for t, leaving in enumerate(weights.unbind()[:-1]):
        leaving.mul_(into[t])
        if t % _PERIOD == _PERIOD - 1:
            leaving.div_(torch.sum(leaving, 2, keepdim=True, out=scales[t]))
        torch.baddbmm(floor, leaving, moves, out=into[t + 1])
    return arriving, scales
