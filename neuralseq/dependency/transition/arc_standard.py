"""The arc-standard transition system with a swap (Nivre 2009): its moves and its features.

The stack and the buffer are linked lists in one pool of nodes that are never changed, so a state is two
node numbers, a move takes constant time, and the states of a beam share what they have in common. Each node
carries the children that the features need.
"""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel

# The kinds of move. A right arc from the root is a kind of its own, as it has its own labels.
SHIFT, SWAP, LEFT_ARC, RIGHT_ARC, ROOT_ARC = range(5)
KINDS = 5

# Word i, counted from 1, is token ROOT + i, and so is its first node. Label 0 is no label either.
NONE, ROOT = 0, 1

# A node's columns. Each side has its last and second-last child, and the last child's own on that side.
_NEXT, _TOKEN, _LEFT, _RIGHT = 0, 1, 2, 5
_CHILDREN = 6  # Their labels follow, this many columns further on.
_COLUMNS = 2 + 2 * _CHILDREN

TOKEN_FEATURES, LABEL_FEATURES = 18, 12


@kernel
def start(length: int, moves: int) -> ndarray:
    """A pool with room for `moves` moves. The first state has the stack ROOT and the buffer ROOT + 1."""
    nodes = np.empty((length + 2 + 2 * moves, _COLUMNS), np.int64)
    nodes[: length + 2] = NONE
    for token in range(ROOT, length + 2):
        nodes[token, _TOKEN] = token
        nodes[token, _NEXT] = token + 1 if ROOT < token <= length else NONE
    return nodes


@kernel
def find_legal(nodes: ndarray, stack: int, buffer: int, legal: ndarray) -> None:
    """Say which kinds of move are legal. The root takes its one child last; after that none is."""
    top, second = nodes[stack, _TOKEN], nodes[nodes[stack, _NEXT], _TOKEN]
    legal[SHIFT] = buffer != NONE
    legal[SWAP] = ROOT < second < top
    legal[LEFT_ARC] = legal[RIGHT_ARC] = second > ROOT
    legal[ROOT_ARC] = second == ROOT and buffer == NONE


@kernel
def find_features(nodes: ndarray, stack: int, buffer: int, features: ndarray) -> None:
    """Chen and Manning's 18 tokens, those that matter most first, and then their 12 labels."""
    second, following = nodes[stack, _NEXT], nodes[buffer, _NEXT]
    for place, node in enumerate(
        (stack, second, buffer, nodes[second, _NEXT], following, nodes[following, _NEXT])
    ):
        features[place] = nodes[node, _TOKEN]
    for place, node in enumerate((stack, second)):
        for child in range(_CHILDREN):
            features[6 + place * _CHILDREN + child] = nodes[node, _LEFT + child]
            features[TOKEN_FEATURES + place * _CHILDREN + child] = nodes[node, _LEFT + _CHILDREN + child]


@kernel
def move(nodes: ndarray, free: int, stack: int, buffer: int, kind: int, label: int) -> tuple[int, int]:
    """The stack and the buffer after a legal move, which may fill the nodes `free` and `free + 1`."""
    second = nodes[stack, _NEXT]
    if kind == SHIFT:
        _push(nodes, free, buffer, stack)
        return free, nodes[buffer, _NEXT]
    if kind == SWAP:
        _push(nodes, free, stack, nodes[second, _NEXT])
        _push(nodes, free + 1, second, buffer)
        return free, free + 1
    head, child, side = (stack, second, _LEFT) if kind == LEFT_ARC else (second, stack, _RIGHT)
    _push(nodes, free, head, nodes[second, _NEXT])
    for column, value in ((side, nodes[child, _TOKEN]), (side + _CHILDREN, label + 1)):
        nodes[free, column] = value
        nodes[free, column + 1] = nodes[head, column]
        nodes[free, column + 2] = nodes[child, column]
    return free, buffer


@kernel
def _push(nodes: ndarray, free: int, node: int, onto: int) -> None:
    for column in range(_COLUMNS):
        nodes[free, column] = nodes[node, column]
    nodes[free, _NEXT] = onto


@kernel
def replay(length: int, moves: ndarray) -> tuple[ndarray, ndarray, ndarray, ndarray]:
    """Follow `moves` [steps, (kind, label)].

    Returns the features [steps, 30] and the legal kinds [steps, kinds] before each step, and each word's
    head and the step that attached it [words].
    """
    features = np.empty((len(moves), TOKEN_FEATURES + LABEL_FEATURES), np.int64)
    legal = np.empty((len(moves), KINDS), np.bool_)
    heads, steps = np.full(length, -1), np.full(length, -1)
    nodes, stack, buffer = start(length, len(moves)), ROOT, ROOT + 1
    for step in range(len(moves)):
        kind, label = moves[step, 0], moves[step, 1]
        find_features(nodes, stack, buffer, features[step])
        find_legal(nodes, stack, buffer, legal[step])
        if not legal[step, kind]:
            raise ValueError("the sequence has an illegal move")
        if kind >= LEFT_ARC:
            top, second = features[step, 0] - ROOT, features[step, 1] - ROOT
            head, child = (top, second) if kind == LEFT_ARC else (second, top)
            heads[child - 1], steps[child - 1] = head, step
        stack, buffer = move(nodes, length + 2 + 2 * step, stack, buffer, kind, label)
    return features, legal, heads, steps
