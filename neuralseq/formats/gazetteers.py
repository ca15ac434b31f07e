"""Reads gazetteers: lists of phrases, and rules that give each phrase a label."""

import os
from collections.abc import Iterator

from neuralseq.corpus.words import normal_form
from neuralseq.errors import DataError
from neuralseq.formats.lines import input_name, read_lines


def read_gazetteer(path: str | os.PathLike[str]) -> list[str]:
    """Return the distinct entries of a file that has one word or phrase on each line.

    Raises:
        DataError: If the file has no entry, or a line has several fields.
    """
    entries: dict[str, None] = {}
    for location, fields in _rows(path):
        if len(fields) > 1:
            raise DataError(
                f"{location}: expected one word or phrase, got {len(fields)} fields with tabs between them; "
                "give a file for each kind of name"
            )
        entries[fields[0]] = None
    return list(entries)


def read_rules(path: str | os.PathLike[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Read a file whose lines each have a phrase, a tab and a label.

    A line that starts with `#` and has no tab is a comment.

    Returns:
        The label of each phrase, and the file and line of each phrase.

    Raises:
        DataError: If the file is empty, a line is not a rule, or a phrase has two labels.
    """
    labels: dict[str, str] = {}
    locations: dict[str, str] = {}
    for location, fields in _rows(path):
        if len(fields) == 1 and fields[0].startswith("#"):
            continue
        if len(fields) != 2:
            line = "\t".join(fields)
            raise DataError(f"{location}: expected a phrase, a tab and a label, got {line!r:.80}")
        phrase, label = normal_form(fields[0]), fields[1]
        locations.setdefault(phrase, location)
        if (earlier := labels.setdefault(phrase, label)) != label:
            raise DataError(
                f"{location}: {phrase!r:.80} has the label {label!r} here, "
                f"but {earlier!r} in {locations[phrase]}"
            )
    return labels, locations


def _rows(path: str | os.PathLike[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield the location and the tab-separated fields of each line that is not blank. There must be one."""
    path = os.fspath(path)
    name, is_empty = input_name(path), True
    for number, line in enumerate(read_lines(path), start=1):
        if line := line.strip():
            is_empty = False
            yield f"{name}, line {number}", [" ".join(field.split()) for field in line.split("\t")]
    if is_empty:
        raise DataError(f"{name} has no entries")
