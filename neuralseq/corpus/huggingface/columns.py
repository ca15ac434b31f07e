"""Which columns of a dataset hold the words, the layers and the dependencies."""

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from neuralseq.errors import DataError, choices

if TYPE_CHECKING:
    from datasets import Dataset


_USUAL_COLUMNS = {
    "word": ("tokens", "words"),
    "tag": ("tag", "ner_tags", "tags", "labels"),
    "heads": ("head", "heads"),
    "relations": ("deprel", "deprels", "relations"),
}
_LABEL_TYPE = re.compile(r"(large_)?string|u?int\d+|bool|null")

Rows = list[list[Any]]


def list_columns(dataset: "Dataset") -> dict[str, Rows]:
    """The columns that hold a list of strings, integers or booleans in each row."""
    table = dataset.with_format("arrow")[:]
    return {
        column: [row or [] for row in table[column].to_pylist()]
        for column, feature in dataset.features.items()
        if _LABEL_TYPE.fullmatch(getattr(getattr(feature, "feature", None), "dtype", ""))
    }


def choose_columns(
    lists: Mapping[str, Rows], known: Collection[str], columns: Mapping[str, str] | None, place: str
) -> dict[str, str]:
    """The dataset's column for each of our names."""
    chosen = {ours: column for ours, column in (columns or {}).items() if column is not None}
    word = chosen.setdefault("word", usual_column("word", lists) or "tokens")
    for column in chosen.values():
        if column not in known:
            raise DataError(f"{place} has no column {column!r}; {choices(column, known)}")
        if column not in lists:
            raise DataError(f"{place}: the column {column!r} does not hold a list of words or labels a row")
    if columns:
        return chosen
    chosen |= {ours: usual for ours in _USUAL_COLUMNS if (usual := usual_column(ours, lists))}
    for column, rows in lists.items():
        # A list of comments fits a sentence only by chance, while a damaged layer fits most.
        fitting = sum(len(row) == len(words) for row, words in zip(rows, lists[word], strict=True))
        if column not in chosen.values() and 2 * fitting >= len(rows):
            chosen.setdefault(column, column)
    return chosen


def usual_column(ours: str, columns: Collection[str]) -> str | None:
    return next((column for column in _USUAL_COLUMNS[ours] if column in columns), None)
