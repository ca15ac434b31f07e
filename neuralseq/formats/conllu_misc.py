"""Layers that CoNLL-U has no field for, kept in MISC as `name=value`."""

import re
from collections.abc import Container, Iterable, Sequence
from itertools import takewhile
from sys import intern

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError

# UD's own attributes (SpaceAfter, Gloss, LId) are spelt like this. They are layers only where declared.
_UD_ATTRIBUTE = re.compile(r"[A-Z]+[a-z]")
_DECLARATION = "# misc_layers = "
# The escapes of UD's SpacesAfter.
_ESCAPES = {"\\": r"\\", "|": r"\p", " ": r"\s", "\t": r"\t", "\r": r"\r", "\n": r"\n"}
_ESCAPE = str.maketrans(_ESCAPES)
_UNESCAPES = {escape: character for character, escape in _ESCAPES.items()}
_ESCAPED = re.compile(r"\\[\\pstrn]")


def read_layers(fields: Sequence[str], block: str, reserved: Container[str]) -> dict[str, list[str]]:
    """The attributes that every word of a sentence has."""
    declared = _declared(block.split("\n")) if _DECLARATION in block else []
    names = [
        name
        for name in _attributes(fields[0])
        if name not in reserved and (name in declared or not _UD_ATTRIBUTE.match(name))
    ]
    words = [_attributes(field) for field in fields] if names else []
    return {
        name: [intern(_unescape(word[name])) for word in words]
        for name in names
        if all(name in word for word in words)
    }


def _attributes(field: str) -> dict[str, str]:
    return dict(item.split("=", 1) for item in field.split("|") if "=" in item)


def _unescape(value: str) -> str:
    return _ESCAPED.sub(lambda match: _UNESCAPES[match[0]], value)


def _declared(lines: Iterable[str]) -> list[str]:
    found = (line.removeprefix(_DECLARATION) for line in lines if line.startswith(_DECLARATION))
    return next(found, "").split("|")


def check_name(name: str, sentence: Sentence) -> None:
    if not re.fullmatch(r"[^=|\t\r\n]+", name):
        raise DataError(f"{sentence.place}: the layer name {name!r} cannot be written in CoNLL-U's MISC")


def with_value(field: str, name: str, value: str) -> str:
    """A MISC field with one attribute set, and the others where they were."""
    items = [] if field == "_" else field.split("|")
    new = f"{name}={value.translate(_ESCAPE)}"
    for position, item in enumerate(items):
        if item.startswith(f"{name}="):
            items[position] = item if _unescape(item[len(name) + 1 :]) == value else new
            return "|".join(items)
    return "|".join([*items, new])


def declare(names: Iterable[str], lines: list[str]) -> list[str]:
    """A sentence's lines, with a comment for any layers that would be taken for UD's own attributes."""
    names = [name for name in names if _UD_ATTRIBUTE.match(name)]
    if set(names) <= set(_declared(lines)):
        return lines
    lines = [line for line in lines if not line.startswith(_DECLARATION)]
    comments = list(takewhile(lambda line: not line[:1].isdigit(), lines))
    return [*comments, _DECLARATION + "|".join(names), *lines[len(comments) :]]
