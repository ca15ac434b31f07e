"""What all benchmarks share: the conditions, the clock, the corpora and the trained models."""

import gc
import logging
import os
import platform
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import torch

import neuralseq
from neuralseq import Sentence
from neuralseq.errors import ConfigError

from ..places import CORPORA, locate
from ..running import trained

logger = logging.getLogger("neuralseq.experiments")

Turn = Callable[[], float]
"""Does one side's work once, and gives the seconds that count."""


@dataclass
class Bench:
    threads: int
    device: str
    rounds: int | None
    work: Path
    given: Mapping[str, Path | None]

    def __post_init__(self) -> None:
        if self.device == "cuda" and not torch.cuda.is_available():
            raise ConfigError("--device cuda needs a GPU, and torch finds none")
        for name, path in self.given.items():
            if path is not None and not path.exists():
                raise ConfigError(f"--{name}: there is no {path}")
        torch.set_num_threads(self.threads)

    def warn_if_busy(self) -> None:
        """Threads that wait for a core can make either side a hundred times slower."""
        if hasattr(os, "getloadavg") and (load := os.getloadavg()[0]) > (os.cpu_count() or 1):
            logger.warning("the machine is busy (load %.1f), so these times mean little", load)

    @cached_property
    def machine(self) -> str:
        gpu = f", {torch.cuda.get_device_name()}" if self.device == "cuda" else ""
        software = f"Python {platform.python_version()}, torch {torch.__version__}"
        return f"{_processor()}, {os.cpu_count()} cores{gpu}, {software}"

    def target(self, ratio: float) -> float | None:
        """The targets were set for the CPU."""
        return ratio if self.device == "cpu" else None

    def clock(self) -> float:
        if self.device == "cuda":
            torch.cuda.synchronize()
        return time.perf_counter()

    def seconds(self, work: Callable[[], object], at_least: float = 0) -> float:
        """The mean time of a call, over as many as fill `at_least` seconds."""
        calls, started = 0, self.clock()
        while True:
            _result = work()  # Held, so that freeing it is not timed.
            calls += 1
            if (elapsed := self.clock() - started) >= at_least:
                return elapsed / calls

    def take_turns(self, *turns: Turn, rounds: int) -> list[list[float]]:
        """Each side's times. They alternate, so that a drift in the machine's speed touches all alike."""
        times: list[list[float]] = [[] for _ in turns]
        gc.collect()
        gc.freeze()  # Or each side would pay for walking over the corpora and the other side's library.
        try:
            for _ in range(self.rounds or rounds):
                for turn, own in zip(turns, times, strict=True):
                    gc.collect()
                    own.append(turn())
        finally:
            gc.unfreeze()
        return times

    def model(self, name: str, make: Callable[[Path], object]) -> Path:
        """The model given by `--name`, or else the work folder's, which `make` writes the first time."""
        path = self.given[name] or self.work / name
        if not path.exists():
            logger.info("Training %s, once", path)
            make(path)
        return path

    @cached_property
    def tagger(self) -> Path:
        return self.given["tagger"] or trained("conll2003")

    @cached_property
    def parser(self) -> Path:
        return self.given["parser"] or trained("ewt_greedy")


@cache
def corpus(name: str) -> list[Sentence]:
    return neuralseq.read(locate(f"{CORPORA}/{name}"))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
