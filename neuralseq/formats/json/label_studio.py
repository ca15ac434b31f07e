"""The `label_studio` format: the CSV export of Label Studio, with a text in each row and its spans as JSON.

The columns are the keys of the tool's JSON-MIN export, so each row is converted to such a record.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from neuralseq.corpus.sentence import Sentence
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.json.records import JsonSource, checked_value, read_records
from neuralseq.formats.json.schema import Record
from neuralseq.formats.tables.cells import MAX_TITLE_LINES, Row, read_rows

_OWN_COLUMNS = {"id", "annotation_id", "annotator", "created_at", "updated_at", "lead_time", "agreement"}
_HEADER = re.compile(r'(?:^|([,;\t|]))[" ]*annotation[_ ]id[" ]*(?:$|([,;\t|]))', re.IGNORECASE)
_SPANS = re.compile(r'\[\s*(\{\s*"|\]$)')


@dataclass(frozen=True, slots=True)
class LabelStudioSource(JsonSource):
    """The location of a row. `text` is the row as a JSON record, which is how it is written back."""

    format: ClassVar[str] = "label_studio"


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the header has the columns that Label Studio adds."""
    return FormatMatch.CERTAIN if _find_header(sample) else FormatMatch.NO


def _find_header(sample: list[str]) -> tuple[int, str] | None:
    """Return the number of the header's line and its separator, or None."""
    for number, line in enumerate(sample[:MAX_TITLE_LINES], 1):
        if (found := _HEADER.search(line)) and (found[1] or found[2]) and "annotator" in line.lower():
            return number, found[1] or found[2]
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
        if any(cells[len(names) :]) or len(cells) < len(names) - names[::-1].count(""):
            raise file.error(line, f"expected {len(names)} columns, found {len(cells)}")
        record = _record({name: cell for name, cell in zip(names, cells, strict=False) if name}, line, file)
        task = (record.get("id"), record["text"])
        location = f"{file.name}, line {line}"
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
        yield from read_rows(file, header[1], start=header[0])
    elif any(map(str.strip, file.sample)):
        raise file.error(1, "expected the header of Label Studio, with annotation_id and annotator")


def _record(row: dict[str, str], line: int, file: InputFile) -> Record:
    """Return a row as a record. Its text is under `text`, and a single list of spans is under `label`."""
    spans = {}
    for name, cell in row.items():
        if name != "text" and _SPANS.match(cell.strip()):
            try:
                spans[name] = json.loads(cell)
            except (ValueError, RecursionError):
                raise file.error(line, f"the column {name!r} is not valid JSON: {cell!r:.80}") from None
    others = [name for name, cell in row.items() if name not in _OWN_COLUMNS and name not in spans and cell]
    if "text" not in row and len(others) != 1:
        raise file.error(line, f"cannot tell which of the columns {others} is the text; rename it to text")
    text_name = "text" if "text" in row else others[0]
    if len(spans) == 1 and not row.get("label", "").strip():
        spans = {"label": spans.popitem()[1]}
    rest = {name: cell for name, cell in row.items() if name in _OWN_COLUMNS or name in others}
    return {name: cell for name, cell in rest.items() if name != text_name} | {
        "text": row[text_name],
        **spans,
    }


FORMAT = Format("label_studio", (), recognise, read)
