"""The `jsonl` format: JSON Lines, with one object (a record) for each sentence. A JSON array is read too.

There are two kinds of record. In a record with a list of tokens, span offsets count tokens. In a record with
raw text, as annotation tools export it, they count characters.

This module reads and writes the file. `dialects` brings the records of other tools into the usual shape.
`records` converts a record to a sentence, with the help of `characters` for the second kind, and `writing`
converts it back. `schema` knows the keys and span shapes. `label_studio` reads the same records from CSV.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.json.records import JsonSource, checked_value, read_records
from neuralseq.formats.json.writing import to_record

_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:')
_START_OF_PAIRS = re.compile(r'\s*(\[\s*){1,2}"([^"\\]|\\.)*+"\s*,\s*\{\s*"(entities|heads)"')
# JSON allows these characters unescaped, but many programs treat them as line ends.
_LINE_SEPARATORS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}

_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_PIECE_CHARACTERS = 1 << 16


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the lines start with a JSON object, an array of objects or spaCy's pairs."""
    start = "\n".join(sample[:20])
    return FormatMatch.CERTAIN if _START.match(start) or _START_OF_PAIRS.match(start) else FormatMatch.NO


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence for each record."""
    return read_records(_json_values(file), file, warnings)


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield one line of JSON for each sentence."""
    for sentence in sentences:
        yield json.dumps(to_record(sentence), ensure_ascii=False).translate(_LINE_SEPARATORS) + "\n"


# From lines to JSON values


def _json_values(file: InputFile) -> Iterator[tuple[Any, JsonSource]]:
    """Yield each JSON value with its source. The first line shows whether there is one value a line."""
    lines = iter(file)
    nonblank = ((number, text) for number, line in lines if (text := line.removeprefix("\ufeff").strip()))
    for position, (number, line) in enumerate(nonblank):
        if position == 0 and (line[-1] in "{[," or (line.startswith("[") and not line.startswith('["'))):
            yield from _multiline_values(line, number, (text for _, text in lines), file)
            return
        try:
            value = json.loads(line)
        except (ValueError, RecursionError) as error:
            raise _syntax_error(error, number, file) from None
        yield checked_value(value, JsonSource(file.name, number, line), file)


def _multiline_values(
    text: str, line: int, rest: Iterator[str], file: InputFile
) -> Iterator[tuple[Any, JsonSource]]:
    """Yield the items of a JSON array, or a series of values that span lines, without loading the whole file.

    Args:
        text: The first line. It becomes a buffer of whole lines, which grows whenever a value is incomplete.
        line: The number of the first line.
        rest: The remaining lines.
        file: The input file, for its name and limits.
    """
    decoder, is_array = json.JSONDecoder(), text.startswith("[") and not text.startswith('["')
    counted, start = 0, int(is_array)  # `line` is the line number at the offset `counted` of `text`.

    def read_more() -> bool:
        """Drop the parsed lines from the buffer and append new ones. Return False at the end of the file."""
        nonlocal text, counted, start
        keep = text.rfind("\n", 0, counted) + 1
        more = _take_lines(rest, max(_PIECE_CHARACTERS, (len(text) - start) // 2))
        if more:
            text, counted, start = "\n".join([text[keep:], *more]), counted - keep, start - keep
        return bool(more)

    numbers = count(1)
    while True:
        start = gap.end() if (gap := _BETWEEN_RECORDS.match(text, start)) else start
        line, counted = line + text.count("\n", counted, start), start
        if text[start : start + 1] in ("", "]") and not text[start + 1 :].strip():
            if read_more():
                continue
            if text[start : start + 1] == ("]" if is_array else ""):
                return
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if error.pos == len(text) and read_more():
                continue
            raise _syntax_error(error, line + text.count("\n", start, error.pos), file) from None
        except (ValueError, RecursionError) as error:
            raise _syntax_error(error, line, file) from None
        yield checked_value(value, JsonSource(file.name, line, text[start:end], next(numbers)), file)
        start = end


def _take_lines(lines: Iterator[str], characters: int) -> list[str]:
    """Return the next lines, until they add up to at least `characters` or the input ends."""
    taken = []
    while characters > 0 and (line := next(lines, None)) is not None:
        taken.append(line)
        characters -= len(line) + 1
    return taken


def _syntax_error(error: Exception, line: int, file: InputFile) -> DataError:
    """Convert an exception of the JSON decoder to a `DataError` that names the line."""
    if isinstance(error, json.JSONDecodeError):
        cause = f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}"
    elif isinstance(error, RecursionError):
        cause = file.limits.excess("depth", "Python's recursion limit also applies to JSON")
    else:
        cause = "a number has too many digits"
    return file.error(line, cause)


FORMAT = Format("jsonl", (".jsonl", ".ndjson", ".json"), recognise, read, write)
