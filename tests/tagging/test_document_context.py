"""Document context, on a corpus in which a surname alone says nothing about its label."""

import random

import numpy as np
import pytest
import torch

import neuralseq
from neuralseq import Sentence, Span, document_context
from neuralseq import model as model_module
from neuralseq.document_context import _logistic_regression, _mentions, passages
from neuralseq.errors import ConfigError

NAMES = ["Ford", "Morgan", "Kent", "Dell", "Boeing", "Wells", "Chase", "Marks"]
NETWORK = (
    "bilstm_crf encoder.size=16 optimizer.learning_rate=0.03 schedule.batch_tokens=60 trainer.max_epochs=6"
)


def document(name, label):
    full = f"Ada B-PER\n{name} I-PER\nsang O" if label == "PER" else f"{name} B-ORG\nInc I-ORG\nfell O"
    return f"-DOCSTART- O\n\n{full}\n\n{name} B-{label}\nsaid O\nso O\n\n"


def sentences(name, label, title):
    full = ["Ada", name, "sang"] if label == "PER" else [name, "Inc", "fell"]
    return [Sentence(tokens, document=title) for tokens in (full, [name, "said", "so"])]


def labels(predicted):
    return [[span.label for span in sentence.spans["tag"]] for sentence in predicted]


def confidences(predicted):
    return [value for sentence in predicted for value in sentence.confidences["tag"]]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    path = tmp_path_factory.mktemp("documents") / "train.txt"
    path.write_text("".join(document(name, label) for name in NAMES * 3 for label in ("PER", "ORG")))
    return path


@pytest.fixture(scope="module", params=["crf", "tnt", NETWORK], ids=["crf", "tnt", "bilstm_crf"])
def run(request, corpus, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    settings = f"model={request.param} data.train={corpus} data.dev={corpus} document_context=true out={out}"
    neuralseq.train(*settings.split(), verbose=False)
    return out


@pytest.mark.slow
def test_the_full_name_decides_the_label_of_the_surname(run):
    text = [*sentences("Ford", "PER", "a"), *sentences("Ford", "ORG", "b")]
    assert labels(neuralseq.load(run).predict(text)) == [["PER"], ["PER"], ["ORG"], ["ORG"]]


@pytest.mark.slow
def test_a_result_depends_on_its_own_document_alone(run, monkeypatch):
    model, rng = neuralseq.load(run), random.Random(1)
    documents = [sentences(rng.choice(NAMES), rng.choice(["PER", "ORG"]), str(n)) for n in range(60)]
    alone = [sentence for each in documents for sentence in model.predict(each)]
    for tokens in (50_000, 3):
        monkeypatch.setattr(model_module, "_TOKENS_IN_FLIGHT", tokens)
        together = model.predict([sentence for each in documents for sentence in each])
        assert labels(together) == labels(alone)
        assert confidences(together) == pytest.approx(confidences(alone), abs=1e-4)


@pytest.mark.slow
def test_running_text_is_a_document_and_a_list_of_texts_is_not(run):
    model = neuralseq.load(run)
    for first, label in (("Ada Kent sang", "PER"), ("Kent Inc fell", "ORG")):
        assert labels(model.predict(f"{first}\n\nKent said so"))[1] == [label]
        listed = model.predict([first, "Kent said so"])[1:]
        assert confidences(listed) == pytest.approx(confidences(model.predict(["Kent said so"])), abs=1e-4)


@pytest.mark.slow
def test_fixed_tags_outweigh_the_votes(run):
    text = sentences("Ford", "PER", "a")
    text[1].fixed = {"tag": ["B-ORG", "?", "?"]}
    assert labels(neuralseq.load(run).predict(text)) == [["PER"], ["ORG"]]


@pytest.mark.slow
@pytest.mark.parametrize(("target", "message"), [("tag", "no document"), ("upos", "tagger of spans")])
def test_data_without_documents_or_spans_is_refused(target, message, tmp_path):
    path = tmp_path / "train.txt"
    path.write_text("Ada NOUN B-PER\nsang VERB O\n\nKent NOUN B-PER\nfell VERB O\n\n")
    data = f"data.train={path} data.dev={path} data.columns=[word,upos,tag] target={target}"
    with pytest.raises(ConfigError, match=message):
        neuralseq.train("model=hmm", *data.split(), "document_context=true", f"out={tmp_path / 'run'}")


def test_the_votes_of_a_worked_example():
    def sentence(text, *spans):
        return Sentence(text.split(), spans={"tag": [Span(*span) for span in spans]}, document="a")

    text = [
        sentence("Ada Kent sang", (0, 2, "PER")),
        sentence("KENT fell", (0, 1, "LOC")),
        sentence("in Kent"),
    ]
    found = {m[:3]: m.votes.round(3).tolist() for m in _mentions(text, "tag", ["PER", "LOC"])}
    assert found == {(1, 0, 1): [[0, 0], [0.667, 0]], (2, 1, 2): [[0, 0.667], [0.667, 0]]}


def test_a_long_document_is_cut_wherever_it_stands(monkeypatch):
    monkeypatch.setattr(document_context, "_PASSAGE_TOKENS", 6)
    text = [Sentence(["x", "y"], document=name) for name in ["a", "b", "b", "b", None, None]]
    assert list(map(len, passages(text))) == [1, 2, 1, 1, 1]


def test_the_fitted_weights_are_a_stationary_point_under_autograd():
    rng = np.random.default_rng(1)
    votes, prior, answers = rng.random((50, 2, 3)), rng.dirichlet(np.ones(4), 50), rng.integers(4, size=50)
    weights = torch.tensor(_logistic_regression(votes, prior[:, :3], answers), requires_grad=True)
    scores = torch.tensor(prior).log() + torch.nn.functional.pad(
        (weights * torch.tensor(votes)).sum(1), (0, 1)
    )
    mean = weights.mean(1, keepdim=True)
    loss = torch.nn.functional.cross_entropy(scores, torch.tensor(answers), reduction="sum")
    (loss + 0.5 * (weights - mean).square().sum() + 0.2 * mean.square().sum()).backward()
    assert weights.grad.abs().max() < 1e-2 < weights.abs().max()
