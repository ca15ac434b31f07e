"""Predicting in several processes, each of which loads the model."""

import multiprocessing
import signal
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import torch

from neuralseq import plugins
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Input, Model, chunks
from neuralseq.saving.store import load, save
from neuralseq.termination import exit_with_parent

_TOKENS_A_TASK = 20_000
_worker_model: Model


def predict_in_parallel(model: Model, inputs: Iterable[Input] | str, *, workers: int) -> Iterator[Sentence]:
    """As `Model.stream`, in the same order and in constant memory, with one CPU thread for each worker."""
    if workers < 1:
        raise ConfigError(f"expected at least 1 worker, got {workers}")
    with tempfile.TemporaryDirectory() as folder:
        save(model, folder)
        context, arguments = multiprocessing.get_context("spawn"), (Path(folder), plugins.imported)
        pool = ProcessPoolExecutor(workers, context, _start, arguments)
        pending: deque[Future[list[Sentence]]] = deque()
        try:
            for chunk in chunks(model.prepare_all(inputs), _TOKENS_A_TASK):
                pending.append(pool.submit(_annotate, chunk))
                if len(pending) > 2 * workers:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
        except BrokenProcessPool:
            raise ConfigError(
                "a worker process died, perhaps for want of memory; try fewer workers"
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)


def _start(folder: Path, plugin_names: Sequence[str]) -> None:
    global _worker_model
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches them all, and the parent ends the rest.
    exit_with_parent()
    torch.set_num_threads(1)
    plugins.import_plugins(plugin_names)
    _worker_model = load(folder)


def _annotate(sentences: list[Sentence]) -> list[Sentence]:
    _worker_model.annotate(sentences)
    return sentences
