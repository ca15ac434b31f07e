"""From the rows of a dataset to sentences.

Finding one split of a dataset, on the hub or on disk.

Which columns of a dataset hold the words, the layers and the dependencies.
"""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from sys import intern
from typing import TYPE_CHECKING, Any

from neuralseq.corpus.dependencies import tree_error
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, Source
from neuralseq.corpus.span_layers import add_spans
from neuralseq.errors import ConfigError, DataError, did_you_mean

logger = logging.getLogger(__name__)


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
            raise DataError(f"{place} has no column {column!r}; {did_you_mean(column, known)}")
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


if TYPE_CHECKING:
    from datasets import Dataset


_UNSPLIT = ""
_DEV_SPLITS = ("dev", "validation", "valid", "val")
_HUB_ID = re.compile(r"\w[\w.-]*(/[\w.-]+)?")
# The numbering in `train-00000-of-00002`, `train/0000` and `train/part-0`.
_SHARD = re.compile(r"(-\d+-of-\d+[^/]*|(^|/)(\d+|part[-.]\d[^/]*))$")


def is_dataset(path: str | Path) -> bool:
    """Whether this is a local Parquet file, a folder of them or a `save_to_disk` folder."""
    path = Path(path)
    if path.is_dir():
        return _is_saved(path) or any(path.rglob("*.parquet"))
    return path.suffix.lower() == ".parquet" and path.is_file()


def load_split(path: str, split: str | None, name: str | None, revision: str | None) -> tuple["Dataset", str]:
    """The split, and what to call it in messages."""
    local = is_dataset(path)
    if not local and Path(path).exists():
        raise DataError(f"{path} is not a Parquet file, a folder of them or a save_to_disk folder")
    if not local and (path.endswith(".parquet") or not _HUB_ID.fullmatch(path)):
        raise DataError(f"{path}: no such file or folder")

    import datasets

    try:
        if not local:
            loaded = datasets.load_dataset(path, name, revision=revision)
        elif _is_saved(Path(path)):
            loaded = datasets.load_from_disk(path)
        else:
            files = _parquet_splits(Path(path), name)
            key = _find_split(split, files, path)
            return _read_parquet(files[key]), _place(path, key)
    except DataError:
        raise
    except Exception as error:  # The hub's client, its HTTP library and Arrow share no narrower class.
        failure = "cannot be read" if local else "is not a local path and cannot be loaded from the hub"
        raise DataError(f"{path} {failure}: {error}") from error
    splits = loaded if isinstance(loaded, Mapping) else {_UNSPLIT: loaded}
    key = _find_split(split, splits, path)
    return splits[key], _place(path, key)


def _is_saved(folder: Path) -> bool:
    markers = (["dataset_dict.json"], ["state.json", "dataset_info.json"])
    return any(all((folder / name).is_file() for name in names) for names in markers)


def _parquet_splits(path: Path, name: str | None) -> dict[str, list[Path]]:
    """The shards of each split, under a key such as `train`, `data/train` or `en_ewt-ud-train`."""
    if path.is_file():
        return {_UNSPLIT: [path]}
    files = sorted(file.relative_to(path) for file in path.rglob("*.parquet") if file.is_file())
    splits: dict[str, list[Path]] = {}
    for file in [file for file in files if name in file.parts] or files:
        key = _SHARD.sub("", file.as_posix().replace(".parquet", ""))
        splits.setdefault(key, []).append(path / file)
    return splits


def _read_parquet(files: list[Path]) -> "Dataset":
    """Unlike `load_dataset`, this shows no progress bar and leaves no copy in the cache."""
    from datasets import Dataset, concatenate_datasets
    from pyarrow.parquet import read_table

    return concatenate_datasets([Dataset(read_table(file)) for file in files])


def _find_split(split: str | None, known: Collection[str], path: str) -> str:
    if list(known) == [_UNSPLIT]:
        if split not in (None, "train") and split not in Path(path).name:
            logger.warning("%s has no splits, so all of it is read as %r", path, split)
        return _UNSPLIT
    split = split or "train"
    for name in (split, *_DEV_SPLITS) if split in _DEV_SPLITS else (split,):
        if name in known:
            return name
        found = [key for key in known if re.search(rf"[-_./]{re.escape(name)}$", key)]
        if len(found) > 1:
            raise DataError(f"{path}: the split {split!r} could be any of {', '.join(found)}; name one")
        if found:
            return found[0]
    raise DataError(f"{path} has no split {split!r}; {did_you_mean(split, known)}")


def _place(path: str, split: str) -> str:
    return path if split == _UNSPLIT else f"{path}, split {split}"


if TYPE_CHECKING:
    from datasets import Dataset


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
        if fault := tree_error(sentence.heads):
            raise DataError(f"{source}: {fault}")
    return sentence
