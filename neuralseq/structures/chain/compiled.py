"""The CPU back end: Numba kernels, with forward-backward as the analytic gradient."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from neuralseq.structures.chain import vectorised
from neuralseq.structures.chain.backend import Potentials
from neuralseq.structures.kernels import chain as kernels

_NO_PATH = np.empty((0, 0), np.int64)


def log_partition(potentials: Potentials) -> Tensor:
    return _Inference.apply(None, _needs_gradient(potentials), *potentials)


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    return _Inference.apply(tags, _needs_gradient(potentials), *potentials)


def marginals(potentials: Potentials) -> Tensor:
    if _needs_gradient(potentials):
        # Their gradient is a second derivative of the log-partition, which the kernels do not have.
        return vectorised.marginals(potentials)
    return torch.from_numpy(kernels.forward_backward(*_arrays(potentials), with_marginals=True)[1])


def messages(potentials: Potentials) -> tuple[Tensor, Tensor]:
    forward, backward = torch.from_numpy(kernels.messages(*_arrays(potentials)))
    return forward, backward


def argmax(potentials: Potentials) -> Tensor:
    return torch.from_numpy(kernels.viterbi(*_arrays(potentials)))


def _needs_gradient(potentials: Potentials) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in potentials)


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


def _arrays(tensors: tuple[Tensor, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    emissions, transitions, start, end, lengths = map(_array, tensors)
    return emissions, transitions, start, end, lengths


class _Inference(torch.autograd.Function):
    """The log-probability of `tags`, or without them the log-partition."""

    @staticmethod
    def forward(ctx: Any, tags: Tensor | None, with_gradient: bool, *potentials: Tensor) -> Tensor:
        arrays = _arrays(potentials)
        result, marginals, counts = kernels.forward_backward(*arrays, with_marginals=with_gradient)
        # A copy, as the kernels check no bounds and the caller may reuse the tensor before backward.
        path = _NO_PATH if tags is None else _array(tags).copy()
        if tags is not None:
            # Both terms are still float64 here, so that large scores cancel without loss.
            scores = kernels.path_scores(*arrays, tags=path)
            result = np.minimum(scores - np.where(result == -np.inf, 0.0, result), 0.0)
        ctx.statistics = marginals, counts, arrays[-1], path
        # An impossible row has no gradient.
        ctx.sign = np.where(result == -np.inf, 0.0, 1.0 if tags is None else -1.0)
        return torch.from_numpy(result.astype(marginals.dtype))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        gradients = kernels.gradients(*ctx.statistics, upstream.numpy(force=True) * ctx.sign)  # type: ignore[call-arg]
        return None, None, *map(torch.from_numpy, gradients), None
