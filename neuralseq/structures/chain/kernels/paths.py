"""Single paths through a batch of chains: the best one, and a given one. Shapes are as in `chain`."""

import numpy as np
from numpy import ndarray

from neuralseq.structures.chain.kernels.forward_backward import read_moves, read_scores
from neuralseq.structures.chain.kernels.simd import WIDTH, full, kernel, load, maximum, repeat, store


@kernel
def count_tokens(mask: ndarray, lengths: ndarray) -> bool:
    """Fill in `lengths`, and return whether any token of `mask` [batch, time] comes after a gap."""
    has_holes = False
    for row in range(len(mask)):
        length = leading = 0
        for t in range(mask.shape[1]):
            length += mask[row, t]
        for t in range(length):
            leading += mask[row, t]
        lengths[row] = length
        has_holes |= leading < length
    return has_holes


@kernel
def viterbi(
    emissions: ndarray,
    transitions: ndarray,
    start: ndarray,
    end: ndarray,
    lengths: ndarray,
    moves: ndarray,
    best: ndarray,
    paths: ndarray,
) -> None:
    """Write each row's best path to `paths` [batch, time], working in `moves` and `best` [time, tags].

    The lowest tag wins a tie. There are no back-pointers: a plain maximum vectorises, and the way back costs
    one column a step.
    """
    size = len(start)
    read_moves(transitions, moves)
    for row in range(len(lengths)):
        length = lengths[row]
        for t in range(length):
            read_scores(emissions[row], start, end, length, t, best, t)
        for t in range(1, length):
            for j in range(0, len(moves), WIDTH):
                even = odd = full(-np.inf)  # Two maxima, so that neither waits for the other.
                for pair in range((size + 1) // 2):
                    i = 2 * pair
                    even = maximum(even, repeat(best, t - 1, i) + load(moves, i, j))
                    odd = maximum(odd, repeat(best, t - 1, i + 1) + load(moves, i + 1, j))
                store(best, t, j, load(best, t, j) + maximum(even, odd))
        after = 0
        for t in range(length - 1, -1, -1):
            top, choice = -np.inf, 0
            for i in range(size):
                score = best[t, i] + (moves[i, after] if t < length - 1 else 0.0)
                if score > top:
                    top, choice = score, i
            paths[row, t] = after = choice


@kernel
def log_probs(
    emissions: ndarray,
    transitions: ndarray,
    start: ndarray,
    end: ndarray,
    lengths: ndarray,
    tags: ndarray,
    log_partition: ndarray,
    result: ndarray,
) -> int:
    """Of each row's path `tags` [batch, time]. Return the first tag that is out of range, or else 0.

    Both terms are float64, so that large scores cancel without loss.
    """
    for row in range(len(lengths)):
        length, score = lengths[row], 0.0
        for t in range(length):
            if not 0 <= tags[row, t] < len(start):
                return tags[row, t]
            score += emissions[row, t, tags[row, t]]
            score += transitions[tags[row, t - 1], tags[row, t]] if t else start[tags[row, 0]]
        if length:
            score += end[tags[row, length - 1]]
        if log_partition[row] != -np.inf:
            score -= log_partition[row]
        result[row] = 0.0 if score > 0 else score
    return 0


@kernel
def finish_gradients(
    lengths: ndarray,
    tags: ndarray,
    upstream: ndarray,
    emissions: ndarray,
    transitions: ndarray,
    start: ndarray,
    end: ndarray,
) -> None:
    """Take the counts of `tags`, if it has rows, from the expected ones, and sum those of start and end."""
    for row in range(len(lengths)):
        length = lengths[row]
        for t in range(length if len(tags) else 0):
            emissions[row, t, tags[row, t]] -= upstream[row]
            if t:
                transitions[tags[row, t - 1], tags[row, t]] -= upstream[row]
        for j in range(len(start) if length else 0):
            start[j] += emissions[row, 0, j]
            end[j] += emissions[row, length - 1, j]
