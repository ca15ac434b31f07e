"""The best trial of a search, beside the defaults."""

import csv
from collections.abc import Iterator
from pathlib import Path

from ..rows import Row


def gain(run: Path) -> Iterator[Row]:
    with (run / "results.csv").open(encoding="utf-8") as file:
        ranked = list(csv.DictReader(file))
    best, defaults = ranked[0], next(trial for trial in ranked if trial["trial"] == "0")
    yield {
        "Trials": str(len(ranked)),
        "Pruned": str(sum(trial["note"].startswith("pruned") for trial in ranked)),
        "The defaults on dev": f"{float(defaults['dev_mean']):.2f}",
        "The best on dev": f"{float(best['dev_mean']):.2f}",
        "The best on test": f"{float(best['test_mean']):.2f}",
    }
