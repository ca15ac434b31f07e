"""The static oracle, which finds the actions that build a given dependency tree.

`oracle` gives the actions as numbers, for training. `transitions` gives them in a form that people can read.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from neuralseq.corpus.dependencies import projective_order
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.dependency.head import gold_heads
from neuralseq.dependency.transition.arc_standard import LEFT_ARC, RIGHT_ARC, ROOT_ARC, SHIFT, SWAP

_NAMES = {SHIFT: "shift", SWAP: "swap", LEFT_ARC: "left-arc", RIGHT_ARC: "right-arc", ROOT_ARC: "right-arc"}

Action = tuple[int, int]
"""A kind of action, and the child that it attaches (counted from 1), or 0 if it makes no arc."""


def oracle(heads: Sequence[int]) -> list[Action]:
    """Return the arc-standard actions that build a tree, with swaps only where its arcs cross.

    A swap is delayed until the next word belongs to another maximal projective component. This needs far
    fewer swaps than swapping at once (Nivre, Kuhlmann and Hall 2009).

    Args:
        heads: Each word's syntactic head, counted from 1; 0 is the root. They must form a tree.
    """
    head = [-1, *heads]
    actions, component = _run_oracle(head, rank=[0] * len(head), component=list(range(len(head))))
    if actions and actions[-1][0] == ROOT_ARC:
        return actions
    return _run_oracle(head, [0, *projective_order(heads)], component)[0]


def _run_oracle(head: list[int], rank: list[int], component: list[int]) -> tuple[list[Action], list[int]]:
    """Take the oracle's actions until none applies. Each argument is indexed by word, with 0 as the root.

    Args:
        head: Each word's syntactic head.
        rank: Each word's position in the projective order. With equal ranks nothing is swapped, so the
            actions build just the maximal projective components.
        component: A number for each word's maximal projective component, which tells when to delay a swap.

    Returns:
        The actions, and for each word the root of the partial tree that it belongs to after them.
    """
    missing = [0] * len(head)  # How many children of each word are not yet attached.
    for parent in head[1:]:
        missing[parent] += 1
    stack, buffer, actions = [0], list(range(len(head) - 1, 0, -1)), []
    while buffer or len(stack) > 1:
        top, second = stack[-1], stack[-2] if len(stack) > 1 else 0
        if second and head[second] == top and not missing[second]:
            actions.append((LEFT_ARC, stack.pop(-2)))
            missing[top] -= 1
        elif top and head[top] == second and not missing[top]:
            actions.append((RIGHT_ARC if second else ROOT_ARC, stack.pop()))
            missing[second] -= 1
        elif rank[top] < rank[second] and not (buffer and component[top] == component[buffer[-1]]):
            actions.append((SWAP, 0))
            buffer.append(stack.pop(-2))
        elif buffer:
            actions.append((SHIFT, 0))
            stack.append(buffer.pop())
        else:
            break
    roots = list(range(len(head)))
    for _, word in reversed(actions):
        roots[word] = roots[head[word]] if word else 0
    return actions, roots


@dataclass(frozen=True, slots=True)
class Transition:
    """One step of a transition-based parse: an action, and the parser's state before it.

    Words are counted from 1, as in `Sentence.heads`, and 0 is the root.

    Attributes:
        action: `shift` moves the next word onto the stack. `left-arc` makes the top of the stack the
            syntactic head of the word below it, and `right-arc` does the opposite; the child then leaves the
            stack. `swap` puts the word below the top back in the buffer.
        relation: The relation of the new arc. It is None if the action makes no arc, or if the sentence has
            no relations.
        stack: The words on the stack, from the root to the top.
        buffer: The words in the buffer, the next one first.

    Example:
        >>> transitions(Sentence(["I", "ate"], heads=[2, 0], relations=["nsubj", "root"]))[2]
        Transition(action='left-arc', relation='nsubj', stack=(0, 1, 2), buffer=())
    """

    action: str
    relation: str | None
    stack: tuple[int, ...]
    buffer: tuple[int, ...]


def transitions(sentence: Sentence) -> list[Transition]:
    """Return the arc-standard steps that build a sentence's dependency tree, with swaps only if arcs cross.

    The steps are those of the static oracle, from which `chen_manning` learns. Several sequences may build
    the same tree, so for a predicted tree they may differ from the steps that the parser took.

    Args:
        sentence: A sentence with syntactic `heads`, and optionally `relations`.

    Raises:
        NeuralseqError: If the sentence has no valid dependency tree.

    Example:
        >>> [step.action for step in transitions(Sentence(["I", "ate"], heads=[2, 0]))]
        ['shift', 'shift', 'left-arc', 'right-arc']
    """
    sentence.require(DEPENDENCIES, "transitions() needs")
    relations = dict(enumerate(sentence.relations or (), 1))
    stack, buffer, steps = [0], list(range(1, len(sentence) + 1)), []
    for kind, child in oracle(gold_heads(sentence)):
        steps.append(Transition(_NAMES[kind], relations.get(child), tuple(stack), tuple(buffer)))
        if kind == SHIFT:
            stack.append(buffer.pop(0))
        elif kind == SWAP:
            buffer.insert(0, stack.pop(-2))
        else:
            stack.remove(child)
    return steps
