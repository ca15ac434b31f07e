"""The oracle's moves in a form that people can read."""

from dataclasses import dataclass

from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.dependency.head import gold_heads
from neuralseq.dependency.oracle import oracle
from neuralseq.structures.kernels.arc_standard import LEFT_ARC, RIGHT_ARC, ROOT_ARC, SHIFT, SWAP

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
