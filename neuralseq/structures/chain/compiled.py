"""The CPU back end, which allocates the arrays for the Numba kernels and calls them.

Gradients come from forward-backward, so only first derivatives are available.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor
from torch.autograd.function import once_differentiable

from neuralseq.structures.chain import reference
from neuralseq.structures.chain.kernels import forward_backward, paths, simd
from neuralseq.structures.chain.protocol import Potentials, needs_gradient, tag_out_of_range

_NO_PATH = np.empty((0, 0), np.int64)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _untraced(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate `function` so that `torch.compile` does not trace into its Numba calls.

    Using `torch.compiler.disable` directly would import torch's compiler, which is slow.
    """

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        chosen = torch.compiler.disable(function) if torch.compiler.is_compiling() else function
        return chosen(*args, **kwargs)

    return call


@_untraced
def count_tokens(mask: Tensor) -> tuple[Tensor, bool]:
    """Return the rows' lengths [batch], and whether `mask` [batch, time] has a hole.

    This uses a kernel, because in torch it would take as long as decoding a small batch.
    """
    lengths = np.empty(mask.shape[0], np.int64)
    has_holes = paths.count_tokens(_array(mask), lengths)
    return torch.from_numpy(lengths), has_holes


@_untraced
def log_partition(potentials: Potentials) -> Tensor:
    """Return the log of the summed weight of all paths, [batch]."""
    return _KernelFunction.apply(None, *potentials)


@_untraced
def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    """Return the log-probability [batch] of the paths `tags` [batch, time]."""
    return _KernelFunction.apply(tags, *potentials)


@_untraced
def marginals(potentials: Potentials) -> Tensor:
    """Return the probability of each tag at each position, [batch, time, tags]."""
    if needs_gradient(potentials):
        # The marginals' gradient is a second derivative of the log-partition, which the kernels lack.
        return reference.marginals(potentials)
    return torch.from_numpy(ForwardBackward(*_arrays(potentials)).marginals())


@_untraced
def messages(potentials: Potentials) -> tuple[Tensor, Tensor]:
    """Return the forward and backward messages, float64 [batch, time, tags] each; see `Messages`."""
    forward, backward = torch.from_numpy(ForwardBackward(*_arrays(potentials)).messages())
    return forward, backward


@_untraced
def argmax(potentials: Potentials) -> Tensor:
    """Return the best path [batch, time] by the Viterbi algorithm; -1 in the padding."""
    batch, time, size = potentials.emissions.shape
    width = simd.padded(size)
    table, best = simd.empty(1, width, width)[0], simd.empty(1, time, width)[0]
    tags = np.full((batch, time), -1, np.int64)
    paths.viterbi(*_arrays(potentials), table, best, tags)
    return torch.from_numpy(tags)


def _array(tensor: Tensor) -> ndarray:
    """Return the tensor as a C-contiguous NumPy array, sharing its memory if possible."""
    return np.ascontiguousarray(tensor.numpy(force=True))


def _arrays(tensors: tuple[Tensor, ...]) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray]:
    """Return the five fields of `Potentials` as C-contiguous NumPy arrays."""
    emissions, transitions, start, end, lengths = map(_array, tensors)
    return emissions, transitions, start, end, lengths


class _KernelFunction(torch.autograd.Function):
    """The autograd function for the log-probability of `tags`, or the log-partition if `tags` is None."""

    @staticmethod
    def forward(ctx: Any, tags: Tensor | None, *potentials: Tensor) -> Tensor:
        """Return the log-probability [batch] of `tags`, or the log-partition if `tags` is None."""
        arrays = _arrays(potentials)
        sums = ForwardBackward(*arrays)
        result = sums.log_partition.astype(arrays[0].dtype)
        # Copy the tags: the caller may change them before the backward pass, which checks no bounds.
        path = _NO_PATH if tags is None else tags.numpy().copy()
        if tags is not None and (wrong := paths.log_probs(*arrays, path, sums.log_partition, result)):
            raise tag_out_of_range(wrong, len(arrays[1]))
        ctx.state = sums, arrays[-1], path, result != -np.inf  # An impossible row has no gradient.
        return torch.from_numpy(result)

    @staticmethod
    @_untraced
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        """Return the gradients: expected counts, or for a path its own counts minus the expected ones."""
        sums, lengths, path, is_possible = ctx.state
        weights = np.multiply(upstream.numpy(), is_possible, dtype=np.float64)
        weights = weights if path is _NO_PATH else -weights
        emissions, transitions = sums.expected_counts(weights)
        start, end = np.zeros(len(transitions), emissions.dtype), np.zeros(len(transitions), emissions.dtype)
        paths.finish_gradients(lengths, path, weights, emissions, transitions, start, end)
        return None, *map(torch.from_numpy, (emissions, transitions, start, end)), None


class _LogSpaceRow(NamedTuple):
    """The forward pass of one row that had to be computed in log space."""

    scores: ndarray  # [length, tags], with the start and end scores added in
    transitions: ndarray  # [from, to]
    alpha: ndarray  # [length, tags]
    log_partition: float


class ForwardBackward:
    """The forward-backward algorithm for one batch: the constructor runs forward, and the methods backward.

    Rows are summed as scaled probabilities, and computed again in log space where that could underflow. The
    scores are not read after the constructor returns, so the caller may then change them.

    Args:
        emissions: [batch, time, tags].
        transitions: [from, to].
        start: [tags].
        end: [tags].
        lengths: [batch].

    Attributes:
        log_partition: float64 [batch].
    """

    def __init__(
        self, emissions: ndarray, transitions: ndarray, start: ndarray, end: ndarray, lengths: ndarray
    ) -> None:
        batch, time, size = self._shape = emissions.shape
        self._dtype, self._lengths, self._order = emissions.dtype, lengths, (-lengths).argsort()
        width = simd.padded(size)
        tables = simd.empty(2 * time, batch, width)
        # The `weights`, `factors` and `alpha` of `scaled_forward`.
        self._tables = simd.empty(1, width, width)[0], tables[:time], tables[time:]
        self._log_space_rows: dict[int, _LogSpaceRow] = {}
        self.log_partition = totals = np.zeros(batch)
        scores = emissions, transitions, start, end
        if forward_backward.scaled_forward(*scores, lengths, self._order, *self._tables, totals):
            inexact = np.flatnonzero(np.isnan(totals))
            # Zero these rows, so that the scaled backward pass counts nothing for them.
            tables[:, self._order.argsort()[inexact]] = 0.0
            self._redo_in_log_space(inexact, emissions, transitions.astype(np.float64), start, end)

    def marginals(self) -> ndarray:
        """Return the probability of each tag at each position, [batch, time, tags]."""
        return self._backward(np.ones(self._shape[0]))[0]

    def expected_counts(self, upstream: ndarray) -> tuple[ndarray, ndarray]:
        """Return the expected counts of emissions [batch, time, tags] and of transitions [from, to].

        Args:
            upstream: [batch], the weight of each row's counts.
        """
        return self._backward(upstream, with_counts=True)

    def messages(self) -> ndarray:
        """Return the forward and the backward messages, stacked as [2, batch, time, tags]."""
        messages = np.zeros((2, *self._shape))
        self._backward(np.ones(self._shape[0]), messages=messages[1])
        forward_backward.take_logs(self._lengths, self._order, self._tables[2], messages[0])
        for row, logs in self._log_space_rows.items():
            messages[0, row, : len(logs.alpha)] = logs.alpha
        return messages

    def _redo_in_log_space(
        self, rows: ndarray, emissions: ndarray, transitions: ndarray, start: ndarray, end: ndarray
    ) -> None:
        """Run the forward algorithm in log space for some rows, and correct their log-partitions.

        Args:
            rows: The indices of the rows whose scaled result may be inexact.
            emissions: [batch, time, tags], for the whole batch.
            transitions: float64 [from, to].
            start: [tags].
            end: [tags].
        """
        for row in rows:
            scores = emissions[row, : self._lengths[row]].astype(np.float64)
            scores[0] += start
            scores[-1] += end
            alpha = np.empty_like(scores)
            self.log_partition[row] = total = forward_backward.log_space_forward(scores, transitions, alpha)
            if total != -np.inf:
                self._log_space_rows[row] = _LogSpaceRow(scores, transitions, alpha, total)

    def _backward(
        self, upstream: ndarray, *, with_counts: bool = False, messages: ndarray | None = None
    ) -> tuple[ndarray, ndarray]:
        """Run the backward algorithm, and return the marginals and the expected transition counts.

        Args:
            upstream: [batch], the weight of each row in both results.
            with_counts: Whether to count transitions. If not, the second result is empty.
            messages: [batch, time, tags]. If given, the backward messages are written to it.
        """
        batch, time, size = self._shape
        width, counted = simd.padded(size), size if with_counts else 0
        squares = simd.empty(2, width, width)
        steps = simd.empty(2 if messages is None else 1 + time, batch, width)
        marginals, counts = np.zeros(self._shape, self._dtype), np.empty((counted, counted), self._dtype)
        rows = self._lengths, self._order
        forward_backward.scaled_backward(*rows, upstream, *self._tables, squares, steps, marginals, counts)
        if messages is not None:
            forward_backward.take_logs(*rows, steps[1:], messages)
        for row, logs in self._log_space_rows.items():
            after = np.empty_like(logs.alpha) if messages is None else messages[row]
            forward_backward.log_space_backward(*logs, upstream[row], after, marginals[row], counts)
        return marginals, counts
