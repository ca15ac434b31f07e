"""The CPU back end: Numba kernels, with forward-backward as the analytic gradient."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from neuralseq.structures.chain import vectorised
from neuralseq.structures.chain.kernels import paths as chain_paths
from neuralseq.structures.chain.kernels import simd as lanes
from neuralseq.structures.chain.protocol import Potentials, needs_gradient, tag_out_of_range
from neuralseq.structures.chain.sums import Sums

_NO_PATH = np.empty((0, 0), np.int64)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _untraced(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep torch.compile out of Numba. `torch.compiler.disable` by itself would import it, which is slow."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        chosen = torch.compiler.disable(function) if torch.compiler.is_compiling() else function
        return chosen(*args, **kwargs)

    return call


@_untraced
def count_tokens(mask: Tensor) -> tuple[Tensor, bool]:
    """In torch this would take as long as a small Viterbi."""
    lengths = np.empty(mask.shape[0], np.int64)
    has_holes = chain_paths.count_tokens(_array(mask), lengths)
    return torch.from_numpy(lengths), has_holes


@_untraced
def log_partition(potentials: Potentials) -> Tensor:
    return _Inference.apply(None, *potentials)


@_untraced
def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    return _Inference.apply(tags, *potentials)


@_untraced
def marginals(potentials: Potentials) -> Tensor:
    if needs_gradient(potentials):
        # Their gradient is a second derivative of the log-partition, which the kernels do not have.
        return vectorised.marginals(potentials)
    return torch.from_numpy(Sums(*_arrays(potentials)).marginals())


@_untraced
def messages(potentials: Potentials) -> tuple[Tensor, Tensor]:
    forward, backward = torch.from_numpy(Sums(*_arrays(potentials)).messages())
    return forward, backward


@_untraced
def argmax(potentials: Potentials) -> Tensor:
    batch, time, size = potentials.emissions.shape
    width = lanes.padded(size)
    moves, best = lanes.empty(1, width, width)[0], lanes.empty(1, time, width)[0]
    paths = np.full((batch, time), -1, np.int64)
    chain_paths.viterbi(*_arrays(potentials), moves, best, paths)
    return torch.from_numpy(paths)


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


def _arrays(tensors: tuple[Tensor, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    emissions, transitions, start, end, lengths = map(_array, tensors)
    return emissions, transitions, start, end, lengths


class _Inference(torch.autograd.Function):
    """The log-probability of `tags`, or without them the log-partition."""

    @staticmethod
    def forward(ctx: Any, tags: Tensor | None, *potentials: Tensor) -> Tensor:
        arrays = _arrays(potentials)
        sums = Sums(*arrays)
        result = sums.log_partition.astype(arrays[0].dtype)
        # A copy, as the caller may reuse the tensor before backward, which checks no bounds.
        path = _NO_PATH if tags is None else tags.numpy().copy()
        if tags is not None and (wrong := chain_paths.log_probs(*arrays, path, sums.log_partition, result)):
            raise tag_out_of_range(wrong, len(arrays[1]))
        ctx.state = sums, arrays[-1], path, result != -np.inf  # An impossible row has no gradient.
        return torch.from_numpy(result)

    @staticmethod
    @_untraced
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        sums, lengths, path, is_possible = ctx.state
        weights = np.multiply(upstream.numpy(), is_possible, dtype=np.float64)
        weights = weights if path is _NO_PATH else -weights
        emissions, transitions = sums.expected_counts(weights)
        start, end = np.zeros(len(transitions), emissions.dtype), np.zeros(len(transitions), emissions.dtype)
        chain_paths.finish_gradients(lengths, path, weights, emissions, transitions, start, end)
        return None, *map(torch.from_numpy, (emissions, transitions, start, end)), None
