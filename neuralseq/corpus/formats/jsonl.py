"""JSON Lines: one object a sentence. A JSON array of such objects is read too."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import Any

from neuralseq.corpus.formats.base import Document, Fit, Format, Notes
from neuralseq.corpus.formats.json_characters import Marked, Ranges, marked_text
from neuralseq.corpus.formats.json_keys import is_layer_key
from neuralseq.corpus.formats.json_record import JsonSource, parse_marked, parse_record
from neuralseq.corpus.formats.json_shapes import Record, as_record
from neuralseq.corpus.formats.json_writing import to_record
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.splitting import BATCH_SIZE, BlankSplitter, Splitter
from neuralseq.errors import DataError

_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:')
_START_OF_PAIRS = re.compile(r'\s*(\[\s*){1,2}"([^"\\]|\\.)*+"\s*,\s*\{\s*"entities"')
_BETWEEN_RECORDS = re.compile(r"[\s,]*")
# JSON lets these stand unescaped, but many programs take them for line ends.
_LINE_SEPARATORS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def recognise(head: list[str]) -> Fit:
    start = "\n".join(head[:20])
    return Fit.CERTAIN if _START.match(start) or _START_OF_PAIRS.match(start) else Fit.NO


def read(document: Document, notes: Notes) -> Iterator[Sentence]:
    splitter = document.splitter or Splitter()
    entries = (_entry(value, source, notes) for value, source in _records(document))
    while batch := list(islice(entries, BATCH_SIZE)):
        unsplit = [marked.text for _, marked, _ in batch if marked and marked.words is None]
        found = iter(splitter.words(unsplit) if unsplit else ())
        for record, marked, source in batch:
            if marked is None:
                yield parse_record(record, source, notes)[0]
            else:
                words = next(found) if marked.words is None else marked.words
                yield parse_marked(record, marked, words, source, notes)[0]


def _entry(value: Any, source: JsonSource, notes: Notes) -> tuple[Record, Marked | None, JsonSource]:
    record = as_record(value)
    if not isinstance(record, dict):
        raise DataError(f'{source}: expected an object such as {{"tokens": [...]}}, found {source.text[:40]}')
    marked = marked_text(record, str(source), notes)
    if marked and marked.words is None:
        marked.words = _tagged_words(record, marked.text)
    return record, marked, source


def _tagged_words(record: Record, text: str) -> Ranges | None:
    """Tags beside a text with no tokens are for what stands between its blanks."""
    lengths = {
        len(value)
        for key, value in record.items()
        if isinstance(value, list)
        and all(isinstance(item, str | int) for item in value)
        and (len(value) > 1 or is_layer_key(key))
    }
    if not lengths:
        return None
    [words] = BlankSplitter().words([text])
    return words if len(words) in lengths else None


def _records(document: Document) -> Iterator[tuple[Any, JsonSource]]:
    lines = iter(document)
    filled = ((number, line.removeprefix("\ufeff").strip()) for number, line in lines if line.strip())
    for position, (number, line) in enumerate(filled):
        if position == 0 and (line == "{" or (line.startswith("[") and not line.startswith('["'))):
            yield from _whole_text_records(
                "\n".join(chain([line], (text for _, text in lines))), number, document
            )
            return
        try:
            record = json.loads(line)
        except json.JSONDecodeError as error:
            raise _invalid(error, number, document) from None
        yield record, JsonSource(document.name, number, line)


def _whole_text_records(text: str, first_line: int, document: Document) -> Iterator[tuple[Any, JsonSource]]:
    """The objects of an array, or objects laid out over several lines."""
    decoder, is_array = json.JSONDecoder(), text.startswith("[")
    line, counted, end = first_line, 0, int(is_array)
    for number in count(1):
        gap = _BETWEEN_RECORDS.match(text, end)
        start = gap.end() if gap else end
        if text[start : start + 1] == ("]" if is_array else "") and not text[start + 1 :].strip():
            return
        try:
            record, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise _invalid(error, first_line + error.lineno - 1, document) from None
        line, counted = line + text.count("\n", counted, start), start
        yield record, JsonSource(document.name, line, text[start:end], number)


def _invalid(error: json.JSONDecodeError, line: int, document: Document) -> DataError:
    return document.error(line, f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}")


def write(sentences: Iterable[Sentence], notes: Notes) -> Iterator[str]:
    for sentence in sentences:
        yield json.dumps(to_record(sentence), ensure_ascii=False).translate(_LINE_SEPARATORS) + "\n"


FORMAT = Format("jsonl", (".jsonl", ".ndjson", ".json"), recognise, read, write)
