"""Spreadsheet exports: a token a row, with sentences told apart by an id or by empty rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from neuralseq.corpus.sentence import FileSource, Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS, Document, Format, WarningCollector, is_number, split_words
from neuralseq.formats.csv_layout import Sheet, infer_sheet, is_empty, join_cells, recognise, split_cells
from neuralseq.formats.table import WORD, WORD_HEADING, Table, check_width, name_columns
from neuralseq.formats.writing import (
    aligned,
    not_empty,
    note_loss,
    require,
    table_layers,
    whole_sentence_layers,
)

# Reading trims the blanks around a cell, unless there is nothing else in it.
_CELL = re.compile(f" *|(?![{BLANKS}])[^\r\n]+(?<![{BLANKS}])")
_LONGEST_LIKELY_SENTENCE = 200


@dataclass(frozen=True, slots=True)
class CsvSource(FileSource):
    """`block` has the sentence's lines, and `title` those above the header."""

    format: ClassVar[str] = "csv"
    sheet: Sheet
    table: Table
    title: tuple[str, ...]
    block: str
    lines: tuple[int, ...]

    def line_of(self, position: int) -> int:
        return self.lines[min(position, len(self.lines) - 1)]

    @property
    def alias(self) -> str | None:
        return self.table.alias


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    sheet = infer_sheet(document.sample, document.columns)
    if not sheet.sample:
        return
    table = _table(sheet, document, notes)
    title = tuple(document.head[: max(sheet.start - 1, 0)])
    for count, rows in enumerate(_group_rows(sheet, document)):
        numbers, lines, cells = zip(*rows, strict=True)
        source = CsvSource(document.name, numbers[0], sheet, table, title, "\n".join(lines), numbers)
        if count == 0 and sheet.sentence is None and len(rows) > _LONGEST_LIKELY_SENTENCE:
            notes.add(str(source), f"{len(rows):,} rows form one sentence; is a `sentence` column missing?")
        yield table.sentence(cells, source, notes)


def _table(sheet: Sheet, document: Document, notes: WarningCollector) -> Table:
    check_width(document, sheet.width)
    columns = list(zip(*sheet.sample, strict=True))
    ids = {sheet.sentence, sheet.document, sheet.index}
    sparse = [n for n, cells in enumerate(columns) if n not in ids and 2 * cells.count("") > len(cells)]
    unused = [n for n in range(sheet.width) if n in ids or (n in sparse and document.columns is None)]
    leading = next((n for n in range(sheet.width) if n not in unused), 0)
    table = name_columns(document, sheet.width, sheet.header, leading=leading, unused=unused)
    if sheet.header and document.columns is None and not WORD_HEADING.fullmatch(sheet.header[table.word]):
        notes.add(
            document.name,
            f"no column is headed {WORD!r}, so the tokens are taken from {sheet.header[table.word]!r}",
        )
    for n in sparse:
        if n in unused and sheet.header and sheet.header[n]:
            notes.add(document.name, f"the column {sheet.header[n]!r} is mostly empty, so it is no layer")
    if 2 * sum(len(split_words(cell)) > 2 for cell in columns[table.word]) > len(sheet.sample):
        raise document.error(
            sheet.start + 1, f"expected one token a row, found {columns[table.word][0][:80]!r}"
        )
    return table


def _cells(line: str, sheet: Sheet) -> list[str]:
    """Spreadsheets differ on whether they write the empty cells that end a row."""
    cells = split_cells(line, sheet.delimiter)
    if len(cells) > sheet.width and is_empty(cells[sheet.width :]):
        return cells[: sheet.width]
    return cells + [""] * (sheet.width - len(cells))


def _group_rows(sheet: Sheet, document: Document) -> Iterator[list[tuple[int, str, list[str]]]]:
    """The number, text and cells of each sentence's rows."""
    rows: list[tuple[int, str, list[str]]] = []
    ids = {column: "" for column in (sheet.document, sheet.sentence) if column is not None}
    for number, line in document:
        cells = _cells(line, sheet)
        if number <= sheet.start or tuple(cells) == sheet.header:
            continue
        if _ends_inside_quotes(line, cells):
            raise document.error(
                number, "a quoted cell does not end on its line; a cell cannot hold a line break"
            )
        if len(cells) != sheet.width:
            raise document.error(number, f"expected {sheet.width} cells, found {len(cells)}: {line[:80]!r}")
        changed = {n: cells[n] for n in ids if cells[n].strip() and cells[n] != ids[n]}
        ids |= changed
        if rows and (changed or _starts_anew(sheet, rows[-1][2], cells)):
            yield rows
            rows = []
        if not is_empty(cells):
            rows.append((number, line, cells))
            if len(rows) > document.limits.sentence:
                raise document.endless_sentence(rows[0][0], "a `sentence` column")
    if rows:
        yield rows


def _ends_inside_quotes(line: str, cells: list[str]) -> bool:
    if cells[-1] or line.count('"') % 2 == 0:
        return False
    return any(cell.startswith('"') and cell != '"' for cell in cells)


def _starts_anew(sheet: Sheet, previous: list[str], cells: list[str]) -> bool:
    """With no column of sentences, one ends at an empty row, or where the index of tokens goes back."""
    if sheet.sentence is not None:
        return False
    if sheet.index is None or is_empty(cells):
        return is_empty(cells)
    before, after = previous[sheet.index], cells[sheet.index]
    return is_number(before) and is_number(after) and int(after) <= int(before)


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    """The first sentence decides between the original rows and new ones, since a file has one header."""
    origin: CsvSource | None = None
    names: list[str] | None = None
    for number, sentence in not_empty(sentences, notes, "csv"):
        note_loss(sentence, whole_sentence_layers(sentence), notes, "csv")
        given, predicted = table_layers(sentence, notes)
        for values in (sentence.tokens, *given.values(), *predicted.values()):
            require(_CELL, values, sentence, "csv")
        source = sentence.source
        if not (isinstance(source, CsvSource) and len(source.lines) == len(sentence)):
            source = None
        layers = given | predicted
        if source and (names is None or origin):
            layers = source.table.added(given, predicted)
        if names is None:
            origin, names = source, list(layers)
            yield _header(origin, names)
        added = aligned(layers, names, sentence, notes)
        if origin is None:
            yield "".join(
                join_cells((str(number), *row), ",") for row in zip(sentence.tokens, *added, strict=True)
            )
        elif source and source.sheet.has_columns_of(origin.sheet):
            yield _extended(source, sentence, given, added, origin.sheet.delimiter)
        else:
            raise DataError(f"{sentence.place}: the sentence does not fit the columns of {origin.name}")


def _header(origin: CsvSource | None, added: list[str]) -> str:
    if origin is None:
        return join_cells(["sentence", WORD, *added], ",")
    delimiter, header = origin.sheet.delimiter, origin.sheet.header
    title = (
        line + "\n" if line.startswith("sep=") else join_cells(split_cells(line, delimiter), delimiter)
        for line in origin.title
    )
    return "".join(title) + (join_cells([*header, *added], delimiter) if header else "")


def _extended(
    source: CsvSource, sentence: Sentence, given: dict[str, list[str]], added: list[list[str]], delimiter: str
) -> str:
    """The original rows, with any edits to the given layers and with new last columns."""
    lines = []
    for position, line in enumerate(source.block.split("\n")):
        cells = source.table.edited(_cells(line, source.sheet), sentence.tokens, given, position)
        lines.append(join_cells([*cells, *(tags[position] for tags in added)], delimiter))
    return "".join(lines) + ("\n" if source.sheet.sentence is None else "")


FORMAT = Format("csv", (".csv",), recognise, read, write, has_columns=True)
