"""Ranking the runs of a sweep by their dev scores: on screen, as CSV and as a picture."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean, stdev
from textwrap import shorten
from typing import NamedTuple

from neuralseq.files import atomic_write, write_text

_PLOTTED = 30
_LABEL_WIDTH = 70


@dataclass
class Outcome:
    """One run. `settings` tell it from the others but for its seed, and `note` says why it has no score."""

    settings: dict[str, str]
    folder: str
    scores: dict[str, float] = field(default_factory=dict)  # By split.
    seconds: float = 0.0
    note: str = ""


class Row(NamedTuple):
    """The runs that differ only in their seeds, the best first."""

    runs: list[Outcome]

    @property
    def name(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.runs[0].settings.items()) or "all"

    @property
    def note(self) -> str:
        return "; ".join(dict.fromkeys(run.note for run in self.runs if run.note))

    def values(self, split: str) -> list[float]:
        return [run.scores[split] for run in self.runs if split in run.scores]

    def spread(self, split: str) -> tuple[float | None, float | None]:
        """The mean, and the sample's standard deviation."""
        values = self.values(split)
        return fmean(values) if values else None, stdev(values) if len(values) > 1 else None


def rank(outcomes: Sequence[Outcome]) -> list[Row]:
    """By the mean dev score alone. Those with none come last."""
    groups: dict[tuple[tuple[str, str], ...], list[Outcome]] = {}
    for outcome in sorted(outcomes, key=lambda outcome: -outcome.scores.get("dev", -math.inf)):
        groups.setdefault(tuple(outcome.settings.items()), []).append(outcome)
    return sorted(map(Row, groups.values()), key=lambda row: -fmean(row.values("dev") or [-math.inf]))


def best_model(rows: Sequence[Row]) -> Path | None:
    return Path(rows[0].runs[0].folder) / "model" if rows and rows[0].values("dev") else None


def publish(rows: Sequence[Row], folder: Path) -> str:
    """Write `results.csv` and `results.png`, and return the table as text."""
    write_text(folder / "results.csv", _csv(rows))
    _plot([row for row in rows if row.values("dev")][:_PLOTTED], folder / "results.png")
    keys = _keys(rows)
    # Dotted keys take two lines, as a search varies many and they are long.
    groups, names = ([key.rpartition(".")[part] for key in keys] for part in (0, 2))
    lines = [("",) * 5 + (*groups, "")] if any(groups) else []
    lines.append(("rank", "dev", "test", "runs", "seconds", *names, ""))
    for place, row in enumerate(rows, 1):
        scores = (_plus_or_minus(*row.spread(split)) for split in ("dev", "test"))
        counts = str(len(row.values("dev"))), f"{fmean(run.seconds for run in row.runs):.0f}"
        lines.append(
            (str(place), *scores, *counts, *(row.runs[0].settings.get(key, "") for key in keys), row.note)
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return f"{table}\n\nBest model: {best_model(rows) or 'none'}"


def _keys(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row.runs[0].settings))


def _plus_or_minus(mean: float | None, deviation: float | None) -> str:
    return "-" if mean is None else f"{mean:.2f}" + ("" if deviation is None else f" ± {deviation:.2f}")


def _csv(rows: Sequence[Row]) -> str:
    keys, text = _keys(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    headings = ["dev_mean", "dev_deviation", "test_mean", "test_deviation", "runs", "best_run", "note"]
    writer.writerow(["rank", *map(_as_text, keys), *headings])
    for place, row in enumerate(rows, 1):
        best = row.runs[0]
        figures = (*row.spread("dev"), *row.spread("test"), len(row.values("dev")))
        settings = (_as_text(best.settings.get(key, "")) for key in keys)
        writer.writerow([place, *settings, *figures, _as_text(best.folder), _as_text(row.note)])
    return text.getvalue()


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking it for a formula."""
    is_number = cell[1:].replace(".", "", 1).isdecimal()
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) and not is_number else cell


def _plot(rows: Sequence[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 0.8 + 0.3 * len(rows)))
    axes = figure.subplots()
    for place, row in enumerate(rows):
        mean, deviation = row.spread("dev")
        axes.plot(row.values("dev"), [place] * len(row.values("dev")), ".", color="0.65")
        axes.errorbar(mean or 0.0, place, xerr=deviation, fmt="o", color="C0", capsize=3)
    axes.set_yticks(
        range(len(rows)),
        [shorten(row.name, _LABEL_WIDTH, placeholder=" …") for row in rows],
        fontsize=8,
        parse_math=False,
    )
    axes.set(xlabel="Dev score: each seed, and the mean with its deviation", ylim=(len(rows) - 0.4, -0.6))
    axes.grid(alpha=0.3)
    with atomic_write(path) as scratch:
        figure.savefig(scratch, dpi=120, bbox_inches="tight")
