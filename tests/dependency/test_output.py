"""Trained dependency parsers, checked with the official Universal Dependencies tools."""

import json
import logging
import subprocess
import sys
from pathlib import Path

import pytest
from udtools import udeval

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.cli.main import main
from neuralseq.corpus.dependencies import is_projective
from neuralseq.formats.sample import load_sample

pytestmark = pytest.mark.slow

MULTIWORD = """\
# sent_id = with-a-multiword-token-and-an-empty-node
# text = I don't sing, you do
1 I I PRON _ _ 4 nsubj 4:nsubj _
2-3 don't _ _ _ _ _ _ _ _
2 do do AUX _ _ 4 aux 4:aux _
3 n't not PART _ _ 4 advmod 4:advmod _
4 sing sing VERB _ _ 0 root 0:root SpaceAfter=No
5 , , PUNCT _ _ 7 punct 7.1:punct _
6 you you PRON _ _ 7 nsubj 7.1:nsubj _
7 do do AUX _ _ 4 parataxis 7.1:aux _
7.1 sing sing VERB _ _ _ _ 4:parataxis _
"""
SMALL = ("encoder.size=16", "encoder.layers=1", "schedule.batch_tokens=150", "optimizer.learning_rate=0.02")


@pytest.fixture(scope="module", params=["chen_manning", "biaffine"])
def parser(request, train, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param) / request.param
    train(folder, f"model={request.param}", *SMALL)
    return folder


@pytest.fixture
def gold(tmp_path):
    path = tmp_path / "gold.conllu"
    neuralseq.write(
        [
            Sentence(s.tokens, {"upos": s.tags["upos"]}, heads=s.heads, relations=s.relations)
            for s in load_sample("dev")
        ],
        path,
    )
    lines = [line if line.startswith("#") else line.replace(" ", "\t") for line in MULTIWORD.splitlines()]
    path.write_text(path.read_text() + "\n".join(lines) + "\n\n")
    return path


def test_the_validator_accepts_the_output_and_the_official_scores_are_ours(parser, gold, tmp_path, capsys):
    output = tmp_path / "output.conllu"
    main(["predict", str(parser), str(gold), "-o", str(output)])
    assert "2-3\tdon't" in output.read_text()
    validator = [Path(sys.executable).with_name("udvalidate"), "--lang", "ud", "--level", "2", output]
    result = subprocess.run(validator, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr

    main(["evaluate", str(parser), str(gold), "--json"])
    layers = json.loads(capsys.readouterr().out)["layers"]
    ours = [layers["upos"]["accuracy"], layers["dependencies"]["uas"], layers["dependencies"]["las"]]
    official = udeval.evaluate(udeval.load_conllu_file(str(gold)), udeval.load_conllu_file(str(output)))
    assert ours == pytest.approx([100 * official[name].f1 for name in ("UPOS", "UAS", "LAS")])


def test_decoding_can_be_changed_on_loading(parser, tmp_path):
    dev = load_sample("dev")
    option, other = (
        ({"beam": 4}, "projective") if parser.name == "chen_manning" else ({"projective": True}, "max_length")
    )
    changed = neuralseq.load(parser, **option)
    assert changed.predict(dev) != neuralseq.load(parser).predict(dev)
    assert "beam" in option or all(is_projective(sentence.heads) for sentence in changed.predict(dev))
    neuralseq.save(changed, tmp_path)
    assert neuralseq.load(tmp_path).predict(dev) == changed.predict(dev)
    with pytest.raises(NeuralseqError, match=f"no decoding option '{other}'"):
        neuralseq.load(parser, **{other: 1})


def test_a_run_saves_a_temperature_that_changes_only_the_confidences(parser):
    dev = load_sample("dev")
    calibrated, raw = (neuralseq.load(parser, **options).predict(dev) for options in ({}, {"temperature": 1}))
    assert [(s.heads, s.relations) for s in calibrated] == [(s.heads, s.relations) for s in raw]
    assert [s.confidences["dependencies"] for s in calibrated] != [s.confidences["dependencies"] for s in raw]
    with pytest.raises(NeuralseqError, match="temperature above 0"):
        neuralseq.load(parser, temperature=0)


def test_only_the_graph_based_parser_joins_an_ensemble(parser):
    if parser.name == "biaffine":
        dev = load_sample("dev")[:10]
        assert neuralseq.load([parser, parser]).predict(dev) == neuralseq.load(parser).predict(dev)
    else:
        with pytest.raises(NeuralseqError, match=r"model 1 cannot join .* chen_manning cannot be averaged"):
            neuralseq.load([parser, parser])


def test_a_head_that_lacks_its_settings_is_named(train, tmp_path):
    with pytest.raises(NeuralseqError, match=r"cannot build .*chen_manning.* missing"):
        train(tmp_path, "+heads.dependencies.name=chen_manning")


@pytest.mark.parametrize(
    "model", ["model=chen_manning", "model=biaffine", "model=biaffine parser.global_training=true"]
)
def test_crossing_arcs_are_counted_and_learned_without_tags(train, tmp_path, caplog, model):
    tokens = ["A", "hearing", "is", "scheduled", "on", "the", "issue", "today"]
    heads = [2, 4, 4, 0, 7, 7, 2, 4]
    relations = ["det", "nsubj", "aux", "root", "case", "det", "nmod", "obl"]
    treebank = tmp_path / "train.conllu"
    neuralseq.write([Sentence(tokens, heads=heads, relations=relations)] * 50, treebank)
    schedule = "schedule.batch_tokens=50", "trainer.max_epochs=3"
    with caplog.at_level(logging.INFO, "neuralseq"):
        train(tmp_path / "run", *model.split(), f"data.train={treebank}", *SMALL, *schedule)
    assert "45 of the training trees (100.0%) are non-projective" in caplog.text
    [parsed] = neuralseq.load(tmp_path / "run").predict([tokens])
    assert (parsed.layers, parsed.heads, parsed.relations) == (["dependencies"], heads, relations)
