"""Run work in child processes, and report its results and its cost as Markdown tables.

Each piece of work has a process of its own, so that its time and memory can be measured separately.
"""

import json
import multiprocessing
import os
import resource
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple, Self

from neuralseq.errors import NeuralseqError
from neuralseq.files import write_json

Row = dict[str, str]
"""One row of a table of figures, as a map from column heading to cell."""

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
_COST = "cost.json"
_MAXRSS_PER_GB = 2**30 if sys.platform == "darwin" else 2**20


class Cost(NamedTuple):
    """The CPU time and the peak memory of a process."""

    seconds: float
    gigabytes: float

    @classmethod
    def of(cls, usage: resource.struct_rusage) -> Self:
        """Return the cost that a `getrusage` or `wait4` record describes."""
        return cls(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / _MAXRSS_PER_GB)

    @classmethod
    def so_far(cls) -> Self:
        """Return the cost of the current process up to now."""
        return cls.of(resource.getrusage(resource.RUSAGE_SELF))

    def save(self, run: Path) -> None:
        """Write the cost to `cost.json` in the run folder."""
        write_json(run / _COST, self._asdict())


def cost_columns(run: Path) -> Row:
    """Return the training time and peak memory that were saved in a run folder, as table cells."""
    if not (run / _COST).exists():
        return {"Time": "not recorded"}
    cost = Cost(**json.loads((run / _COST).read_bytes()))
    return {"Time": f"{cost.seconds / 60:.1f} min", "Peak memory": f"{cost.gigabytes:.2f} GB"}


def thread_limits(threads: int) -> dict[str, str]:
    """Return the environment variables that limit threads. Libraries read them when they are imported."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def run_neuralseq(*arguments: object, stdout: IO[str] | int, stderr: IO[str] | None = None) -> Cost:
    """Run the `neuralseq` command on one thread, and return its cost.

    Args:
        *arguments: The command's arguments, which are converted to strings.
        stdout: Where its standard output goes.
        stderr: Where its standard error goes. By default, to that of this process.
    """
    command = [sys.executable, "-m", "neuralseq", *map(str, arguments)]
    with subprocess.Popen(command, stdout=stdout, stderr=stderr, env=os.environ | thread_limits(1)) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise NeuralseqError(f"this command failed: {shlex.join(command[2:])}")
    return Cost.of(usage)


def measure(function: str, paths: list[Path]) -> list[Row]:
    """Call a measuring function in a new process, and return the rows that it yields.

    Args:
        function: A function in the `measures` package, as `module.function`. Only the new process imports
            the module, and with it torch and any other library that is compared.
        paths: The function's arguments.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure_here, function, paths).result()


def _measure_here(function: str, paths: list[Path]) -> list[Row]:
    """Do the work of `measure` in the current process."""
    module, name = function.split(".")
    return list(getattr(import_module(f"{__package__}.measures.{module}"), name)(*paths))


def tables(rows: Iterable[Row]) -> str:
    """Format rows as Markdown tables, starting a new table wherever the column headings change."""
    return "\n\n".join(table(headings, map(dict.values, group)) for headings, group in groupby(rows, list))


def table(headings: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    """Format column headings and rows of cells as one Markdown table."""
    return "\n".join([_table_line(headings), "|" + "---|" * len(headings), *map(_table_line, rows)])


def _table_line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
