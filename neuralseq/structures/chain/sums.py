"""The sums over all paths on the CPU: the kernels' tables, and which kernel does which row."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from neuralseq.structures.chain.kernels import forward_backward as chain
from neuralseq.structures.chain.kernels import log_space as chain_in_logs
from neuralseq.structures.chain.kernels import simd as lanes


class _RowInLogs(NamedTuple):
    scores: ndarray  # [length, tags], with the start and end scores added in
    moves: ndarray  # [from, to]
    alpha: ndarray  # [length, tags]
    log_partition: float


class Sums:
    """The forward pass over the arrays of `Potentials`, and what follows from it.

    Rows are summed as probabilities, and done again in logs where that could underflow. The scores are not
    read after the constructor, so their owner may change them.
    """

    def __init__(
        self, emissions: ndarray, transitions: ndarray, start: ndarray, end: ndarray, lengths: ndarray
    ) -> None:
        batch, time, size = self._shape = emissions.shape
        self._dtype, self._lengths, self._order = emissions.dtype, lengths, (-lengths).argsort()
        width = lanes.padded(size)
        tables = lanes.empty(2 * time, batch, width)
        self._tables = weights, factors, alpha = lanes.empty(1, width, width)[0], tables[:time], tables[time:]
        self._in_logs: dict[int, _RowInLogs] = {}
        self.log_partition = totals = np.zeros(batch)
        if chain.forward(
            emissions, transitions, start, end, lengths, self._order, weights, factors, alpha, totals
        ):
            inexact = np.flatnonzero(np.isnan(totals))
            tables[:, self._order.argsort()[inexact]] = 0.0  # So that they add nothing to the batch's counts.
            self._redo_in_logs(inexact, emissions, transitions.astype(np.float64), start, end)

    def marginals(self) -> ndarray:
        return self._backward(np.ones(self._shape[0]))[0]

    def expected_counts(self, upstream: ndarray) -> tuple[ndarray, ndarray]:
        """Of emissions [batch, time, tags] and of transitions [from, to], each row's times its `upstream`."""
        return self._backward(upstream, with_counts=True)

    def messages(self) -> ndarray:
        """[2, batch, time, tags], as `Backend.messages`."""
        messages = np.zeros((2, *self._shape))
        self._backward(np.ones(self._shape[0]), messages=messages[1])
        chain.take_logs(self._lengths, self._order, self._tables[2], messages[0])
        for row, logs in self._in_logs.items():
            messages[0, row, : len(logs.alpha)] = logs.alpha
        return messages

    def _redo_in_logs(
        self, rows: ndarray, emissions: ndarray, moves: ndarray, start: ndarray, end: ndarray
    ) -> None:
        for row in rows:
            scores = emissions[row, : self._lengths[row]].astype(np.float64)
            scores[0] += start
            scores[-1] += end
            alpha = np.empty_like(scores)
            self.log_partition[row] = total = chain_in_logs.forward(scores, moves, alpha)
            if total != -np.inf:
                self._in_logs[row] = _RowInLogs(scores, moves, alpha, total)

    def _backward(
        self, upstream: ndarray, *, with_counts: bool = False, messages: ndarray | None = None
    ) -> tuple[ndarray, ndarray]:
        batch, time, size = self._shape
        width, counted = lanes.padded(size), size if with_counts else 0
        squares = lanes.empty(2, width, width)
        steps = lanes.empty(2 if messages is None else 1 + time, batch, width)
        marginals, counts = np.zeros(self._shape, self._dtype), np.empty((counted, counted), self._dtype)
        chain.backward(self._lengths, self._order, upstream, *self._tables, squares, steps, marginals, counts)
        if messages is not None:
            chain.take_logs(self._lengths, self._order, steps[1:], messages)
        for row, logs in self._in_logs.items():
            after = np.empty_like(logs.alpha) if messages is None else messages[row]
            chain_in_logs.backward(*logs, upstream[row], after, marginals[row], counts)
        return marginals, counts
