"""Ranking the runs of a sweep by their dev scores, and showing them as text, as CSV and as a plot."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean, stdev
from textwrap import shorten
from typing import NamedTuple

from neuralseq.corpus.drawing.text import display_width, padded
from neuralseq.files import atomic_write, write_text
from neuralseq.messages import escape_controls

_MAX_PLOTTED_ROWS = 30
_LABEL_WIDTH = 70


@dataclass
class Outcome:
    """The result of one run of a sweep.

    Attributes:
        settings: The settings that distinguish it from the other runs. Runs with equal settings are ranked
            together, as different seeds or folds.
        folder: Its run folder.
        scores: Its main score on each split, "dev" and "test", that it was scored on.
        seconds: How long it took.
        note: Why it has no score, if it failed, was pruned or did not finish.
        fold: The fold that it is tested on, if it is part of a cross-validation.
    """

    settings: dict[str, str]
    folder: str
    scores: dict[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    note: str = ""
    fold: int | None = None


class Row(NamedTuple):
    """A row of the results table: the runs that differ only in seed or fold, the best on dev first."""

    runs: list[Outcome]

    @property
    def name(self) -> str:
        """The row's settings as `key=value` pairs, or "all" if no setting was varied."""
        return " ".join(f"{key}={value}" for key, value in self.runs[0].settings.items()) or "all"

    @property
    def note(self) -> str:
        """The distinct notes of the row's runs, joined by semicolons."""
        return "; ".join(dict.fromkeys(run.note for run in self.runs if run.note))

    def values(self, split: str) -> list[float]:
        """Return the scores on `split`, "dev" or "test", of the runs that have one."""
        return [run.scores[split] for run in self.runs if split in run.scores]

    def mean_and_deviation(self, split: str) -> tuple[float | None, float | None]:
        """Return the mean and sample standard deviation of the scores on `split`, each None if undefined."""
        values = self.values(split)
        return fmean(values) if values else None, stdev(values) if len(values) > 1 else None


def rank(outcomes: Sequence[Outcome]) -> list[Row]:
    """Group the runs by their settings, and sort the groups by mean dev score, the best first.

    Test scores play no part. Groups with no dev score come last.
    """
    groups: dict[tuple[tuple[str, str], ...], list[Outcome]] = {}
    for outcome in sorted(outcomes, key=lambda outcome: -outcome.scores.get("dev", -math.inf)):
        groups.setdefault(tuple(outcome.settings.items()), []).append(outcome)
    return sorted(map(Row, groups.values()), key=lambda row: -fmean(row.values("dev") or [-math.inf]))


def best_model(rows: Sequence[Row]) -> Path | None:
    """Return the model folder of the best run in the first of the ranked rows, or None if it has no score."""
    return Path(rows[0].runs[0].folder) / "model" if rows and rows[0].values("dev") else None


def publish(rows: Sequence[Row], folder: Path) -> str:
    """Write the ranked `rows` to `results.csv` and `results.png` in `folder`, and return them as text."""
    write_text(folder / "results.csv", _csv(rows))
    _plot([row for row in rows if row.values("dev")][:_MAX_PLOTTED_ROWS], folder / "results.png")
    keys = _keys(rows)
    # A dotted key's heading is split over two lines, because a search varies many long keys.
    groups, names = ([key.rpartition(".")[part] for key in keys] for part in (0, 2))
    lines = [("",) * 5 + (*groups, "")] if any(groups) else []
    lines.append(("rank", "dev", "test", "runs", "seconds", *names, ""))
    for position, row in enumerate(rows, 1):
        scores = (plus_or_minus(*row.mean_and_deviation(split)) for split in ("dev", "test"))
        counts = str(len(row.values("dev"))), f"{fmean(run.seconds for run in row.runs):.0f}"
        settings = (row.runs[0].settings.get(key, "") for key in keys)
        lines.append((str(position), *scores, *counts, *settings, row.note))
    if any(run.fold for row in rows for run in row.runs):  # No fold's model has learned from all the data.
        return f"{_aligned(lines)}\n"
    return f"{_aligned(lines)}\n\nBest model: {escape_controls(str(best_model(rows) or 'none'))}"


def _aligned(lines: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as text in left-aligned columns, with control characters escaped."""
    cells = [list(map(escape_controls, line)) for line in lines]
    widths = [max(map(display_width, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(padded, line, widths)).rstrip() for line in cells)


def _keys(rows: Sequence[Row]) -> list[str]:
    """Return the names of the settings that any of the rows has, in order of first appearance."""
    return list(dict.fromkeys(key for row in rows for key in row.runs[0].settings))


def plus_or_minus(mean: float | None, deviation: float | None) -> str:
    """Format a score as `mean ± deviation`, as the mean alone, or as `-` if there is no mean."""
    return "-" if mean is None else f"{mean:.2f}" + ("" if deviation is None else f" ± {deviation:.2f}")


def _csv(rows: Sequence[Row]) -> str:
    """Return the ranked rows as CSV text, with a header."""
    keys, text = _keys(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    headings = ["dev_mean", "dev_deviation", "test_mean", "test_deviation", "runs", "best_run", "note"]
    writer.writerow(["rank", *map(_escape_cell, keys), *headings])
    for position, row in enumerate(rows, 1):
        best = row.runs[0]
        figures = (*row.mean_and_deviation("dev"), *row.mean_and_deviation("test"), len(row.values("dev")))
        settings = (_escape_cell(best.settings.get(key, "")) for key in keys)
        writer.writerow([position, *settings, *figures, _escape_cell(best.folder), _escape_cell(row.note)])
    return text.getvalue()


def _escape_cell(cell: str) -> str:
    """Put a quote before a CSV cell that a spreadsheet would otherwise run as a formula."""
    is_number = cell[1:].replace(".", "", 1).isdecimal()
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) and not is_number else cell


def _plot(rows: Sequence[Row], path: Path) -> None:
    """Save to `path` a plot of each row's dev scores, with their mean and standard deviation."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 0.8 + 0.3 * len(rows)))
    axes = figure.subplots()
    for position, row in enumerate(rows):
        mean, deviation = row.mean_and_deviation("dev")
        axes.plot(row.values("dev"), [position] * len(row.values("dev")), ".", color="0.65")
        axes.errorbar(mean or 0.0, position, xerr=deviation, fmt="o", color="C0", capsize=3)
    axes.set_yticks(
        range(len(rows)),
        [shorten(escape_controls(row.name), _LABEL_WIDTH, placeholder=" …") for row in rows],
        fontsize=8,
        parse_math=False,
    )
    axes.set(xlabel="Dev score: each run, and the mean with its deviation", ylim=(len(rows) - 0.4, -0.6))
    axes.grid(alpha=0.3)
    with atomic_write(path) as scratch:
        figure.savefig(scratch, dpi=120, bbox_inches="tight")
