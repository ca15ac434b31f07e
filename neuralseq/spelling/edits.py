"""Sums over all the ways to edit one word into another (Ristad and Yianilos 1998).

`table` [previous, current, edit] holds the probability of each edit of the intended word's current letter.
A word is an array [length, 2] of each character's code point and its letter's number; letter 0 is the edge.
"""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel

KEEP, DELETE, SWAP, SUBSTITUTE = range(4)
"""The edits. From `SUBSTITUTE` on there is one for each letter typed, and then as many insertions."""


@kernel
def _walk(table: ndarray, word: ndarray, typed: ndarray, alpha: ndarray) -> float:
    """P(typed | word), with `alpha[i, j]` that of typing the first j characters for the first i."""
    insert, size, length = SUBSTITUTE + table.shape[0], len(word), len(typed)
    previous, current = 0, word[0, 1] if size else 0
    alpha[0, 0], keep = 1.0, 0.0
    for j in range(length):
        alpha[0, j + 1] = alpha[0, j] * table[0, current, insert + typed[j, 1]]
    for i in range(size):
        following, code = word[i + 1, 1] if i + 1 < size else 0, word[i, 0]
        swap = keep * table[previous, current, SWAP]
        keep, delete = table[previous, current, KEEP], table[previous, current, DELETE]
        total = alpha[i + 1, 0] = alpha[i, 0] * delete
        for j in range(length):
            letter, is_same = typed[j, 1], code == typed[j, 0]
            arriving = alpha[i, j] * (keep if is_same else table[previous, current, SUBSTITUTE + letter])
            if j and code == typed[j - 1, 0] and i and word[i - 1, 0] == typed[j, 0] and not is_same:
                arriving += alpha[i - 1, j - 1] * swap
            total = total * table[current, following, insert + letter] + (arriving + alpha[i, j + 1] * delete)
            alpha[i + 1, j + 1] = total
        previous, current = current, following
    return alpha[size, length] * table[previous, 0, KEEP]


@kernel
def probabilities(
    table: ndarray, words: ndarray, word_ranges: ndarray, typed: ndarray, typed_ranges: ndarray, longest: int
) -> ndarray:
    """For each pair of ranges [pairs, 2] into the characters of many words."""
    result, alpha = np.empty(len(word_ranges)), np.empty((longest + 1, longest + 1))
    for n in range(len(result)):
        word = words[word_ranges[n, 0] : word_ranges[n, 1]]
        result[n] = _walk(table, word, typed[typed_ranges[n, 0] : typed_ranges[n, 1]], alpha)
    return result


@kernel
def expected_counts(
    table: ndarray,
    words: ndarray,
    word_ranges: ndarray,
    all_typed: ndarray,
    typed_ranges: ndarray,
    longest: int,
    weights: ndarray,
) -> ndarray:
    """How often each entry of `table` is used, with each pair counted by its weight."""
    counts, insert = np.zeros(table.shape), SUBSTITUTE + table.shape[0]
    alpha, beta = np.empty((longest + 1, longest + 1)), np.empty((longest + 1, longest + 1))
    letters = np.zeros(longest + 2, np.int64)  # The word between two edges.
    for n in range(len(weights)):
        word = words[word_ranges[n, 0] : word_ranges[n, 1]]
        typed = all_typed[typed_ranges[n, 0] : typed_ranges[n, 1]]
        total, size = _walk(table, word, typed, alpha), len(word)
        if not total > 0:
            continue
        for i in range(size + 1):
            letters[i + 1] = word[i, 1] if i < size else 0
            beta[i, : len(typed) + 1] = 0.0
        counts[letters[size], 0, KEEP] += weights[n]
        beta[size, len(typed)] = weights[n] * table[letters[size], 0, KEEP] / total
        for i in range(size, -1, -1):
            for j in range(len(typed), -1, -1):
                flow = beta[i, j]
                if j:
                    _pass_back(table, counts, letters, alpha, beta, i, j - 1, insert + typed[j - 1, 1], flow)
                if i:
                    _pass_back(table, counts, letters, alpha, beta, i - 1, j, DELETE, flow)
                if i and j:
                    edit = KEEP if word[i - 1, 0] == typed[j - 1, 0] else SUBSTITUTE + typed[j - 1, 1]
                    _pass_back(table, counts, letters, alpha, beta, i - 1, j - 1, edit, flow)
                    if edit != KEEP and i > 1 and j > 1 and word[i - 1, 0] == typed[j - 2, 0]:  # noqa: SIM102
                        if word[i - 2, 0] == typed[j - 1, 0]:
                            flow *= table[letters[i - 1], letters[i], SWAP]
                            used = _pass_back(table, counts, letters, alpha, beta, i - 2, j - 2, KEEP, flow)
                            counts[letters[i - 1], letters[i], SWAP] += used
    return counts


@kernel
def _pass_back(
    table: ndarray,
    counts: ndarray,
    letters: ndarray,
    alpha: ndarray,
    beta: ndarray,
    i: int,
    j: int,
    edit: int,
    flow: float,
) -> float:
    """Count one edit out of the cell (i, j), and return the count."""
    flow *= table[letters[i], letters[i + 1], edit]
    beta[i, j] += flow
    counts[letters[i], letters[i + 1], edit] += alpha[i, j] * flow
    return alpha[i, j] * flow
