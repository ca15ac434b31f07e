"""The arc-standard transition system with a swap action (Nivre 2009), and the features of its states.

The stack and the buffer are linked lists. Their nodes are the rows of one integer array, the pool, and a node
is never changed once it is written. So a parser state is just two node numbers (the top of the stack and the
front of the buffer), an action takes constant time, and the states of a beam share their common nodes. Each
node also holds those children of its token that the features need.

`oracle.Transition` says what each action does.
"""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel

# The kinds of action. A right arc from the root is a kind of its own, because it has its own relations.
SHIFT, SWAP, LEFT_ARC, RIGHT_ARC, ROOT_ARC = range(5)
KINDS = 5

# Token numbers: NONE is an absent token, ROOT is the root, and word i (counted from 1) is ROOT + i. A token's
# first node has the same number. Nodes and features hold a relation as its index + 1, or NONE if absent.
NONE, ROOT = 0, 1

# The columns of a node: the next node in its list, its token, and three descendants on each side. These are
# the child that was attached last, the child before that, and the last child's own last child on that side.
_NEXT, _TOKEN, _LEFT, _RIGHT = 0, 1, 2, 5
_CHILDREN = 6  # The relation of each descendant is this many columns after its token.
_COLUMNS = 2 + 2 * _CHILDREN

TOKEN_FEATURES, RELATION_FEATURES = 18, 12


@kernel
def new_pool(length: int, max_actions: int) -> ndarray:
    """Return the pool of nodes [nodes, columns] for parsing one sentence.

    The initial state has `stack = ROOT` and `buffer = ROOT + 1`. The first free node is `length + 2`.

    Args:
        length: The number of words.
        max_actions: The number of actions to make room for. Each may use two nodes.
    """
    nodes = np.empty((length + 2 + 2 * max_actions, _COLUMNS), np.int64)
    nodes[: length + 2] = NONE
    for token in range(ROOT, length + 2):
        nodes[token, _TOKEN] = token
        nodes[token, _NEXT] = token + 1 if ROOT < token <= length else NONE
    return nodes


@kernel
def find_legal(nodes: ndarray, stack: int, buffer: int, legal: ndarray) -> None:
    """Find which kinds of action are legal in a parser state.

    The root takes its only child in the last action. After that, no action is legal.

    Args:
        nodes: [nodes, columns], the pool.
        stack: The node on top of the stack.
        buffer: The node at the front of the buffer, or `NONE` if the buffer is empty.
        legal: [kinds], written to: whether each kind of action is legal.
    """
    top, second = nodes[stack, _TOKEN], nodes[nodes[stack, _NEXT], _TOKEN]
    legal[SHIFT] = buffer != NONE
    legal[SWAP] = ROOT < second < top
    legal[LEFT_ARC] = legal[RIGHT_ARC] = second > ROOT
    legal[ROOT_ARC] = second == ROOT and buffer == NONE


@kernel
def find_features(nodes: ndarray, stack: int, buffer: int, features: ndarray) -> None:
    """Find the 18 token features and 12 relation features of a parser state (Chen and Manning 2014).

    The most useful tokens come first. With s0 as the top of the stack and b0 as the front of the buffer, they
    are s0, s1, b0, s2, b1, b2, six descendants of s0, and six of s1. The relations are those of the twelve
    descendants. An absent feature is `NONE`.

    Args:
        nodes: [nodes, columns], the pool.
        stack: The node on top of the stack.
        buffer: The node at the front of the buffer.
        features: [30], written to: the token numbers, and then the relations.
    """
    second, following = nodes[stack, _NEXT], nodes[buffer, _NEXT]
    nearest = stack, second, buffer, nodes[second, _NEXT], following, nodes[following, _NEXT]
    for slot, node in enumerate(nearest):
        features[slot] = nodes[node, _TOKEN]
    for slot, node in enumerate((stack, second)):
        for child in range(_CHILDREN):
            features[6 + slot * _CHILDREN + child] = nodes[node, _LEFT + child]
            features[TOKEN_FEATURES + slot * _CHILDREN + child] = nodes[node, _LEFT + _CHILDREN + child]


@kernel
def apply(nodes: ndarray, free: int, stack: int, buffer: int, kind: int, relation: int) -> tuple[int, int]:
    """Apply a legal action to a parser state, and return the new state as (stack, buffer).

    The old state stays valid.

    Args:
        nodes: [nodes, columns], the pool. Its rows `free` and `free + 1` may be written to.
        free: The first of two unused nodes.
        stack: The node on top of the stack.
        buffer: The node at the front of the buffer.
        kind: The kind of action, such as `SHIFT`.
        relation: The index of the new arc's relation. A shift or a swap ignores it.
    """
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
    for column, value in ((side, nodes[child, _TOKEN]), (side + _CHILDREN, relation + 1)):
        nodes[free, column] = value
        nodes[free, column + 1] = nodes[head, column]
        nodes[free, column + 2] = nodes[child, column]
    return free, buffer


@kernel
def _push(nodes: ndarray, free: int, node: int, onto: int) -> None:
    """Copy `node` to the unused row `free` of the pool `nodes`, and link the copy in front of node `onto`."""
    for column in range(_COLUMNS):
        nodes[free, column] = nodes[node, column]
    nodes[free, _NEXT] = onto


@kernel
def replay(length: int, actions: ndarray) -> tuple[ndarray, ndarray, ndarray, ndarray]:
    """Apply a sequence of actions from the initial state, and return its states' features and its arcs.

    Args:
        length: The number of words.
        actions: [steps, 2], the kind and the relation of each action.

    Returns:
        The features [steps, 30] and the legal kinds [steps, kinds] of the state before each action. Then
        each word's syntactic head [words], and the step that attached the word [words]; both are -1 for a
        word that is still unattached.

    Raises:
        ValueError: If an action is illegal.
    """
    features = np.empty((len(actions), TOKEN_FEATURES + RELATION_FEATURES), np.int64)
    legal = np.empty((len(actions), KINDS), np.bool_)
    heads, steps = np.full(length, -1), np.full(length, -1)
    nodes, stack, buffer = new_pool(length, len(actions)), ROOT, ROOT + 1
    for step in range(len(actions)):
        kind, relation = actions[step, 0], actions[step, 1]
        find_features(nodes, stack, buffer, features[step])
        find_legal(nodes, stack, buffer, legal[step])
        if not legal[step, kind]:
            raise ValueError("the sequence has an illegal action")
        if kind >= LEFT_ARC:
            top, second = features[step, 0] - ROOT, features[step, 1] - ROOT
            head, child = (top, second) if kind == LEFT_ARC else (second, top)
            heads[child - 1], steps[child - 1] = head, step
        stack, buffer = apply(nodes, length + 2 + 2 * step, stack, buffer, kind, relation)
    return features, legal, heads, steps
