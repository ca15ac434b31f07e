"""The probability that a chain's tags mark a given span."""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel


@kernel
def span_probabilities(
    marginals: ndarray,
    forward: ndarray,
    backward: ndarray,
    moves: ndarray,
    tags: ndarray,
    lengths: ndarray,
    labels: ndarray,
    joins: ndarray,
    spans: ndarray,
) -> ndarray:
    """Given the whole input, the states are still a Markov chain, so a span is a product of its steps.

    Shapes: marginals, both messages and each state's tag [batch, time, states]; moves [batch, time, from,
    to]; each tag's label [tags]; joins [tags, tags]; spans [spans, 4] as row, start, end and label.
    """
    size = marginals.shape[2]
    result = np.empty(len(spans))
    here, ahead, step = np.empty(size), np.empty(size), np.empty(size)
    for n in range(len(spans)):
        row, start, end, label = spans[n]
        tag = tags[row]
        for j in range(size):
            here[j] = marginals[row, start, j] if labels[tag[start, j]] == label else 0.0
            if start and here[j] > 0:
                _softmax(forward[row, start - 1], moves[row, start, :, j], step)
                opened = 0.0
                for i in range(size):
                    opened += 0.0 if joins[tag[start - 1, i], tag[start, j]] else step[i]
                here[j] *= opened
        for t in range(start + 1, min(end + 1, lengths[row])):
            ahead[:] = 0.0
            for i in range(size):
                if here[i] > 0:
                    _softmax(backward[row, t], moves[row, t, i], step)
                    for j in range(size):
                        if joins[tag[t - 1, i], tag[t, j]] == (t < end):
                            ahead[j] += here[i] * step[j]
            here, ahead = ahead, here
        result[n] = min(here.sum(), 1.0)
    return result


@kernel
def _softmax(message: ndarray, moves: ndarray, out: ndarray) -> None:
    top, total = -np.inf, 0.0
    for i in range(len(out)):
        out[i] = message[i] + moves[i]
        top = max(top, out[i])
    for i in range(len(out)):
        out[i] = np.exp(out[i] - top) if out[i] > -np.inf else 0.0
        total += out[i]
    if total > 0:
        out /= total
