"""From the rows of a dataset to sentences."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from sys import intern
from typing import TYPE_CHECKING, Any

from neuralseq.corpus.dependencies import tree_fault
from neuralseq.corpus.huggingface.columns import Rows, choose_columns, list_columns, usual_column
from neuralseq.corpus.huggingface.loading import load_split
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, Source
from neuralseq.corpus.spans import add_spans
from neuralseq.errors import ConfigError, DataError

if TYPE_CHECKING:
    from datasets import Dataset

logger = logging.getLogger(__name__)

_BLANK = (None, "None", "_")


@dataclass(frozen=True, slots=True)
class _RowSource(Source):
    """`line` is the index in `dataset[index]`, so it counts from 0."""

    def __str__(self) -> str:
        return f"{self.name}, row {self.line}"


def read_dataset(
    path: str | Path,
    split: str | None,
    *,
    name: str | None = None,
    revision: str | None = None,
    columns: Mapping[str, str] | None = None,
    limits: Limits | None = None,
) -> list[Sentence]:
    """The sentences of one split, a row each.

    Args:
        path: A hub id, or a local path that `is_dataset` accepts.
        split: A source that has no splits, such as one Parquet file, is read whole.
        name: The configuration on the hub. In a folder of Parquet files, the subfolder, if there is one.
        revision: The branch, tag or commit on the hub.
        columns: The dataset's column for `word`, `heads`, `relations` and each layer of tags.
            By default, every column that has one value a token is read.
        limits: For tokens, sentences and nested tags. A dataset has no lines.
    """
    if columns is not None and not isinstance(columns, Mapping):
        raise ConfigError(
            f"a dataset's columns go by name, as {{word: tokens, tag: ner_tags}}; got {columns}"
        )
    dataset, place = load_split(str(path), split, name, revision)
    lists = list_columns(dataset)
    chosen = choose_columns(lists, dataset.column_names, columns, place)
    values = {ours: _with_names(dataset, column, lists[column], place) for ours, column in chosen.items()}
    for ours, column in chosen.items():
        if ours != "heads" and any(type(value) is int for row in values[ours] for value in row):
            logger.warning(
                "%s: %r holds integers with no names, so the numbers are the labels", place, column
            )

    sentences, limits = [], limits or Limits()
    for index, words in enumerate(lists[chosen["word"]]):
        if words in ([], ["-DOCSTART-"]):
            continue
        source = _RowSource(place, index)
        row = {ours: rows[index] for ours, rows in values.items()}
        for ours, column in chosen.items():
            if len(row[ours]) != len(words):
                raise DataError(f"{source}: {len(words)} tokens, but {len(row[ours])} values in {column!r}")
        if others := _non_words(lists, chosen, index):
            row = {ours: [value for at, value in enumerate(row[ours]) if at not in others] for ours in row}
        sentences.append(limits.check(_sentence(row, source)))
    if not sentences:
        raise DataError(f"{place} is empty: it holds no sentences")
    add_spans(sentences)
    return sentences


def _with_names(dataset: "Dataset", column: str, rows: Rows, place: str) -> Rows:
    """The rows, with the names of a `ClassLabel` for its ids."""
    names = getattr(dataset.features[column].feature, "names", None)
    if names is None:
        return rows
    for index, row in enumerate(rows):
        for value in row:
            if value is None or not 0 <= value < len(names):
                source = _RowSource(place, index)
                raise DataError(f"{source}: {column!r} holds {value}, not an id from 0 to {len(names) - 1}")
    return [[names[value] for value in row] for row in rows]


def _non_words(lists: Mapping[str, Rows], chosen: Mapping[str, str], index: int) -> set[int]:
    """The positions of multiword ranges and empty nodes: no head and no relation, where words have them.

    They are found even when the dependencies are not among the chosen columns.
    """
    heads, relations = (chosen.get(ours) or usual_column(ours, lists) for ours in ("heads", "relations"))
    size = len(lists[chosen["word"]][index])
    if heads is None or len(lists[heads][index]) != size:
        return set()
    headless = {at for at, head in enumerate(lists[heads][index]) if head in _BLANK}
    if len(headless) == size:
        return set()
    labels = lists[relations][index] if relations else []
    return headless - {at for at, label in enumerate(labels) if label not in _BLANK}


def _sentence(row: Mapping[str, list[Any]], source: _RowSource) -> Sentence:
    for ours in ("word", "tag"):
        if None in row.get(ours, ()):
            raise DataError(f"{source}: {ours} {row[ours].index(None) + 1} is null")
    # As in CoNLL-U, `_` stands for no value, and a layer with no values at all is absent.
    layers = {
        ours: ["_" if value is None else intern(str(value)) for value in values]
        for ours, values in row.items()
        if values.count(None) < len(values)
    }
    tokens, heads, relations = layers.pop("word"), layers.pop("heads", []), layers.pop("relations", [])
    sentence = Sentence(tokens, layers, source=source)
    if any(relation not in _BLANK for relation in relations):
        sentence.relations = relations
    if any(head not in _BLANK for head in heads):
        for head in heads:
            if not head.removeprefix("-").isdecimal():
                raise DataError(f"{source}: the head {head!r} is not a number")
        sentence.heads = list(map(int, heads))
        if fault := tree_fault(sentence.heads):
            raise DataError(f"{source}: {fault}")
    return sentence
