"""From lines to JSON values: one a line, or laid out freely, perhaps as the items of an array."""

import json
import re
from collections.abc import Iterator
from itertools import count
from typing import Any

from neuralseq.errors import DataError
from neuralseq.formats.base import Document
from neuralseq.formats.json.record import JsonSource

_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_PIECE_CHARACTERS = 1 << 16


def json_values(document: Document) -> Iterator[tuple[Any, JsonSource]]:
    lines = iter(document)
    filled = ((number, text) for number, line in lines if (text := line.removeprefix("\ufeff").strip()))
    for position, (number, line) in enumerate(filled):
        if position == 0 and (line[-1] in "{[," or (line.startswith("[") and not line.startswith('["'))):
            yield from _laid_out(line, number, (text for _, text in lines), document)
            return
        try:
            value = json.loads(line)
        except (ValueError, RecursionError) as error:
            raise _invalid(error, number, document) from None
        yield _checked(value, JsonSource(document.name, number, line), document)


def _laid_out(
    text: str, line: int, rest: Iterator[str], document: Document
) -> Iterator[tuple[Any, JsonSource]]:
    """`text` holds whole lines, and takes more from `rest` whenever a value does not end in it."""
    decoder, is_array = json.JSONDecoder(), text.startswith("[") and not text.startswith('["')
    counted, start = 0, int(is_array)  # `line` is the number of the line that `counted` is in.

    def read_on() -> bool:
        nonlocal text, counted, start
        keep = text.rfind("\n", 0, counted) + 1
        more = _take(rest, max(_PIECE_CHARACTERS, (len(text) - start) // 2))
        if more:
            text, counted, start = "\n".join([text[keep:], *more]), counted - keep, start - keep
        return bool(more)

    numbers = count(1)
    while True:
        start = gap.end() if (gap := _BETWEEN_RECORDS.match(text, start)) else start
        line, counted = line + text.count("\n", counted, start), start
        if text[start : start + 1] in ("", "]") and not text[start + 1 :].strip():
            if read_on():
                continue
            if text[start : start + 1] == ("]" if is_array else ""):
                return
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if error.pos == len(text) and read_on():
                continue
            raise _invalid(error, line + text.count("\n", start, error.pos), document) from None
        except (ValueError, RecursionError) as error:
            raise _invalid(error, line, document) from None
        yield _checked(value, JsonSource(document.name, line, text[start:end], next(numbers)), document)
        start = end


def _take(lines: Iterator[str], characters: int) -> list[str]:
    taken = []
    while characters > 0 and (line := next(lines, None)) is not None:
        taken.append(line)
        characters -= len(line) + 1
    return taken


def _invalid(error: Exception, line: int, document: Document) -> DataError:
    if isinstance(error, json.JSONDecodeError):
        cause = f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}"
    elif isinstance(error, RecursionError):
        cause = document.limits.excess("depth", "JSON is also held to Python's limit on recursion")
    else:
        cause = "a number has too many digits"
    return document.error(line, cause)


def _checked(value: Any, source: JsonSource, document: Document) -> tuple[Any, JsonSource]:
    text, limits = source.text, document.limits
    if text.count("[") + text.count("{") > limits.depth and _depth(value) > limits.depth:
        raise limits.error("depth", source)
    if _SURROGATE_ESCAPE.search(text):
        try:
            json.dumps(value, ensure_ascii=False).encode()
        except UnicodeEncodeError as error:
            half = error.object[error.start]
            raise DataError(f"{source}: {half!a} is half of a character; was an emoji cut in two?") from None
    return value, source


def _depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, list | dict)]:
        depth += 1
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]
    return depth
