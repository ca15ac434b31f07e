"""The log-partition, the log-probability and their gradients, from a forward-backward pass with no tape."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from neuralseq.structures.chain import reference as trellis
from neuralseq.structures.chain.protocol import Potentials


class Posterior(NamedTuple):
    """What forward-backward finds. Where no gradient will be asked for, only the first need be filled in."""

    log_partition: Tensor  # [batch], in float64, so that a path's score cancels against it without loss
    marginals: Tensor  # [batch, time, tags]
    # From a weight for each row to the weighted sum [from, to] of the expected counts of transitions.
    count_transitions: Callable[[Tensor], Tensor]


def log_partition(potentials: Potentials, posterior: Posterior) -> Tensor:
    return _Inference.apply(posterior, None, *potentials)


def log_prob(potentials: Potentials, posterior: Posterior, tags: Tensor) -> Tensor:
    return _Inference.apply(posterior, tags, *potentials)


class _Inference(torch.autograd.Function):
    """The log-probability of `tags`, or without them the log-partition."""

    @staticmethod
    def forward(ctx: Any, posterior: Posterior, tags: Tensor | None, *potentials: Tensor) -> Tensor:
        emissions, transitions, start, end, lengths = potentials
        padding = torch.arange(emissions.shape[1], device=emissions.device) >= lengths[:, None]
        last, result = (lengths[:, None] - 1).clamp_min_(0), posterior.log_partition
        if tags is not None:
            tags = tags.masked_fill(padding, 0)
            moves = torch.cat([start.take(tags[:, :1]), transitions.take(_pairs(tags, len(start)))], dim=1)
            steps = emissions.gather(2, tags[..., None])[..., 0].double() + moves
            steps.scatter_add_(1, last, end.take(tags.gather(1, last)).double())
            score = steps.masked_fill_(padding, 0.0).sum(1)
            result = (score - result.masked_fill(result.isneginf(), 0.0)).clamp_max_(0.0)
        ctx.save_for_backward(*potentials)
        ctx.found = posterior, tags, padding, last, result.isneginf()
        return result.to(emissions.dtype, copy=True)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        posterior, tags, padding, last, is_impossible = ctx.found
        if torch.is_grad_enabled():
            return None, None, *_differentiable_gradients(Potentials(*ctx.saved_tensors), tags, upstream)
        weights = (upstream if tags is None else -upstream).masked_fill(is_impossible, 0.0)
        emissions = posterior.marginals * weights[:, None, None]
        transitions, size = posterior.count_transitions(weights), emissions.shape[2]
        if tags is not None:
            taken = torch.where(padding, 0.0, -weights[:, None])
            emissions.scatter_add_(2, tags[..., None], taken[..., None].to(emissions.dtype))
            counts = taken[:, 1:].flatten().to(transitions.dtype)
            transitions.view(-1).scatter_add_(0, _pairs(tags, size).flatten(), counts)
        end = emissions.gather(1, last[..., None].expand(-1, 1, size)).sum((0, 1))
        return None, None, emissions, transitions, emissions[:, 0].sum(0), end, None


def _pairs(tags: Tensor, size: int) -> Tensor:
    """[batch, time - 1]: where each of a path's transitions is in their flattened table."""
    return tags[:, 1:].add(tags[:, :-1], alpha=size)


def _differentiable_gradients(
    potentials: Potentials, tags: Tensor | None, upstream: Tensor
) -> list[Tensor | None]:
    """A second derivative needs the tape after all."""
    # Views, so that one tensor given as both the start and the end scores is not counted twice in each.
    potentials = Potentials(*(tensor.view_as(tensor) for tensor in potentials))
    result = trellis.log_partition(potentials) if tags is None else trellis.log_prob(potentials, tags)
    wanted = [tensor for tensor in potentials if tensor.requires_grad]
    found = iter(torch.autograd.grad(result, wanted, upstream, create_graph=True, materialize_grads=True))
    return [next(found) if tensor.requires_grad else None for tensor in potentials]
