"""`model=ud_pipeline`, from raw text to CoNLL-U, checked with the official validator and scorer."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from udtools import udeval
from udtools.validator import Validator

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.cli.main import main
from neuralseq.evaluation.running_text import running_text
from neuralseq.formats.sample import load_treebank

pytestmark = pytest.mark.slow

SMALL = [
    "model=ud_pipeline",
    "encoder.size=24",
    "parser.encoder.size=16",
    "parser.arc_size=24",
    "parser.relation_size=8",
    "embedders=[word,char_cnn,affix]",
    "embedders.char_cnn.size=16",
    "+tokenizer.model.hash_bits=14",
]


@pytest.fixture(scope="module")
def pipeline(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipeline")
    train(folder, *SMALL, "trainer.max_epochs=3", "schedule.batch_tokens=150", "optimizer.learning_rate=0.02")
    return folder


def test_its_output_is_valid_and_scores_as_the_official_scorer_says(pipeline, tmp_path, capsys):
    gold, text, output = (tmp_path / name for name in ("gold.conllu", "text.txt", "output.conllu"))
    neuralseq.write(load_treebank("test"), gold)
    text.write_text(running_text(load_treebank("test")), encoding="utf-8")
    main(["predict", str(pipeline), str(text), "--split", "sentences", "--to", "conllu", "-o", str(output)])
    assert Validator(lang="en", level=2).validate_files([str(output)]).passed()
    official = udeval.evaluate(*(udeval.load_conllu_file(str(path)) for path in (gold, output)))
    table = json.loads((pipeline / "metrics.json").read_text())["test"]["conll18"]
    assert {row: table[row]["f1"] for row in table} == pytest.approx(
        {row: 100 * official[row].f1 for row in table}
    )
    assert min(table[row]["f1"] for row in ("Words", "Sentences", "Lemmas")) > 90
    capsys.readouterr()
    main(["evaluate", str(pipeline), str(gold), "--raw-text", "--json"])
    assert json.loads(capsys.readouterr().out)["conll18"] == table


def test_the_model_folder_and_the_best_checkpoint_hold_the_tokenizer(pipeline, tmp_path):
    shutil.copytree(pipeline / "model", tmp_path / "moved")
    for path in (tmp_path / "moved", pipeline / "checkpoints/best.ckpt"):
        model = neuralseq.load(path)
        [sentence] = model.predict("Maria didn't leave.")
        assert sentence.tokens == ["Maria", "did", "n't", "leave", "."]
        assert [token.label for token in sentence.multiword_tokens] == ["didn't"]
        assert set(sentence.layers) == {"upos", "xpos", "feats", "lemma", "dependencies"}
        assert model.predict([["Maria", "didn't", "leave."]])[0].tokens == ["Maria", "didn't", "leave."]


def test_exceptions_and_lemmas_of_the_user_apply_and_are_saved(pipeline, tmp_path):
    (tmp_path / "exceptions.txt").write_text("didn't\n")
    model = neuralseq.load(pipeline, exceptions=tmp_path / "exceptions.txt", lemmas={"didn't": "don't"})
    neuralseq.save(model, tmp_path / "saved")
    (tmp_path / "exceptions.txt").unlink()
    [sentence] = neuralseq.load(tmp_path / "saved").predict("Maria didn't leave.")
    assert (sentence.tokens[1], sentence.tags["lemma"][1]) == ("didn't", "don't")


def test_two_pipelines_are_an_ensemble_and_onnx_refuses_one(pipeline, tmp_path):
    text = "Maria didn't leave. She stayed in Lisbon."
    assert neuralseq.load([pipeline, pipeline]).predict(text) == neuralseq.load(pipeline).predict(text)
    with pytest.raises(NeuralseqError, match="cannot export"):
        neuralseq.export(neuralseq.load(pipeline), tmp_path / "exported")


def test_only_the_layers_of_the_treebank_are_learned_and_a_run_can_be_replaced(train, tmp_path):
    sentences = [replace(s, tags={"upos": s.tags["upos"]}) for s in load_treebank("dev")]
    sentences[0].tags["xpos"] = load_treebank("dev")[0].tags["xpos"]  # A layer that one sentence has.
    neuralseq.write(sentences, tmp_path / "train.conllu")
    data = (f"data.{split}={tmp_path}/train.conllu" for split in ("train", "dev"))
    overrides = (*SMALL, *data, "+tokenizer.model.epochs=1")
    first = train(tmp_path / "run", *overrides)
    assert neuralseq.load(tmp_path / "run").targets == ("upos", "xpos", "dependencies")
    (tmp_path / "run/metrics.json").unlink()
    assert train(tmp_path / "run", *overrides, "resume=true")["dev"] == first["dev"]
    assert train(tmp_path / "run", *overrides, "overwrite=true")["dev"] == first["dev"]


def test_each_target_gets_the_head_that_suits_it(train, tmp_path):
    quick = ("embedders=[word]", "encoder=none", "trainer.max_steps=1", "calibrate=false")
    train(tmp_path, "target=[lemma,feats,xpos]", *quick)
    heads = {head["layer"]: head["name"] for head in neuralseq.load(tmp_path).description["heads"]}
    assert heads == {"lemma": "lemma", "feats": "features", "xpos": "crf"}


@pytest.mark.parametrize("model", ["biaffine", "chen_manning"])
def test_a_parser_trains_on_sentences_with_several_roots(train, tmp_path, model):
    path = Path(__file__).parent / "formats/user_files/read/several_roots.conll"
    train(tmp_path, f"model={model}", "encoder=none", f"data.train={path}", f"data.dev={path}")
    predicted = neuralseq.load(tmp_path).predict(neuralseq.read(path))
    assert [sentence.heads.count(0) for sentence in predicted] == [1, 1]
