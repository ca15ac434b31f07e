"""Heads that see the predictions of other heads, and the head that suits a large tag set."""

import logging

import pytest
import torch

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.nn.network import Network
from neuralseq.tagging.heads import CRFHead

CORPUS = [
    Sentence(["a", "b", "c"], {"upos": ["X", "Y", "X"], "xpos": ["p", "q", "r"]}),
    Sentence(["b"], {"upos": ["Y"], "xpos": ["q"]}),
]
BILSTM = {"name": "bilstm", "size": 3, "layers": 1, "dropout": 0.0}
UPOS, XPOS = {"name": "crf", "layer": "upos"}, {"name": "softmax", "layer": "xpos"}


def network(*heads):
    torch.manual_seed(0)
    return Network.for_corpus(
        CORPUS,
        embedders=[{"name": "word", "size": 4, "dropout": 0.0}],
        encoder=BILSTM,
        heads=heads,
        embedder_dropout=0.0,
        input_dropout=0.0,
        output_dropout=0.0,
    ).eval()


def confidences(model, sentences=CORPUS):
    return model.predict(sentences)[-1].confidences["xpos"]


@pytest.mark.parametrize("sees", [[], ["upos"]])
def test_only_a_head_that_sees_a_layer_depends_on_its_head(sees):
    model = network(UPOS, XPOS | {"sees": sees})
    before = confidences(model)
    model.heads[0].emissions.bias.data[0] += 5
    assert (confidences(model) != before) == bool(sees)


def test_a_layer_without_a_head_is_skipped_and_leaves_no_trace():
    plain, skipping = network(XPOS), network(XPOS | {"sees": ["upos"], "encoder": None})
    assert skipping.description == plain.description
    torch.testing.assert_close(skipping.weights(), plain.weights())


def test_a_head_comes_after_those_that_it_sees():
    assert network(XPOS | {"sees": "upos"}, UPOS).targets == ("upos", "xpos")


def test_the_loss_of_a_head_trains_its_own_input_but_not_the_seen_head():
    model = network(UPOS, XPOS | {"sees": ["upos"], "encoder": BILSTM})
    batch = model.batch(CORPUS, [[head.example(s) for head in model.heads] for s in CORPUS])
    model.losses(batch)[1].backward()
    untrained = {name for name, weight in model.named_parameters() if weight.grad is None}
    assert untrained == {name for name, _ in model.named_parameters() if name.startswith("heads.0.")}
    assert {weight for part in model.parts for weight in part.parameters()} == set(model.parameters())


def test_neither_padding_nor_saving_changes_a_prediction(tmp_path):
    model = network(UPOS, XPOS | {"sees": ["upos"], "encoder": BILSTM})
    assert confidences(model) == pytest.approx(confidences(model, CORPUS[-1:]))
    neuralseq.save(model, tmp_path / "model")
    assert confidences(neuralseq.load(tmp_path / "model")) == confidences(model)


@pytest.mark.parametrize(
    ("heads", "message"),
    [
        ([XPOS | {"sees": ["xpos"]}], "in a circle: 'xpos' sees 'xpos'"),
        ([UPOS | {"sees": ["xpos"]}, XPOS | {"sees": ["upos"]}], "in a circle"),
        ([XPOS | {"encoder": "bilstm"}], "encoder of the head for 'xpos' to have a name"),
        ([XPOS | {"encoder": {"name": "bilstn"}}], "unknown encoder"),
    ],
)
def test_impossible_settings_are_refused(heads, message):
    with pytest.raises(NeuralseqError, match=message):
        network(*heads)


@pytest.mark.slow
def test_a_head_without_probabilities_cannot_be_seen(train, tmp_path):
    with pytest.raises(NeuralseqError, match="'upos' cannot see 'dependencies'"):
        train(tmp_path, "model=biaffine", "+head.sees=[dependencies]")


@pytest.mark.parametrize(("count", "name"), [(200, "crf"), (201, "softmax")])
def test_hundreds_of_plain_tags_get_a_softmax_and_never_a_silent_crf(count, name, caplog):
    corpus = [Sentence(["a"], {"upos": [f"t{number}"]}) for number in range(count)]
    with caplog.at_level(logging.INFO, "neuralseq"):
        assert CRFHead.suited_to(corpus, UPOS) == {"name": name, "layer": "upos"}
        CRFHead.survey(corpus, layer="upos")
    for advice in ("+heads.upos.name=crf", "+heads.upos.name=softmax"):
        assert (advice in caplog.text) == (name == "softmax")


def test_spans_keep_their_crf_however_many_labels_they_have():
    corpus = [Sentence(["a"], {"upos": [f"B-{number}"]}) for number in range(300)]
    for sentence in corpus:
        sentence.spans["upos"] = [sentence.span(0, 1, sentence.tags["upos"][0][2:])]
    assert CRFHead.suited_to(corpus, UPOS) == UPOS
