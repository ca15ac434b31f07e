"""What a benchmark finds, and the JSON file in which findings add up."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from neuralseq.errors import DataError
from neuralseq.files import write_json


@dataclass
class Comparison:
    """One row of the table.

    Attributes:
        ours: The seconds that the work took in each round; `theirs` likewise.
        tokens: The size of the work, if it is to be shown as a rate.
        least_ratio: The target, as how many times faster than the peer.
        most_extra: The target, as how many seconds longer than the peer.
        note: What was compared, and how far the answers agree.
    """

    work: str
    peer: str
    ours: list[float]
    theirs: list[float]
    tokens: int | None = None
    least_ratio: float | None = None
    most_extra: float | None = None
    note: str = ""

    @property
    def ratio(self) -> float:
        return median(self.theirs) / median(self.ours)

    @property
    def extra(self) -> float:
        return median(self.ours) - median(self.theirs)

    @property
    def outcome(self) -> str:
        if self.most_extra is not None:
            return f"{self.extra:+.2f} s"
        return f"{self.ratio:,.{2 if self.ratio < 3 else 1}f}×"

    @property
    def misses_target(self) -> bool:
        if self.most_extra is not None:
            return self.extra > self.most_extra
        return self.least_ratio is not None and self.ratio < self.least_ratio


@dataclass
class Run:
    """One benchmark under one condition."""

    benchmark: str
    device: str
    threads: int
    machine: str
    comparisons: list[Comparison]

    @property
    def condition(self) -> str:
        threads = "1 thread" if self.threads == 1 else f"{self.threads} threads"
        return threads if self.device == "cpu" else f"GPU and {threads}"


def read(path: Path) -> list[Run]:
    if not path.exists():
        return []
    try:
        return [
            Run(**run | {"comparisons": [Comparison(**row) for row in run["comparisons"]]})
            for run in json.loads(path.read_bytes())
        ]
    except (ValueError, TypeError, KeyError) as error:
        raise DataError(f"{path} does not hold this command's results: {error}") from None


def add(path: Path, new: Run) -> list[Run]:
    """Save a run in place of any earlier one of its kind, and return all that the file holds."""
    runs = [run for run in read(path) if (run.benchmark, run.condition) != (new.benchmark, new.condition)]
    runs.append(new)
    write_json(path, [asdict(run) for run in runs])
    return runs
