"""Bayesian search: its workers, its restarts, and what it may see."""

import csv
import json
import os
import signal

import optuna
import pytest

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.formats.sample import load_sample
from neuralseq.sweeping import search
from neuralseq.sweeping.search import Search

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for name in ("train", "dev", "test"):
        neuralseq.write(load_sample(name)[:60], folder / f"{name}.conllu")
    return [f"data.{name}={folder}/{name}.conllu" for name in ("train", "dev", "test")]


@pytest.fixture
def linear(settings, data, tmp_path):
    def make(*overrides):
        quick = (
            "model=maxent",
            "target=upos",
            "model.iterations=3",
            "calibrate=false",
            "search=linear",
            "search.random_trials=2",
        )
        return Search(settings(tmp_path / "out", *quick, *data, *overrides))

    return make


def rows(folder):
    with (folder / "out/results.csv").open() as file:
        return list(csv.DictReader(file))


def test_two_workers_share_one_study(linear, forked, tmp_path):
    url = f"sqlite:///{tmp_path}/study.db"

    def worker():
        run = search.run

        def waiting_for_the_other(*arguments, **options):
            (tmp_path / f"worker-{os.getpid()}").touch()
            while len(list(tmp_path.glob("worker-*"))) < 2:
                os.sched_yield()
            return run(*arguments, **options)

        search.run = waiting_for_the_other
        linear("search.trials=5", f"search.storage={url}").run()

    assert forked(worker, worker) == [0, 0]
    trials = optuna.load_study(study_name="neuralseq", storage=url).trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 5
    assert len({tuple(trial.params.values()) for trial in trials}) == 5
    assert [float(row["dev_mean"]) for row in rows(tmp_path)] == sorted(
        (t.value for t in trials), reverse=True
    )


def test_only_the_best_meets_the_test_data_and_the_first_trial_is_the_defaults(linear, tmp_path):
    worker = linear("search.trials=3", "search.seeds=[1,2]")
    table = worker.run()
    assert worker.study.trials[0].params == {f"model.{key}": worker.config.model[key] for key in ("l1", "l2")}
    assert [(row["runs"], bool(row["test_mean"])) for row in rows(tmp_path)] == [
        ("2", True),
        ("2", False),
        ("2", False),
    ]
    assert not any("test" in json.loads(path.read_text()) for path in tmp_path.rglob("metrics.json"))
    assert neuralseq.load(table.rpartition("Best model: ")[2]).description["name"] == "maxent"
    assert (tmp_path / "out/results.png").read_bytes().startswith(b"\x89PNG")


def test_a_killed_search_goes_on_with_the_trial_that_it_was_at(linear, forked, tmp_path):
    def doomed():
        run, calls = search.run, []

        def killing(*arguments, **options):
            calls.append(run(*arguments, **options))
            return os.kill(os.getpid(), signal.SIGKILL) if len(calls) == 2 else calls[-1]

        search.run = killing
        linear("search.trials=3").run()

    assert forked(doomed) == [-9]
    worker = linear("search.trials=3")
    worker.run()
    assert worker.study.trials[1].params == worker.study.trials[2].params
    assert sorted(row["trial"] for row in rows(tmp_path)) == ["0", "1", "3"]
    with pytest.raises(NeuralseqError, match="begun with other `model` settings"):
        linear("model.iterations=4")


def test_a_trial_that_ends_while_it_is_looked_at_is_not_run_again(linear, monkeypatch):
    first, second = linear("search.trials=1"), linear("search.trials=1")
    trial, claim = first._next_trial()

    def finishing(folder):
        first._run_trial(trial)
        claim.release()
        return False

    monkeypatch.setattr(search, "_is_locked", finishing)
    second.run()
    assert [trial.state.name for trial in second.study.trials] == ["COMPLETE"]


def test_a_failed_trial_ends_nothing(linear, tmp_path):
    linear("search.trials=5", "search.random_trials=5", "+search.space.model.optimizer=[lbfgs,newton]").run()
    notes = [row["note"] for row in rows(tmp_path)]
    assert (len(notes), notes[0]) == (5, "")
    assert notes[-1].startswith("failed: unknown optimizer 'newton'")


def test_weak_trials_are_pruned(settings, data, tmp_path):
    quick = "encoder=none embedders=[word] trainer.max_epochs=2 schedule.batch_tokens=100 calibrate=false"
    options = (
        "search=study search.trials=5 search.prune_after=1 +search.space.optimizer.learning_rate=[0.05,0.0]"
    )
    worker = Search(settings(tmp_path / "out", *quick.split(), *options.split(), *data))
    for rate in (0.05, 0.05, 0.05, 0.0):
        worker.study.enqueue_trial({"optimizer.learning_rate": rate})
    worker.run()
    assert worker.study.trials[4].state.name == "PRUNED"
    assert rows(tmp_path)[-1]["note"].startswith("pruned at epoch 1")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+search.space.model.iteration=[1,2]", "did you mean 'iterations'"),
        ("search.space.model.l1.low=5.0", r"search\.space\.model\.l1 as a list"),
        ("search.storage=nonsense", "cannot open search.storage"),
        ("data.test=missing.txt", "missing.txt: no such file"),
        ("data.test=-", "is a pipe"),
        ("overwrite=true", "a search replaces nothing"),
    ],
)
def test_a_wrong_search_is_refused(linear, override, message):
    with pytest.raises(NeuralseqError, match=message):
        linear(override)


@pytest.mark.parametrize(
    ("space", "model"),
    [("tagger", "bilstm_crf"), ("tagger", "error_detector"), ("network", "biaffine"), ("linear", "crf")],
)
def test_the_ready_spaces_fit_their_models(settings, data, tmp_path, space, model):
    assert Search(settings(tmp_path, f"search={space}", f"model={model}", *data)).space


@pytest.mark.parametrize(
    "overrides",
    [
        "model=noisy_channel +search.space.model.candidates=[3]",
        "model=error_detector channel.copies=1 trainer.max_epochs=1 +search.space.encoder.size=[8]",
        "model=segmenter trainer.max_epochs=1 +search.space.encoder.size=[8]",
    ],
)
def test_the_best_has_the_test_score_of_a_plain_run(settings, train, data, tmp_path, overrides):
    *given, space = overrides.split()
    given += [*data, space.removeprefix("+search.space.").replace("[", "").rstrip("]")]
    Search(settings(tmp_path / "out", *given, "search=study", "search.trials=1", space)).run()
    scores = json.loads((tmp_path / "out/trial-0/test.json").read_text())
    assert scores == train(tmp_path / "plain", *given)["test"]


def test_no_trial_is_scored_on_the_samples_test_data(settings, tmp_path):
    quick = "model=maxent", "templates=word", "calibrate=false", "model.iterations=1"
    space = "+search.space.model.iterations=[1,2]"
    Search(settings(tmp_path / "out", *quick, "search=study", "search.trials=2", space)).run()
    assert [bool(row["test_mean"]) for row in rows(tmp_path)] == [True, False]


def test_a_study_is_not_joined_with_other_data(linear, tmp_path):
    neuralseq.write(load_sample("dev"), path := tmp_path / "train.conllu")
    linear(f"data.train={path}")
    neuralseq.write(load_sample("test"), path)
    with pytest.raises(NeuralseqError, match="has changed since the study began"):
        linear(f"data.train={path}")


def test_a_password_is_in_no_message(linear):
    with pytest.raises(NeuralseqError, match=r"cannot open search\.storage") as caught:
        linear("search.storage='sqlite://me:sesame@/study.db'")
    assert "sesame" not in str(caught.value)
