"""The oracle's moves in a form that people can read.

The static oracle: the moves that build a given tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from neuralseq.corpus.dependencies import projective_order
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.dependency.head import gold_heads
from neuralseq.dependency.transition.arc_standard import LEFT_ARC, RIGHT_ARC, ROOT_ARC, SHIFT, SWAP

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


_ACTIONS = {SHIFT: "shift", SWAP: "swap", LEFT_ARC: "left-arc", RIGHT_ARC: "right-arc", ROOT_ARC: "right-arc"}


@dataclass(frozen=True, slots=True)
class Transition:
    """An action, and the state before it. Words are counted from 1 as in `Sentence.heads`; 0 is the root.

    Attributes:
        action: `shift` moves the next word onto the stack. `left-arc` makes the top of the stack the head of
            the word below it, and `right-arc` the other way round; the child leaves the stack. `swap` puts
            the word below the top back in the buffer.
        relation: The label of the new arc, if there is an arc and the sentence has labels.
        stack: From the root to the top.
        buffer: The next word first.
    """

    action: str
    relation: str | None
    stack: tuple[int, ...]
    buffer: tuple[int, ...]


def transitions(sentence: Sentence) -> list[Transition]:
    """The arc-standard steps that build a sentence's dependency tree, with swaps only if its arcs cross.

    They are the static oracle's, from which `chen_manning` learns. Several sequences may build one tree, so
    for a predicted tree they need not be the very steps that the parser took.
    """
    sentence.require(DEPENDENCIES, "the transitions would build")
    relations = dict(enumerate(sentence.relations or (), 1))
    stack, buffer, steps = [0], list(range(1, len(sentence) + 1)), []
    for kind, child in oracle(gold_heads(sentence)):
        steps.append(Transition(_ACTIONS[kind], relations.get(child), tuple(stack), tuple(buffer)))
        if kind == SHIFT:
            stack.append(buffer.pop(0))
        elif kind == SWAP:
            buffer.insert(0, stack.pop(-2))
        else:
            stack.remove(child)
    return steps
