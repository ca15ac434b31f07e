"""Lists the files behind what a user names as input: a file, a folder, a glob pattern or a list of these."""

import glob
import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from neuralseq.errors import DataError
from neuralseq.files import expand_home
from neuralseq.formats.base import Format, first_few
from neuralseq.formats.lines import STANDARD_STREAM, input_name
from neuralseq.formats.registry import all_formats, format_named

logger = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
"""A file, a folder, a glob pattern, or a list of these."""

# Files that are often distributed with a corpus and hold no sentences.
_NOT_DATA = re.compile(
    r"(read_?me|licen[cs]e|copying|changelog|contributing|citation)([._-].*)?|makefile|stats\.xml"
    r"|thumbs\.db|desktop\.ini|.*\.(md|rst|pdf|py|pl|sh|ipynb|conf|cfg|ya?ml|toml|dtd|xsd|log|bak|png|jpe?g)"
    r"|.*~|~\$.*",
    re.IGNORECASE,
)
_HIDDEN = re.compile(r"\..*|__MACOSX|__pycache__")
_SPLIT = re.compile(r"(?<![a-z])(train|dev|valid|test)(?:ing|ation|[ab])?(?![a-z])", re.IGNORECASE)


class Input(NamedTuple):
    """One file to read.

    Attributes:
        path: The file, or "-" for standard input.
        companions: The other files that its reader opens, such as the text of a brat `.ann` file.
        format: The format that keeps its data in these files, or None for a file that stands alone.
    """

    path: str
    companions: tuple[str, ...] = ()
    format: Format | None = None


def input_files(paths: Paths, format: str | None = None) -> list[str]:
    """Return every file that `read` opens for `paths`, companion files included, in the order of reading.

    Args:
        paths: A file, a folder, a glob pattern, or a list of these.
        format: The name of the format, if the user gave one.
    """
    inputs, _ = _inputs(paths, format)
    return [path for entry in inputs for path in (entry.path, *entry.companions)]


def list_inputs(paths: Paths, format: str | None = None) -> list[Input]:
    """Return the inputs that `paths` stands for, and log the names of the files that are passed over.

    The arguments are those of `input_files`. A list keeps its order. The files of a folder, with those of its
    subfolders, and the matches of a pattern are in natural order, so that `2.txt` comes before `10.txt`.
    """
    inputs, skipped = _inputs(paths, format)
    for name in _names(paths):
        if len(inputs) > 1 and os.path.isdir(name):  # noqa: PTH112
            _warn_of_mixed_splits(name, inputs)
    if skipped:
        logger.warning("Not read as data: %s (name a file to read it)", ", ".join(first_few(skipped)))
    return inputs


def _warn_of_mixed_splits(folder: str, inputs: list[Input]) -> None:
    """Warn if the names of the files in a folder show that it has both training data and other splits."""
    paths = (Path(entry.path) for entry in inputs)
    inside = (str(path.relative_to(folder)) for path in paths if path.is_relative_to(folder))
    splits = {split.lower() for path in inside for split in _SPLIT.findall(path)}
    if "train" in splits and len(splits) > 1:
        names = " and ".join(sorted(splits))
        logger.warning(
            "%s has %s files, which are all read as one; name the files of one split", folder, names
        )


def describe(paths: Paths) -> str:
    """Return the name of `paths` in messages."""
    return ", ".join(map(input_name, _names(paths)))


def _names(paths: Paths) -> list[str]:
    """Return the argument as a list of strings, or raise a `DataError` if it holds anything but paths."""
    items = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) else [paths]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise DataError(f"expected a file, a folder, a pattern or a list of these, got {paths!r:.80}")
    return list(map(expand_home, items))


def _inputs(paths: Paths, format: str | None) -> tuple[list[Input], list[str]]:
    """Return the inputs that `paths` stands for, and the files that were found but hold no data."""
    formats = [f for f in ([format_named(format)] if format else all_formats()) if f.bundle]
    inputs: list[Input] = []
    skipped: list[str] = []
    bundled: set[str] = set()
    for name in _names(paths):
        if (found := _expand(name)) is None:
            entries = [_input_of(name, formats)]
        else:
            entries = []
            for path in found:
                entry, base = _input_of(path, formats), Path(path).name
                if _HIDDEN.fullmatch(base) or (not entry.format and _NOT_DATA.fullmatch(base)):
                    skipped.append(path)
                else:
                    entries.append(entry)
            if not entries:
                cause = (
                    "the folder holds" if Path(name).is_dir() else "no such file, and as a pattern it matches"
                )
                raise DataError(f"{name}: {cause} no data files")
        for entry in entries:
            if entry.path not in bundled:
                inputs.append(entry)
            if entry.format:
                bundled.update((entry.path, *entry.companions))
    return inputs, skipped


def _expand(name: str) -> list[str] | None:
    """Return the files of a folder or of a pattern in natural order, or None for any other name."""
    if name == STANDARD_STREAM:
        return None
    if os.path.isdir(name):  # noqa: PTH112  # `Path` would take "" for the current folder.
        return sorted(_files_in(name), key=_natural_key)
    if os.path.lexists(name) or not re.search(r"[*?[]", name):
        return None
    matches = glob.glob(name, recursive=True)  # noqa: PTH207  # `Path.glob` refuses absolute patterns.
    files = {file for match in matches for file in (_files_in(match) if Path(match).is_dir() else [match])}
    return sorted(files, key=_natural_key)


def _files_in(folder: str, ancestors: frozenset[Path] = frozenset()) -> Iterator[str]:
    """Yield the files in a folder and its subfolders. A hidden folder is yielded itself, and not entered.

    `ancestors` are the folders around it, which a link may lead back to.
    """
    if (resolved := Path(folder).resolve()) in ancestors:
        return
    try:
        children = list(Path(folder).iterdir())
    except OSError as error:
        raise DataError(f"{folder} cannot be read: {error.strerror or error}") from None
    for child in children:
        if child.is_dir() and not _HIDDEN.fullmatch(child.name):
            yield from _files_in(str(child), ancestors | {resolved})
        else:
            yield str(child)


def _natural_key(path: str) -> tuple[list[list[str | int]], str]:
    """Return a sort key that ignores case and compares runs of digits as numbers."""
    parts = (re.split(r"([0-9]+)", part.casefold()) for part in Path(path).parts)
    return [[int(piece) if n % 2 else piece for n, piece in enumerate(part)] for part in parts], path


def _input_of(path: str, formats: Iterable[Format]) -> Input:
    """Return the input that a file belongs to, asking each of the formats that use several files."""
    for format in formats:
        if format.bundle and Path(path).name and (files := format.bundle(Path(path))):
            return Input(str(files[0]), tuple(map(str, files[1:])), format)
    return Input(path)
