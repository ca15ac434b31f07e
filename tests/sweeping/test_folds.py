"""Cross-validation on the real command line."""

import csv
import json
from statistics import fmean, stdev

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def data(file):
    """The setting for a corpus of 30 sentences, in which only the tag on line 42 is wrong."""
    sentences = ["the DET\ncat NOUN\nsat VERB\n\n"] * 30
    sentences[10] = "the DET\ncat VERB\nsat VERB\n\n"
    return f"data.train={file(''.join(sentences))}"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def fold_scores(folder):
    return [json.loads(path.read_bytes())["test"]["score"] for path in sorted(folder.glob("*/metrics.json"))]


def suspects(folder):
    found = rows(folder / "label-errors.csv")
    return [(row["line"], row["words"], row["given"], row["suggested"]) for row in found]


def test_folds_are_averaged_find_the_wrong_tag_and_resume(command, data, tmp_path):
    out = tmp_path / "run"
    arguments = ("model=most_frequent", data, "data.folds=3", f"out={out}")
    status, printed, messages = command(*arguments)
    assert (status, "Error" in messages) == (0, False)
    scores = fold_scores(out)
    assert sorted(scores) == pytest.approx([100 * 29 / 30, 100, 100])
    assert f"held-out folds: {fmean(scores):.2f} ± {stdev(scores):.2f}" in printed
    assert suspects(out) == [("42", "cat", "VERB", "NOUN")]
    assert "data.txt, line 42" in (out / "report.html").read_text()

    assert "holds a sweep" in command(*arguments)[2]
    (out / "1" / "metrics.json").unlink()
    status, _, messages = command(*arguments, "resume=true")
    assert (status, messages.count("has already finished")) == (0, 2)
    assert fold_scores(out) == scores


def test_a_grid_has_a_row_for_each_setting_and_lists_each_suspect_once(command, data, tmp_path):
    out = tmp_path / "run"
    arguments = ("-m", "model=hmm", data, "data.folds=2", "seed=1,2", "target=tag,nothing", f"out={out}")
    status, printed, _ = command(*arguments)
    assert status == "error: 4 of the 8 runs failed"
    best, failed = rows(out / "results.csv")
    assert (best["target"], best["runs"], failed["runs"]) == ("tag", "4", "0")
    assert float(best["test_deviation"]) == pytest.approx(stdev(fold_scores(out)))
    assert "Score of target=tag" in printed
    assert len(suspects(out)) == 1


def test_chosen_folds_run_alone(command, data, tmp_path):
    arguments = ("model=most_frequent", data, "data.folds=3")
    assert "== test ==" in command(*arguments, "data.fold=2", f"out={tmp_path}/one")[1]
    assert "Only 2 of the 3 folds" in command("-m", *arguments, "data.fold=1,3", f"out={tmp_path}/two")[1]


def test_a_launcher_is_given_the_folds(command, data, tmp_path):
    launcher = ("launcher=joblib", "hydra.launcher.n_jobs=1")  # One job at a time needs no new process.
    assert command(*launcher, "model=most_frequent", data, "data.folds=2", f"out={tmp_path}/run")[0] == 0
    assert suspects(tmp_path / "run") == [("42", "cat", "VERB", "NOUN")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data.folds=1"], "at least 2"),
        (["data.folds=many"], "at least 2"),
        (["data.folds=2", "data.test=test.txt"], "data.test=null"),
        (["data.folds=2", "search=linear"], "a search cannot be combined with data.folds"),
    ],
)
def test_wrong_settings_are_refused_once_before_any_run(command, data, tmp_path, arguments, message):
    status, _, messages = command("model=crf", data, *arguments, f"out={tmp_path}/run")
    assert (status, messages.count("\n")) == (1, 1)
    assert message in messages
    assert not (tmp_path / "run").exists()
