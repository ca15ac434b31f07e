import json
import signal
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import pytest

import neuralseq
from neuralseq import Sentence
from neuralseq.cli.main import main
from neuralseq.formats.sample import load_sample
from neuralseq.formats.vectors import read_vectors

ROOT = Path(__file__).parents[2]
TINY_NETWORK = ("encoder=none", "embedders=[word]", "calibrate=false")


def python(*arguments, stdin=""):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, cwd=ROOT, check=False)


def write_columns(path, split="dev"):
    """Write a split of the sample in three columns: word, part of speech and named entity tag."""
    neuralseq.write(
        [Sentence(s.tokens, {n: s.tags[n] for n in ("upos", "tag")}) for s in load_sample(split)],
        path,
        format="columns",
    )
    return path


@pytest.mark.slow
def test_a_mistake_in_training_is_one_line(cli, capsys, monkeypatch, tmp_path):
    (tmp_path / "ผิด.conll").write_text("Ada\tNNP\tB-PER\nleft\tVBD\tO\nit\tO\nthere\tRB\tO\n")
    monkeypatch.setattr(sys, "argv", [])  # The command sets these two for Hydra.
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    with pytest.raises(SystemExit, match="1"):
        cli("train", f"data.train={tmp_path}/ผิด.conll", f"out={tmp_path}/run")
    [line] = capsys.readouterr().err.splitlines()
    assert "ผิด.conll, line 3: expected 3 columns" in line
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_stopped_run_says_so_and_fails(tmp_path):
    command = [sys.executable, "-m", "neuralseq", "train", *TINY_NETWORK, "trainer.max_epochs=1000"]
    with subprocess.Popen(
        [*command, f"out={tmp_path}"], stderr=subprocess.PIPE, text=True, cwd=ROOT
    ) as process:
        opening = "".join(takewhile(lambda line: not line.startswith("Epoch 1/"), process.stderr))
        process.terminate()
        assert "Warning" not in opening
        assert "resume=true" in process.stderr.read()
        assert process.wait() == 143


@pytest.mark.parametrize(("target", "layer"), [("tag", "ner"), ("pos", "pos")])
@pytest.mark.slow
def test_score_finds_the_prediction_in_a_file_with_a_header(cli, train, tmp_path, target, layer):
    gold, output, run = tmp_path / "gold.csv", tmp_path / "output.csv", tmp_path / "run"
    neuralseq.write(
        [Sentence(s.tokens, {"pos": s.tags["pos"], "ner": s.tags["tag"]}) for s in load_sample("dev")], gold
    )
    files = (f"data.train={gold}", f"data.dev={gold}")
    expected = train(run, *files, f"target={target}", *TINY_NETWORK)["dev"]["score"]
    cli("predict", run, gold, "-o", output)
    for options in ([], ["--target", layer]):
        assert json.loads(cli("score", gold, output, *options, "--json"))["score"] == expected < 100
    with pytest.raises(neuralseq.NeuralseqError, match="give the answer away"):
        train(tmp_path / "leak", *files, "features=[ner]")


@pytest.mark.slow
def test_predict_reads_stdin_and_imports_no_training_library(run):
    result = python(
        "-X", "importtime", "-m", "neuralseq", "predict", run, "--to", "jsonl", stdin="Hi !\n\nMaria"
    )
    assert [json.loads(line)["tokens"] for line in result.stdout.splitlines()] == [["Hi", "!"], [], ["Maria"]]
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "torch" in imported
    assert not imported & {
        "pytorch_lightning",
        "hydra",
        "torchmetrics",
        "datasets",
        "matplotlib",
        "numba",
        "scipy",
    }


@pytest.mark.slow
def test_prediction_starts_before_the_input_ends(run):
    def endless():
        while True:
            yield "Maria moved to Lisbon ."

    assert next(neuralseq.load(run).stream(endless())).tokens[0] == "Maria"


@pytest.mark.slow
def test_predict_adds_a_column_and_score_agrees_with_evaluate(cli, run, tmp_path):
    gold, output = write_columns(tmp_path / "gold.txt"), tmp_path / "output.txt"
    cli("predict", run, gold, "-o", output)
    assert [
        line.rpartition("\t")[0] for line in output.read_text().splitlines()
    ] == gold.read_text().splitlines()
    evaluated, scored = (
        json.loads(cli(*a, "--json")) for a in (("evaluate", run, gold), ("score", gold, output))
    )
    assert 0 < scored["score"] == evaluated["score"] < 100
    assert f"{scored['score']:.2f}" in cli("evaluate", run, gold)


@pytest.mark.slow
def test_a_model_remembers_the_names_of_its_columns(cli, train, tmp_path):
    gold, run = write_columns(tmp_path / "gold.txt"), tmp_path / "run"
    files = [f"data.train={gold}", f"data.dev={gold}", "data.columns=[word,pos,ner]"]
    expected = train(run, *files, "target=pos", "features=[ner]", *TINY_NETWORK)["dev"]["score"]
    assert json.loads(cli("evaluate", run, gold, "--json"))["score"] == expected
    unlabelled = tmp_path / "unlabelled.txt"
    neuralseq.write([Sentence(s.tokens, {"ner": s.tags["tag"]}) for s in load_sample("dev")], unlabelled)
    assert {line.count("\t") for line in cli("predict", run, unlabelled).splitlines() if line} == {2}
    cli("predict", run, gold, "-o", tmp_path / "output.txt")
    scored = cli("score", gold, tmp_path / "output.txt", "--columns=word,pos,ner", "--target=pos", "--json")
    assert json.loads(scored)["score"] == expected


def test_convert_and_inspect(cli, tmp_path):
    gold = write_columns(tmp_path / "gold.txt")
    cli("convert", gold, tmp_path / "gold.jsonl")
    assert neuralseq.read(tmp_path / "gold.jsonl") == neuralseq.read(gold)
    assert json.loads(cli("inspect", tmp_path / "gold.jsonl", "--json"))["sentences"] == len(
        load_sample("dev")
    )


def test_inspect_checks_dev_and_test_against_train(cli, tmp_path):
    train, dev = (write_columns(tmp_path / f"{split}.txt", split) for split in ("train", "dev"))
    summary = json.loads(cli("inspect", train, dev, train, "--json"))
    assert (summary["dev"]["sentences"], summary["test"]["sentences"]) == (len(load_sample("dev")), 340)
    [repeats] = (p["message"] for p in summary["problems"] if p["kind"] == "repeats_of_training")
    assert "340 of the 340 test sentences repeat a training sentence" in repeats


def test_inspect_lists_the_warnings_of_reading(cli, file):
    path = file("Él\tB-PER\nvivió\tO\nen\tO\nEspaña\tB-LOC\n".encode("latin-1"), "a.conll")
    assert "is not UTF-8" in cli("inspect", path).partition("Worth a look:")[2]
    assert cli("inspect", path, "--encoding", "latin-1").endswith("Nothing looks wrong.\n")


@pytest.mark.parametrize("form", ["{0}", "{0}/*.conll", "{0}/a.conll,{0}/b.conll"])
@pytest.mark.slow
def test_every_command_takes_several_files(cli, run, tmp_path, form):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.conll").write_text("Maria\tB-PER\nleft\tO\n")
    (tmp_path / "data/b.conll").write_text("in\tO\nLisbon\tB-LOC\n")
    files = form.format(tmp_path / "data")
    assert json.loads(cli("inspect", files, "--json"))["layers"]["tag"]["labels"] == {"PER": 1, "LOC": 1}
    assert len(cli("convert", files, "-", "--to", "jsonl").splitlines()) == 2
    assert len(cli("predict", run, files, "--to", "jsonl").splitlines()) == 2
    assert json.loads(cli("evaluate", run, files, "--json"))["layers"]["tag"]["gold"] == 2
    assert json.loads(cli("score", files, files, "--json"))["layers"]["tag"]["correct"] == 2


@pytest.mark.slow
def test_inspect_knows_a_model_from_a_folder_of_data(cli, capsys, run):
    assert cli("inspect", run) == cli("inspect", run / "model")
    assert "Sentences" not in cli("inspect", run)
    with pytest.raises(SystemExit, match="1"):
        cli("inspect", run, "dev.txt")
    assert "is a model" in capsys.readouterr().err


@pytest.mark.slow
def test_a_plugin_can_add_a_format(file):
    plugin = file(
        "import neuralseq\n"
        "@neuralseq.register('dashed')\n"
        "class Dashed:\n"
        "    def read_sentences(self, lines):\n"
        "        return (neuralseq.Sentence(line.split('-')) for line in lines)\n",
        "dashed.py",
    )
    command = ["-m", "neuralseq", "convert", "-", "-", "--format", "dashed", "--to", "text"]
    assert python(*command, "--plugins", plugin, stdin="a-b\n").stdout == "a b\n"
    assert "unknown format 'dashed'" in python(*command, stdin="a-b\n").stderr


def test_plain_labels_turns_bare_spans_off(cli, file):
    rows = "Mira PER,Holt PER,flew O,to O,Oslo LOC,on O,a O,grey O,day O,. O,,We O,sat O,in O,Bergen LOC,. O"
    path = file(rows.replace(",", "\n").replace(" ", "\t") + "\n")
    layers = [
        json.loads(cli("inspect", path, "--json", *flag))["layers"] for flag in ([], ["--plain-labels"])
    ]
    assert [layer["tag"]["kind"] for layer in layers] == ["spans", "tags"]


@pytest.mark.parametrize(("unit", "word"), [("utf16", "Mira"), ("code_points", "from")])
def test_offsets_names_the_unit(cli, file, unit, word):
    path = file(json.dumps({"text": "😀😀😀😀😀 Mira from Oslo", "label": [[11, 15, "PER"]]}), "a.jsonl")
    assert f"{word}\tB-PER" in cli("convert", path, "-", "--to", "columns", "--offsets", unit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("predict {folder}/nowhere {text}", "nowhere: no such run folder"),
        ("predict {text} {text}", "not a checkpoint"),
        ("predict {run} {folder}/missing.txt", "missing.txt"),
        ("predict {run} {text} --device=abacus", "cannot use the device 'abacus'"),
        ("evaluate {run} {text}", "line 1: no layer 'tag'"),
        ("inspect {run} --top=-1", "expected a --top of at least 0"),
        ("score {text} {text}", "share no layer"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_one_line_and_a_failure(cli, capsys, run, tmp_path, arguments, message):
    (tmp_path / "text.txt").write_text("Maria moved to Lisbon after the war .\nShe liked it .\n")
    with pytest.raises(SystemExit, match="1"):
        cli(*arguments.format(run=run, folder=tmp_path, text=tmp_path / "text.txt").split())
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.slow
def test_a_limit_can_be_set_in_a_command_and_in_training(cli, train, capsys, tmp_path):
    path = write_columns(tmp_path / "gold.txt")
    with pytest.raises(SystemExit):
        cli("inspect", path, "--limit", "sentence=5", "--limit", "token=99")
    assert "over the limit of 5 tokens in a sentence" in capsys.readouterr().err
    with pytest.raises(neuralseq.NeuralseqError, match="over the limit of 3 characters in a token"):
        train(tmp_path / "run", "model=hmm", f"data.train={path}", "data.limits.token=3")


@pytest.mark.slow
def test_sigterm_leaves_no_unfinished_file(tmp_path):
    model = ROOT / "tests/compatibility/format-1/most_frequent"
    command = [sys.executable, "-m", "neuralseq", "predict", model, "-o", tmp_path / "out/tags.txt"]
    with subprocess.Popen([*command, "--to", "slash"], stdin=subprocess.PIPE, cwd=ROOT) as process:
        while not list(tmp_path.glob("out/*")):
            process.stdin.write(b"Maria left Lisbon\n" * 1000)
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    assert list(tmp_path.glob("out/*")) == []


@pytest.mark.slow
def test_vectors_are_trained_alone_and_can_be_read_back(tmp_path):
    lines = [" ".join(sentence.tokens) for sentence in neuralseq.load_sample("train")]
    (tmp_path / "text.txt").write_text("\n".join(lines), encoding="utf-8")
    main(["vectors", str(tmp_path / "text.txt"), str(tmp_path / "vectors.bin"), "--size", "8"])
    words, vectors = read_vectors(tmp_path / "vectors.bin")
    assert "the" in words
    assert vectors.shape == (len(words), 8)
