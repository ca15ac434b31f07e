import os
from functools import cache
from pathlib import Path

import pytest

os.environ.update(HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", TRITON_INTERPRET="1")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep the tests out of the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEURALSEQ_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Use the kernels from the start, so that no result depends on which tests ran before."""
    from neuralseq.jit import start_kernels

    start_kernels()


@pytest.fixture(scope="session")
def corpora():
    """The folder of real corpora."""
    if not (folder := os.environ.get("NEURALSEQ_CORPORA")):
        pytest.skip("NEURALSEQ_CORPORA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def settings():
    """Compose a config as the command line does."""
    from neuralseq.training.overrides import compose_settings

    return lambda out, *overrides: compose_settings([f"out={out}", *overrides])


@pytest.fixture(scope="session")
def train(settings):
    """Train on one thread, for one epoch unless told otherwise, and return the metrics.

    The learning curves take longer to draw than such a run takes, so they are left out unless it `draws`.
    """
    import torch

    from neuralseq.training.callbacks import LearningCurves
    from neuralseq.training.run import run

    torch.set_num_threads(1)

    @cache
    def is_network(*choices):
        return "trainer" in settings("unused", *choices)

    def train(out, *overrides, draws=False):
        epochs = ["trainer.max_epochs=1"] * is_network(*(o for o in overrides if o.startswith("model=")))
        with pytest.MonkeyPatch.context() as patch:
            if not draws:
                patch.setattr(LearningCurves, "_draw", lambda self: None)
            return run(settings(out, *epochs, *overrides))

    return train


@pytest.fixture(scope="session")
def run(train, tmp_path_factory):
    """The folder of a finished run on the sample's entities."""
    folder = tmp_path_factory.mktemp("run")
    train(folder, "trainer.max_epochs=8", "encoder.size=32", "schedule.batch_tokens=150", draws=True)
    return folder


@pytest.fixture
def forked():
    """Run functions side by side, each in a copy of this process, and return their exit statuses."""
    import multiprocessing

    def run(*functions):
        processes = [multiprocessing.get_context("fork").Process(target=function) for function in functions]
        for process in processes:
            process.start()
        for process in processes:
            process.join(200)
            process.kill()
        return [process.exitcode for process in processes]

    return run


@pytest.fixture
def file(tmp_path):
    """Makes a file with exactly the given text or bytes."""

    def make(content, name="data.txt"):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # Overwriting makes some file systems wait for the disk.
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make
