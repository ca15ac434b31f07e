"""The tables and plots of the report, as HTML. Labels are escaped here."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from neuralseq.corpus.drawing.text import escape
from neuralseq.evaluation.metric import Bin
from neuralseq.evaluation.outcomes import OutcomeKind
from neuralseq.evaluation.report.analysis import Confusion
from neuralseq.evaluation.terminal import COLUMNS, format_number

GOOD, BAD, NEUTRAL = "#2e9e4f", "#e5484d", "#3b82f6"
_MEANINGS = {
    OutcomeKind.TYPE: "the right extent, the wrong label",
    OutcomeKind.BOUNDARY: "the right label, the wrong extent",
    OutcomeKind.BOTH: "the wrong label and extent",
    OutcomeKind.MISSED: "nothing predicted for it",
    OutcomeKind.SPURIOUS: "nothing in the gold data for it",
    OutcomeKind.HEAD: "the right relation, the wrong head",
    OutcomeKind.RELATION: "the right head, the wrong relation",
    OutcomeKind.HEAD_AND_RELATION: "neither is right",
    OutcomeKind.SPLIT: "one token, found as several",
    OutcomeKind.MERGED: "several tokens, found as one",
    OutcomeKind.SHIFTED: "several tokens, cut in other places",
    OutcomeKind.EXPANSION: "the right token, the wrong words",
}
_PLOT, _MARGIN = 240, 44


def table(header: Iterable[str], rows: Iterable[Iterable[str]], kind: str = "numbers") -> str:
    """Return a table with the CSS class `kind`. The cells of `header` and `rows` must already be HTML."""
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>\n" for row in rows)
    return f'<div class="scroll"><table class="{kind}">\n<tr>{head}</tr>\n{body}</table></div>'


def _bar(share: float, colour: str) -> str:
    """Return a horizontal bar that is filled to `share`, from 0 to 1."""
    return f'<div class="bar"><div style="width:{share:.0%};background:{colour}"></div></div>'


def score_table(rows: Iterable[tuple[str, dict[str, Any]]]) -> str:
    """Return a table of precision, recall and F1, from pairs of a row's name and its scores."""
    cells = (
        [escape(name), *(format_number(row[column]) for column in COLUMNS), _bar(row["f1"] / 100, NEUTRAL)]
        for name, row in rows
    )
    return table(["", *COLUMNS, ""], cells)


def kind_table(kinds: Counter[OutcomeKind]) -> str:
    """Return a table of the number and share of the errors of each kind."""
    total = kinds.total()
    rows = (
        [
            f"{kind} <small>{_MEANINGS[kind]}</small>",
            f"{count:,}",
            f"{count / total:.0%}",
            _bar(count / total, BAD),
        ]
        for kind, count in kinds.most_common()
    )
    return table(["", "errors", "share", ""], rows)


def confusion_table(confusion: Confusion) -> str:
    """Return a confusion matrix as a table. Green shows a label's recall, and red the size of a confusion."""
    names = [escape(label) for label in confusion.labels]
    if confusion.pooled:
        names.append(f"<i>{confusion.pooled:,} others</i>")
    if confusion.has_none:
        names.append("<i>none</i>")
    counts = confusion.counts
    worst = max((n for i, row in enumerate(counts) for j, n in enumerate(row) if i != j), default=0)

    def cell(i: int, j: int) -> str:
        if not counts[i][j]:
            return "<td></td>"
        colour, share = (BAD, counts[i][j] / worst) if i != j else (GOOD, counts[i][j] / sum(counts[i]))
        if i == j == len(confusion.labels):  # The pooled labels, which may or may not agree.
            colour = "#888888"
        return f'<td style="background:{colour}{round(16 + 128 * share):02x}">{counts[i][j]:,}</td>'

    head = "".join(f"<th><span>{name}</span></th>" for name in names)
    body = "".join(
        f"<tr><th>{name}</th>{''.join(cell(i, j) for j in range(len(names)))}</tr>\n"
        for i, name in enumerate(names)
    )
    corner = "<th><small>predicted →<br>gold ↓</small></th>"
    kind = "matrix wide" if len(names) > 8 else "matrix"
    return f'<div class="scroll"><table class="{kind}">\n<tr>{corner}{head}</tr>\n{body}</table></div>'


def reliability_plot(bins: Sequence[Bin]) -> str:
    """Return an SVG plot of accuracy against confidence. Bins with more predictions get larger dots."""

    def x(value: float) -> str:
        return f"{_MARGIN + _PLOT * value:.1f}"

    def y(value: float) -> str:
        return f"{14 + _PLOT * (1 - value):.1f}"

    shapes = [f'<path d="M{x(0)} {y(0)}L{x(1)} {y(1)}" stroke="#888" stroke-dasharray="4"/>']
    for tick in (step / 5 for step in range(6)):
        shapes += [
            f'<path d="M{x(tick)} {y(0)}V{y(1)}M{x(0)} {y(tick)}H{x(1)}" stroke="#8884"/>',
            f'<text x="{x(tick)}" y="{y(0)}" dy="15">{tick:g}</text>',
            f'<text x="{_MARGIN - 6}" y="{y(tick)}" dy="4" text-anchor="end">{tick:g}</text>',
        ]
    points = " ".join(f"{x(part.confidence)},{y(part.accuracy)}" for part in bins)
    shapes.append(f'<polyline points="{points}" fill="none" stroke="{NEUTRAL}" stroke-width="1.5"/>')
    largest = max(part.size for part in bins)
    shapes += [
        f'<circle cx="{x(part.confidence)}" cy="{y(part.accuracy)}" '
        f'r="{2 + 8 * (part.size / largest) ** 0.5:.1f}" fill="{NEUTRAL}"/>'
        for part in bins
    ]
    shapes += [
        f'<text x="{x(0.5)}" y="{y(0)}" dy="32">confidence</text>',
        f'<text transform="translate(11 {y(0.5)}) rotate(-90)">share right</text>',
    ]
    size = _PLOT + _MARGIN + 14
    return (
        f'<svg width="{size}" height="{size}" role="img" aria-label="Share right against confidence" '
        f'fill="currentColor" font-size="12" text-anchor="middle">{"".join(shapes)}</svg>'
    )


def reliability_table(bins: Sequence[Bin]) -> str:
    """Return a table of the size, mean confidence and accuracy of each bin."""
    rows = (
        [f"{b.low:.1f}–{b.high:.1f}", f"{b.size:,}", f"{b.confidence:.3f}", f"{b.accuracy:.3f}"] for b in bins
    )
    return table(["confidence", "predictions", "mean", "share right"], rows)
