"""Kernels for the forward-backward algorithm (Rabiner 1989), in float64.

The scaled kernels sum probabilities for a whole batch. Their tables hold the rows longest first, so that a
step is one matrix product over the rows that have not ended. The log-space kernels handle one row. They are
slow but exact for any scores, and are used for the rows where the scaled sums could underflow.
"""

import math

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel
from neuralseq.structures.chain.kernels import simd
from neuralseq.structures.chain.kernels.simd import WIDTH, full, inlined, load, prefetch, repeat, store, where

# Sums of probabilities are many times faster than log-sum-exp, but can underflow. While every
# factor is either 0 or above this floor, no product of three can, so the sums are exact.
_FLOOR = 1e-100
_LOG_FLOOR = math.log(_FLOOR)
# An alpha is rescaled only when its sum is this factor away from 1, which saves most divisions and logs.
_DRIFT = 1e8


@simd.kernel
def scaled_forward(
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
    """Run the scaled forward algorithm over a batch, and return whether any row may be inexact.

    Args:
        emissions: [batch, time, tags].
        transitions: [from, to].
        start: [tags].
        end: [tags].
        lengths: [batch].
        order: [batch], the indices of the rows, longest first. `factors` and `alpha` are in this order.
        weights: [width, width]. The exponentiated transition scores are written to it.
        factors: [time, batch, width]. The exponentiated emissions are written to it, scaled as `alpha` is.
        alpha: [time, batch, width]. The forward probabilities are written to it; a row's last ones sum to 1.
        log_partition: [batch], zeroed. Written to, with NaN for each row that may be inexact.
    """
    size, active = len(start), len(order)
    read_transitions(transitions, weights)
    shift = _exponentiate(weights)
    for t in range(len(alpha)):
        while active and lengths[order[active - 1]] <= t:
            active -= 1
        for n in range(active):
            # A step reads from every row, which is more streams than the hardware prefetcher follows.
            prefetch(emissions[order[n]], t + 2, 0)
            read_scores(emissions[order[n]], start, end, lengths[order[n]], t, factors[t], n)
        for n in range(active):
            for j in range(0, len(weights), WIDTH):
                prefetch(alpha[t], n, j)
                prefetch(factors[t + 1], n, j)
            log_partition[order[n]] += _exponentiate(factors[t, n : n + 1]) + (shift if t else 0.0)
        if t:
            _matmul(alpha[t - 1], weights, alpha[t], active, size, False)
        for n in range(active):
            scale = _apply_emissions(alpha[t], factors[t], n, t == 0)
            if t == lengths[order[n]] - 1 or not 1 / _DRIFT < scale < _DRIFT:
                for j in range(0, len(weights), WIDTH):
                    store(alpha[t], n, j, load(alpha[t], n, j) * (1 / scale))
                    store(factors[t], n, j, load(factors[t], n, j) * (1 / scale))
                log_partition[order[n]] += np.log(scale) if scale > 0 else np.nan
    is_inexact = False
    for value in log_partition:
        is_inexact |= math.isnan(value)
    return is_inexact


@simd.kernel
def scaled_backward(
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
    """Run the scaled backward algorithm over a batch, and write the marginals and expected transitions.

    Args:
        lengths: [batch].
        order: [batch], the indices of the rows, longest first.
        upstream: [batch], the weight of each row in both results.
        weights: [width, width], from `scaled_forward`.
        factors: [time, batch, width], from `scaled_forward`.
        alpha: [time, batch, width], from `scaled_forward`.
        squares: [2, width, width]. Scratch space.
        steps: [2, batch, width]. Scratch space. If it is [1 + time, batch, width] instead, `steps[1:]` is
            left holding the backward messages, factors × beta.
        marginals: [batch, time, tags], zeroed. Written to.
        counts: [from, to], or empty to skip them. The expected transition counts are written to it.
    """
    size, active = marginals.shape[2], 0
    reverse_weights, pairs, beta, ahead = squares[0], squares[1], steps[0], steps[1:]
    for j in range(len(weights)):
        for i in range(len(weights)):
            # A NaN weight becomes 0: the rows that met it are computed in log space.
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
            _matmul(after, reverse_weights, beta, active, size, False)
            if len(counts):
                _matmul(alpha[t - 1].T, after, pairs, size, active, True)
    for i in range(len(counts)):
        for j in range(len(counts)):
            counts[i, j] = pairs[i, j] * reverse_weights[j, i]


@simd.kernel
def take_logs(lengths: ndarray, order: ndarray, table: ndarray, out: ndarray) -> None:
    """Write the logarithm of a scaled kernel's table to `out`, in the batch's own layout and order.

    Args:
        lengths: [batch].
        order: [batch], the row of the batch that each row of `table` holds.
        table: [time, batch, width].
        out: [batch, time, tags]. Written to, except in the padding.
    """
    for n in range(len(order)):
        for t in range(lengths[order[n]]):
            for j in range(out.shape[2]):
                out[order[n], t, j] = np.log(table[t, n, j])


@inlined
def read_transitions(transitions: ndarray, table: ndarray) -> None:
    """Copy `transitions` [from, to] into `table` [width, width], padded with minus infinity."""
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
    """Copy one token's emissions into a table, adding the start or end scores where they apply.

    Args:
        emissions: [time, tags], for one row of the batch.
        start: [tags].
        end: [tags].
        length: The number of tokens in the row.
        t: The position of the token.
        table: [rows, width]. `table[n]` is written to, and padded with minus infinity.
        n: The row of `table` to write.
    """
    store(table, n, table.shape[1] - WIDTH, full(-np.inf))
    size = emissions.shape[1]
    if size >= WIDTH:
        for j in range(0, size, WIDTH):
            first = min(j, size - WIDTH)  # The last vector overlaps the one before it.
            store(table, n, first, load(emissions, t, first))
    else:
        for j in range(size):
            table[n, j] = emissions[t, j]
    if t == 0 or t == length - 1:
        for j in range(size):
            table[n, j] = table[n, j] + (start[j] if t == 0 else 0.0) + (end[j] if t == length - 1 else 0.0)


@inlined
def _exponentiate(table: ndarray) -> float:
    """Replace the scores in `table` [rows, width] by exp(score - max), and return the max.

    A result below `_FLOOR` becomes NaN, unless its score was minus infinity.
    """
    tops = full(-np.inf)
    for i in range(len(table)):
        for j in range(0, table.shape[1], WIDTH):
            tops = simd.maximum(tops, load(table, i, j))
    top = simd.largest(tops)
    for i in range(len(table)):
        for j in range(0, table.shape[1], WIDTH):
            score = load(table, i, j) - top
            too_small = where(score > -np.inf, np.nan, 0.0)
            store(table, i, j, where(full(_LOG_FLOOR) > score, too_small, simd.exp(score)))
    return top


@inlined
def _apply_emissions(alpha: ndarray, factors: ndarray, n: int, is_first: bool) -> float:
    """Multiply one row's forward probabilities by its emission factors, and return their sum.

    The sum is NaN if a possible tag falls below `_FLOOR`.

    Args:
        alpha: [batch, width], for one position. `alpha[n]` is written to.
        factors: [batch, width], for the same position. `factors[n]` is zeroed at unreachable tags.
        n: The row.
        is_first: Whether this is the first position, where `alpha[n]` just becomes `factors[n]`.
    """
    sums = full(0.0)
    for j in range(0, alpha.shape[1], WIDTH):
        factor = load(factors, n, j)
        current = factor if is_first else factor * load(alpha, n, j)
        store(alpha, n, j, current)
        # The beta of a tag that cannot be reached has no bound, and must not be passed on.
        store(factors, n, j, where(current > 0.0, factor, 0.0))
        sums = sums + where(current > 0.0, where(current > _FLOOR, current, np.nan), current)
    return simd.total(sums)


@inlined
def _matmul(left: ndarray, right: ndarray, out: ndarray, rows: int, inner: int, add: bool) -> None:
    """Compute `left[:rows, :inner] @ right[:inner]`, four rows for each read of `right`.

    Args:
        left: At least [rows, inner].
        right: At least [inner, width].
        out: At least [rows, width]. Written to.
        rows: The number of rows of the product.
        inner: The size of the dimension that is summed over.
        add: Whether to add the product to `out` instead of replacing it.
    """
    for j in range(0, right.shape[1], WIDTH):
        for a in range(0, rows, 4):
            b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
            sum_a = sum_b = sum_c = sum_d = full(0.0)
            if add:
                sum_a, sum_b = load(out, a, j), load(out, b, j)
                sum_c, sum_d = load(out, c, j), load(out, d, j)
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


@kernel
def log_space_forward(scores: ndarray, transitions: ndarray, alpha: ndarray) -> float:
    """Run the forward algorithm in log space for one row, and return its log-partition.

    Args:
        scores: [length, tags], the emissions with the start and end scores added in.
        transitions: [from, to].
        alpha: [length, tags]. The forward log-sums are written to it.
    """
    length, size = len(scores), len(transitions)
    for t in range(length):
        for j in range(size):
            alpha[t, j] = scores[t, j] + (_log_dot(transitions[:, j], alpha[t - 1]) if t else 0.0)
    return _log_dot(np.zeros(size), alpha[length - 1])


@kernel
def log_space_backward(
    scores: ndarray,
    transitions: ndarray,
    alpha: ndarray,
    log_partition: float,
    upstream: float,
    ahead: ndarray,
    marginals: ndarray,
    counts: ndarray,
) -> None:
    """Run the backward algorithm in log space for one row, and write its marginals and expected transitions.

    Args:
        scores: [length, tags], the emissions with the start and end scores added in.
        transitions: [from, to].
        alpha: [length, tags], from `log_space_forward`.
        log_partition: The result of `log_space_forward`.
        upstream: The weight of the row in the marginals and the counts.
        ahead: [length or more, tags]. The backward messages, scores + beta, are written to it.
        marginals: [length or more, tags]. Written to.
        counts: [from, to], or empty to skip them. The expected transition counts are added to it.
    """
    length, size = len(scores), len(transitions)
    for t in range(length - 1, -1, -1):
        for i in range(size):
            beta = _log_dot(transitions[i], ahead[t + 1]) if t < length - 1 else 0.0
            ahead[t, i] = scores[t, i] + beta
            before = alpha[t, i] - log_partition
            marginals[t, i] = upstream * np.exp(before + beta)
            for j in range(size if len(counts) and t < length - 1 else 0):
                counts[i, j] += upstream * np.exp(before + transitions[i, j] + ahead[t + 1, j])


@kernel
def _log_dot(left: ndarray, right: ndarray) -> float:
    """Return log(sum(exp(left + right))) for two vectors, over the length of `left`."""
    top, total = -np.inf, 0.0
    for i in range(len(left)):
        top = max(top, left[i] + right[i])
    if top == -np.inf:
        top = 0.0
    for i in range(len(left)):
        total += np.exp(left[i] + right[i] - top)
    return top + np.log(total)
