"""Scores as text for a terminal."""

from typing import Any

from neuralseq.evaluation.scorer import Scores

_COLUMNS = ("precision", "recall", "f1", "gold", "predicted")


def describe(scores: Scores) -> str:
    return "\n".join(line for layer, figures in scores["layers"].items() for line in _layer(layer, figures))


def _layer(layer: str, figures: dict[str, Any]) -> list[str]:
    lines, variants = (
        [f"{layer}:"],
        {key: row for key, row in figures.items() if key != "labels" and isinstance(row, dict)},
    )
    if "f1" in figures:
        rows = [*figures.get("labels", {}).items(), ("all", figures)]
        rows += [(f"all, {key.replace('_', ' ')}", row) for key, row in variants.items()]
        width = max(len(name) for name, _ in rows)
        lines.append(f"  {'':{width}}" + "".join(f"{column:>11}" for column in _COLUMNS))
        lines += [
            f"  {name:{width}}" + "".join(f"{_number(row[c]):>11}" for c in _COLUMNS) for name, row in rows
        ]
    rest = {
        key: value for key, value in figures.items() if key not in (*_COLUMNS, *variants, "correct", "labels")
    }
    return lines + [f"  {key.replace('_', ' '):20}{_number(value):>9}" for key, value in rest.items()]


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.2f}"
