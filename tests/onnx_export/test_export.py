"""An exported tagger gives the same tags as its model, and what cannot be exported is refused."""

import json
import runpy
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
import torch

from neuralseq import NeuralseqError, Sentence, export
from neuralseq.corpus.schemes import SCHEMES
from neuralseq.formats.sample import load_sample
from neuralseq.model import Model
from neuralseq.nn.encoders import GRU
from neuralseq.nn.network import Network
from neuralseq.registry import lookup
from neuralseq.segmentation.segmenter import LearnedSplitter, Segmenter

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")

from neuralseq.onnx_export import graph  # noqa: E402
from neuralseq.onnx_export.tag import Tagger  # noqa: E402

CORPUS = load_sample("train")[:60]
WORD = {"name": "word", "size": 6, "dropout": 1.0}
FEATURE = {"name": "feature", "layer": "pos", "size": 4}
EMBEDDERS = [
    WORD,
    {"name": "char_cnn", "character_size": 3, "size": 5, "width": 5},
    {"name": "char_lstm", "character_size": 3, "size": 4},
    {"name": "affix", "size": 5, "longest": 2, "dropout": 0.1},
    FEATURE,
]
BILSTM = {"name": "bilstm", "size": 5, "layers": 2, "dropout": 0.1}
ENCODERS = [
    BILSTM,
    {"name": "gru", "size": 5, "layers": 3, "dropout": 0.1},
    {"name": "cnn", "size": 6, "layers": 3, "width": 3, "dropout": 0.1},
    {"name": "cnn", "size": 6, "layers": 2, "width": 4, "dropout": 0.1},
]
CRF = {"name": "crf", "layer": "tag", "scheme": "bioes"}
ODD = [["Cafe\u0301", "Hà Nội", "น้ำ๑๒", "42", "THE", "a\u00a0b", "<word>", "x" * 500], [""], [], ["\ud800"]]
SENTENCES = [*load_sample("dev")[:25], *(Sentence(row, tags={"pos": ["?"] * len(row)}) for row in ODD)]


def network(embedders=(WORD,), encoder=None, heads=(CRF,)):
    torch.manual_seed(0)
    parts = {"embedders": embedders, "encoder": encoder or {"name": "none"}, "heads": heads}
    model = Network.for_corpus(CORPUS, **parts, embedder_dropout=0.1, input_dropout=0.1, output_dropout=0.1)
    for parameter in model.parameters():
        torch.nn.init.normal_(parameter, std=0.5)
    # Emissions are standardised, or one tag would win everywhere and hide a wrong graph.
    batch = model.batch(CORPUS)
    states = model.eval()(batch)[batch.mask].detach()
    for layer in (head.emissions for head in model.heads if hasattr(head, "emissions")):
        layer.weight.data /= states.std(0).mean()
        layer.bias.data = -layer.weight.data @ states.mean(0)
    return model.train()


def exported(model, path):
    export(model, path)
    onnx.checker.check_model(path / "model.onnx", full_check=True)
    return Tagger(path)


def predicted(model, sentences):
    return [{layer: s.tags[layer] for layer in model.targets} for s in model.predict(sentences)]


def assert_same_tags(model, path, sentences=SENTENCES):
    found = exported(model, path).tag([s.tokens for s in sentences], [s.tags for s in sentences])
    assert found == predicted(model, sentences)
    return found


def name(part):
    return part["name"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("embedder", EMBEDDERS, ids=name)
def test_each_embedder_gives_the_models_tags_quietly(embedder, tmp_path, capfd):
    found = assert_same_tags(network([embedder]), tmp_path)
    assert len({tag for layers in found for tag in layers["tag"]}) > 4
    assert capfd.readouterr() == ("", "")


def test_the_script_normalises_tokens_as_the_model_does(tmp_path):
    clean = SENTENCES[:10]
    typed = [Sentence([f"\u200e{token}\xad".replace("'", "’") for token in s.tokens]) for s in clean]
    model = network(EMBEDDERS[:2])
    assert assert_same_tags(model, tmp_path, typed) == predicted(model, clean)


def test_vectors_are_found_under_the_same_forms(tmp_path):
    words = ["the", "The", "café", "hà_nội", "00", "to", "a", "in", "was", "and"]
    rows = np.random.default_rng(0).normal(size=(len(words), 4))
    lines = [f"{word} {' '.join(map(str, row))}\n" for word, row in zip(words, rows, strict=True)]
    (tmp_path / "vectors.txt").write_text("".join(lines), encoding="utf-8")
    assert_same_tags(network([{"name": "vectors", "path": tmp_path / "vectors.txt"}]), tmp_path / "out")
    feed = Tagger(tmp_path / "out").encode([["The", "THE", "Cafe\u0301", "Hà Nội", "42", "gnu"]], [{}])
    assert feed["vectors_0"].tolist() == [2, 1, 3, 4, 5, 0]


@pytest.mark.filterwarnings("ignore:Using padding='same' with even kernel")
@pytest.mark.parametrize("encoder", ENCODERS, ids=name)
def test_each_encoder_gives_the_models_tags_whatever_the_padding(encoder, tmp_path):
    model = network(EMBEDDERS, encoder, [CRF, {"name": "softmax", "layer": "upos", "scheme": "bio"}])
    assert_same_tags(model, tmp_path)
    tagger, sentence = Tagger(tmp_path), SENTENCES[0]
    alone = tagger.encode([sentence.tokens], [sentence.tags])
    padded = alone | {"lengths": np.array([len(sentence), 0])}
    for key in ("positions", "feature_4"):
        padded[key] = np.pad(alone[key], [(0, 1), (0, 9)], constant_values=3)
    for short, long in zip(tagger.session.run(None, alone), tagger.session.run(None, padded), strict=True):
        assert long.tolist() == np.pad(short, [(0, 1), (0, 9)], constant_values=-1).tolist()


@pytest.mark.parametrize(("head", "scheme"), list(product(["crf", "softmax"], SCHEMES)))
def test_spans_come_out_in_bio_from_every_scheme(head, scheme, tmp_path):
    found = assert_same_tags(network(heads=[CRF | {"name": head, "scheme": scheme}]), tmp_path)
    assert {"B", "I"} <= {tag[0] for layers in found for tag in layers["tag"]} <= {"B", "I", "O"}


@pytest.mark.parametrize("head", ["crf", "softmax"])
def test_the_lowest_tag_wins_a_tie(head, tmp_path):
    model = network(heads=[CRF | {"name": head, "layer": "upos"}])
    for parameter in model.heads.parameters():
        torch.nn.init.zeros_(parameter)
    model.heads[0].emissions.bias.data[[2, 5]] = 1
    found = assert_same_tags(model, tmp_path)
    assert {tag for layers in found for tag in layers["upos"]} == {model.heads[0].tagset.tags[2]}


def test_a_long_sentence_keeps_differences_that_float32_would_lose(tmp_path):
    model = network(heads=[CRF | {"layer": "upos"}])
    for parameter in model.heads.parameters():
        torch.nn.init.zeros_(parameter)
    model.heads[0].emissions.bias.data[:2] = torch.tensor([100, 100.001])
    [found] = exported(model, tmp_path).tag([["a"] * 5000])
    assert found["upos"] == [model.heads[0].tagset.tags[1]] * 5000


def test_a_long_sentence_among_short_ones(tmp_path):
    long = Sentence([token for sentence in CORPUS * 20 for token in sentence.tokens][:5000])
    found = assert_same_tags(network(encoder=BILSTM), tmp_path, [SENTENCES[0], long, SENTENCES[1]])
    assert len(found[1]["tag"]) == 5000


def run_script(path, text, *arguments):
    blocked = "import sys; sys.modules.update(torch=None, neuralseq=None, onnx=None); import tag; tag.main()"
    command = [sys.executable, "-c", blocked, *arguments]
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8", cwd=path)


@pytest.mark.slow
def test_the_script_tags_text_without_torch(tmp_path):
    export(model := network(), tmp_path)
    expected = "".join(
        "".join(f"{token}\t{tag}\n" for token, tag in zip(s.tokens, s.tags["tag"], strict=True)) + "\n"
        for s in model.predict([["Maria", "left"], [], ["น้ำ", "a\u00a0b"]])
    )
    assert run_script(tmp_path, "\ufeffMaria  left\r\n\nน้ำ a\u00a0b").stdout == expected


@pytest.mark.slow
def test_the_script_takes_features_in_json_and_names_a_bad_line(tmp_path):
    export(model := network([WORD, FEATURE]), tmp_path)
    record = {"id": 7, "tokens": SENTENCES[0].tokens, "pos": SENTENCES[0].tags["pos"]}
    output = run_script(tmp_path, json.dumps(record), "--json").stdout
    assert json.loads(output) == record | predicted(model, SENTENCES[:1])[0]
    failed = run_script(tmp_path, json.dumps(record) + '\n{"tokens": ["a"]}', "--json")
    assert failed.returncode == 1
    assert failed.stderr.startswith("stdin, line 2: expected the feature 'pos'")
    with pytest.raises(ValueError, match="expected a list of tokens, got 'Maria left'"):
        Tagger(tmp_path).tag(["Maria left"])


def test_only_an_export_is_overwritten_and_only_on_request(tmp_path):
    export(network(), tmp_path)
    other = network(heads=[CRF | {"layer": "upos"}])
    with pytest.raises(NeuralseqError, match="already holds an exported model"):
        export(other, tmp_path)
    export(other, tmp_path, overwrite=True)
    assert Tagger(tmp_path).tag([[]]) == [{"upos": []}]
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(NeuralseqError, match="something other than an exported model"):
            export(other, path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_graph_that_differs_from_the_model_is_not_written(tmp_path):
    model = network()
    model.encoder.register_forward_hook(lambda module, inputs, states: -states)
    with pytest.raises(NeuralseqError, match="the graph and the model differ"):
        export(model, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_what_has_no_graph_is_refused_by_name(tmp_path):
    class Mine(GRU):
        pass

    own, nested = network(encoder=ENCODERS[1]), network()
    own.encoder.__class__ = Mine
    nested.heads[0].inner = torch.nn.Identity()
    parser = {"name": "biaffine", "layer": "dependencies", "arc_size": 4, "relation_size": 4, "dropout": 0.0}
    parser |= {"projective": False, "global_training": False}
    for model, message in [
        (own, r"the encoder 'gru' \(Mine\)"),
        (Segmenter(network()), r"\(Segmenter\)"),
        ("runs/ner", "expected a Model"),
        (nested, "nests the spans of 'tag'"),
        (network(heads=[CRF, parser]), "the head 'biaffine'"),
        (lookup(Model, "most_frequent").fit(CORPUS, ["upos"], []), "the model 'most_frequent'"),
    ]:
        with pytest.raises(NeuralseqError, match=message):
            export(model, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_weights_too_large_for_the_format_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "_MOST_BYTES", 1000)
    with pytest.raises(NeuralseqError, match="an ONNX file holds"):
        export(network(), tmp_path)


def test_what_is_left_out_is_warned_of(tmp_path, caplog):
    model = network(heads=[CRF | {"decoder": "sample", "threshold": 0.9, "temperature": 2.0}])
    model.splitter = LearnedSplitter(Segmenter(network()))
    found = exported(model, tmp_path).tag([sentence.tokens for sentence in SENTENCES])
    assert found == predicted(network(), SENTENCES)
    assert "without {'decoder': 'sample', 'threshold': 0.9}" in caplog.text
    assert "must be tokenised" in caplog.text


def test_missing_packages_are_named(tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    export(network(), tmp_path / "unchecked")
    assert "was not checked" in caplog.text
    monkeypatch.setitem(sys.modules, "onnx", None)
    for module in ("graph", "heads", "network"):
        monkeypatch.delitem(sys.modules, f"neuralseq.onnx_export.{module}")
    runpy.run_path(sys.modules[export.__module__].__file__)  # `export` can be imported without onnx.
    with pytest.raises(NeuralseqError, match=r"pip install .\.\[onnx\]"):
        export(network(), tmp_path / "out")
