"""Kernels for the single-root dependency trees of one sentence: Chu-Liu-Edmonds, Eisner and matrix-tree.

Scores are [word, head]. Words count from 0 along the rows, and from 1 along the columns, where 0 is the root.
"""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel

_MAX_GAP = 600.0  # The largest difference between two scores of a word whose exponential float64 can hold.


@kernel
def chu_liu_edmonds(scores: ndarray) -> ndarray:
    """Return the heads [words] of the maximum spanning tree, by Tarjan's O(n²) form of Chu-Liu-Edmonds.

    The root's arcs are ignored until all the words have been contracted into one group, which then takes
    exactly one of them (Gabow and Tarjan 1984).

    Args:
        scores: Finite float64 [words, 1 + words]. It is overwritten.
    """
    size = len(scores)
    # Groups 0 to size - 1 are the words; each contracted cycle adds one, and takes over a member's row.
    row_of = np.arange(2 * size)
    parent = np.full(2 * size, -1)
    group_of = np.arange(size)
    entering = np.empty(scores.shape, np.int32)  # The word that a group's best arc from each head enters.
    for word in range(size):
        entering[word] = word
    chosen_head, chosen_word = np.empty(2 * size, np.int64), np.empty(2 * size, np.int64)
    on_path = np.zeros(2 * size, np.bool_)
    path, groups = [0], size

    while True:
        current = path[-1]
        row, best = row_of[current], 0
        on_path[current] = True
        for head in range(1, size + 1):
            if group_of[head - 1] != current and (best == 0 or scores[row, head] > scores[row, best]):
                best = head
        chosen_head[current], chosen_word[current] = best, entering[row, best]
        if best == 0:
            break
        scores[row] -= scores[row, best]
        source = group_of[best - 1]
        if not on_path[source]:
            path.append(source)
            continue
        member = -1
        while member != source:
            member = path.pop()
            parent[member] = groups
            other = row_of[member]
            for head in range(size + 1):
                if scores[other, head] > scores[row, head]:
                    scores[row, head], entering[row, head] = scores[other, head], entering[other, head]
        for word in range(size):
            if parent[group_of[word]] == groups:
                group_of[word] = groups
        row_of[groups] = row
        path.append(groups)
        groups += 1

    # Expand the groups, outermost first. A group's arc replaces the arcs of the inner groups that it enters.
    heads, displaced = np.empty(size, np.int64), np.zeros(groups, np.bool_)
    for group in range(groups - 1, -1, -1):
        if not displaced[group]:
            inner = chosen_word[group]
            heads[inner] = chosen_head[group]
            while inner != group:
                displaced[inner] = True
                inner = parent[inner]
    return heads


@kernel
def _best_split(left: ndarray, right: ndarray) -> tuple[float, int]:
    """Return the maximum of `left + right`, two vectors [splits], and the first index that reaches it."""
    best, index = -np.inf, 0
    for k in range(len(left)):
        if left[k] + right[k] > best:
            best, index = left[k] + right[k], k
    return best, index


@kernel
def eisner(scores: ndarray) -> ndarray:
    """Return the heads [words] of the best projective tree, in O(n³) (Eisner 1996).

    Args:
        scores: Finite float64 [words, 1 + words].
    """
    size = len(scores)
    # [h, e]: the best span with head h and all its descendants up to word e (complete), or with an arc from
    # h to e (open, also called incomplete).
    complete, open_ = np.zeros((size, size)), np.zeros((size, size))
    by_edge = np.zeros((size, size))  # `complete` transposed, so that every scan runs along a row.
    complete_split, open_split = np.empty((size, size), np.int64), np.empty((size, size), np.int64)
    for width in range(1, size):
        for i in range(size - width):
            j = i + width
            inside, k = _best_split(complete[i, i:j], complete[j, i + 1 : j + 1])
            open_[i, j], open_[j, i] = inside + scores[j, i + 1], inside + scores[i, j + 1]
            open_split[i, j] = i + k
            complete[i, j], k = _best_split(open_[i, i + 1 : j + 1], by_edge[j, i + 1 : j + 1])
            complete_split[i, j] = i + 1 + k
            complete[j, i], k = _best_split(open_[j, i:j], by_edge[i, i:j])
            complete_split[j, i] = i + k
            by_edge[j, i], by_edge[i, j] = complete[i, j], complete[j, i]

    _, root = _best_split(by_edge[0] + by_edge[size - 1], scores[:, 0].copy())
    heads = np.zeros(size, np.int64)
    pending = [(root, 0), (root, size - 1)]
    while pending:
        head, edge = pending.pop()
        if head != edge:
            child = complete_split[head, edge]
            heads[child] = head + 1
            left, right = min(head, child), max(head, child)
            split = open_split[left, right]
            pending.extend([(child, edge), (left, split), (right, split + 1)])
    return heads


@kernel
def matrix_tree(scores: ndarray, marginals: ndarray) -> float:
    """Return the log-partition over single-root trees, and write each arc's probability, in O(n³).

    The partition function is a determinant (Koo et al. 2007). Ordinary Gaussian elimination subtracts, and so
    loses all precision when the best arcs form a cycle. Here each pivot is instead the sum of its row
    (Grassmann, Taksar and Heyman 1985), and the marginals are the gradient of that elimination.

    Args:
        scores: Finite float64 [words, 1 + words].
        marginals: At least [words, 1 + words]. Written to.
    """
    size = len(scores)
    initial, shifts = np.zeros((size, size)), np.zeros(size)
    for word in range(size):
        shifts[word] = max(scores[word, 1:].max(), scores[word, 0] - _MAX_GAP)
        for head in range(size):
            if head != word:
                initial[word, head] = np.exp(max(scores[word, head + 1] - shifts[word], -_MAX_GAP))
    # The root's weights stay in log space: with a single root they enter no pivot, and so have no bound.
    weights, pivots, roots = initial.copy(), np.ones(size), scores[:, 0] - shifts
    for k in range(size - 1):
        onward = weights[k, k + 1 :]
        pivots[k] = onward.sum()
        onward /= pivots[k]
        for word in range(k + 1, size):
            through, row = weights[word, k], weights[word, k + 1 :]
            for head in range(len(row)):
                row[head] += through * onward[head]
            roots[word] = np.logaddexp(roots[word], np.log(through) + roots[k] - np.log(pivots[k]))

    # Differentiate the elimination in reverse. The root's gradients are in log space too.
    gradients, root_gradients = np.zeros((size, size)), np.full(size, -np.inf)
    root_gradients[-1] = -roots[-1]
    for k in range(size - 2, -1, -1):
        onward, onward_gradients, log_pivot = weights[k, k + 1 :], gradients[k, k + 1 :], np.log(pivots[k])
        for word in range(k + 1, size):
            through, row = weights[word, k], gradients[word, k + 1 :]
            total = np.exp(root_gradients[word] + roots[k] - log_pivot)
            for head in range(len(row)):
                total += row[head] * onward[head]
                onward_gradients[head] += row[head] * through
            gradients[word, k] = total
            root_gradients[k] = np.logaddexp(
                root_gradients[k], root_gradients[word] + np.log(through) - log_pivot
            )
        rest = 1 - np.exp(root_gradients[k] + roots[k]) - (onward_gradients * onward).sum()
        for head in range(len(onward)):
            onward_gradients[head] = (onward_gradients[head] + rest) / pivots[k]

    for word in range(size):
        marginals[word, 0] = np.exp(root_gradients[word] + scores[word, 0] - shifts[word])
        for head in range(size):
            marginals[word, head + 1] = initial[word, head] * gradients[word, head]
    return shifts.sum() + np.log(pivots).sum() + roots[-1]
