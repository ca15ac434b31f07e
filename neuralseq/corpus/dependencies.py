"""Checks on dependency trees: well-formedness and projectivity.

A tree is given as `heads`: each word's head, counted from 1 as in CoNLL-U, with 0 for the root.
"""

from collections import Counter
from collections.abc import Sequence


def tree_error(heads: Sequence[int]) -> str | None:
    """Return why `heads` (from 1, with 0 for the root) are not a tree with one root, or None if they are."""
    return forest_error(heads) or several_roots(heads)


def several_roots(heads: Sequence[int]) -> str | None:
    """Return a phrase that names the roots among `heads` (from 1, with 0 for a root) if there are several."""
    if heads.count(0) < 2:
        return None
    return f"there are several roots: words {', '.join(str(n) for n, h in enumerate(heads, 1) if h == 0)}"


def forest_error(heads: Sequence[int]) -> str | None:
    """Return why `heads` (from 1, with 0 for a root) are not one or more trees, or None if they are."""
    for word, head in enumerate(heads, 1):
        if not 0 <= head <= len(heads):
            return f"the head of word {word} is {head}, out of the range 0 to {len(heads)}"
    # Walk from each word towards the root, marking the path. A walk that meets its own mark is in a cycle.
    reached_from = [-1] + [0] * len(heads)
    for start in range(1, len(heads) + 1):
        word = start
        while not reached_from[word]:
            reached_from[word] = start
            word = heads[word - 1]
        if reached_from[word] == start:
            return f"the heads form a cycle through word {word}"
    return None


def with_one_root(heads: Sequence[int]) -> list[int]:
    """Join a forest into one tree, by attaching its other roots to the root with the most dependents.

    Treebanks of CoNLL-X attach punctuation and parallel clauses to 0, while a parser builds a single tree.
    """
    roots = [word for word, head in enumerate(heads, 1) if head == 0]
    dependents = Counter(heads)
    main = max(roots, key=dependents.__getitem__, default=0)
    return [head or (0 if word == main else main) for word, head in enumerate(heads, 1)]


def projective_order(heads: Sequence[int]) -> list[int]:
    """Return each word's position, from 1, in the word order in which no arcs cross.

    That order is the in-order traversal of the tree.

    Args:
        heads: Each word's head, counted from 1, with 0 for the root. They must form a tree.
    """
    families: list[list[int]] = [[] for _ in range(len(heads) + 1)]
    for word, head in enumerate(heads, 1):
        families[head].append(word)
        families[word].append(-word)  # The word itself, between its left and right children.
    positions, position, pending = [0] * len(heads), 0, [0]
    while pending:
        word = pending.pop()
        if word < 0:
            position += 1
            positions[-word - 1] = position
        else:
            pending += reversed(families[word])
    return positions


def is_projective(heads: Sequence[int]) -> bool:
    """Return whether no arcs cross in the tree with these `heads` (from 1, with 0 for the root)."""
    return projective_order(heads) == list(range(1, len(heads) + 1))
