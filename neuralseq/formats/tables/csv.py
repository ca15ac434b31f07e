"""The `csv` format: spreadsheet exports with one token a row.

Sentences are separated by a column of sentence ids, by empty rows, or by a token index that starts again. The
delimiter and the header are inferred from the first lines of the file.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from neuralseq.corpus.partial import are_span_tags
from neuralseq.corpus.schemes import is_span_tag
from neuralseq.corpus.sentence import BLANKS, Sentence, split_words
from neuralseq.corpus.span_layers import in_file_notation
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, is_number
from neuralseq.formats.tables.cells import (
    DELIMITERS,
    MAX_TITLE_LINES,
    is_empty,
    join_cells,
    padded,
    split_cells,
)
from neuralseq.formats.tables.column_names import (
    INDEX_HEADING,
    LABEL_HEADING,
    WORD_HEADING,
    Column,
    check_width,
    name_columns,
)
from neuralseq.formats.tables.table import LONGEST_LIKELY_SENTENCE, WORD, Table, TableSource
from neuralseq.formats.writing import align_columns, nonempty, table_layers

_SENTENCE_HEADING = re.compile(r"(sentence|sent)[ _.-]*(#|id|idx|index|no|nr|num|number)?\.?", re.IGNORECASE)
_DOCUMENT_HEADING = re.compile(r"(document|doc)[ _.-]*(#|id|idx|index|no|nr|num|number)?\.?", re.IGNORECASE)
_ID = re.compile(r"|(s|sent|sentence)?[ _:#-]*[0-9]+", re.IGNORECASE)
# The cells that can be read back. Reading strips whitespace from a cell, unless the cell has nothing else.
_CELL = re.compile(f" *|(?![{BLANKS}])[^\r\n]+(?<![{BLANKS}])")
_COMMENT = re.compile(r' *"?##+ +[^\s,;|"]')  # As in KLUE. No token has a space after its `##`.


# The layout of a file


@dataclass(frozen=True)
class Sheet:
    """The layout of a CSV file. Columns are counted from 0, and are None if the file lacks them.

    Attributes:
        delimiter: The character between cells.
        width: The number of columns.
        header: The headings, if the file has a header row.
        start: The number of lines before the first token: any title, and the header.
        sentence: The column of sentence ids, which is filled on every row or only on a sentence's first row.
        document: The column of document ids, which is filled in the same way.
        index: The column that numbers the tokens.
        sample: The cells of the first rows of tokens.
    """

    delimiter: str
    width: int
    header: tuple[str, ...] | None
    start: int
    sentence: int | None
    document: int | None
    index: int | None
    sample: list[list[str]]

    def has_columns_of(self, other: "Sheet") -> bool:
        """Return whether this file has the same header and the same number of columns as `other`."""
        return (self.header, self.width) == (other.header, other.width)

    def new_ids(self, cells: list[str], ids: dict[int, str]) -> dict[int, str]:
        """Return the document and sentence ids of a row, by column, that differ from the current `ids`."""
        columns = (n for n in (self.document, self.sentence) if n is not None)
        return {n: cells[n] for n in columns if cells[n].strip() and cells[n] != ids.get(n)}


def infer_sheet(sample: list[str], names: Sequence[str] | None = None) -> Sheet:
    """Infer the layout of a CSV file from its first lines.

    `names` are the user's column names. Like headings, they can identify the columns of ids.
    """
    sample = _without_comments(sample)
    most_common = max(DELIMITERS, key=lambda delimiter: sum(delimiter in line for line in sample))
    delimiter, start = _find_header(sample) or (most_common, 0)
    header = tuple(split_cells(sample[start - 1], delimiter)) if start else None
    rows = [cells for line in sample[start:] if not is_empty(cells := split_cells(line, delimiter))]
    width = len(header) if header else max(Counter(map(len, rows)).most_common(1), default=(1, 0))[0]
    rows = [padded(row, width) for row in rows]

    def find(heading: re.Pattern[str]) -> int | None:
        """Return the first column whose name or heading matches the pattern, or None."""
        columns = (
            n for row in (names, header) for n, name in enumerate(row or ()) if heading.fullmatch(name)
        )
        return next((n for n in columns if n < width), None)

    sentence, index = find(_SENTENCE_HEADING), find(INDEX_HEADING)
    has_ids = any(row[0] for row in rows) and all(_ID.fullmatch(row[0]) for row in rows)
    if sentence is None and index is None and width > 2 and has_ids:
        index = 0
    # A column with the heading `id`, or with none, identifies sentences if its value usually repeats.
    if sentence is None and index is not None:
        values = [row[index] for row in rows]
        if 2 * sum(right in ("", left) for left, right in pairwise(values)) >= len(values) - 1 > 0:
            sentence, index = index, None
    return Sheet(delimiter, width, header, start, sentence, find(_DOCUMENT_HEADING), index, rows)


def _without_comments(lines: list[str]) -> list[str]:
    """Return the lines with an empty one in place of each comment."""
    return ["" if _COMMENT.match(line) else line for line in lines]


def _find_header(sample: list[str]) -> tuple[str, int] | None:
    """Return the delimiter and the line number (from 1) of the header row, or None if there is no header."""
    for number, line in enumerate(sample[:MAX_TITLE_LINES], 1):
        for delimiter in DELIMITERS:
            cells = split_cells(line, delimiter)
            kinds = [
                any(map(h.fullmatch, cells))
                for h in (WORD_HEADING, LABEL_HEADING, _SENTENCE_HEADING, INDEX_HEADING)
            ]
            # A single heading may really be a token, as in `word,NN`. It is enough only on a first line
            # that does not end in a tag.
            one_is_enough = (
                number == 1 and len(cells) > 1 and not cells[-1].isupper() and not is_span_tag(cells[-1])
            )
            if sum(kinds) > 1 or (one_is_enough and (kinds[0] or LABEL_HEADING.fullmatch(cells[-1]))):
                return delimiter, number
    return None


def recognise(sample: list[str]) -> FormatMatch:
    """Rate how much the lines look like a spreadsheet export with one token a row."""
    sheet = infer_sheet(sample[:200])
    lines = [line for line in _without_comments(sample[sheet.start : 200]) if line.strip(BLANKS)]
    even = sum(len(split_cells(line, sheet.delimiter)) == sheet.width for line in lines)
    if sheet.width < 2 or even < 0.6 * len(lines) or not (lines or sheet.header):
        return FormatMatch.NO
    if sheet.delimiter == "\t":  # Tabs mean a column file, unless there are signs of a spreadsheet.
        is_quoted = bool(lines) and all(line.count('"') >= 2 * sheet.width for line in lines)
        has_title_or_ids = sheet.header and (sheet.start > 1 or sheet.sentence is not None)
        return FormatMatch.CERTAIN if is_quoted or has_title_or_ids else FormatMatch.NO
    if sheet.header:
        return FormatMatch.CERTAIN if lines else FormatMatch.POSSIBLE
    labels = [row[-1] for row in sheet.sample]
    if any(len(split_words(label)) > 1 for label in labels):
        return FormatMatch.NO
    if len(labels) > 1 and (are_span_tags(labels) or Column([labels]).has_span_tags):
        return FormatMatch.CERTAIN
    return FormatMatch.LIKELY if 2 * sum(map(str.isupper, labels)) > len(labels) > 1 else FormatMatch.POSSIBLE


# Reading


@dataclass(frozen=True, slots=True)
class CsvSource(TableSource):
    """The location and the original lines of a sentence in a CSV file.

    Attributes:
        sheet: The layout of the file.
        title: The lines above the header.
        block: The lines of the sentence, joined by newlines.
        lines: The line number of each token.
    """

    format: ClassVar[str] = "csv"
    sheet: Sheet
    title: tuple[str, ...]
    block: str
    lines: tuple[int, ...]

    def line_of(self, position: int) -> int:
        return self.lines[min(position, len(self.lines) - 1)]


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of a CSV file, each with its original lines in its `source`."""
    sheet = infer_sheet(file.sample, file.columns)
    if not sheet.sample:
        return
    table = _infer_table(sheet, file, warnings)
    title = tuple(file.first_lines[: max(sheet.start - 1, 0)])
    document = None
    for count, rows in enumerate(_group_rows(sheet, file)):
        numbers, lines, cells = zip(*rows, strict=True)
        source = CsvSource(file.name, numbers[0], table, sheet, title, "\n".join(lines), numbers)
        if count == 0 and sheet.sentence is None and len(rows) > LONGEST_LIKELY_SENTENCE:
            warnings.add(
                str(source), f"{len(rows):,} rows form one sentence; is a `sentence` column missing?"
            )
        if sheet.document is not None and cells[0][sheet.document].strip():
            document = cells[0][sheet.document]
        sentence = table.sentence(cells, source, warnings)
        sentence.document = document
        yield sentence


def _infer_table(sheet: Sheet, file: InputFile, warnings: WarningCollector) -> Table:
    """Decide which columns hold the tokens and the layers, skipping ids and mostly empty columns."""
    check_width(file, sheet.width)
    columns = list(zip(*sheet.sample, strict=True))
    ids = {sheet.sentence, sheet.document, sheet.index}
    sparse = [n for n, cells in enumerate(columns) if n not in ids and 2 * cells.count("") > len(cells)]
    unused = [n for n in range(sheet.width) if n in ids or (n in sparse and file.columns is None)]
    leading = next((n for n in range(sheet.width) if n not in unused), 0)
    sample: list[list[list[str]]] = []
    with suppress(DataError):  # The fault is reported when the reader comes to it.
        for rows in _group_rows(sheet, InputFile(file.name, file.sample)):
            sample.append([cells for _, _, cells in rows])
    table = name_columns(file, sheet.width, sheet.header, sample, warnings, leading=leading, unused=unused)
    if sheet.header and file.columns is None and not WORD_HEADING.fullmatch(sheet.header[table.word]):
        warnings.add(
            file.name,
            f"no column is headed {WORD!r}, so the tokens are taken from {sheet.header[table.word]!r}",
        )
    for n in sparse:
        if n in unused and sheet.header and sheet.header[n]:
            warnings.add(file.name, f"the column {sheet.header[n]!r} is mostly empty, so it is not read")
    if 2 * sum(len(split_words(cell)) > 2 for cell in columns[table.word]) > len(sheet.sample):
        raise file.error(
            sheet.start + 1,
            f"expected one token a row, found {columns[table.word][0][:80]!r}; a table with a sentence in "
            "each row needs a column with one tag for each word (the format csv_sentences), or with spans "
            'such as [[0, 3, "PER"]]',
        )
    return table


def _row_cells(line: str, sheet: Sheet) -> list[str]:
    """Split a line into cells, adding or removing empty cells at the end to match the file's width.

    Spreadsheets differ in whether they write the empty cells at the end of a row.
    """
    cells = split_cells(line, sheet.delimiter)
    return padded(cells, sheet.width) if is_empty(cells[sheet.width :]) else cells


def _group_rows(sheet: Sheet, file: InputFile) -> Iterator[list[tuple[int, str, list[str]]]]:
    """Yield the rows of each sentence. A row is its line number, its text and its cells."""
    rows: list[tuple[int, str, list[str]]] = []
    ids: dict[int, str] = {}
    for number, line in file:
        cells = _row_cells(line, sheet)
        if number <= sheet.start or tuple(cells) == sheet.header or _COMMENT.match(line):
            continue
        if _ends_inside_quotes(line, cells):
            raise file.error(
                number, "a quoted cell does not end on its line; a cell cannot hold a line break"
            )
        if len(cells) != sheet.width:
            raise file.error(number, f"expected {sheet.width} cells, found {len(cells)}: {line[:80]!r}")
        changed = sheet.new_ids(cells, ids)
        ids |= changed
        if rows and (changed or _starts_sentence(sheet, rows[-1][2], cells)):
            yield rows
            rows = []
        if not is_empty(cells):
            rows.append((number, line, cells))
            if len(rows) > file.limits.sentence:
                raise file.sentence_too_long_error(rows[0][0], "a `sentence` column")
    if rows:
        yield rows


def _ends_inside_quotes(line: str, cells: list[str]) -> bool:
    """Return whether a quoted cell is still open at the end of `line`, which was split into `cells`."""
    if cells[-1] or line.count('"') % 2 == 0:
        return False
    return any(cell.startswith('"') and cell != '"' for cell in cells)


def _starts_sentence(sheet: Sheet, previous: list[str], cells: list[str]) -> bool:
    """Return whether the row `cells` ends the sentence of the row `previous`, in a file with no sentence ids.

    It does if it is empty, or if its token index is not greater than the previous one.
    """
    if sheet.sentence is not None:
        return False
    if sheet.index is None or is_empty(cells):
        return is_empty(cells)
    before, after = previous[sheet.index], cells[sheet.index]
    return is_number(before) and is_number(after) and int(after) <= int(before)


# Writing


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield the header, and then the rows of each sentence.

    A file has one header, so the first sentence decides for all. If it was read from CSV, the original rows
    are kept and extended. Otherwise new rows are written, with a sentence number, the token and the layers.
    """
    origin: CsvSource | None = None
    names: list[str] | None = None
    ids: dict[int, str] = {}
    for number, sentence in nonempty(map(in_file_notation, sentences), warnings, "csv"):
        given, predicted = table_layers(sentence, _CELL, warnings, "csv")
        source = sentence.source
        if not (isinstance(source, CsvSource) and len(source.lines) == len(sentence)):
            source = None
        layers = given | predicted
        if source and (names is None or origin):
            layers = source.table.new_columns(given, predicted)
        if names is None:
            origin, names = source, list(layers)
            yield _header_text(origin, names)
        added = align_columns(layers, names, sentence, warnings)
        if origin is None:
            yield "".join(
                join_cells((str(number), *row), ",") for row in zip(sentence.tokens, *added, strict=True)
            )
        elif source and source.sheet.has_columns_of(origin.sheet):
            changed = source.sheet.new_ids(_row_cells(source.block.partition("\n")[0], source.sheet), ids)
            if ids and not changed and source.sheet.sentence is not None:
                warnings.add(sentence.place, "two sentences in a row have one id, and will read back as one")
            ids |= changed
            yield _updated_rows(source, sentence, given, added, origin.sheet.delimiter)
        else:
            raise DataError(f"{sentence.place}: the sentence does not fit the columns of {origin.name}")


def _header_text(origin: CsvSource | None, added: list[str]) -> str:
    """Return the title and header of the file `origin` (or of a new file), with the headings `added`."""
    if origin is None:
        return join_cells(["sentence", WORD, *added], ",")
    delimiter, header = origin.sheet.delimiter, origin.sheet.header
    title = (
        line + "\n" if line.startswith("sep=") else join_cells(split_cells(line, delimiter), delimiter)
        for line in origin.title
    )
    return "".join(title) + (join_cells([*header, *added], delimiter) if header else "")


def _updated_rows(
    source: CsvSource, sentence: Sentence, given: dict[str, list[str]], added: list[list[str]], delimiter: str
) -> str:
    """Return the original rows of a sentence as text, with edited values and with new columns at the end.

    Args:
        source: The original rows.
        sentence: The sentence, which has as many tokens as when it was read.
        given: The current tags of the layers that were not predicted.
        added: The columns to append.
        delimiter: The delimiter of the output file.
    """
    lines = []
    for position, line in enumerate(source.block.split("\n")):
        cells = source.table.updated_row(_row_cells(line, source.sheet), sentence.tokens, given, position)
        lines.append(join_cells([*cells, *(tags[position] for tags in added)], delimiter))
    return "".join(lines) + ("\n" if source.sheet.sentence is None else "")


FORMAT = Format("csv", (".csv",), recognise, read, write, has_columns=True)
