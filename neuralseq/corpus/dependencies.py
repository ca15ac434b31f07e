"""What makes a list of heads a dependency tree."""

from collections.abc import Sequence


def tree_fault(heads: Sequence[int]) -> str | None:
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
