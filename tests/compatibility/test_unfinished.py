"""A run and a study that the first release left unfinished go on with the same commands.

Their data is the packaged sample with documents and curly quotes, and names no dev set. So any later change
to how text is normalised or held out would show, if it reached them.
"""

import shutil
from pathlib import Path

import pytest

import neuralseq
from neuralseq.sweeping.search import Search
from neuralseq.training.overrides import compose_settings
from neuralseq.training.run import run

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("unfinished-1"), tmp_path / "copy"))


def test_the_run_ends_as_the_release_would_have_ended_it():
    command = (
        "data.train=data.txt embedders=[word] embedders.word.size=4 encoder.size=4 trainer.max_epochs=2 "
        "schedule.batch_tokens=100 optimizer.learning_rate=0.05 logger=none out=run resume=true"
    )
    metrics = run(compose_settings(command.split()))
    assert metrics["dev"]["score"] == pytest.approx(34.96, abs=1)
    bias = neuralseq.load("run").weights()["heads.0.emissions.bias"][:3].tolist()
    assert bias == pytest.approx([0.31767, 0.06689, -0.23960], abs=1e-3)
    assert run(compose_settings(command.split())) == metrics


def test_the_study_takes_more_trials_on_the_same_dev_sentences():
    command = "model=hmm data.train=data.txt search=study +search.space.model.smoothing=[0.1,0.5] out=study"
    search = Search(compose_settings([*command.split(), "search.trials=2"]))
    search.study.enqueue_trial({"model.smoothing": 0.5})
    search.run()
    first, second = search.study.trials
    assert first.params == second.params
    assert first.value == second.value
