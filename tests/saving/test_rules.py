from pathlib import Path

import pytest

import neuralseq
from neuralseq import Sentence
from neuralseq.cli.main import main
from neuralseq.corpus.schemes import SCHEMES
from neuralseq.errors import ConfigError
from neuralseq.model import span_layers

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
TOKENS = ["Maria", "flew", "from", "New", "York", "to", "Lisbon", "."]
RULES = {"New": "PER", "Lisbon": "O", "flew": "LOC", "flew from": "ORG"}


def spans(model, item=TOKENS):
    [sentence] = model.predict([item])
    return {(sentence.text_of(span), span.label) for span in sentence.spans["tag"]}


@pytest.mark.parametrize("names", ["bilstm_crf", "hmm", "tnt", "memm", "nested", "hmm,hmm"])
def test_every_tagger_of_spans_obeys_rules_and_saves_them(names, tmp_path):
    paths = [MODELS / name for name in names.split(",")]
    model = neuralseq.load(paths if paths[1:] else paths[0], rules=RULES)
    found = spans(model)
    assert {("New", "PER"), ("flew from", "ORG")} <= found
    assert not any("Lisbon" in text for text, _ in found)
    neuralseq.save(model, tmp_path / "model")
    assert spans(neuralseq.load(tmp_path / "model")) == found
    assert ("Lisbon", "LOC") in spans(neuralseq.load(tmp_path / "model", rules={}))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_span_does_not_grow_in_any_tag_scheme(scheme, train, file, tmp_path):
    data = file("from O\nNew B-LOC\nYork I-LOC\nto O\n\nMaria B-PER\nflew O\n\n" * 10)
    train(tmp_path / "run", "model=memm", f"model.scheme={scheme}", f"data.train={data}", f"data.dev={data}")
    model = neuralseq.load(tmp_path / "run")
    assert span_layers(model)[0].scheme.name == scheme
    assert ("New York", "LOC") in spans(model)
    for phrase in ("New", "York"):
        assert (phrase, "LOC") in spans(neuralseq.load(tmp_path / "run", rules={phrase: "LOC"}))


@pytest.mark.parametrize(
    ("fixed", "expected"),
    [
        ("? ? ? B-ORG I-ORG ? ? ?", {("New York", "ORG"), ("flew from", "ORG")}),
        ("? ? ? ? I-LOC ? ? ?", {("New York", "LOC"), ("flew from", "ORG")}),
        ("? ? ? ? ? ? S-ORG ?", {("Lisbon", "ORG"), ("New", "PER"), ("flew from", "ORG")}),
    ],
)
def test_the_users_own_fixed_tags_win(fixed, expected):
    model, sentence = (
        neuralseq.load(MODELS / "hmm", rules=RULES),
        Sentence(TOKENS, fixed={"tag": fixed.split()}),
    )
    assert expected <= spans(model, sentence)
    assert sentence.fixed == model.predict([sentence])[0].fixed == {"tag": fixed.split()}


def test_an_ensemble_keeps_the_rules_of_its_members(tmp_path):
    neuralseq.save(neuralseq.load(MODELS / "hmm", rules=RULES), tmp_path)
    assert ("New", "PER") in spans(neuralseq.load([MODELS / "hmm", tmp_path]))


def test_rules_that_cannot_apply_are_refused(file):
    with pytest.raises(ConfigError, match=r"line 2: the model has no label 'LOCC'.*LOC"):
        neuralseq.load(MODELS / "hmm", rules=file("Rome\tLOC\nParis\tLOCC\n"))
    for name in ("bilstm", "pcfg", "segmenter"):
        with pytest.raises(ConfigError, match="need a tagger of spans"):
            neuralseq.load(MODELS / name, rules=RULES)
    with pytest.raises(ConfigError, match="a file or a dict"):
        neuralseq.load(MODELS / "hmm", rules=["Rome"])


@pytest.mark.slow
def test_the_command_applies_rules_in_worker_processes(file, capsys):
    text, rules = file("Maria flew from New York."), file("flew from\tORG\n", "rules.tsv")
    main(
        ["predict", str(MODELS / "hmm"), str(text), "--rules", str(rules), "--workers", "2", "--to", "slash"]
    )
    assert "flew/B-ORG from/I-ORG" in capsys.readouterr().out


def test_a_model_with_rules_is_not_exported_without_them(tmp_path):
    neuralseq.save(neuralseq.load(MODELS / "bilstm_crf", rules=RULES), tmp_path / "model")
    with pytest.raises(neuralseq.NeuralseqError, match="cannot export gazetteer rules"):
        neuralseq.export(neuralseq.load(tmp_path / "model"), tmp_path / "exported")
    assert not neuralseq.load(tmp_path / "model", rules={}).rules
