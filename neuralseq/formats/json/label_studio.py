"""The `label_studio` format: the CSV export of Label Studio, with a text in each row and its spans as JSON.

The columns are the keys of the tool's JSON-MIN export, so each row is converted to such a record. Any other
table with a column `text` and a column of character spans, as pandas writes it, is read in the same way.
"""

import ast
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar
from warnings import catch_warnings

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.json.records import JsonSource, checked_value, read_records
from neuralseq.formats.json.schema import Record, parse_spans
from neuralseq.formats.tables import csv_sentences
from neuralseq.formats.tables.cells import DELIMITERS, MAX_TITLE_LINES, Row, read_rows, split_cells

_OWN_COLUMNS = {"id", "annotation_id", "annotator", "created_at", "updated_at", "lead_time", "agreement"}
_HEADER = re.compile(r'(?:^|([,;\t|]))[" ]*annotation[_ ]id[" ]*(?:$|([,;\t|]))', re.IGNORECASE)
_SPANS = re.compile(r"""\[\s*(\{\s*["']|[(\[]\s*\d+\s*,\s*\d+\s*,\s*["']|\]$)""")
_SAMPLE_ROWS = 50


@dataclass(frozen=True, slots=True)
class LabelStudioSource(JsonSource):
    """The location of a row. `text` is the row as a JSON record, which is how it is written back."""

    format: ClassVar[str] = "label_studio"


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the header has the columns that Label Studio adds, or the rows have spans."""
    return FormatMatch.CERTAIN if _find_header(sample) else FormatMatch.NO


def _find_header(sample: list[str]) -> tuple[int, str] | None:
    """Return the number of the header's line and its separator, or None."""
    for number, line in enumerate(sample[:MAX_TITLE_LINES], 1):
        if (found := _HEADER.search(line)) and (found[1] or found[2]) and "annotator" in line.lower():
            return number, found[1] or found[2]
    for delimiter in DELIMITERS if sample else ():
        if "text" in map(str.lower, split_cells(sample[0], delimiter)) and _has_spans(sample, delimiter):
            return None if csv_sentences.recognise(sample) else (1, delimiter)
    return None


def _has_spans(sample: list[str], delimiter: str) -> bool:
    """Return whether a cell in the first rows is a list of spans."""
    with suppress(DataError):
        for _, cells in islice(read_rows(InputFile("", sample), delimiter), _SAMPLE_ROWS):
            lists = (_parse_list(cell) for cell in cells if _SPANS.match(cell))
            if any(items and all(map(parse_spans, items)) for items in lists):
                return True
    return False


def _parse_list(cell: str) -> list[Any] | None:
    """Return the list that a cell holds as JSON or as a Python literal, or None if it holds neither."""
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    with (
        suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError),
        catch_warnings(action="ignore"),
    ):
        return json.loads(json.dumps(ast.literal_eval(cell.strip())))
    return None


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence for each row."""
    return read_records(_records(file, warnings), file, warnings)


def _records(file: InputFile, warnings: WarningCollector) -> Iterator[tuple[Any, JsonSource]]:
    """Yield each row as a record with its source. Only the first annotation of a task is read."""
    rows, previous = _rows(file), None
    names = [name.strip() for name in next(rows, (0, []))[1]]
    usual = {name: name.lower().replace(" ", "_") for name in names}
    names = [usual[name] if usual[name] in {*_OWN_COLUMNS, "text", "label"} else name for name in names]
    for line, cells in rows:
        if any(cells[len(names) :]) or len(cells) < len(names) - names.count(""):
            raise file.error(line, f"expected {len(names)} columns, found {len(cells)}")
        record = _record({name: cell for name, cell in zip(names, cells, strict=False) if name}, line, file)
        task = (record.get("id"), record["text"])
        location = file.place(line)
        if isinstance(record.get("label"), str):
            warnings.add(location, "'label' holds no spans, so it is read as the class of the sentence")
        if task == previous and "id" in record:
            warnings.add(location, "a task has several annotations; the first is read")
        elif not record["text"].strip() and not record.get("label"):
            warnings.add(location, "a row that has no text is left out")
        else:
            yield checked_value(record, LabelStudioSource(file.name, line, json.dumps(record)), file)
        previous = task


def _rows(file: InputFile) -> Iterator[Row]:
    """Yield the header and each row that is not blank."""
    if header := _find_header(file.sample):
        start, delimiter = header
        # Offsets count the spaces at the start of a text, so they are padding only if other cells have it.
        has_padded_spans = any(f'{delimiter} "[' in line for line in file.sample)
        is_padded = has_padded_spans or f"{delimiter} " in file.sample[start - 1]
        yield from read_rows(file, delimiter, start=start, is_padded=is_padded)
    elif any(map(str.strip, file.sample)):
        raise file.error(1, "expected the header of Label Studio, with annotation_id and annotator")


def _record(row: dict[str, str], line: int, file: InputFile) -> Record:
    """Return a row as a record. Its text is under `text`, and a single list of spans is under `label`."""
    spans = {}
    for name, cell in row.items():
        if name != "text" and _SPANS.match(cell.strip()):
            spans[name] = _parse_list(cell)
            if spans[name] is None:
                raise file.error(line, f"the column {name!r} is not valid JSON: {cell!r:.80}")
    others = [name for name, cell in row.items() if name not in _OWN_COLUMNS and name not in spans and cell]
    if "text" not in row and len(others) != 1:
        raise file.error(line, f"cannot tell which of the columns {others} is the text; rename it to text")
    text_name = "text" if "text" in row else others[0]
    if len(spans) == 1 and not row.get("label", "").strip():
        spans = {"label": spans.popitem()[1]}
    rest = {name: row[name] for name in row if name != text_name and (name in _OWN_COLUMNS or name in others)}
    return {**rest, "text": row[text_name], **spans}


FORMAT = Format("label_studio", (), recognise, read)
