"""Forward-backward for one chain in log space: slow, but exact whatever the scores.

Shapes: scores (with the start and end scores added in), alpha and ahead [length, tags]; moves [from, to].
"""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel


@kernel
def forward(scores: ndarray, moves: ndarray, alpha: ndarray) -> float:
    """Fill in `alpha`, and return the log-partition."""
    length, size = len(scores), len(moves)
    for t in range(length):
        for j in range(size):
            alpha[t, j] = scores[t, j] + (_log_dot(moves[:, j], alpha[t - 1]) if t else 0.0)
    return _log_dot(np.zeros(size), alpha[length - 1])


@kernel
def backward(
    scores: ndarray,
    moves: ndarray,
    alpha: ndarray,
    log_partition: float,
    upstream: float,
    ahead: ndarray,
    marginals: ndarray,
    counts: ndarray,
) -> None:
    """As `chain.backward`, with scores + beta in `ahead`, and the expected transitions in `counts`."""
    length, size = len(scores), len(moves)
    for t in range(length - 1, -1, -1):
        for i in range(size):
            beta = _log_dot(moves[i], ahead[t + 1]) if t < length - 1 else 0.0
            ahead[t, i] = scores[t, i] + beta
            before = alpha[t, i] - log_partition
            marginals[t, i] = upstream * np.exp(before + beta)
            for j in range(size if len(counts) and t < length - 1 else 0):
                counts[i, j] += upstream * np.exp(before + moves[i, j] + ahead[t + 1, j])


@kernel
def _log_dot(left: ndarray, right: ndarray) -> float:
    """log(sum(exp(left + right))), over the length of `left`."""
    top, total = -np.inf, 0.0
    for i in range(len(left)):
        top = max(top, left[i] + right[i])
    if top == -np.inf:
        top = 0.0
    for i in range(len(left)):
        total += np.exp(left[i] + right[i] - top)
    return top + np.log(total)
