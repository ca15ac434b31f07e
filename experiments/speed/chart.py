"""The results that have a target, as a picture."""

from collections.abc import Callable
from operator import attrgetter
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from neuralseq.files import atomic_write

from . import table
from .results import Comparison, Run

Row = dict[str, Comparison]

_COLOURS = ("#0072b2", "#8fc7e8", "#009e73", "#e69f00")
_MISSED = "#c1272d"


def draw(runs: list[Run], path: Path) -> None:
    rows, conditions = table.rows(runs), table.conditions(runs)
    panels = [
        (chosen, paint)
        for target, paint in (("least_ratio", _ratios), ("most_extra", _extra_seconds))
        if (chosen := [row for row in rows if getattr(_first(row), target) is not None])
    ]
    if not panels:
        return
    heights = [len(chosen) for chosen, _ in panels]
    figure = Figure(figsize=(10, 1.6 + 0.34 * sum(heights)), layout="constrained")
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (chosen, paint) in zip(column, panels, strict=True):
        paint(axes, chosen, conditions)
    figure.legend(*column[0].get_legend_handles_labels(), loc="outside upper right", ncols=5, frameon=False)
    # The same results then give the same bytes.
    with matplotlib.rc_context({"svg.hashsalt": "speed"}), atomic_write(path) as scratch:
        figure.savefig(scratch, metadata={"Date": None})


def _ratios(axes: Axes, rows: list[Row], conditions: list[str]) -> None:
    _bars(axes, rows, conditions, attrgetter("ratio"), attrgetter("least_ratio"))
    ratios = [comparison.ratio for row in rows for comparison in row.values()]
    axes.set_xscale("log")
    axes.set_xlim(min(0.5, min(ratios) / 2), 2 * max(100, *ratios))
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}×"), minor_locator=NullLocator())
    axes.set_xlabel("Times as fast as the peer (more is better; red misses the target)")


def _extra_seconds(axes: Axes, rows: list[Row], conditions: list[str]) -> None:
    _bars(axes, rows, conditions, attrgetter("extra"), attrgetter("most_extra"))
    axes.margins(x=0.15)
    axes.set_xlabel("Seconds longer than the peer (less is better)")


def _bars(
    axes: Axes,
    rows: list[Row],
    conditions: list[str],
    value: Callable[[Comparison], float],
    target: Callable[[Comparison], float],
) -> None:
    height = 0.8 / len(conditions)
    for index, (condition, colour) in enumerate(zip(conditions, _COLOURS, strict=False)):
        found = {y - 0.4 + (index + 0.5) * height: r[condition] for y, r in enumerate(rows) if condition in r}
        if not found:
            continue
        axes.barh(list(found), list(map(value, found.values())), height, color=colour, label=condition)
        for y, comparison in found.items():
            axes.annotate(
                comparison.outcome,
                (max(value(comparison), target(comparison)), y),
                (4, 0),
                textcoords="offset points",
                va="center",
                fontsize=8,
                color=_MISSED if comparison.misses_target else "black",
            )
    firsts, places = list(map(_first, rows)), range(len(rows))
    tops, bottoms = [y - 0.48 for y in places], [y + 0.48 for y in places]
    axes.vlines(list(map(target, firsts)), tops, bottoms, color="black", linewidth=2, label="Target")
    axes.set_yticks(places, [f"{c.work} · {c.peer}".replace("`", "") for c in firsts], fontsize=9)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(axis="x", alpha=0.3)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _first(row: Row) -> Comparison:
    return next(iter(row.values()))
