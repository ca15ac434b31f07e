"""Training from Python."""

import json
import sys
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir

import neuralseq
from neuralseq import NeuralseqError

pytestmark = pytest.mark.slow


def test_it_leaves_a_run_and_returns_its_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = neuralseq.train("model=hmm", "target=upos")
    [folder] = Path("runs").iterdir()
    reported = json.loads((folder / "metrics.json").read_text())["test"]
    assert neuralseq.evaluate(model, neuralseq.load_sample("test")) == reported
    assert "Saved the run" in capsys.readouterr().err
    neuralseq.train("model=most_frequent", "out=quiet", verbose=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["train (1).txt", "a,b=c.txt", "ข้อมูล [ใหม่].txt"])
def test_a_file_may_have_a_name_that_hydra_would_misread(name, tmp_path):
    (tmp_path / name).write_text("Ada B-PER\nleft O\n\nAda B-PER\ncame O\n")
    model = neuralseq.train("model=most_frequent", f"data.train={tmp_path / name}", f"out={tmp_path / 'run'}")
    assert model.predict([["Ada"]])[0].tags["tag"] == ["B-PER"]


def test_it_works_inside_another_hydra_application(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42\n")
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert neuralseq.train("model=most_frequent", f"out={tmp_path / 'run'}").targets == ("tag",)
        assert compose("theirs").answer == 42


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("modle=crf", "did you mean 'model'"),
        ("-m", "expected an override"),
        (3, "expected an override"),
        ("crf", "expected key=value"),
        ("seed=1,2", "several values"),
        ("search=linear", "use the command"),
        ("launcher=joblib", "use the command"),
    ],
)
def test_mistakes_are_named(override, message, tmp_path):
    with pytest.raises(NeuralseqError, match=message):
        neuralseq.train(override, f"out={tmp_path / 'run'}")
    assert not (tmp_path / "run").exists()


def test_a_run_that_ends_within_an_epoch_is_quiet(tmp_path, recwarn, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    neuralseq.train("trainer.max_steps=1", "encoder=none", f"out={tmp_path}", verbose=False)
    assert [str(w.message) for w in recwarn if issubclass(w.category, UserWarning)] == []
    assert capsys.readouterr() == ("", "")
