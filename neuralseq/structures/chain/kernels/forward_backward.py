"""Forward-backward for a batch of chains, on scaled probabilities in float64 (Rabiner 1989).

Shapes: emissions and marginals [batch, time, tags]; start and end [tags]; lengths [batch]. The kernels'
tables are [time, batch, tags] and [from, to], with the tags padded to whole lanes. Their rows are in
`order`, longest first, so that a step is one matrix product over the rows that have not ended.
"""

import math

import numpy as np
from numpy import ndarray

from neuralseq.structures.chain.kernels.simd import (
    WIDTH,
    exp,
    full,
    inlined,
    kernel,
    largest,
    load,
    maximum,
    prefetch,
    repeat,
    store,
    total,
    where,
)

# Sums of probabilities are many times faster than log-sum-exp, but can underflow. While every
# factor is either 0 or above this floor, no product of three can, so the sums are exact.
_FLOOR = 1e-100
_LOG_FLOOR = math.log(_FLOOR)
_DRIFT = 1e8  # How far the sum of an alpha may be from 1, which saves most divisions and logarithms.


@kernel
def forward(
    emissions: ndarray,
    transitions: ndarray,
    start: ndarray,
    end: ndarray,
    lengths: ndarray,
    order: ndarray,
    weights: ndarray,
    factors: ndarray,
    alpha: ndarray,
    log_partition: ndarray,
) -> bool:
    """Fill in the last four. A log-partition starts at 0, and ends as NaN if inexact. Return if any does.

    A row's last alpha sums to 1. `factors` are the exponentiated emissions, scaled as their alpha was.
    """
    size, active = len(start), len(order)
    read_moves(transitions, weights)
    shift = _exponentiate(weights)
    for t in range(len(alpha)):
        while active and lengths[order[active - 1]] <= t:
            active -= 1
        for n in range(active):
            # A step reads from every row, which is more streams than the processor foresees.
            prefetch(emissions[order[n]], t + 2, 0)
            read_scores(emissions[order[n]], start, end, lengths[order[n]], t, factors[t], n)
        for n in range(active):
            for j in range(0, len(weights), WIDTH):
                prefetch(alpha[t], n, j)
                prefetch(factors[t + 1], n, j)
            log_partition[order[n]] += _exponentiate(factors[t, n : n + 1]) + (shift if t else 0.0)
        if t:
            _multiply(alpha[t - 1], weights, alpha[t], active, size, False)
        for n in range(active):
            scale = _emit(alpha[t], factors[t], n, t == 0)
            if t == lengths[order[n]] - 1 or not 1 / _DRIFT < scale < _DRIFT:
                for j in range(0, len(weights), WIDTH):
                    store(alpha[t], n, j, load(alpha[t], n, j) * (1 / scale))
                    store(factors[t], n, j, load(factors[t], n, j) * (1 / scale))
                log_partition[order[n]] += np.log(scale) if scale > 0 else np.nan
    is_inexact = False
    for value in log_partition:
        is_inexact |= math.isnan(value)
    return is_inexact


@kernel
def backward(
    lengths: ndarray,
    order: ndarray,
    upstream: ndarray,
    weights: ndarray,
    factors: ndarray,
    alpha: ndarray,
    squares: ndarray,
    steps: ndarray,
    marginals: ndarray,
    counts: ndarray,
) -> None:
    """Write each row's marginals and the batch's expected transitions, with each row times its `upstream`.

    Args:
        squares: [2, from, to], room to work in.
        steps: [1 + time, batch, tags] keeps factors × beta after its first table; [2, batch, tags] is enough.
        counts: [from, to], or empty if they are not wanted.
    """
    size, active = marginals.shape[2], 0
    reverse_weights, pairs, beta, ahead = squares[0], squares[1], steps[0], steps[1:]
    for j in range(len(weights)):
        for i in range(len(weights)):
            # Rows that met a NaN weight are done in logs.
            reverse_weights[j, i], pairs[j, i] = weights[i, j] if weights[i, j] > 0 else 0.0, 0.0
    for t in range(len(alpha) - 1, -1, -1):
        while active < len(order) and lengths[order[active]] > t:
            for j in range(0, beta.shape[1], WIDTH):
                store(beta, active, j, full(upstream[order[active]]))
            active += 1
        after = ahead[t % len(ahead)]
        for n in range(active):
            for j in range(0, beta.shape[1], WIDTH):
                prefetch(factors[t - 1], n, j)
                prefetch(alpha[t - 2], n, j)
                store(after, n, j, load(factors[t], n, j) * load(beta, n, j))
            prefetch(marginals[order[n]], t - 2, 0)
            out = marginals[order[n], t]
            for j in range(size):
                out[j] = alpha[t, n, j] * beta[n, j]
        if t and active:
            _multiply(after, reverse_weights, beta, active, size, False)
            if len(counts):
                _multiply(alpha[t - 1].T, after, pairs, size, active, True)
    for i in range(len(counts)):
        for j in range(len(counts)):
            counts[i, j] = pairs[i, j] * reverse_weights[j, i]


@kernel
def take_logs(lengths: ndarray, order: ndarray, table: ndarray, out: ndarray) -> None:
    """From one of the tables to [batch, time, tags]."""
    for n in range(len(order)):
        for t in range(lengths[order[n]]):
            for j in range(out.shape[2]):
                out[order[n], t, j] = np.log(table[t, n, j])


@inlined
def read_moves(transitions: ndarray, table: ndarray) -> None:
    """Copy the transitions, and forbid the padding."""
    for i in range(len(table)):
        for j in range(0, len(table), WIDTH):
            store(table, i, j, full(-np.inf))
    for i in range(len(transitions)):
        for j in range(len(transitions)):
            table[i, j] = transitions[i, j]


@inlined
def read_scores(
    emissions: ndarray, start: ndarray, end: ndarray, length: int, t: int, table: ndarray, n: int
) -> None:
    """Copy `emissions[t]` to `table[n]`, with any start and end scores added in, and forbid the padding."""
    store(table, n, table.shape[1] - WIDTH, full(-np.inf))
    size = emissions.shape[1]
    if size >= WIDTH:
        for j in range(0, size, WIDTH):
            first = min(j, size - WIDTH)  # The last lanes overlap those before them.
            store(table, n, first, load(emissions, t, first))
    else:
        for j in range(size):
            table[n, j] = emissions[t, j]
    if t == 0 or t == length - 1:
        for j in range(size):
            table[n, j] = table[n, j] + (start[j] if t == 0 else 0.0) + (end[j] if t == length - 1 else 0.0)


@inlined
def _exponentiate(table: ndarray) -> float:
    """Turn scores into exp(score - max), or NaN for a possible choice below the floor. Return the max."""
    tops = full(-np.inf)
    for i in range(len(table)):
        for j in range(0, table.shape[1], WIDTH):
            tops = maximum(tops, load(table, i, j))
    top = largest(tops)
    for i in range(len(table)):
        for j in range(0, table.shape[1], WIDTH):
            score = load(table, i, j) - top
            too_small = where(score > -np.inf, np.nan, 0.0)
            store(table, i, j, where(full(_LOG_FLOOR) > score, too_small, exp(score)))
    return top


@inlined
def _emit(alpha: ndarray, factors: ndarray, n: int, is_first: bool) -> float:
    """Multiply `alpha[n]` by `factors[n]`. Return its sum, or NaN if a possible tag falls below the floor."""
    sums = full(0.0)
    for j in range(0, alpha.shape[1], WIDTH):
        factor = load(factors, n, j)
        current = factor if is_first else factor * load(alpha, n, j)
        store(alpha, n, j, current)
        # The beta of a tag that cannot be reached has no bound, and must not be passed on.
        store(factors, n, j, where(current > 0.0, factor, 0.0))
        sums = sums + where(current > 0.0, where(current > _FLOOR, current, np.nan), current)
    return total(sums)


@inlined
def _multiply(left: ndarray, right: ndarray, out: ndarray, rows: int, inner: int, add: bool) -> None:
    """Write or `add` left[:rows, :inner] @ right[:inner] to `out`, four rows for each read of `right`."""
    for j in range(0, right.shape[1], WIDTH):
        for a in range(0, rows, 4):
            b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
            sum_a = sum_b = sum_c = sum_d = full(0.0)
            if add:
                sum_a, sum_b, sum_c, sum_d = (
                    load(out, a, j),
                    load(out, b, j),
                    load(out, c, j),
                    load(out, d, j),
                )
            for k in range(inner):
                shared = load(right, k, j)
                sum_a = sum_a + repeat(left, a, k) * shared
                sum_b = sum_b + repeat(left, b, k) * shared
                sum_c = sum_c + repeat(left, c, k) * shared
                sum_d = sum_d + repeat(left, d, k) * shared
            store(out, a, j, sum_a)
            store(out, b, j, sum_b)
            store(out, c, j, sum_c)
            store(out, d, j, sum_d)
