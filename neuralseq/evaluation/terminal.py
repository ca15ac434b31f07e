"""Scores and comparisons as text for a terminal."""

from typing import Any

from neuralseq.evaluation.comparison import Comparison
from neuralseq.evaluation.scorer import Scores

COLUMNS = ("precision", "recall", "f1", "gold", "predicted")


def describe(scores: Scores) -> str:
    return "\n".join(line for name, figures in sections(scores).items() for line in _layer(name, figures))


def sections(scores: Scores) -> dict[str, dict[str, Any]]:
    """The figures of each layer, and then those of several layers of spans together."""
    together = {"all layers of spans": scores["all_spans"]} if "all_spans" in scores else {}
    return {**scores["layers"], **together}


def _layer(layer: str, figures: dict[str, Any]) -> list[str]:
    lines = [f"{layer}:"]
    if "f1" in figures:
        rows = [*figures.get("labels", {}).items(), ("all", figures), *variants(figures).items()]
        width = max(len(name) for name, _ in rows)
        lines.append(f"  {'':{width}}" + "".join(f"{column:>11}" for column in COLUMNS))
        lines += [
            f"  {name:{width}}" + "".join(f"{number(row[c]):>11}" for c in COLUMNS) for name, row in rows
        ]
    return lines + [
        f"  {key.replace('_', ' '):20}{number(value):>9}"
        for key, value in figures.items()
        if key not in (*COLUMNS, "correct") and not isinstance(value, dict)
    ]


def variants(figures: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A layer's other ways of counting, such as `strict`, by the name of their row in a table."""
    return {
        f"all, {key.replace('_', ' ')}": row
        for key, row in figures.items()
        if key != "labels" and isinstance(row, dict)
    }


def number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.2f}"


def describe_comparison(comparison: Comparison, first: str, second: str) -> str:
    """With a name for each system."""
    width = max(len(first), len(second), len("difference"))
    lines = []
    for layer, result in comparison["layers"].items():
        low, high = result["interval"]
        better = second if result["difference"] > 0 else first
        verdict = f"{better} is better" if result["p_value"] < 0.05 else "the difference may be chance"
        lines += [
            f"{layer}, {result['metric']}:",
            f"  {first:{width}}{result['first']:9.2f}",
            f"  {second:{width}}{result['second']:9.2f}",
            f"  {'difference':{width}}{result['difference']:+9.2f}  (95% interval {low:+.2f} to {high:+.2f})",
            f"  p = {result['p_value']:.4f}: {verdict}",
        ]
    size = f"{comparison['samples']:,} samples of {comparison['sentences']:,} sentences"
    return "\n".join([*lines, f"paired bootstrap, two-sided, {size}"])
