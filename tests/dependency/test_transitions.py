import itertools

import pytest

from neuralseq import NeuralseqError, Sentence
from neuralseq.corpus.dependencies import tree_error
from neuralseq.dependency import Transition, transitions


def test_i_ate_fish():
    sentence = Sentence(["I", "ate", "fish"], heads=[2, 0, 2], relations=["nsubj", "root", "obj"])
    assert transitions(sentence) == [
        Transition("shift", None, (0,), (1, 2, 3)),
        Transition("shift", None, (0, 1), (2, 3)),
        Transition("left-arc", "nsubj", (0, 1, 2), (3,)),
        Transition("shift", None, (0, 2), (3,)),
        Transition("right-arc", "obj", (0, 2, 3), ()),
        Transition("right-arc", "root", (0, 2), ()),
    ]


@pytest.mark.parametrize("length", range(6))
def test_the_actions_alone_give_the_states_and_the_tree(length):
    """By the definitions of Nivre (2009), for every tree, with crossing arcs or without."""
    for heads in itertools.product(range(length + 1), repeat=length):
        if tree_error(heads):
            continue
        stack, buffer, found = (0,), tuple(range(1, length + 1)), [None] * length
        for step in transitions(Sentence(["w"] * length, heads=list(heads))):
            assert (step.stack, step.buffer, step.relation) == (stack, buffer, None)
            match step.action, stack:
                case "shift", _:
                    stack, buffer = (*stack, buffer[0]), buffer[1:]
                case "swap", (*rest, second, top):
                    stack, buffer = (*rest, top), (second, *buffer)
                case ("left-arc", (*rest, child, head)) | ("right-arc", (*rest, head, child)):
                    stack, found[child - 1] = (*rest, head), head
        assert (stack, buffer, tuple(found)) == ((0,), (), heads)


@pytest.mark.parametrize(
    ("heads", "message"), [(None, "no layer 'dependencies'"), ([0], "2 tokens, but 1"), ([2, 1], "a cycle")]
)
def test_a_sentence_without_a_tree_is_refused(heads, message):
    with pytest.raises(NeuralseqError, match=message):
        transitions(Sentence(["a", "b"], heads=heads))
