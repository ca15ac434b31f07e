"""Parsers that decode together, and the calibration of their confidences."""

import itertools

import pytest
import torch

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.corpus.dependencies import is_projective, tree_error
from neuralseq.dependency.biaffine import Biaffine
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Encoded
from neuralseq.tagging.ensemble import Ensemble

CORPUS = [
    Sentence(
        ["a", "b", "c"],
        {"upos": ["X", "Y", "X"], "lemma": ["a", "b", "c"]},
        heads=[2, 0, 2],
        relations=["left", "root", "right"],
    )
]
SIZES = {"arc_size": 4, "relation_size": 3, "dropout": 0.0, "projective": False, "global_training": False}
BIAFFINE = {"name": "biaffine", "layer": "dependencies", **SIZES}
UPOS = {"name": "softmax", "layer": "upos"}
TREES = [heads for heads in itertools.product(range(5), repeat=4) if not tree_error(list(heads))]
TOKENS = ["a", "c", "b", "b"]


def network(seed, *heads, corpus=CORPUS):
    torch.manual_seed(seed)
    model = Network.for_corpus(
        corpus,
        embedders=[{"name": "word", "size": 4, "dropout": 0.0}],
        encoder={"name": "bilstm", "size": 4, "layers": 1, "dropout": 0.0},
        heads=heads,
        embedder_dropout=0.0,
        input_dropout=0.0,
        output_dropout=0.0,
    )
    for weight in model.parameters():
        weight.data.normal_()
    return model.eval()


@torch.no_grad()
def tree_scores(model):
    """Return the score of each of `TREES` over `TOKENS`."""
    batch, parser = model.batch([Sentence(TOKENS)]), model.heads[-1]
    arcs = parser._score_arcs(model.states_by_head(model(batch), batch.mask)[-1], batch.mask)[0].scores[0]
    return arcs[range(4), torch.tensor(TREES)].sum(1)


@pytest.mark.parametrize("projective", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_an_ensemble_takes_the_best_tree_by_the_mean_score(seed, projective):
    members = [
        network(seed, UPOS, BIAFFINE | {"sees": ["upos"]}),
        network(seed + 10, UPOS, BIAFFINE | {"temperature": 3.0}),
    ]
    probabilities = torch.stack(list(map(tree_scores, members))).mean(0).double().softmax(0)
    allowed = torch.tensor([not projective or is_projective(tree) for tree in TREES])
    best = TREES[(probabilities * allowed).argmax()]
    [sentence] = Ensemble(members, projective=projective).predict([TOKENS])
    assert tuple(sentence.heads) == best
    marginals = probabilities @ (torch.tensor(TREES) == torch.tensor(best)).double()
    confidences = (marginals.logit(1e-6) / 2).sigmoid()  # The mean of the temperatures is 2.
    assert sentence.confidences["dependencies"] == pytest.approx(confidences.tolist(), abs=1e-3)


@pytest.mark.parametrize("relation", [0, 1])
def test_the_surer_member_decides_a_relation(relation):
    members = [network(seed, BIAFFINE) for seed in range(2)]
    for number, member in enumerate(members):
        weights = member.heads[0].pairs.label_form.weight.data.zero_()
        weights[number, -1] = 2 if number == relation else 1  # The last column is the bias.
    [sentence] = Ensemble(members).predict([TOKENS])
    assert set(sentence.relations) == {"root", ["left", "right"][relation]}


def test_an_ensemble_of_pipelines_writes_every_layer_and_is_saved_whole(tmp_path):
    heads = UPOS, {"name": "lemma", "layer": "lemma", "sees": ["upos"]}, BIAFFINE
    ensemble, inputs = Ensemble([network(seed, *heads) for seed in range(2)], projective=True), [[], TOKENS]
    neuralseq.save(ensemble, tmp_path / "model")
    predicted = neuralseq.load(tmp_path / "model").predict(inputs)
    assert predicted == ensemble.predict(inputs)
    for sentence in predicted:
        assert (
            len(sentence.tags["upos"]) == len(sentence.tags["lemma"]) == len(sentence.heads) == len(sentence)
        )


def test_other_labels_and_unknown_options_are_refused():
    other = [Sentence(["a", "b"], heads=[2, 0], relations=["other", "root"])]
    with pytest.raises(NeuralseqError, match=r"model 2 has other .* 'dependencies'"):
        Ensemble([network(0, BIAFFINE), network(0, BIAFFINE, corpus=other)])
    with pytest.raises(NeuralseqError, match="no decoding option 'beam'"):
        Ensemble([network(0, BIAFFINE)], beam=2)
    with pytest.raises(NeuralseqError, match="no decoding option 'projective'"):
        Ensemble([network(0, UPOS)], projective=True)


@torch.no_grad()
def test_calibration_finds_the_temperature_at_which_the_arcs_are_correct():
    torch.manual_seed(0)
    parser = Biaffine(
        input_size=4, layer="dependencies", inner_relations=["a"], root_relations=["r"], **SIZES
    )
    for weight in parser.parameters():
        weight.normal_()
    states, mask = 2 * torch.randn(1500, 4, 4), torch.ones(1500, 4, dtype=torch.bool)
    parses = parser.parse(states, mask)
    is_correct = (torch.tensor(parses.probabilities).logit(1e-6) / 3).sigmoid().bernoulli().bool()
    heads = torch.tensor(parses.heads)
    gold = [
        Sentence(TOKENS, heads=row) for row in heads.where(is_correct, (heads + 1) % 5).view(-1, 4).tolist()
    ]
    assert parser.calibrate([Encoded(states, mask, gold)])["temperature"] == pytest.approx(3, rel=0.12)
