"""The recursions in log space, with autograd's tape: exact for any scores, and no value is ever read back."""

from typing import NamedTuple

import torch
from torch import Tensor

from neuralseq.structures.chain.protocol import Potentials
from neuralseq.structures.logspace import finite_max, log_sum, normalise


class Trellis(NamedTuple):
    """Potentials in the form that every recursion here takes, with the padding zeroed."""

    scores: Tensor  # [batch, time, tags]: emissions, with the start and end scores added in
    moves: Tensor  # [batch or 1, time - 1, from, to]
    mask: Tensor  # [batch, time]

    @staticmethod
    def of(potentials: Potentials) -> "Trellis":
        emissions, transitions, start, end, lengths = potentials
        time = torch.arange(emissions.shape[1], device=emissions.device)
        mask = time < lengths[:, None]
        first, last = (time == 0)[:, None], (time == lengths[:, None] - 1)[..., None]
        scores = emissions + torch.where(first, start, 0.0) + torch.where(last, end, 0.0)
        if transitions.dim() == 2:
            moves = transitions.expand(1, len(time) - 1, -1, -1)
        else:
            moves = transitions[:, 1:].masked_fill(~mask[:, 1:, None, None], 0.0)
        return Trellis(scores.masked_fill(~mask[..., None], 0.0), moves, mask)

    def sweep(self) -> tuple[Tensor, Tensor]:
        """The log-sum of all paths into each tag, [batch, time, tags], less a constant for each position.

        Taking the constants out keeps long rows precise in float32. They are returned too, [batch, time].
        """
        arriving = [torch.zeros_like(self.scores[:, 0])]
        shifts = [torch.zeros_like(self.scores[:, 0, :1])]
        steps = zip(self.scores.unbind(1), self.moves.unbind(1), self.mask[..., None].unbind(1), strict=False)
        for score, move, present in steps:
            alpha = arriving[-1] + score
            shift = finite_max(alpha, 1)
            arriving.append(torch.where(present, log_sum((alpha - shift)[:, :, None] + move, 1), 0.0))
            shifts.append(shift)
        return torch.stack(arriving, dim=1), torch.cat(shifts, dim=1)

    def sweep_back(self) -> Tensor:
        """As `sweep`, of all paths out of each tag."""
        return Trellis(self.scores.flip(1), self.moves.flip(1).mT, self.mask.flip(1)).sweep()[0].flip(1)

    def at_end(self, values: Tensor) -> Tensor:
        """[batch, time, tags] to [batch, tags], at each row's last token."""
        last = (self.mask.sum(1) - 1).clamp_min(0)
        return values.take_along_dim(last[:, None, None], dim=1)[:, 0]

    def total(self) -> Tensor:
        arriving, shifts = self.sweep()
        totals = log_sum(self.at_end(arriving + self.scores), 1) + shifts.masked_fill(~self.mask, 0.0).sum(1)
        return totals.masked_fill(~self.mask[:, 0], 0.0)


def log_partition(potentials: Potentials) -> Tensor:
    return Trellis.of(potentials).total()


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    scores, moves, mask = trellis = Trellis.of(potentials)
    tags = tags.masked_fill(~mask, 0)
    rows, time = (torch.arange(size, device=tags.device) for size in moves.shape[:2])
    taken = moves[rows[:, None], time, tags[:, :-1], tags[:, 1:]].masked_fill(~mask[:, 1:], 0.0)
    steps = scores.gather(2, tags[..., None]) + torch.nn.functional.pad(taken, (1, 0))[..., None]
    impossible = steps.isneginf().any(1)[:, 0]
    # Scoring each step relative to the given path's keeps two large totals from having to cancel.
    result = -trellis._replace(scores=scores - steps.masked_fill(steps.isneginf(), 0.0)).total()
    # Rounding may leave it just above 0; correct the value and keep the gradient.
    return (result - result.detach().clamp_min(0.0).nan_to_num(0.0, 0.0)).masked_fill(impossible, -torch.inf)


def marginals(potentials: Potentials) -> Tensor:
    scores, _, mask = trellis = Trellis.of(potentials)
    return normalise(trellis.sweep()[0] + scores + trellis.sweep_back(), dim=2) * mask[..., None]


def messages(potentials: Potentials) -> tuple[Tensor, Tensor]:
    trellis = Trellis.of(potentials)
    return trellis.sweep()[0] + trellis.scores, trellis.sweep_back() + trellis.scores
