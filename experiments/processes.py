"""Work is done in processes of its own, so that its time and memory are its alone."""

import json
import multiprocessing
import os
import resource
import shlex
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import IO, NamedTuple, Self

from neuralseq.errors import NeuralseqError
from neuralseq.files import write_json

from .rows import Row

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
_COST = "cost.json"
_MAXRSS_PER_GB = 2**30 if sys.platform == "darwin" else 2**20


class Cost(NamedTuple):
    """Processor time and peak memory."""

    seconds: float
    gigabytes: float

    @classmethod
    def of(cls, usage: resource.struct_rusage) -> Self:
        return cls(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / _MAXRSS_PER_GB)

    @classmethod
    def so_far(cls) -> Self:
        return cls.of(resource.getrusage(resource.RUSAGE_SELF))

    def save(self, run: Path) -> None:
        write_json(run / _COST, self._asdict())


def cost_columns(run: Path) -> Row:
    if not (run / _COST).exists():
        return {"Time": "not recorded"}
    cost = Cost(**json.loads((run / _COST).read_bytes()))
    return {"Time": f"{cost.seconds / 60:.1f} min", "Peak memory": f"{cost.gigabytes:.2f} GB"}


def thread_limits(threads: int) -> dict[str, str]:
    """Environment variables, which each library reads as it is imported."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def run_neuralseq(*arguments: object, stdout: IO[str] | int, stderr: IO[str] | None = None) -> Cost:
    """Run the command on one thread."""
    command = [sys.executable, "-m", "neuralseq", *map(str, arguments)]
    with subprocess.Popen(command, stdout=stdout, stderr=stderr, env=os.environ | thread_limits(1)) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise NeuralseqError(f"this command failed: {shlex.join(command[2:])}")
    return Cost.of(usage)


def measure(function: str, paths: list[Path]) -> list[Row]:
    """Call `module.function` of `measures`. Only then are torch and that module's peers imported."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure_here, function, paths).result()


def _measure_here(function: str, paths: list[Path]) -> list[Row]:
    module, name = function.split(".")
    return list(getattr(import_module(f"{__package__}.measures.{module}"), name)(*paths))
