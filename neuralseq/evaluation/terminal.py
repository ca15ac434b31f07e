"""Scores and comparisons as text for a terminal."""

from typing import Any

from neuralseq.corpus.drawing.text import display_width, padded
from neuralseq.corpus.sentence import WORDS
from neuralseq.evaluation.comparison import Comparison
from neuralseq.evaluation.conll18 import CONLL18, Table
from neuralseq.evaluation.scorer import Scores
from neuralseq.messages import escape_controls

COLUMNS = ("precision", "recall", "f1", "gold", "predicted")
"""The columns of a table of scores by label."""
CONLL18_HEADING = "from raw text (CoNLL 2018)"
_CONLL18_COLUMNS = ("precision", "recall", "f1", "aligned_accuracy")
_SEGMENTATION_ROWS = ("Tokens", "Sentences", "Words")


def describe(scores: Scores) -> str:
    """Return the result of `score` as text: a table for each layer, and then the CoNLL 2018 table if any."""
    lines = [line for name, figures in sections(scores).items() for line in _layer_lines(name, figures)]
    if CONLL18 in scores:
        table = scores[CONLL18]
        if set(scores["layers"]) <= {WORDS}:  # The other rows would score columns that nothing predicted.
            table = {name: table[name] for name in _SEGMENTATION_ROWS}
        lines += [*filter(None, [alignment_note(scores)]), *_conll18_lines(table)]
    return "\n".join(lines)


def alignment_note(scores: Scores) -> str:
    """Return a note that the layers' scores leave out the words that are not aligned, or "" if all are."""
    words = scores[CONLL18]["Words"]
    # Spans are scored by their characters, so only the layers that count `tokens` leave any words out.
    if words["f1"] == 100 or not any("tokens" in figures for figures in scores["layers"].values()):
        return ""
    return f"The scores of each layer of tags or arcs count only the {words['correct']:,} aligned words."


def conll18_cells(table: Table) -> list[list[str]]:
    """Return the cells of the CoNLL 2018 table as text: a header, and then each row after its name."""
    rows = (
        [name, *(format_number(row[column]) if column in row else "" for column in _CONLL18_COLUMNS)]
        for name, row in table.items()
    )
    return [["", *(column.replace("_", " ") for column in _CONLL18_COLUMNS)], *rows]


def _conll18_lines(table: Table) -> list[str]:
    """Return the lines that show the CoNLL 2018 table."""
    lines = ("  {:9}{:>11}{:>11}{:>11}{:>18}".format(*cells).rstrip() for cells in conll18_cells(table))
    return [f"{CONLL18_HEADING}:", *lines]


def sections(scores: Scores) -> dict[str, dict[str, Any]]:
    """Return the scores of each layer by its name, and then those of all layers of spans together."""
    together = {"all layers of spans": scores["all_spans"]} if "all_spans" in scores else {}
    return {**scores["layers"], **together}


def _layer_lines(layer: str, figures: dict[str, Any]) -> list[str]:
    """Return the lines that show one layer: a table of F1 by label if it has one, then its other scores."""
    lines = [f"{escape_controls(layer)}:"]
    if "f1" in figures:
        rows = [*figures.get("labels", {}).items(), ("all", figures), *variants(figures).items()]
        rows = [(escape_controls(name), row) for name, row in rows]
        width = max(display_width(name) for name, _ in rows)
        lines.append(f"  {'':{width}}" + "".join(f"{column:>11}" for column in COLUMNS))
        lines += [
            f"  {padded(name, width)}" + "".join(f"{format_number(row[c]):>11}" for c in COLUMNS)
            for name, row in rows
        ]
    return lines + [
        f"  {key.replace('_', ' '):20}{format_number(value):>9}"
        for key, value in figures.items()
        if key not in (*COLUMNS, "correct") and not isinstance(value, dict)
    ]


def variants(figures: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return a layer's other ways of counting, such as `strict`, by the name of their row in a table."""
    return {
        f"all, {key.replace('_', ' ')}": row
        for key, row in figures.items()
        if key != "labels" and isinstance(row, dict)
    }


def format_number(value: float) -> str:
    """Format a count with thousands separators, or a score with two decimals."""
    return f"{value:,}" if isinstance(value, int) else f"{value:.2f}"


def describe_comparison(comparison: Comparison, first: str, second: str) -> str:
    """Return the result of `compare` as text. `first` and `second` are the systems' names."""
    first, second = escape_controls(first), escape_controls(second)
    width = max(map(display_width, (first, second, "difference")))
    lines = []
    for layer, result in comparison["layers"].items():
        low, high = result["interval"]
        better = second if result["difference"] > 0 else first
        verdict = f"{better} is better" if result["p_value"] < 0.05 else "the difference may be chance"
        lines += [
            f"{escape_controls(layer)}, {result['metric']}:",
            f"  {padded(first, width)}{result['first']:9.2f}",
            f"  {padded(second, width)}{result['second']:9.2f}",
            f"  {'difference':{width}}{result['difference']:+9.2f}  (95% interval {low:+.2f} to {high:+.2f})",
            f"  p = {result['p_value']:.4f}: {verdict}",
        ]
    size = f"{comparison['samples']:,} samples of {comparison['sentences']:,} sentences"
    return "\n".join([*lines, f"paired bootstrap, two-sided, {size}"])
