"""A whole `neuralseq predict` process, beside one that only imports torch."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from neuralseq import NeuralseqError

from .bench import Bench
from .results import Comparison

_SENTENCE = "Ada Lovelace left Bangkok on Monday .\n"
_NOTE = "Start-up is the wall time of each whole process, after one run has filled the caches on disk."


def checked_sentence(bench: Bench) -> Iterator[Comparison]:
    commands = (
        partial(_python, "-m", "neuralseq", "predict", str(bench.tagger)),
        partial(_python, "-c", "import torch"),
    )
    commands[0]()
    ours, theirs = bench.take_turns(*(partial(bench.seconds, command) for command in commands), rounds=5)
    work = "`neuralseq predict` on one sentence"
    yield Comparison(work, "`import torch`", ours, theirs, most_extra=1, note=_NOTE)


def _python(*arguments: str) -> None:
    done = subprocess.run([sys.executable, *arguments], input=_SENTENCE, capture_output=True, text=True)
    if done.returncode:
        raise NeuralseqError(f"python {' '.join(arguments)} failed: {done.stderr.strip()}")
