"""Reads sentences from Hugging Face datasets: on the hub, in Parquet files or in a `save_to_disk` folder.

Each chosen column has a role: `word`, `heads`, `relations` or the name of a layer of tags. The `datasets`
library is slow to import, so it is imported only when a dataset is read.
"""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from sys import intern
from typing import TYPE_CHECKING, Any

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, Source
from neuralseq.corpus.span_layers import add_spans
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.files import expand_home
from neuralseq.formats.base import WarningCollector, check_heads, is_number

if TYPE_CHECKING:
    from datasets import Dataset

logger = logging.getLogger(__name__)
_USUAL_COLUMNS = {
    "word": ("tokens", "words"),
    "tag": ("tag", "ner_tags", "tags", "labels"),
    "heads": ("head", "heads"),
    "relations": ("deprel", "deprels", "relations"),
}
_LABEL_TYPE = re.compile(r"(large_)?string|u?int\d+|bool|null")

Rows = list[list[Any]]
_UNSPLIT = ""
_DEV_SPLITS = ("dev", "validation", "valid", "val")
_HUB_ID = re.compile(r"\w[\w.-]*(/[\w.-]+)?")
# The shard number in `train-00000-of-00002`, `train/0000` and `train/part-0`.
_SHARD = re.compile(r"(-\d+-of-\d+[^/]*|(^|/)(\d+|part[-.]\d[^/]*))$")
_NO_VALUE = (None, "None", "_")


def read_dataset(
    path: str | Path,
    split: str | None,
    *,
    role: str = "train",
    name: str | None = None,
    revision: str | None = None,
    columns: Mapping[str, str] | None = None,
    limits: Limits | None = None,
    plain_labels: bool = False,
) -> list[Sentence]:
    """Read one split of a dataset, with one sentence for each row.

    Args:
        path: A hub id, or a local path that `is_dataset` accepts.
        split: The name of the split, or None for the one called `role`, or else "train". A source that
            has no splits, such as one Parquet file, is read whole.
        role: What the sentences are for: "train", "dev" or "test".
        name: The configuration on the hub. In a folder of Parquet files, it is the subfolder, if there is
            one.
        revision: The branch, tag or commit on the hub.
        columns: The dataset's column for `word`, `heads`, `relations` and each layer of tags. By default,
            every column that has one value for each token is read.
        limits: The size limits of tokens, sentences and nested tags. The limit on lines does not apply.
        plain_labels: Whether labels without a prefix, such as `PER` beside a frequent `O`, are plain labels
            instead of IO spans.
    """
    if columns is not None and not isinstance(columns, Mapping):
        raise ConfigError(
            f"a dataset's columns must be a mapping, such as {{word: tokens, tag: ner_tags}}; got {columns}"
        )
    dataset, location = _load_split(expand_home(path), split, role, name, revision)
    lists = _list_columns(dataset)
    chosen = _choose_columns(lists, dataset.column_names, columns, location)
    values = {
        role: _with_label_names(dataset, column, lists[column], location) for role, column in chosen.items()
    }
    for role, column in chosen.items():
        if role != "heads" and any(type(value) is int for row in values[role] for value in row):
            logger.warning(
                "%s: %r holds integers with no names, so the numbers are the labels", location, column
            )

    sentences, limits, warnings = [], limits or Limits(), WarningCollector()
    for index, words in enumerate(lists[chosen["word"]]):
        if words in ([], ["-DOCSTART-"]):
            continue
        source = _RowSource(location, index, plain_labels)
        row = {role: rows[index] for role, rows in values.items()}
        for role, column in chosen.items():
            if len(row[role]) != len(words):
                raise DataError(f"{source}: {len(words)} tokens, but {len(row[role])} values in {column!r}")
        if others := _non_word_positions(lists, chosen, index):
            row = {role: [value for n, value in enumerate(row[role]) if n not in others] for role in row}
        sentences.append(limits.check(_build_sentence(row, source, warnings)))
    if not sentences:
        raise DataError(f"{location} is empty: it holds no sentences")
    warnings.log()
    add_spans(sentences)
    return sentences


def is_dataset(path: str | Path) -> bool:
    """Return whether `path` is a local Parquet file, a folder of them or a `save_to_disk` folder."""
    path = Path(expand_home(path))
    if path.is_dir():
        return _is_saved(path) or any(path.rglob("*.parquet"))
    return path.suffix.lower() == ".parquet" and path.is_file()


# Finding a split


def _load_split(
    path: str, split: str | None, role: str, name: str | None, revision: str | None
) -> tuple["Dataset", str]:
    """Load one split, and return it with its name for messages. The arguments are those of `read_dataset`."""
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
            key = _find_split(split, role, files, path)
            return _read_parquet(files[key]), _location(path, key)
    except DataError:
        raise
    except Exception as error:  # The hub's client, its HTTP library and Arrow share no narrower exception.
        failure = "cannot be read" if local else "is not a local path and cannot be loaded from the hub"
        raise DataError(f"{path} {failure}: {error}") from error
    splits = loaded if isinstance(loaded, Mapping) else {_UNSPLIT: loaded}
    key = _find_split(split, role, splits, path)
    return splits[key], _location(path, key)


def _is_saved(folder: Path) -> bool:
    """Return whether `save_to_disk` wrote this folder."""
    markers = (["dataset_dict.json"], ["state.json", "dataset_info.json"])
    return any(all((folder / name).is_file() for name in names) for names in markers)


def _parquet_splits(path: Path, name: str | None) -> dict[str, list[Path]]:
    """Group the Parquet files under `path` by split, with keys such as `train` or `data/en_ewt-ud-train`.

    If `name` is the name of a subfolder, only the files in that subfolder are used.
    """
    if path.is_file():
        return {_UNSPLIT: [path]}
    files = sorted(file.relative_to(path) for file in path.rglob("*.parquet") if file.is_file())
    splits: dict[str, list[Path]] = {}
    for file in [file for file in files if name in file.parts] or files:
        key = _SHARD.sub("", file.as_posix().replace(".parquet", ""))
        splits.setdefault(key, []).append(path / file)
    return splits


def _read_parquet(files: list[Path]) -> "Dataset":
    """Read Parquet files as one dataset, without the progress bar and cached copy of `load_dataset`."""
    from datasets import Dataset, concatenate_datasets
    from pyarrow.parquet import read_table

    return concatenate_datasets([Dataset(read_table(file)) for file in files])


def _find_split(split: str | None, role: str, known: Collection[str], path: str) -> str:
    """Return the key in `known` that equals `split`, or else `role`, or that ends in it.

    `path` is used in messages. The names `dev`, `validation`, `valid` and `val` are treated as synonyms.
    """
    if list(known) == [_UNSPLIT]:
        if split not in (None, "train") and split not in Path(path).name:
            logger.warning("%s has no splits, so all of it is read as %r", path, split)
        return _UNSPLIT
    wanted = split or role
    names = [wanted, *_DEV_SPLITS] if wanted in _DEV_SPLITS else [wanted]
    # A dataset that is made from one file calls its only split `train`, whatever it is for.
    for name in names if split else [*names, "train"]:
        found = [name] if name in known else [k for k in known if re.search(rf"[-_./]{re.escape(name)}$", k)]
        if len(found) > 1:
            raise DataError(f"{path}: the split {name!r} could be any of {', '.join(found)}; name one")
        if found:
            if name not in names and len(known) > 1:
                logger.warning("%s has no split %r, so its split %r is read instead", path, role, found[0])
            return found[0]
    raise DataError(f"{path} has no split {wanted!r}; {did_you_mean(wanted, known)}")


def _location(path: str, split: str) -> str:
    """Return the name of a split in messages, such as "owner/corpus, split test"."""
    return path if split == _UNSPLIT else f"{path}, split {split}"


# Choosing the columns


def _list_columns(dataset: "Dataset") -> dict[str, Rows]:
    """Return the rows of each column that holds lists of strings, integers or booleans."""
    table = dataset.with_format("arrow")[:]
    return {
        column: [row or [] for row in table[column].to_pylist()]
        for column, feature in dataset.features.items()
        if _LABEL_TYPE.fullmatch(getattr(getattr(feature, "feature", None), "dtype", ""))
    }


def _choose_columns(
    lists: Mapping[str, Rows], known: Collection[str], columns: Mapping[str, str] | None, location: str
) -> dict[str, str]:
    """Return the name of the dataset's column for each role.

    Args:
        lists: The rows of the columns that hold lists.
        known: The names of all the dataset's columns.
        columns: The user's choice of a column for each role. Without it, columns with the usual names get
            their usual roles, and other columns with one value for each token become layers.
        location: The name of the split in messages.
    """
    chosen = {role: column for role, column in (columns or {}).items() if column is not None}
    word = chosen.setdefault("word", _usual_column("word", lists) or "tokens")
    for column in chosen.values():
        if column not in known:
            raise DataError(f"{location} has no column {column!r}; {did_you_mean(column, known)}")
        if column not in lists:
            raise DataError(f"{location}: the column {column!r} does not hold lists of words or labels")
    if columns:
        return chosen
    chosen |= {role: usual for role in _USUAL_COLUMNS if (usual := _usual_column(role, lists))}
    for column, rows in lists.items():
        # A list of comments has one item a token only by chance, while even a damaged layer usually has.
        matching = sum(len(row) == len(words) for row, words in zip(rows, lists[word], strict=True))
        if column not in chosen.values() and 2 * matching >= len(rows):
            chosen.setdefault(column, column)
    return chosen


def _usual_column(role: str, columns: Collection[str]) -> str | None:
    """Return the first of the usual column names for `role` that is among `columns`, or None."""
    return next((column for column in _USUAL_COLUMNS[role] if column in columns), None)


# From rows to sentences


@dataclass(frozen=True, slots=True)
class _RowSource(Source):
    """The location of a row in a dataset. `line` is the index in `dataset[index]`, so it counts from 0."""

    plain_labels: bool = False

    def __str__(self) -> str:
        return f"{self.name}, row {self.line}"


def _with_label_names(dataset: "Dataset", column: str, rows: Rows, location: str) -> Rows:
    """Return the rows of a column with `ClassLabel` ids replaced by their names. Other rows are unchanged."""
    names = getattr(dataset.features[column].feature, "names", None)
    if names is None:
        return rows
    for index, row in enumerate(rows):
        for value in row:
            if value is None or not 0 <= value < len(names):
                source = _RowSource(location, index)
                raise DataError(f"{source}: {column!r} holds {value}, not an id from 0 to {len(names) - 1}")
    return [[names[value] for value in row] for row in rows]


def _non_word_positions(lists: Mapping[str, Rows], chosen: Mapping[str, str], index: int) -> set[int]:
    """Return the positions of the multiword tokens and empty nodes in row `index` of a UD dataset.

    They are the items with no head and no relation, in a sentence whose words have heads. They are found even
    if the dependencies are not among the `chosen` columns.
    """
    heads, relations = (chosen.get(role) or _usual_column(role, lists) for role in ("heads", "relations"))
    size = len(lists[chosen["word"]][index])
    if heads is None or len(lists[heads][index]) != size:
        return set()
    headless = {n for n, head in enumerate(lists[heads][index]) if head in _NO_VALUE}
    if len(headless) == size:
        return set()
    labels = lists[relations][index] if relations else []
    return headless - {n for n, label in enumerate(labels) if label not in _NO_VALUE}


def _build_sentence(row: Mapping[str, list[Any]], source: _RowSource, warnings: WarningCollector) -> Sentence:
    """Build a sentence from one row, which has a list for `word`, `heads`, `relations` and each layer."""
    for role in ("word", "tag"):
        if None in row.get(role, ()):
            raise DataError(f"{source}: {role} {row[role].index(None) + 1} is null")
    # As in CoNLL-U, `_` stands for no value, and a layer with no values at all is absent.
    layers = {
        role: ["_" if value is None else intern(str(value)) for value in values]
        for role, values in row.items()
        if values.count(None) < len(values)
    }
    tokens, heads, relations = layers.pop("word"), layers.pop("heads", []), layers.pop("relations", [])
    sentence = Sentence(tokens, layers, source=source)
    if any(relation not in _NO_VALUE for relation in relations):
        sentence.relations = relations
    if any(head not in _NO_VALUE for head in heads):
        for head in heads:
            if not is_number(head.removeprefix("-")):
                raise DataError(f"{source}: the head {head!r} is not a number")
        sentence.heads = list(map(int, heads))
        check_heads(sentence.heads, str(source), warnings)
    return sentence
