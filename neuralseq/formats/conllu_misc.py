"""Reads and writes the layers that have no field of their own in CoNLL-U, as `name=value` in MISC."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from sys import intern

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError

# The style of UD's own MISC attributes (SpaceAfter, Gloss, LId). Such names are layers only if declared.
_UD_ATTRIBUTE = re.compile(r"[A-Z]+[a-z]")
_DECLARATION = "# misc_layers = "
# MISC values are escaped in the same way as UD's SpacesAfter attribute.
_ESCAPES = {"\\": r"\\", "|": r"\p", " ": r"\s", "\t": r"\t", "\r": r"\r", "\n": r"\n"}
_ESCAPE = str.maketrans(_ESCAPES)
_UNESCAPES = {escape: character for character, escape in _ESCAPES.items()}
_ESCAPED = re.compile(r"\\[\\pstrn]")


def read_layers(fields: Sequence[str], block: str) -> dict[str, list[str]]:
    """Return a layer for each MISC attribute that every word of a sentence has.

    Args:
        fields: The MISC field of each word.
        block: The lines of the sentence, where a comment may declare UD-style attribute names as layers.
    """
    declared = _declared_layers(block.split("\n")) if _DECLARATION in block else []
    names = [name for name in _attributes(fields[0]) if name in declared or not _UD_ATTRIBUTE.match(name)]
    words = [_attributes(field) for field in fields] if names else []
    return {
        name: [intern(_unescape(word[name])) for word in words]
        for name in names
        if all(name in word for word in words)
    }


def _attributes(field: str) -> dict[str, str]:
    """Return the `name=value` pairs of one MISC field, with the values still escaped."""
    return dict(item.split("=", 1) for item in field.split("|") if "=" in item)


def _unescape(value: str) -> str:
    """Replace the escapes in a MISC value, such as the one for `|`, by their characters."""
    return _ESCAPED.sub(lambda match: _UNESCAPES[match[0]], value)


def _declared_layers(lines: Iterable[str]) -> list[str]:
    """Return the layer names in the `# misc_layers` comment of a sentence's lines."""
    found = (line.removeprefix(_DECLARATION) for line in lines if line.startswith(_DECLARATION))
    return next(found, "").split("|")


def check_name(name: str, sentence: Sentence) -> None:
    """Raise a `DataError` if a layer's name cannot be the name of a MISC attribute."""
    if not re.fullmatch(r"[^=|\t\r\n]+", name):
        raise DataError(f"{sentence.place}: the layer name {name!r} cannot be written in CoNLL-U's MISC")


def with_attribute(field: str, name: str, value: str) -> str:
    """Return a MISC field with the attribute `name` set to `value`, and the other attributes unchanged."""
    items = [] if field == "_" else field.split("|")
    new = f"{name}={value.translate(_ESCAPE)}"
    for position, item in enumerate(items):
        if item.startswith(f"{name}="):
            items[position] = item if _unescape(item[len(name) + 1 :]) == value else new
            return "|".join(items)
    return "|".join([*items, new])


def declare_layers(names: Iterable[str], rows: list[list[str]]) -> list[list[str]]:
    """Return a sentence's rows with a `# misc_layers` comment for the `names` that look like UD's own."""
    names = [name for name in names if _UD_ATTRIBUTE.match(name)]
    if set(names) <= set(_declared_layers(row[0] for row in rows)):
        return rows
    rows = [row for row in rows if not row[0].startswith(_DECLARATION)]
    comments = list(takewhile(lambda row: len(row) == 1, rows))
    return [*comments, [_DECLARATION + "|".join(names)], *rows[len(comments) :]]
