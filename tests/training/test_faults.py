"""Runs that are really killed, in a process of their own, and disks that really fill."""

import os
import resource
import shutil
import signal
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.formats.sample import load_sample
from neuralseq.nn.embedders.words import WordEmbedder
from neuralseq.training import run as run_module
from neuralseq.training.folder import RunFolder
from neuralseq.training.module import NetworkModule

pytestmark = pytest.mark.slow

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
TINY = (
    "encoder.size=8",
    "embedders=[word]",
    "target=upos",
    "trainer.max_epochs=3",
    "trainer.accumulate_grad_batches=2",
)


def weights(place):
    return neuralseq.load(place).weights()


@pytest.fixture(scope="module")
def whole(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return folder, train(folder, *TINY)


def assert_resumes(train, folder, whole):
    assert not (folder / "metrics.json").exists()
    assert train(folder, *TINY, "resume=true")["test"] == whole[1]["test"]
    assert_close(weights(folder), weights(whole[0]), rtol=0, atol=0)
    assert not list(folder.rglob(".*"))


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
@pytest.mark.parametrize("epoch", [0, 2])
def test_a_run_that_is_killed_ends_as_one_left_alone(train, whole, forked, tmp_path, number, status, epoch):
    def doomed():
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.
        step = NetworkModule.training_step

        def interrupted(self, batch):
            if self.current_epoch == epoch and self.trainer.fit_loop.epoch_loop.batch_idx == 3:
                os.kill(os.getpid(), number)
            return step(self, batch)

        NetworkModule.training_step = interrupted
        train(tmp_path, *TINY)

    assert forked(doomed) == [status]
    assert_resumes(train, tmp_path, whole)


@pytest.mark.parametrize("name", ["best.ckpt", "last.ckpt", "weights.safetensors", "metrics.json"])
def test_a_kill_during_a_write_leaves_what_was_there(train, whole, forked, tmp_path, name):
    def doomed():
        sync = os.fsync

        def interrupted(descriptor):
            path = os.readlink(f"/proc/self/fd/{descriptor}")  # noqa: PTH115
            if path.endswith(name) and (tmp_path / "checkpoints/last.ckpt").exists():
                os.ftruncate(descriptor, 20)
                os.kill(os.getpid(), signal.SIGKILL)
            sync(descriptor)

        os.fsync = interrupted
        train(tmp_path, *TINY)

    assert forked(doomed) == [-9]
    assert neuralseq.load(tmp_path / "checkpoints/best.ckpt").targets == ("upos",)
    assert_resumes(train, tmp_path, whole)


def test_a_full_disk_names_the_file_and_leaves_the_last_checkpoint(train, whole, forked, tmp_path):
    def doomed():
        start = NetworkModule.on_train_epoch_start

        def filling(self):
            if self.current_epoch == 1:
                resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
            start(self)

        NetworkModule.on_train_epoch_start = filling
        with pytest.raises(OSError, match=r"too large: .*/(best|last)\.ckpt"):
            train(tmp_path, *TINY)

    assert forked(doomed) == [0]
    assert torch.load(tmp_path / "checkpoints/last.ckpt", weights_only=True)["epoch"] == 0
    assert_resumes(train, tmp_path, whole)


def test_a_run_that_had_stopped_early_trains_no_further(train, tmp_path, monkeypatch):
    settings = (*TINY, "trainer.max_epochs=9", "optimizer.learning_rate=0", "schedule.patience=1")
    with monkeypatch.context() as patch:
        patch.setattr(run_module, "save", None)
        with pytest.raises(TypeError):
            train(tmp_path, *settings)
    train(tmp_path, *settings, "resume=true")
    assert torch.load(tmp_path / "checkpoints/last.ckpt", weights_only=True)["epoch"] == 1


def test_resuming_with_other_data_or_another_model_is_refused(train, tmp_path):
    sentences, data = load_sample("dev"), f"data.train={tmp_path}/train.conllu"
    neuralseq.write(sentences, tmp_path / "train.conllu")
    train(tmp_path / "run", "model=hmm", data)
    with pytest.raises(NeuralseqError, match="other `model` settings"):
        train(tmp_path / "run", "model=tnt", data, "resume=true")
    sentences[0].tags["upos"].reverse()  # No word or tag is new.
    neuralseq.write(sentences, tmp_path / "train.conllu")
    with pytest.raises(NeuralseqError, match=r"train\.conllu has changed"):
        train(tmp_path / "run", "model=hmm", data, "resume=true")


def test_resuming_with_a_changed_segmenter_is_refused(train, tmp_path):
    words = shutil.copytree(MODELS / "segmenter", tmp_path / "words")
    train(tmp_path / "run", "model=hmm", f"segmenter={words}")
    shutil.copytree(MODELS / "tokenizer", words, dirs_exist_ok=True)
    with pytest.raises(NeuralseqError, match=r"words/weights\.safetensors has changed"):
        train(tmp_path / "run", "model=hmm", f"segmenter={words}", "resume=true")


def test_a_loss_that_is_no_number_stops_with_its_cause(train, tmp_path, monkeypatch):
    with pytest.raises(NeuralseqError, match=r"the weights .* have diverged; lower optimizer\.learning_rate"):
        train(tmp_path / "a", *TINY, "optimizer.learning_rate=1e30")
    forward = WordEmbedder.forward
    monkeypatch.setattr(WordEmbedder, "forward", lambda self, words: forward(self, words) * torch.nan)
    neuralseq.write(load_sample("dev"), tmp_path / "train.conllu")
    with pytest.raises(
        NeuralseqError, match=r"the word embedder gives no finite vectors for .*conllu, line \d+"
    ):
        train(tmp_path / "b", *TINY, f"data.train={tmp_path}/train.conllu")


def test_a_folder_at_work_is_refused(train, tmp_path):
    with RunFolder(tmp_path).locked(), pytest.raises(NeuralseqError, match="another run is at work"):
        train(tmp_path, "model=hmm", "resume=true")


def test_epochs_that_cannot_be_given_or_taken_back_are_refused(train, whole, tmp_path):
    shutil.copytree(whole[0], tmp_path, dirs_exist_ok=True)
    with pytest.raises(NeuralseqError, match=r"the finished run .* other `trainer` settings"):
        train(tmp_path, *TINY, "resume=true", "trainer.max_epochs=4")
    (tmp_path / "metrics.json").unlink()
    with pytest.raises(NeuralseqError, match="3 epochs are done"):
        train(tmp_path, *TINY, "resume=true", "trainer.max_epochs=2")


def test_a_run_resumed_with_fewer_steps_an_epoch_still_learns(train, whole, tmp_path):
    shutil.copytree(whole[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "metrics.json").unlink()
    train(tmp_path, *TINY, "resume=true", "trainer.max_epochs=4", "trainer.accumulate_grad_batches=4")
    before, after = (
        torch.load(folder / "checkpoints/last.ckpt", weights_only=True)["current_model_state"]
        for folder in (whole[0], tmp_path)
    )
    assert any(not torch.equal(before[name], after[name]) for name in before)


def test_a_run_that_is_moved_keeps_its_best_epoch(train, tmp_path):
    still = (*TINY, "optimizer.learning_rate=0")
    train(tmp_path / "a", *still, "trainer.max_epochs=1")
    folder = (tmp_path / "a").rename(tmp_path / "b")
    (folder / "metrics.json").unlink()
    train(folder, *still, "trainer.max_epochs=2", "resume=true")
    assert torch.load(folder / "checkpoints/best.ckpt", weights_only=True)["epoch"] == 0


def test_a_pipe_is_read_once_or_refused(train, tmp_path):
    reader, writer = os.pipe()
    os.write(writer, b"Ada\tX\nleft\tY\n\n" * 10)
    os.close(writer)
    data = f"data.train=/dev/fd/{reader}"
    with pytest.raises(NeuralseqError, match="is a pipe"):
        train(tmp_path, data, "trainer.accelerator=cpu", "trainer.devices=2")
    assert train(tmp_path, "model=hmm", data)["dev"]["score"] == 100
    os.close(reader)
