"""Beam search over arc-standard moves, with the parser's hidden and output layers inside the loop."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from neuralseq.dependency.transition.arc_standard import (
    KINDS,
    LABEL_FEATURES,
    LEFT_ARC,
    NONE,
    ROOT,
    ROOT_ARC,
    SWAP,
    TOKEN_FEATURES,
    find_features,
    find_legal,
    move,
    replay,
    start,
)
from neuralseq.jit import kernel

CUBE, RELU, TANH = range(3)
_SWAPS_A_WORD = 4  # Far above what any treebank needs; it keeps parsing linear whatever the scores.
_SHIFT_ACTION = 0
_NEGLIGIBLE = -16.0

# A hypothesis is its state, how often it has swapped, and the hypothesis and action that led to it.
_STACK, _BUFFER, _SWAPS, _PARENT, _ACTION = range(5)


class Layers(NamedTuple):
    """The scorer in float32, with each feature's product with the hidden weights computed beforehand."""

    token_products: ndarray  # [vectors, positions, hidden]
    label_products: ndarray  # [labels + 1, 12, hidden]
    hidden_bias: ndarray  # [hidden]
    activation: int
    weights: ndarray  # [actions, hidden]
    bias: ndarray  # [actions]
    moves: ndarray  # [actions, (kind, label)], the shift first


@kernel
def parse(
    layers: Layers, rows: ndarray, lengths: ndarray, width: int, normalise: bool
) -> tuple[ndarray, ndarray, ndarray]:
    """Each word's head, its label and that action's probability. The sentences' `rows` are end to end."""
    heads, labels, chances = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), np.empty(len(rows))
    first = 0
    for length in lengths:
        own = np.empty(length + 2, np.int64)
        own[NONE], own[ROOT] = NONE, ROOT
        for word in range(length):
            own[ROOT + 1 + word] = rows[first + word]
        beam, probabilities = search(layers, own, width, normalise, own[:0])
        moves = layers.moves[beam[0][beam[0] >= 0]]
        _, _, found, steps = replay(length, moves)
        for word, step in enumerate(steps):
            heads[first + word], labels[first + word] = found[word], moves[step, 1]
            chances[first + word] = probabilities[0, step]
        first += length
    return heads, labels, chances


@kernel
def search(
    layers: Layers, rows: ndarray, width: int, normalise: bool, gold: ndarray
) -> tuple[ndarray, ndarray]:
    """The beam's actions [hypotheses, steps], best first and padded with -1, and their local probabilities.

    Args:
        rows: [words + 2], the row of `token_products` for each token.
        width: The size of the beam; 1 is greedy.
        normalise: Whether a sequence scores the sum of its actions' log-probabilities or of their scores.
        gold: Actions, or none. The search stops at the step where they fall off the beam.
    """
    length = len(rows) - 2
    most_swaps = max(_SWAPS_A_WORD * length, len(gold))
    capacity = 1 + width * 2 * (length + most_swaps)
    nodes = start(length, capacity)
    states, totals = np.empty((capacity, 5), np.int64), np.empty(capacity)
    probabilities = np.empty(capacity)
    states[0], totals[0] = np.array([ROOT, ROOT + 1, 0, -1, -1]), 0.0
    features, legal = np.empty(TOKEN_FEATURES + LABEL_FEATURES, np.int64), np.empty(KINDS, np.bool_)
    hidden, scores = np.empty_like(layers.hidden_bias), np.empty_like(layers.bias)
    best = np.empty((width, 4))  # Candidates in falling order: total, hypothesis, action, log-probability.
    beam, size, count, steps, on_gold = np.zeros(width, np.int64), 1, 1, 0, 0

    while on_gold >= 0 or len(gold) == 0:
        candidates, finished = 0, True
        for state in beam[:size]:
            stack, buffer = states[state, _STACK], states[state, _BUFFER]
            find_legal(nodes, stack, buffer, legal)
            legal[SWAP] &= states[state, _SWAPS] < most_swaps
            if not legal.any():  # It is complete, and waits for those that swapped more.
                candidates = _offer(best, candidates, totals[state], state, -1, 0.0)
                continue
            finished = False
            if normalise and not (legal[SWAP] or legal[LEFT_ARC] or legal[ROOT_ARC]):  # It can only shift.
                candidates = _offer(best, candidates, totals[state], state, _SHIFT_ACTION, 0.0)
                continue
            find_features(nodes, stack, buffer, features)
            log_total = _score(layers, rows, features, legal, hidden, scores)
            base = totals[state] - (log_total if normalise else 0.0)
            for action in range(len(scores)):
                total = base + scores[action]
                if (candidates < width or total > best[width - 1, 0]) and legal[layers.moves[action, 0]]:
                    candidates = _offer(best, candidates, total, state, action, scores[action] - log_total)
        if finished:
            break

        size, was_on_gold, on_gold = candidates, on_gold, -1
        for place in range(size):
            state, action = int(best[place, 1]), int(best[place, 2])
            beam[place] = state
            if action >= 0:
                kind, label = layers.moves[action, 0], layers.moves[action, 1]
                new, free = states[count], length + 2 * count
                new[_STACK], new[_BUFFER] = move(
                    nodes, free, states[state, _STACK], states[state, _BUFFER], kind, label
                )
                new[_SWAPS], new[_PARENT], new[_ACTION] = (
                    states[state, _SWAPS] + (kind == SWAP),
                    state,
                    action,
                )
                totals[count], probabilities[count] = best[place, 0], np.exp(best[place, 3])
                beam[place], count = count, count + 1
            if state == was_on_gold and action == (gold[steps] if steps < len(gold) else -1):
                on_gold = beam[place]
        steps += 1
    return _read_back(states, probabilities, beam[:size], length, steps)


@kernel
def _score(
    layers: Layers, rows: ndarray, features: ndarray, legal: ndarray, hidden: ndarray, scores: ndarray
) -> float:
    """Write the scores of the legal actions, and return their log-sum-exp."""
    tokens, labels, weights, size = layers.token_products, layers.label_products, layers.weights, len(hidden)
    for unit in range(size):
        hidden[unit] = layers.hidden_bias[unit]
    for place in range(tokens.shape[1]):
        if features[place] != NONE:
            row = rows[features[place]]
            for unit in range(size):
                hidden[unit] += tokens[row, place, unit]
    for place in range(LABEL_FEATURES):
        label = features[TOKEN_FEATURES + place]
        if label != NONE:
            for unit in range(size):
                hidden[unit] += labels[label, place, unit]
    if layers.activation == TANH:
        np.tanh(hidden, hidden)
    else:
        for unit in range(size):
            value = hidden[unit]
            hidden[unit] = value * value * value if layers.activation == CUBE else max(value, np.float32(0))

    # Four actions at a time share each load of the hidden layer, and keep four sums in flight.
    last, kinds = len(scores) - 1, layers.moves[:, 0]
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
        scores[action] = scores[action] + layers.bias[action] if legal[kinds[action]] else -np.inf
        top = max(top, float(scores[action]))
    for score in scores:
        if score - top > _NEGLIGIBLE:
            total += np.exp(score - top)
    return top + np.log(total)


@kernel
def _offer(best: ndarray, count: int, total: float, state: int, action: int, log_probability: float) -> int:
    """Put a candidate in its place among the `count` best, if it has one. Returns the new count."""
    place = count
    while place > 0 and total > best[place - 1, 0]:
        place -= 1
        for column in range(4 if place + 1 < len(best) else 0):
            best[place + 1, column] = best[place, column]
    if place < len(best):
        best[place, 0], best[place, 1], best[place, 2], best[place, 3] = total, state, action, log_probability
    return min(count + 1, len(best))


@kernel
def _read_back(
    states: ndarray, probabilities: ndarray, beam: ndarray, length: int, steps: int
) -> tuple[ndarray, ndarray]:
    actions, chances = np.full((len(beam), steps), -1), np.zeros((len(beam), steps))
    for place, state in enumerate(beam):
        for step in range(min(steps, 2 * (length + states[state, _SWAPS])) - 1, -1, -1):
            actions[place, step], chances[place, step] = states[state, _ACTION], probabilities[state]
            state = states[state, _PARENT]
    return actions, chances
