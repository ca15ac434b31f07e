"""The bar chart of the speed ratios."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from neuralseq.files import atomic_write

from . import results

_COLOURS = ("#0072b2", "#8fc7e8", "#009e73", "#e69f00")


def draw(runs: list[results.Run], path: Path) -> None:
    """Write a chart to `path` with one bar for each ratio. Results that are differences are left out."""
    rows = [row for row in results.rows(runs) if not any(each.as_difference for each in row.values())]
    if not rows:
        return
    conditions = results.conditions(runs)
    figure = Figure(figsize=(10, 1.2 + 0.34 * len(rows)), layout="constrained")
    axes, height = figure.subplots(), 0.8 / len(conditions)
    for index, (condition, colour) in enumerate(zip(conditions, _COLOURS, strict=False)):
        found = {y - 0.4 + (index + 0.5) * height: r[condition] for y, r in enumerate(rows) if condition in r}
        # Bars start at a ratio of 1, so a bar points to the left where the peer is faster.
        widths = [comparison.ratio - 1 for comparison in found.values()]
        bars = axes.barh(list(found), widths, height, left=1, color=colour, label=condition)
        axes.bar_label(bars, [comparison.outcome for comparison in found.values()], padding=4, fontsize=8)
    firsts = [next(iter(row.values())) for row in rows]
    axes.set_yticks(range(len(rows)), [f"{c.work} · {c.peer}".replace("`", "") for c in firsts], fontsize=9)
    ratios = [comparison.ratio for row in rows for comparison in row.values()]
    axes.set(xscale="log", xlim=(min(1, *ratios) / 2, 2 * max(10, *ratios)), ylim=(len(rows) - 0.5, -0.5))
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}×"), minor_locator=NullLocator())
    axes.set(xlabel="Speed of neuralseq relative to the peer (higher is better)", axisbelow=True)
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=len(conditions), frameon=False)
    # With a fixed salt and no date, the same results give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "speed"}), atomic_write(path) as scratch:
        figure.savefig(scratch, metadata={"Date": None})
