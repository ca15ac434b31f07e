"""JSON Lines: one object a sentence. A JSON array of such objects is read too."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from neuralseq.corpus.limits import Limits, batches
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import Document, Format, FormatMatch, WarningCollector
from neuralseq.formats.json.characters import Marked, Ranges, marked_text
from neuralseq.formats.json.keys import is_layer_key
from neuralseq.formats.json.record import JsonSource, parse_marked, parse_record
from neuralseq.formats.json.shapes import Record, as_record
from neuralseq.formats.json.values import json_values
from neuralseq.formats.json.writing import to_record
from neuralseq.tokenizer.splitter import BATCH_SIZE, BlankSplitter, Splitter

_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:')
_START_OF_PAIRS = re.compile(r'\s*(\[\s*){1,2}"([^"\\]|\\.)*+"\s*,\s*\{\s*"entities"')
# JSON lets these stand unescaped, but many programs take them for line ends.
_LINE_SEPARATORS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def recognise(head: list[str]) -> FormatMatch:
    start = "\n".join(head[:20])
    return FormatMatch.CERTAIN if _START.match(start) or _START_OF_PAIRS.match(start) else FormatMatch.NO


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    splitter, limits = document.splitter or Splitter(), document.limits
    entries = (_entry(value, source, notes, limits) for value, source in json_values(document))
    for batch in batches(entries, BATCH_SIZE, lambda entry: len(entry[2].text)):
        unsplit = [marked.text for _, marked, _ in batch if marked and marked.words is None]
        found = iter(splitter.words(unsplit) if unsplit else ())
        for record, marked, source in batch:
            if marked is None:
                yield parse_record(record, source, notes, limits)[0]
            else:
                words = next(found) if marked.words is None else marked.words
                yield parse_marked(record, marked, words, source, notes, limits)[0]


def _entry(
    value: Any, source: JsonSource, notes: WarningCollector, limits: Limits
) -> tuple[Record, Marked | None, JsonSource]:
    record = as_record(value)
    if not isinstance(record, dict):
        raise DataError(f'{source}: expected an object such as {{"tokens": [...]}}, found {source.text[:40]}')
    marked = marked_text(record, str(source), notes)
    if marked and marked.words is None:
        limits.check_text(marked.text, source)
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


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    for sentence in sentences:
        yield json.dumps(to_record(sentence), ensure_ascii=False).translate(_LINE_SEPARATORS) + "\n"


FORMAT = Format("jsonl", (".jsonl", ".ndjson", ".json"), recognise, read, write)
