"""Splits the lines of CSV into cells, and joins cells into lines that a spreadsheet opens safely."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from neuralseq.corpus.sentence import BLANKS, split_words
from neuralseq.formats.base import InputFile

DELIMITERS = ",;\t|"
MAX_TITLE_LINES = 10
# A spreadsheet runs a cell that starts like this as a formula (CSV injection), unless an apostrophe comes
# first. A cell that already has apostrophes there gets one more, so that reading can always remove one.
_FORMULA = re.compile(r"'*[=+@\t-]")

Row = tuple[int, list[str]]
"""The number of the line where a row starts, and its cells."""


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, removing quotes, padding and the apostrophe that escapes a formula.

    A space as the `delimiter` stands for any run of whitespace. Such a line has no quotes or escapes.
    """
    if delimiter == " ":
        return split_words(line)
    cells = line.split(delimiter)
    if '"' in line:
        is_padded = delimiter + ' "' in line
        with suppress(csv.Error):  # The quotation mark is then a token, in a file that quotes nothing.
            cells = next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=is_padded))
    return list(map(unescape_cell, cells))


def unescape_cell(cell: str) -> str:
    """Return a cell without its padding, and without the apostrophe that escapes a formula."""
    cell = cell.strip(BLANKS) or cell
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def join_cells(cells: Iterable[str], delimiter: str) -> str:
    """Return the cells as one line with its line end, quoted where needed and with formulas escaped."""

    def escaped(cell: str) -> str:
        """Return one cell as it is written: with a formula escaped, and quoted if needed."""
        cell = "'" + cell if _FORMULA.match(cell) else cell
        # All the delimiters are quoted, because a spreadsheet splits at the one that its locale prefers.
        needs_quotes = any(character in cell for character in '"\n' + DELIMITERS)
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell

    return delimiter.join(map(escaped, cells)) + "\n"


def is_empty(cells: Iterable[str]) -> bool:
    """Return whether all the cells are empty or whitespace."""
    return not "".join(cells).strip(BLANKS)


def padded(cells: list[str], width: int) -> list[str]:
    """Return a row with `width` cells, by adding empty cells or removing the last ones."""
    return (cells + [""] * width)[:width]


def read_rows(
    file: InputFile, delimiter: str, *, start: int = 1, is_padded: bool = True, **dialect: Any
) -> Iterator[Row]:
    """Yield the rows that are not empty, of a file in which a quoted cell may hold line breaks.

    Args:
        file: The input file. If its quoting is broken, a `DataError` is raised.
        delimiter: The character between cells.
        start: The first line to read.
        is_padded: Whether spaces at the start of a cell are padding, and not part of its text.
        **dialect: Further options of `csv.reader`.
    """
    csv.field_size_limit(max(csv.field_size_limit(), min(file.limits.line, 2**31 - 1)))
    lines = (f"{line}\n" for number, line in file if number >= start)
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=is_padded, **dialect), start
    try:
        for cells in reader:
            if not is_empty(cells):
                yield number, cells
            number = start + reader.line_num
    except csv.Error as error:
        raise file.error(number, f"not valid CSV: the row cannot be split into cells ({error})") from None
