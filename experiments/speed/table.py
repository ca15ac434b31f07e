"""The results as Markdown."""

from pathlib import Path
from statistics import median
from textwrap import fill

from neuralseq.errors import DataError
from neuralseq.files import write_text

from ..rows import table
from .results import Comparison, Run

BEGIN, END = "<!-- speed:begin -->", "<!-- speed:end -->"
_WIDTH = 120


def conditions(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(run.condition for run in sorted(runs, key=lambda r: (r.device, r.threads))))


def rows(runs: list[Run]) -> list[dict[str, Comparison]]:
    """For each work and peer, what was found under each condition."""
    found: dict[tuple[str, str], dict[str, Comparison]] = {}
    for run in runs:
        for comparison in run.comparisons:
            found.setdefault((comparison.work, comparison.peer), {})[run.condition] = comparison
    return list(found.values())


def markdown(runs: list[Run]) -> str:
    columns = conditions(runs)
    header = ["Work", "Peer", "Target", *(c for name in columns for c in (f"{name}: ours / peer", "Result"))]
    lines = []
    for row in rows(runs):
        first = next(iter(row.values()))
        cells = (cell for name in columns for cell in (_cells(row[name]) if name in row else ("", "")))
        lines.append([first.work, first.peer, _target(first), *cells])
    machines = "; ".join(dict.fromkeys(run.machine for run in runs))
    notes = [f"Times are medians over rounds in which the two sides take turns, on {machines}."]
    notes += dict.fromkeys(note for run in runs for row in run.comparisons for note in row.note.splitlines())
    bullets = (
        fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        for note in notes
    )
    return "\n".join([table(header, lines), "", *bullets])


def insert(text: str, page: Path) -> None:
    """Replace what stands between the page's two markers."""
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise DataError(f"{page} needs the lines {BEGIN} and {END}, between which the table goes")
    write_text(page, f"{before}{BEGIN}\n\n{text}\n\n{END}{after}")


def _target(row: Comparison) -> str:
    if row.most_extra is not None:
        return f"at most +{row.most_extra:g} s"
    return "" if row.least_ratio is None else f"{row.least_ratio:g}×"


def _cells(row: Comparison) -> tuple[str, str]:
    times = median(row.ours), median(row.theirs)
    if row.tokens is not None:
        figures, unit = [row.tokens / seconds for seconds in times], "tokens/s"
    elif min(times) < 1:
        figures, unit = [1000 * seconds for seconds in times], "ms"
    else:
        figures, unit = list(times), "s"
    both = " / ".join(f"{float(f'{figure:.3g}'):,.10g}" for figure in figures)
    return f"{both} {unit}", row.outcome + (", **missed**" if row.misses_target else "")
