"""The results of the speed benchmarks: their data types, their JSON file and their Markdown table."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median
from textwrap import fill

from neuralseq.errors import DataError
from neuralseq.files import write_json, write_text

from ..processes import table

BEGIN, END = "<!-- speed:begin -->", "<!-- speed:end -->"
_WIDTH = 120


@dataclass
class Comparison:
    """The times of neuralseq and of one peer on the same work.

    Attributes:
        work: A description of the work.
        peer: The name of the other library.
        ours: The seconds that neuralseq took in each round.
        theirs: The seconds that the peer took in each round.
        tokens: The number of tokens processed, if the times are to be shown as tokens per second.
        as_difference: Whether the result is shown as a difference in seconds instead of a ratio.
        note: The text below the table that explains what was compared.
    """

    work: str
    peer: str
    ours: list[float]
    theirs: list[float]
    tokens: int | None = None
    as_difference: bool = False
    note: str = ""

    @property
    def ratio(self) -> float:
        """How many times as fast as the peer neuralseq is, by the median times."""
        return median(self.theirs) / median(self.ours)

    @property
    def outcome(self) -> str:
        """The ratio or the difference of the median times, formatted for the table."""
        if self.as_difference:
            return f"{median(self.ours) - median(self.theirs):+.2f} s"
        return f"{self.ratio:,.{2 if self.ratio < 3 else 1}f}×"


@dataclass
class Run:
    """The comparisons that one benchmark made on one device with one number of threads."""

    benchmark: str
    device: str
    threads: int
    machine: str
    comparisons: list[Comparison]

    @property
    def condition(self) -> str:
        """The device and the number of threads as a label, such as `2 threads`."""
        threads = "1 thread" if self.threads == 1 else f"{self.threads} threads"
        return threads if self.device == "cpu" else f"GPU and {threads}"


def read(path: Path) -> list[Run]:
    """Return the runs in a results file, or an empty list if the file does not exist."""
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
    """Save a run, replacing any with the same benchmark and condition, and return all runs in the file."""
    runs = [run for run in read(path) if (run.benchmark, run.condition) != (new.benchmark, new.condition)]
    runs.append(new)
    write_json(path, [asdict(run) for run in runs])
    return runs


def conditions(runs: list[Run]) -> list[str]:
    """Return the distinct conditions of the runs, sorted by device and number of threads."""
    return list(dict.fromkeys(run.condition for run in sorted(runs, key=lambda r: (r.device, r.threads))))


def rows(runs: list[Run]) -> list[dict[str, Comparison]]:
    """Group the comparisons by work and peer. Each group maps a condition to its comparison."""
    found: dict[tuple[str, str], dict[str, Comparison]] = {}
    for run in runs:
        for comparison in run.comparisons:
            found.setdefault((comparison.work, comparison.peer), {})[run.condition] = comparison
    return list(found.values())


def markdown(runs: list[Run]) -> str:
    """Format the runs as a Markdown table, followed by a list of notes."""
    columns = conditions(runs)
    figures = [f"{what}, {name}" for name in columns for what in ("neuralseq", "Peer", "Result")]
    header, lines = ["Work", "Peer", "Unit", *figures], [_cells(row, columns) for row in rows(runs)]
    machines = "; ".join(dict.fromkeys(run.machine for run in runs))
    notes = [f"Machine: {machines}."]
    notes += dict.fromkeys(note for run in runs for row in run.comparisons for note in row.note.splitlines())
    bullets = (
        fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        for note in notes
    )
    return "\n".join([table(header, lines), "", *bullets])


def insert(text: str, page: Path) -> None:
    """Write `text` between the `BEGIN` and `END` markers of a Markdown page, replacing what is there."""
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise DataError(f"{page} needs the lines {BEGIN} and {END}, between which the table goes")
    write_text(page, f"{before}{BEGIN}\n\n{text}\n\n{END}{after}")


def _cells(row: dict[str, Comparison], columns: list[str]) -> list[str]:
    """Return the cells of one table row: work, peer and unit, then three figures for each condition."""
    first = next(iter(row.values()))
    in_seconds = min(median(first.ours), median(first.theirs)) >= 1
    cells = [first.work, first.peer, "tokens/s" if first.tokens else "s" if in_seconds else "ms"]
    for name in columns:
        if name not in row:
            cells += ["", "", ""]
            continue
        for seconds in (median(row[name].ours), median(row[name].theirs)):
            figure = row[name].tokens / seconds if first.tokens else seconds if in_seconds else 1000 * seconds
            cells.append(f"{float(f'{figure:.3g}'):,.10g}")  # Three significant digits, with no exponent.
        cells.append(row[name].outcome)
    return cells
