import pytest
import torch
from torch.testing import assert_close

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span
from neuralseq.constituency import phrase_vectors, rerank, score_trees
from neuralseq.constituency.binary import balanced
from neuralseq.constituency.recursive.forest import Forest, build_composition, search
from neuralseq.constituency.recursive.parser import RecursiveParser
from neuralseq.formats.brackets import parse_tree
from neuralseq.formats.sample import load_sample

LENGTHS = [5, 1, 2, 4]


def all_trees(leaves, composition, score):
    """Return the state and the score of every tree, by plain recursion."""
    if len(leaves) == 1:
        return [(leaves[0], 0.0)]
    return [
        (parent := composition(left, right), a + b + score(composition.vectors(parent)).item())
        for split in range(1, len(leaves))
        for left, a in all_trees(leaves[:split], composition, score)
        for right, b in all_trees(leaves[split:], composition, score)
    ]


@pytest.fixture(params=["plain", "tensor", "tree_lstm"])
def setting(request):
    torch.manual_seed(0)
    composition = build_composition(request.param, 3, 4)
    leaves = composition.leaves(3 * torch.randn(sum(LENGTHS), 3))
    return composition, leaves, torch.nn.Linear(4, 1), Forest(composition, leaves, LENGTHS)


def test_the_plain_composition_is_sochers():
    composition = build_composition("plain", 3, 2)
    left, right = torch.tensor([1.0, 0]), torch.tensor([0, 2.0])
    weight, bias = composition.to_parent.weight, composition.to_parent.bias
    assert_close(composition(left, right), torch.tanh(weight[:, 0] + 2 * weight[:, 3] + bias))


def test_composing_by_level_equals_recursion(setting):
    composition, leaves, _, forest = setting

    def compose(states):
        half = (len(states) + 1) // 2
        return states[0] if len(states) == 1 else composition(compose(states[:half]), compose(states[half:]))

    ours = forest.vectors([forest.add_tree(row, balanced(length))[0] for row, length in enumerate(LENGTHS)])
    expected = composition.vectors(torch.stack([compose(states) for states in leaves.split(LENGTHS)]))
    assert_close(ours, expected)
    weights = list(composition.parameters())
    assert_close(*(torch.autograd.grad(v.sum(), weights, retain_graph=True) for v in (ours, expected)))


@torch.no_grad()
def test_a_wide_beam_finds_the_best_tree_and_a_beam_of_one_is_greedy(setting):
    composition, leaves, score, forest = setting
    best, greedy = [], []
    for states in leaves.split(LENGTHS):
        best.append(max(all_trees(states, composition, score), key=lambda tree: tree[1])[0])
        while len(states) > 1:
            parents = composition(states[:-1], states[1:])
            at = score(composition.vectors(parents)).argmax()
            states = torch.cat([states[:at], parents[at, None], states[at + 2 :]])
        greedy.append(states[0])
    for width, expected in ((50, best), (1, greedy)):
        roots = search(forest, lambda nodes: score(forest.vectors(nodes))[:, 0].tolist(), width)
        assert_close(forest.vectors(roots), composition.vectors(torch.stack(expected)))


@torch.no_grad()
def test_the_margin_is_against_the_best_wrong_tree():
    """With every node scoring the same, the worst rival is the tree with the most wrong nodes."""
    sentence = Sentence(list("abcd"), tree=parse_tree("(S (T a) (S (T b) (S (T c) (T d))))"))
    losses = []
    for margin in (0.0, 1.0):
        torch.manual_seed(0)
        sizes = {"input_size": 3, "size": 2, "hidden_size": 2, "max_length": 9, "composition": "plain"}
        head = RecursiveParser(
            **RecursiveParser.survey([sentence], layer="tree", margin=margin, beam=9), **sizes
        )
        head.scorer.weight.zero_()
        gold = head.collate([head.example(sentence)])
        losses.append(head.losses(torch.randn(1, 4, 3), torch.ones(1, 4, dtype=torch.bool), gold)[0].item())
    assert losses == pytest.approx([0, 2], abs=1e-5)


@pytest.fixture(scope="module")
def models(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rerank")
    quick = "encoder.size=16 encoder.layers=1 schedule.batch_tokens=150 optimizer.learning_rate=0.02"
    train(folder / "recursive", "model=recursive", *quick.split())
    train(folder / "pcfg", "model=pcfg")
    return neuralseq.load(folder / "recursive"), neuralseq.load(folder / "pcfg")


@pytest.mark.slow
def test_scores_given_trees_and_returns_their_phrases_vectors(models):
    model, grammar = models
    right, wrong = trees = [
        parse_tree("(S (NP (DT The) (NN soup)) (VP (VBD was) (ADJP (JJ cold))) (. .))"),
        parse_tree("(S (NEW (DT The) (VP (NN soup) (VBD was))) (NP (JJ cold) (. .)))"),
    ]
    scores = score_trees(model, [load_sample("dev")[0].tree, *trees])[1:]
    assert 0 > scores[0] > scores[1]
    assert scores == pytest.approx([score_trees(model, [tree])[0] for tree in trees], abs=1e-3)
    first, second = phrase_vectors(model, trees)
    assert (tuple(first), tuple(second)) == (right.nodes, wrong.nodes)
    composition = model.heads[-1].composition
    assert_close(first[Span(0, 2, "NP")], composition(second[Span(0, 1, "DT")], second[Span(1, 2, "NN")]))
    with pytest.raises(NeuralseqError, match="expected a recursive model"):
        score_trees(grammar, trees)


@pytest.mark.slow
def test_reranks_the_grammars_best(models):
    model, grammar = models
    inputs = [*load_sample("dev")[:15], Sentence([])]
    assert rerank(model, grammar, inputs, k=5, grammar_weight=1e9) == grammar.predict(inputs)
    reranked = rerank(model, grammar, inputs, k=5, grammar_weight=0)
    assert reranked != grammar.predict(inputs)
    for sentence, parses in zip(reranked, grammar.parses(inputs, 5), strict=True):
        if parses:
            assert score_trees(model, [sentence.tree]) == pytest.approx(
                [max(score_trees(model, [t for t, _ in parses]))], abs=1e-3
            )
