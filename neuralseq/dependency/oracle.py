"""The static oracle: the moves that build a given tree."""

from collections.abc import Sequence

from neuralseq.corpus.dependencies import projective_order
from neuralseq.structures.kernels.arc_standard import LEFT_ARC, RIGHT_ARC, ROOT_ARC, SHIFT, SWAP

Move = tuple[int, int]
"""A kind of move, and the word that it attaches, counted from 1, or 0."""


def oracle(heads: Sequence[int]) -> list[Move]:
    """Arc-standard moves for any tree, with swaps only where arcs cross.

    A swap is put off until the next word belongs to another projective piece, which needs far fewer of them
    than swapping at once (Nivre, Kuhlmann and Hall 2009).
    """
    head = [-1, *heads]
    moves, piece = _build(head, rank=[0] * len(head), piece=list(range(len(head))))
    if moves and moves[-1][0] == ROOT_ARC:
        return moves
    return _build(head, [0, *projective_order(heads)], piece)[0]


def _build(head: list[int], rank: list[int], piece: list[int]) -> tuple[list[Move], list[int]]:
    """The moves until none applies, and for each word the top of the piece of tree that it is then in."""
    missing = [0] * len(head)  # Children not yet attached.
    for parent in head[1:]:
        missing[parent] += 1
    stack, buffer, moves = [0], list(range(len(head) - 1, 0, -1)), []
    while buffer or len(stack) > 1:
        top, second = stack[-1], stack[-2] if len(stack) > 1 else 0
        if second and head[second] == top and not missing[second]:
            moves.append((LEFT_ARC, stack.pop(-2)))
            missing[top] -= 1
        elif top and head[top] == second and not missing[top]:
            moves.append((RIGHT_ARC if second else ROOT_ARC, stack.pop()))
            missing[second] -= 1
        elif rank[top] < rank[second] and not (buffer and piece[top] == piece[buffer[-1]]):
            moves.append((SWAP, 0))
            buffer.append(stack.pop(-2))
        elif buffer:
            moves.append((SHIFT, 0))
            stack.append(buffer.pop())
        else:
            break
    tops = list(range(len(head)))
    for _, word in reversed(moves):
        tops[word] = tops[head[word]] if word else 0
    return moves, tops
