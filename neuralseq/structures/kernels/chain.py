"""Forward-backward and Viterbi for a batch of chains, one row at a time, accumulated in float64.

Shapes: emissions [batch, time, tags]; transitions [from, to]; start and end [tags]; lengths [batch].
"""

import numpy as np
from numpy import ndarray

from neuralseq.structures.kernels import kernel

# Sums of probabilities are several times faster than log-sum-exp, but can underflow. While every
# factor is either 0 or above this floor, no product of three can, so the sums are exact.
_FLOOR = 1e-100


@kernel
def forward_backward(
    emissions: ndarray,
    transitions: ndarray,
    start: ndarray,
    end: ndarray,
    lengths: ndarray,
    with_marginals: bool,
) -> tuple[ndarray, ndarray, ndarray]:
    """Log-partitions [batch], marginals [batch, time, tags] and expected transitions [batch, from, to]."""
    batch, time, size = emissions.shape
    log_partition = np.zeros(batch)
    marginals = np.zeros((batch, time if with_marginals else 0, size), emissions.dtype)
    counts = np.zeros((batch, size if with_marginals else 0, size), emissions.dtype)
    moves = transitions.astype(np.float64)
    weights = np.empty((size, size))
    shift = _exponentiate(moves.ravel(), weights.ravel())
    reverse_weights = np.ascontiguousarray(weights.T)
    factors, alpha, scales = np.empty((time, size)), np.empty((time, size)), np.empty(time)

    for row in range(batch):
        length = lengths[row]
        if length == 0:
            continue
        scores = emissions[row, :length].astype(np.float64)
        scores[0] += start
        scores[-1] += end
        total = np.nan if np.isnan(shift) else _scaled_forward(scores, weights, factors, alpha, scales)
        if np.isnan(total):
            log_partition[row] = _log_forward(scores, moves, alpha)
            if with_marginals and log_partition[row] != -np.inf:
                _log_backward(scores, moves, alpha, log_partition[row], marginals[row], counts[row])
        else:
            log_partition[row] = total + (length - 1) * shift
            if with_marginals:
                _scaled_backward(
                    factors[:length], reverse_weights, alpha, scales, marginals[row], counts[row]
                )
    return log_partition, marginals, counts


@kernel
def messages(
    emissions: ndarray, transitions: ndarray, start: ndarray, end: ndarray, lengths: ndarray
) -> ndarray:
    """[2, batch, time, tags]: the forward recursion in logs, and the same on the reversed chain."""
    batch, time, size = emissions.shape
    result = np.zeros((2, batch, time, size))
    factors, alpha, scales = np.empty((time, size)), np.empty((time, size)), np.empty(time)
    weights = np.empty((size, size))
    for way in range(2):
        moves = np.ascontiguousarray(transitions.T if way else transitions).astype(np.float64)
        shift = _exponentiate(moves.ravel(), weights.ravel())
        for row, length in enumerate(lengths):
            if length == 0:
                continue
            scores = emissions[row, :length].astype(np.float64)
            scores[0] += start
            scores[-1] += end
            scores = scores[::-1].copy() if way else scores
            in_logs = np.isnan(shift) or np.isnan(_scaled_forward(scores, weights, factors, alpha, scales))
            if in_logs:
                _log_forward(scores, moves, alpha)
            for t in range(length):
                out = result[way, row, length - 1 - t if way else t]
                for j in range(size):
                    out[j] = alpha[t, j] if in_logs else np.log(alpha[t, j])
    return result


@kernel
def _exponentiate(scores: ndarray, out: ndarray) -> float:
    """Write exp(scores - max) and return the max, or NaN if a possible choice falls below the floor."""
    top = -np.inf
    for score in scores:
        top = max(top, score)
    for i in range(len(scores)):
        out[i] = np.exp(scores[i] - top)
        if not (out[i] >= _FLOOR or (scores[i] == -np.inf and top > -np.inf)):
            return np.nan
    return top


@kernel
def _scaled_forward(
    scores: ndarray, weights: ndarray, factors: ndarray, alpha: ndarray, scales: ndarray
) -> float:
    """Rabiner's recursion, each alpha scaled to sum to 1. NaN means that it could not stay exact."""
    length, size = scores.shape
    total = 0.0
    for t in range(length):
        total += _exponentiate(scores[t], factors[t])
        current = alpha[t]
        current[:] = 1.0 if t == 0 else 0.0
        if t > 0:
            for i in range(size):
                before = alpha[t - 1, i]
                for j in range(size):
                    current[j] += before * weights[i, j]
        scale = 0.0
        for j in range(size):
            current[j] *= factors[t, j]
            scale += current[j]
        if np.isnan(total) or not scale > 0:
            return np.nan
        for j in range(size):
            current[j] /= scale
            if 0 < current[j] < _FLOOR:
                return np.nan
        scales[t] = scale
        total += np.log(scale)
    return total


@kernel
def _scaled_backward(
    factors: ndarray,
    reverse_weights: ndarray,
    alpha: ndarray,
    scales: ndarray,
    marginals: ndarray,
    counts: ndarray,
) -> None:
    length, size = factors.shape
    beta, ahead, pairs = np.ones(size), np.empty(size), np.zeros((size, size))
    for t in range(length - 1, -1, -1):
        for j in range(size):
            marginals[t, j] = alpha[t, j] * beta[j]
            # The beta of a tag that cannot be reached has no bound, and could overflow.
            ahead[j] = factors[t, j] * beta[j] / scales[t] if alpha[t, j] > 0 else 0.0
        if t > 0:
            beta[:] = 0.0
            for j in range(size):
                after = ahead[j]
                for i in range(size):
                    beta[i] += reverse_weights[j, i] * after
                    pairs[j, i] += alpha[t - 1, i] * after
    for i in range(size):
        for j in range(size):
            counts[i, j] = pairs[j, i] * reverse_weights[j, i]


@kernel
def _log_dot(left: ndarray, right: ndarray) -> float:
    """log(sum(exp(left + right)))"""
    top, total = -np.inf, 0.0
    for i in range(len(left)):
        top = max(top, left[i] + right[i])
    if top == -np.inf:
        top = 0.0
    for i in range(len(left)):
        total += np.exp(left[i] + right[i] - top)
    return top + np.log(total)


@kernel
def _log_forward(scores: ndarray, moves: ndarray, alpha: ndarray) -> float:
    length, size = scores.shape
    for t in range(length):
        for j in range(size):
            alpha[t, j] = scores[t, j] + (_log_dot(alpha[t - 1], moves[:, j]) if t else 0.0)
    return _log_dot(alpha[length - 1], np.zeros(size))


@kernel
def _log_backward(
    scores: ndarray, moves: ndarray, alpha: ndarray, total: float, marginals: ndarray, counts: ndarray
) -> None:
    length, size = scores.shape
    beta, ahead = np.zeros(size), np.empty(size)
    for t in range(length - 1, -1, -1):
        for j in range(size):
            marginals[t, j] = np.exp(alpha[t, j] + beta[j] - total)
            ahead[j] = scores[t, j] + beta[j]
        if t > 0:
            for i in range(size):
                beta[i] = _log_dot(moves[i], ahead)
                for j in range(size):
                    counts[i, j] += np.exp(alpha[t - 1, i] + moves[i, j] + ahead[j] - total)


@kernel
def path_scores(
    emissions: ndarray, transitions: ndarray, start: ndarray, end: ndarray, lengths: ndarray, tags: ndarray
) -> ndarray:
    """The score of each row's path `tags` [batch, time]."""
    scores = np.zeros(len(lengths))
    for row, length in enumerate(lengths):
        path = tags[row]
        for t in range(length):
            scores[row] += emissions[row, t, path[t]]
            scores[row] += transitions[path[t - 1], path[t]] if t else start[path[0]]
        if length:
            scores[row] += end[path[length - 1]]
    return scores


@kernel
def gradients(
    marginals: ndarray, counts: ndarray, lengths: ndarray, tags: ndarray, upstream: ndarray
) -> tuple[ndarray, ndarray, ndarray, ndarray]:
    """The gradient of sum(upstream * (log-partition - score of `tags`)): expected less observed counts.

    `tags` with no rows stands for no path, which leaves the gradient of the log-partition alone.
    """
    size = marginals.shape[2]
    emissions, transitions = np.zeros_like(marginals), np.zeros((size, size), marginals.dtype)
    start, end = np.zeros(size, marginals.dtype), np.zeros(size, marginals.dtype)
    for row, length in enumerate(lengths):
        weight = upstream[row]
        if length == 0:
            continue
        for i in range(size):
            for j in range(size):
                transitions[i, j] += weight * counts[row, i, j]
        for t in range(length):
            for j in range(size):
                emissions[row, t, j] = weight * marginals[row, t, j]
            if len(tags):
                emissions[row, t, tags[row, t]] -= weight
                if t > 0:
                    transitions[tags[row, t - 1], tags[row, t]] -= weight
        for j in range(size):
            start[j] += emissions[row, 0, j]
            end[j] += emissions[row, length - 1, j]
    return emissions, transitions, start, end


@kernel
def viterbi(
    emissions: ndarray, transitions: ndarray, start: ndarray, end: ndarray, lengths: ndarray
) -> ndarray:
    """The best path of each row [batch, time], padded with -1. The lowest tag wins a tie."""
    batch, time, size = emissions.shape
    paths = np.full((batch, time), -1, np.int64)
    moves = transitions.astype(np.float64)
    best = np.empty((time, size))
    for row, length in enumerate(lengths):
        # No back-pointers: a plain maximum vectorises, and the way back costs one column a step.
        for t in range(length):
            current = best[t]
            for j in range(size):
                current[j] = -np.inf if t else start[j]
            for i in range(size if t else 0):
                before = best[t - 1, i]
                for j in range(size):
                    score = before + moves[i, j]
                    current[j] = score if score > current[j] else current[j]
            for j in range(size):
                current[j] += emissions[row, t, j]
        for t in range(length - 1, -1, -1):
            top, choice = -np.inf, 0
            for i in range(size):
                score = best[t, i] + (end[i] if t == length - 1 else moves[i, paths[row, t + 1]])
                if score > top:
                    top, choice = score, i
            paths[row, t] = choice
    return paths
