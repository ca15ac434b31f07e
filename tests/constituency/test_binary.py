import random

import pytest

import neuralseq
from neuralseq import Span, Tree
from neuralseq.constituency.binary import balanced, binarise
from neuralseq.formats.brackets import parse_tree


def check_survives(tree):
    binary = binarise(tree.nodes, len(tree.tokens))
    spans = {(node.start, node.end) for node in binary}
    assert len(spans) == len(binary) == 2 * len(tree.tokens) - 1
    assert all({(s, k), (k, e)} <= spans for s, k, e, _ in binary if e - s > 1)
    assert tuple(Span(s, e, label) for s, _, e, labels in binary for label in labels) == tree.nodes


def test_siblings_group_from_the_right_and_chains_join():
    tree = parse_tree("( (S (VP (V go) (NP (N home)) (ADV now))))")
    assert binarise(tree.phrases, 3) == [
        (0, 1, 3, ("", "S", "VP")),
        (0, 1, 1, ()),
        (1, 2, 3, ()),
        (1, 2, 2, ("NP",)),
        (2, 3, 3, ()),
    ]


def test_random_trees_survive():
    generator = random.Random(0)

    def grow(depth):
        if depth and generator.random() < 0.15 * depth + 0.2:
            return generator.choice(["(T w)", "(T w)", "w"])
        return (
            f"({generator.choice('AB')} {' '.join(grow(depth + 1) for _ in range(generator.randint(1, 4)))})"
        )

    for _ in range(300):
        check_survives(parse_tree(grow(0)))


def test_deep_trees_survive():
    check_survives(Tree.of("w" * 5000, [Span(0, end, "L") for end in range(1, 5001)]))
    check_survives(Tree.of("w" * 5000, [Span(start, 5000, "R") for start in range(5000)]))


def test_balanced():
    assert [node[:3] for node in balanced(3)] == [(0, 2, 3), (0, 1, 2), (0, 1, 1), (1, 2, 2), (2, 3, 3)]


@pytest.mark.parametrize("pattern", ["craft_const/*.tree", "ptb_sample/*.mrg", "sst/*.txt"])
@pytest.mark.slow
def test_every_real_tree_survives(corpora, pattern):
    trees = [sentence.tree for path in corpora.glob(pattern) for sentence in neuralseq.read(path)]
    assert len(trees) > 3000
    for tree in trees:
        check_survives(tree)
