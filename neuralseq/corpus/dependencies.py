"""What makes a list of heads a dependency tree."""

from collections.abc import Sequence


def tree_error(heads: Sequence[int]) -> str | None:
    """Why `heads` (counted from 1, with 0 for the root) are no tree with one root; None if they are."""
    for word, head in enumerate(heads, 1):
        if not 0 <= head <= len(heads):
            return f"the head of word {word} is {head}, out of the range 0 to {len(heads)}"
    if heads.count(0) > 1:
        roots = ", ".join(str(word) for word, head in enumerate(heads, 1) if head == 0)
        return f"there are several roots: words {roots}"
    # Each walk towards the root marks its path. Meeting an earlier walk's mark means the root is in reach.
    reached_from = [-1] + [0] * len(heads)
    for start in range(1, len(heads) + 1):
        word = start
        while not reached_from[word]:
            reached_from[word] = start
            word = heads[word - 1]
        if reached_from[word] == start:
            return f"the heads form a cycle through word {word}"
    return None


def projective_order(heads: Sequence[int]) -> list[int]:
    """Each word's place, from 1, once the words are reordered so that no arcs cross (an in-order walk)."""
    families: list[list[int]] = [[] for _ in range(len(heads) + 1)]
    for word, head in enumerate(heads, 1):
        families[head].append(word)
        families[word].append(-word)  # The word itself, between its left and right children.
    places, place, pending = [0] * len(heads), 0, [0]
    while pending:
        word = pending.pop()
        if word < 0:
            place += 1
            places[-word - 1] = place
        else:
            pending += reversed(families[word])
    return places


def is_projective(heads: Sequence[int]) -> bool:
    return projective_order(heads) == list(range(1, len(heads) + 1))
