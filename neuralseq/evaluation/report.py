"""Scores as text for a terminal."""

from typing import Any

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
