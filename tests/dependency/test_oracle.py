import itertools
import random

import numpy as np
import pytest

import neuralseq
from neuralseq.corpus.dependencies import is_projective, tree_error
from neuralseq.dependency.transition.arc_standard import (
    LEFT_ARC,
    RIGHT_ARC,
    ROOT,
    ROOT_ARC,
    SHIFT,
    SWAP,
    replay,
)
from neuralseq.dependency.transition.oracle import oracle


def check_rebuilds(heads):
    actions = np.array(oracle(heads))
    _, _, rebuilt, steps = replay(len(heads), actions)
    assert rebuilt.tolist() == list(heads)
    assert actions[steps, 1].tolist() == list(range(1, len(heads) + 1))
    assert (SWAP in actions[:, 0]) != is_projective(heads)


def test_i_ate_fish():
    # A right arc from the root is a kind of its own.
    assert [kind for kind, _ in oracle([2, 0, 2])] == [SHIFT, SHIFT, LEFT_ARC, SHIFT, RIGHT_ARC, ROOT_ARC]


def test_swaps_are_delayed():
    # A hearing is scheduled on the issue today .   Swapping at once takes 6 swaps.
    assert [kind for kind, _ in oracle([2, 3, 0, 3, 2, 7, 5, 4, 3])].count(SWAP) == 2


@pytest.mark.parametrize("length", range(1, 6))
def test_rebuilds_every_small_tree(length):
    for heads in itertools.product(range(length + 1), repeat=length):
        if tree_error(heads) is None:
            check_rebuilds(heads)


def test_rebuilds_random_and_deep_trees():
    generator = random.Random(0)
    for length in generator.choices(range(6, 40), k=300):
        order, heads = generator.sample(range(1, length + 1), length), [0] * length
        for placed, word in enumerate(order[1:], 1):
            heads[word - 1] = generator.choice(order[:placed])
        check_rebuilds(heads)
    check_rebuilds(range(3000))


@pytest.mark.parametrize("treebank", ["ud_latin_perseus", "ud_thai_tud", "ud_english_ewt"])
@pytest.mark.slow
def test_rebuilds_real_treebanks(corpora, treebank):
    for sentence in neuralseq.read(corpora / treebank / "train.conllu"):
        check_rebuilds(sentence.heads)


def test_features_are_those_of_the_paper():
    """Compare with a plain stack, buffer and list of arcs. Each arc is labelled with its child's number."""
    generator = random.Random(0)
    for _ in range(50):
        stack, buffer, arcs, actions, expected = [0], list(range(1, 21)), [], [], []

        def child(word, side, rank, arcs=arcs):
            children = [c for h, c in arcs if h == word and (c - h) * side > 0]
            return (*sorted(children, reverse=side > 0), None, None)[rank]

        while buffer or len(stack) > 2:
            (s0, s1, s2), (b0, b1, b2) = [*stack[::-1], None, None][:3], [*buffer, None, None, None][:3]
            children = [
                word
                for top in (s0, s1)
                for side in (-1, 1)
                for word in (child(top, side, 0), child(top, side, 1), child(child(top, side, 0), side, 0))
            ]
            expected.append(
                [0 if w is None else ROOT + w for w in [s0, s1, b0, s2, b1, b2, *children, *children]]
            )
            kind = generator.choice([SHIFT] * 2 * bool(buffer) + [LEFT_ARC, RIGHT_ARC] * (len(stack) > 2))
            if kind == SHIFT:
                stack.append(buffer.pop(0))
                actions.append((kind, 0))
            else:
                word = stack.pop(-2 if kind == LEFT_ARC else -1)
                arcs.append((stack[-1], word))
                actions.append((kind, word))
        assert replay(20, np.array(actions))[0].tolist() == expected
