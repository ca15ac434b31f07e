"""Prediction in several worker processes, each of which loads its own copy of the model."""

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
from neuralseq.model import Input, Model
from neuralseq.saving.store import load, save
from neuralseq.termination import exit_with_parent

_TOKENS_PER_CHUNK = 20_000  # About how many tokens a worker is sent at once.
_worker_model: Model


def predict_in_parallel(model: Model, inputs: Iterable[Input] | str, *, workers: int) -> Iterator[Sentence]:
    """Predict in several processes, and yield the labelled sentences in the order of the input.

    The results are those of `Model.stream`, and memory use is constant too. The workers are spawned, so a
    script must call this under `if __name__ == "__main__":`.

    Args:
        model: The trained model. It is saved to a temporary folder, from which each worker loads it.
        inputs: Lists of tokens, strings or `Sentence`s, or one string of running text.
        workers: The number of processes. Each uses one CPU thread.

    Raises:
        NeuralseqError: If `workers` is below 1, or a worker process dies.
    """
    if workers < 1:
        raise ConfigError(f"expected at least 1 worker, got {workers}")
    with tempfile.TemporaryDirectory() as folder:
        save(model, folder)
        context, arguments = multiprocessing.get_context("spawn"), (Path(folder), plugins.imported)
        pool = ProcessPoolExecutor(workers, context, _start_worker, arguments)
        pending: deque[Future[list[Sentence]]] = deque()
        try:
            for chunk in model.prepared_chunks(inputs, _TOKENS_PER_CHUNK):
                pending.append(pool.submit(_annotate, chunk))
                if len(pending) > 2 * workers:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
        except BrokenProcessPool:
            raise ConfigError("a worker process died, perhaps out of memory; try fewer workers") from None
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(folder: Path, plugin_names: Sequence[str]) -> None:
    """Set up a worker process: import the plugins `plugin_names`, and load the model saved in `folder`."""
    global _worker_model
    # Ctrl-C reaches every process. Only the parent reacts, and it then shuts the workers down.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent()
    torch.set_num_threads(1)
    plugins.import_plugins(plugin_names)
    _worker_model = load(folder)


def _annotate(sentences: list[Sentence]) -> list[Sentence]:
    """Label `sentences` with this worker's model, and return them to be sent back to the parent process."""
    return _worker_model.annotated(sentences)
