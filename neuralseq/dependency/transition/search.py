"""Greedy and beam search over arc-standard actions, as Numba kernels on the CPU.

The scores depend on the parser state, so the network runs inside the search loop: `_score_actions` is a
compiled copy of `scorer.StateScorer.forward`, for one state and without dropout. Change the two together.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from neuralseq.dependency.transition.arc_standard import (
    KINDS,
    LEFT_ARC,
    NONE,
    RELATION_FEATURES,
    ROOT,
    ROOT_ARC,
    SWAP,
    TOKEN_FEATURES,
    apply,
    find_features,
    find_legal,
    new_pool,
    replay,
)
from neuralseq.jit import kernel

CUBE, RELU, TANH = range(3)
_MAX_SWAPS_PER_WORD = 4  # Far more than any treebank needs. The limit keeps parsing time linear.
_SHIFT_ACTION = 0  # The shift's row in the table of actions.
_NEGLIGIBLE = -16.0  # A score this far below the best is left out of the softmax's denominator.

# The array `states` has a row for each hypothesis that has been in the beam: its stack and buffer,
# its number of swaps, and the hypothesis and action that led to it.
_STACK, _BUFFER, _SWAPS, _PARENT, _ACTION = range(5)


class ScorerArrays(NamedTuple):
    """The weights of a `StateScorer` as float32 arrays, with the tables from `StateScorer.products`."""

    activation: int  # CUBE, RELU or TANH.
    action_table: ndarray  # [actions, 2], the kind and the relation of each action. The shift comes first.
    token_products: ndarray  # [2 + words, positions, hidden]
    relation_products: ndarray  # [1 + relations, 12, hidden]
    hidden_bias: ndarray  # [hidden]
    weights: ndarray  # [actions, hidden], the output layer's weights.
    bias: ndarray  # [actions], the output layer's bias.


@kernel
def parse(
    scorer: ScorerArrays, rows: ndarray, lengths: ndarray, width: int, normalise: bool
) -> tuple[ndarray, ndarray, ndarray]:
    """Parse a batch of sentences, and return the best tree that the search finds for each.

    Args:
        scorer: The network's weights.
        rows: [words], each word's row in `scorer.token_products`, with the sentences concatenated.
        lengths: [batch], the number of words in each sentence.
        width: The size of the beam; 1 is greedy.
        normalise: Whether a sequence scores the sum of its actions' log-probabilities (a locally normalised
            model), instead of the sum of their raw scores (a globally normalised one).

    Returns:
        Three arrays [words]: each word's syntactic head, the index of its relation, and the probability of
        the action that attached it.
    """
    heads, relations = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    confidences, first = np.empty(len(rows)), 0
    for length in lengths:
        token_rows = np.empty(length + 2, np.int64)
        token_rows[NONE], token_rows[ROOT] = NONE, ROOT
        for word in range(length):
            token_rows[ROOT + 1 + word] = rows[first + word]
        beam, probabilities = search(scorer, token_rows, width, normalise, token_rows[:0])
        actions = scorer.action_table[beam[0][beam[0] >= 0]]
        _, _, found, steps = replay(length, actions)
        for word, step in enumerate(steps):
            heads[first + word], relations[first + word] = found[word], actions[step, 1]
            confidences[first + word] = probabilities[0, step]
        first += length
    return heads, relations, confidences


@kernel
def search(
    scorer: ScorerArrays, rows: ndarray, width: int, normalise: bool, gold: ndarray
) -> tuple[ndarray, ndarray]:
    """Run a beam search over the actions for one sentence, and return the sequences in the last beam.

    Args:
        scorer: The network's weights.
        rows: [2 + words], the row in `scorer.token_products` of `NONE`, of `ROOT` and of each word.
        width: The size of the beam; 1 is greedy.
        normalise: Whether a sequence scores the sum of its actions' log-probabilities, instead of the sum of
            their raw scores.
        gold: [steps], the gold actions, or an empty array in prediction. The search stops at the step where
            the gold sequence falls off the beam (early update).

    Returns:
        The actions [hypotheses, steps], as rows of `scorer.action_table`, with the best hypothesis first and
        -1 as padding. Then each action's probability among the legal actions of its state, in the same shape.
    """
    length, table = len(rows) - 2, scorer.action_table
    max_swaps = max(_MAX_SWAPS_PER_WORD * length, len(gold))
    capacity = 1 + width * 2 * (length + max_swaps)
    nodes = new_pool(length, capacity)
    states, totals = np.empty((capacity, 5), np.int64), np.empty(capacity)
    probabilities = np.empty(capacity)
    states[0], totals[0] = np.array([ROOT, ROOT + 1, 0, -1, -1]), 0.0
    features, legal = np.empty(TOKEN_FEATURES + RELATION_FEATURES, np.int64), np.empty(KINDS, np.bool_)
    hidden, scores = np.empty_like(scorer.hidden_bias), np.empty_like(scorer.bias)
    best = np.empty((width, 4))  # The next beam's candidates; see `_insert`.
    # There are `size` hypotheses in the beam, and `count` in `states`. `on_gold` is the one that has taken
    # only gold actions, or -1 if there is none.
    beam, size, count, steps, on_gold = np.zeros(width, np.int64), 1, 1, 0, 0

    while on_gold >= 0 or len(gold) == 0:
        candidates, finished = 0, True
        for state in beam[:size]:
            stack, buffer = states[state, _STACK], states[state, _BUFFER]
            find_legal(nodes, stack, buffer, legal)
            legal[SWAP] &= states[state, _SWAPS] < max_swaps
            if not legal.any():  # A complete parse waits for the hypotheses that have more swaps.
                candidates = _insert(best, candidates, totals[state], state, -1, 0.0)
                continue
            finished = False
            # If only the shift is legal, its probability is 1 and the network is not needed.
            if normalise and not (legal[SWAP] or legal[LEFT_ARC] or legal[ROOT_ARC]):
                candidates = _insert(best, candidates, totals[state], state, _SHIFT_ACTION, 0.0)
                continue
            find_features(nodes, stack, buffer, features)
            log_total = _score_actions(scorer, rows, features, legal, hidden, scores)
            base = totals[state] - (log_total if normalise else 0.0)
            for action in range(len(scores)):
                total = base + scores[action]
                if (candidates < width or total > best[width - 1, 0]) and legal[table[action, 0]]:
                    candidates = _insert(best, candidates, total, state, action, scores[action] - log_total)
        if finished:
            break

        size, was_on_gold, on_gold = candidates, on_gold, -1
        for rank in range(size):
            state, action = int(best[rank, 1]), int(best[rank, 2])
            beam[rank] = state
            if action >= 0:
                kind, relation = table[action, 0], table[action, 1]
                new, free = states[count], length + 2 * count
                stack, buffer = states[state, _STACK], states[state, _BUFFER]
                new[_STACK], new[_BUFFER] = apply(nodes, free, stack, buffer, kind, relation)
                new[_SWAPS] = states[state, _SWAPS] + (kind == SWAP)
                new[_PARENT], new[_ACTION] = state, action
                totals[count], probabilities[count] = best[rank, 0], np.exp(best[rank, 3])
                beam[rank], count = count, count + 1
            if state == was_on_gold and action == (gold[steps] if steps < len(gold) else -1):
                on_gold = beam[rank]
        steps += 1
    return _backtrack(states, probabilities, beam[:size], length, steps)


@kernel
def _score_actions(
    scorer: ScorerArrays, rows: ndarray, features: ndarray, legal: ndarray, hidden: ndarray, scores: ndarray
) -> float:
    """Run the network on one parser state, and return the log-sum-exp of the legal actions' scores.

    Args:
        scorer: The network's weights.
        rows: [2 + words], the row in `scorer.token_products` of each token number.
        features: [30], the state's features.
        legal: [kinds], whether each kind of action is legal.
        hidden: [hidden], written to: working space for the hidden layer.
        scores: [actions], written to: each action's score, or minus infinity if it is illegal.
    """
    tokens, relations, weights = scorer.token_products, scorer.relation_products, scorer.weights
    size = len(hidden)
    for unit in range(size):
        hidden[unit] = scorer.hidden_bias[unit]
    for slot in range(tokens.shape[1]):
        if features[slot] != NONE:
            row = rows[features[slot]]
            for unit in range(size):
                hidden[unit] += tokens[row, slot, unit]
    for slot in range(RELATION_FEATURES):
        relation = features[TOKEN_FEATURES + slot]
        if relation != NONE:
            for unit in range(size):
                hidden[unit] += relations[relation, slot, unit]
    if scorer.activation == TANH:
        np.tanh(hidden, hidden)
    else:
        for unit in range(size):
            value = hidden[unit]
            hidden[unit] = value * value * value if scorer.activation == CUBE else max(value, np.float32(0))

    # The output layer takes four actions at a time: they share each read of the hidden layer, and the
    # processor can work on the four independent sums in parallel.
    last, kinds = len(scores) - 1, scorer.action_table[:, 0]
    for first in range(0, len(scores), 4):
        a, b, c, d = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        if legal[kinds[a]] or legal[kinds[b]] or legal[kinds[c]] or legal[kinds[d]]:
            sum_a = sum_b = sum_c = sum_d = np.float32(0)
            for unit in range(size):
                sum_a += weights[a, unit] * hidden[unit]
                sum_b += weights[b, unit] * hidden[unit]
                sum_c += weights[c, unit] * hidden[unit]
                sum_d += weights[d, unit] * hidden[unit]
            scores[a], scores[b], scores[c], scores[d] = sum_a, sum_b, sum_c, sum_d
    top, total = -np.inf, 0.0
    for action in range(len(scores)):
        scores[action] = scores[action] + scorer.bias[action] if legal[kinds[action]] else -np.inf
        top = max(top, float(scores[action]))
    for score in scores:
        if score - top > _NEGLIGIBLE:
            total += np.exp(score - top)
    return top + np.log(total)


def score_actions_plainly(
    scorer: ScorerArrays, rows: ndarray, features: ndarray, legal: ndarray, _: ndarray, scores: ndarray
) -> float:
    """Do what `_score_actions` does, with NumPy, for a search that is not compiled."""
    tokens, relations = scorer.token_products, scorer.relation_products
    hidden = scorer.hidden_bias + tokens[rows[features[: tokens.shape[1]]], range(tokens.shape[1])].sum(0)
    hidden += relations[features[TOKEN_FEATURES:], range(RELATION_FEATURES)].sum(0)
    activated = {CUBE: hidden * hidden * hidden, RELU: hidden * (hidden > 0), TANH: np.tanh(hidden)}
    hidden = activated[scorer.activation]
    scores[:] = np.where(legal[scorer.action_table[:, 0]], scorer.weights @ hidden + scorer.bias, -np.inf)
    return np.logaddexp.reduce(scores, dtype=float)


@kernel
def _insert(best: ndarray, count: int, total: float, state: int, action: int, log_probability: float) -> int:
    """Insert a candidate in the sorted list `best` if it is good enough, and return the list's new length.

    Args:
        best: [width, 4], written to: the candidates, best first. A row holds the last four arguments.
        count: The number of rows of `best` that are in use.
        total: The score of the candidate's whole sequence of actions.
        state: The hypothesis that the candidate extends.
        action: The action that extends it, or -1 if the hypothesis is already a complete parse.
        log_probability: The log-probability of that action.
    """
    rank = count
    while rank > 0 and total > best[rank - 1, 0]:
        rank -= 1
        for column in range(4 if rank + 1 < len(best) else 0):
            best[rank + 1, column] = best[rank, column]
    if rank < len(best):
        best[rank, 0], best[rank, 1], best[rank, 2], best[rank, 3] = total, state, action, log_probability
    return min(count + 1, len(best))


@kernel
def _backtrack(
    states: ndarray, probabilities: ndarray, beam: ndarray, length: int, steps: int
) -> tuple[ndarray, ndarray]:
    """Follow the back-pointers from each hypothesis in the beam, and return the two arrays of `search`.

    Args:
        states: [all hypotheses, 5], with the parent and the last action of each hypothesis.
        probabilities: [all hypotheses], the probability of that last action.
        beam: [hypotheses], the rows of `states` to start from.
        length: The number of words. A complete parse has 2 × (length + swaps) actions.
        steps: The number of steps that the search took.
    """
    actions, action_probabilities = np.full((len(beam), steps), -1), np.zeros((len(beam), steps))
    for rank, state in enumerate(beam):
        for step in range(min(steps, 2 * (length + states[state, _SWAPS])) - 1, -1, -1):
            actions[rank, step] = states[state, _ACTION]
            action_probabilities[rank, step] = probabilities[state]
            state = states[state, _PARENT]
    return actions, action_probabilities
