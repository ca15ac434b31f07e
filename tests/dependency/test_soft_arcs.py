from itertools import product

import pytest
import torch

from neuralseq.corpus.dependencies import forest_error
from neuralseq.dependency.biaffine import Biaffine
from neuralseq.nn.soft_labels import SoftSentence


def random_parser(global_training):
    sizes = {"input_size": 3, "arc_size": 2, "relation_size": 2, "dropout": 0.0, "projective": False}
    labels = {"layer": "dependencies", "inner_relations": ["dep"], "root_relations": ["root"]}
    parser = Biaffine(**sizes, **labels, global_training=global_training)
    for weight in parser.parameters():
        torch.nn.init.normal_(weight, std=0.5)
    return parser


@pytest.mark.parametrize("global_training", [False, True])
def test_the_loss_is_the_teachers_expectation_of_the_loss_of_each_tree(global_training):
    torch.manual_seed(0)
    teacher, student = random_parser(True), random_parser(global_training)
    states, mask = torch.randn(1, 3, 3), torch.ones(1, 3, dtype=torch.bool)

    def loss(parser, sentence):
        return parser.loss(states, mask, parser.collate([parser.example(sentence)])).item()

    expected = 0.0
    for heads in product(range(4), repeat=3):
        if heads.count(0) == 1 and not forest_error(heads):
            tree = SoftSentence(
                ["a"] * 3, heads=list(heads), relations=["dep" if h else "root" for h in heads]
            )
            expected += torch.e ** -loss(teacher, tree) * loss(student, tree)
    sentence = SoftSentence(["a"] * 3)
    with torch.no_grad():
        teacher.annotate(states, mask, [sentence])
    assert loss(student, sentence) == pytest.approx(expected, abs=1e-4)
