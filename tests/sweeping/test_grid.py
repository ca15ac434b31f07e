"""Grids through each launcher, on the real command line."""

import csv
import json
import subprocess
import sys
from pathlib import Path
from statistics import fmean, stdev

import pytest
from hydra import compose, initialize_config_dir

from neuralseq.sweeping.table import Outcome, publish, rank
from neuralseq.training.overrides import CONFIGS

ROOT = Path(__file__).parents[2]


def results(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_grid_outlives_a_failure_and_ranks_means_over_seeds(command, tmp_path):
    grid = (
        "-m",
        "encoder=none",
        "embedders=[word]",
        "trainer.max_epochs=1",
        "calibrate=false",
        "seed=1,2",
        f"out={tmp_path}",
        "target=nothing,upos",
    )
    status, out, err = command(*grid)
    assert status == "error: 2 of the 4 runs failed"
    assert "Epoch 1/1" in err
    assert "Traceback" not in err
    runs = {
        path.parent: json.loads(path.read_text())["dev"]["score"] for path in tmp_path.glob("*/metrics.json")
    }
    best, failed = results(tmp_path)
    assert (float(best["dev_mean"]), float(best["dev_deviation"])) == (
        fmean(runs.values()),
        stdev(runs.values()),
    )
    assert (best["target"], failed["target"], failed["runs"]) == ("upos", "nothing", "0")
    assert "no layer 'nothing'" in failed["note"]
    assert out.startswith("rank")
    assert out.endswith(f"Best model: {max(runs, key=runs.get)}/model\n")

    assert "holds a sweep" in command(*grid)[2]
    assert results(tmp_path) == [best, failed]
    assert command(*grid[:-1], "target=upos", "resume=true", "hydra.sweep.subdir=${hydra.job.num}x")[0] == 0
    assert [row["dev_mean"] for row in results(tmp_path)] == [best["dev_mean"]]


@pytest.mark.parametrize("launcher", ["joblib", "submitit"])
@pytest.mark.slow
def test_jobs_run_side_by_side(tmp_path, launcher):
    arguments = [f"launcher={launcher}", "model=most_frequent,hmm", "target=upos", "calibrate=false"]
    arguments.append(f"out={tmp_path}")
    done = subprocess.run([sys.executable, "train.py", *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [row["model"] for row in results(tmp_path)] == ["hmm", "most_frequent"]
    assert done.stdout.startswith("rank")


def test_the_slurm_config_is_the_submitit_one_on_a_cluster():
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        local, slurm = (
            compose("config", [f"launcher={name}"], return_hydra_config=True)
            for name in ("submitit", "slurm")
        )
    assert slurm.hydra.launcher._target_.endswith("SlurmLauncher")
    assert slurm.resume, "a job that is queued again must not be refused its own folder"
    for key in local.hydra.launcher.keys() - {"_target_", "submitit_folder"}:
        assert slurm.hydra.launcher[key] == local.hydra.launcher[key]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("model=bilstm_cfr", "unknown model 'bilstm_cfr'; did you mean 'bilstm_crf'?"),
        ("optimiser.learning_rate=1", "did you mean 'optimizer.learning_rate'?"),
        ("max_epochs=1", "did you mean 'trainer.max_epochs'?"),
        ("modle=hmm", "did you mean 'model'?"),
        ("target=[upos", "error: "),
    ],
)
def test_a_mistyped_name_gets_a_suggestion(command, tmp_path, argument, message):
    status, _, err = command(argument, f"out={tmp_path}/run")
    assert status == 1
    assert message in err
    assert err.count("\n") == 1


@pytest.mark.slow
def test_selection_ignores_the_test_score_and_the_csv_has_no_formulas(tmp_path):
    outcomes = [
        Outcome({"a": "=SUM(A1)"}, "x", {"dev": 1, "test": 9}),
        Outcome({"a": "-1.5"}, "y", {"dev": 2, "test": 0}),
    ]
    assert publish(rank(outcomes), tmp_path).endswith("Best model: y/model")
    assert [row["a"] for row in results(tmp_path)] == ["-1.5", "'=SUM(A1)"]
