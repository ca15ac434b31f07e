"""A user's own lemmas, which come before those of a model, and the file that lists them."""

import os
from collections.abc import Mapping, Sequence

from neuralseq.corpus.words import normal_form
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.lines import input_name, read_lines

Entries = Mapping[str, str] | Sequence[Sequence[str]]
"""The lemma of each word, or a list of entries, each `[word, lemma]` or `[word, upos, lemma]`."""


def read_lemmas(path: str | os.PathLike[str]) -> list[list[str]]:
    """Read a file of lemmas, and return its entries for `load(..., lemmas=...)`.

    Each line holds a word, optionally its UPOS tag, and its lemma, with tabs between them. Blank lines are
    skipped, and so are comments, which start with `#` and have no tab.

    Raises:
        DataError: If a line is not an entry, or gives another lemma than an earlier line did.
    """
    entries: dict[tuple[str, ...], str] = {}
    for number, line in enumerate(read_lines(os.fspath(path)), start=1):
        if not line.strip() or (line.startswith("#") and "\t" not in line):
            continue
        location = f"{input_name(os.fspath(path))}, line {number}"
        fields = [field.strip(" ") for field in line.split("\t")]
        if len(fields) == 3 and fields[1] in ("", "_"):
            del fields[1]
        if not _is_entry(fields):
            raise DataError(
                f"{location}: expected a word, an optional UPOS tag and a lemma, with tabs between them, "
                f"got {line!r:.80}"
            )
        *key, lemma = fields
        if (earlier := entries.setdefault(tuple(key), lemma)) != lemma:
            raise DataError(
                f"{location}: {key[0]!r} has the lemma {lemma!r} here, but {earlier!r} on an earlier line"
            )
    return [[*key, lemma] for key, lemma in entries.items()]


def index_entries(entries: Entries) -> dict[tuple[str, str | None], str]:
    """Return the lemma of each pair of a word in normal form and a tag. The tag None stands for any tag.

    Raises:
        ConfigError: If `entries` are not plain data of the right form, which could be saved with a model.
    """
    if not isinstance(entries, dict | list | tuple):
        raise ConfigError(
            f"expected lemmas as a dict or a list, got {entries!r:.80}; "
            "neuralseq.morphology.read_lemmas gives those of a file"
        )
    index = {}
    for entry in entries.items() if isinstance(entries, dict) else entries:
        if not _is_entry(entry):
            raise ConfigError(
                f"expected each of lemmas to be [word, lemma] or [word, upos, lemma], got {entry!r:.80}"
            )
        index[normal_form(entry[0]), entry[1] if len(entry) == 3 else None] = entry[-1]
    return index


def _is_entry(entry: object) -> bool:
    """Return whether `entry` is a list of two or three strings, each of which fits in a field of a line."""
    return (
        isinstance(entry, list | tuple)
        and len(entry) in (2, 3)
        and all(
            isinstance(field, str) and field.strip() and set(field).isdisjoint("\t\n\r") for field in entry
        )
    )
