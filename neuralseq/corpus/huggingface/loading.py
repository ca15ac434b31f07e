"""Finding one split of a dataset, on the hub or on disk."""

import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from neuralseq.errors import DataError, choices

if TYPE_CHECKING:
    from datasets import Dataset

logger = logging.getLogger(__name__)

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
    raise DataError(f"{path} has no split {split!r}; {choices(split, known)}")


def _place(path: str, split: str) -> str:
    return path if split == _UNSPLIT else f"{path}, split {split}"
