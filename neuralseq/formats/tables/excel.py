"""The `excel` format: a sheet of an `.xlsx` workbook, which is read as if it had been saved as CSV."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import islice
from typing import Any
from warnings import catch_warnings

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.tables import csv, csv_sentences
from neuralseq.formats.tables.cells import join_cells
from neuralseq.formats.tables.column_names import MAX_COLUMNS
from neuralseq.formats.writing import on_one_line

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_COMPRESSION = 50  # The XML of a sheet of tokens shrinks by a factor of 10 to 20.
_MAX_ROWS = 1 << 20  # As in Excel.
_SAMPLE_ROWS = 200

_LITERAL = r'"[^"]*"|\\.|\[[^\]]*\]|[_*].'
_DATE_CODE = re.compile(rf"{_LITERAL}|AM/PM|y+|m+|d+|h+|s+", re.IGNORECASE)
_NUMBER_CODE = re.compile(rf"{_LITERAL}|(?P<whole>[#0][#0,]*)(?:\.(?P<places>[#0]+))?(?P<power>E[+-]0+)?")


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of the first visible sheet that is a table of tokens or of sentences."""
    if not (data := file.contents("a workbook")):
        return
    with file.damage_reported("Excel workbook"):
        sheets = [sheet for sheet in _open_workbook(data, file).worksheets if sheet.sheet_state == "visible"]
        samples = [list(islice(_lines(sheet, file, WarningCollector()), _SAMPLE_ROWS)) for sheet in sheets]
    candidates = [
        (format.recognise(sample), sheet, format)
        for sheet, sample in zip(sheets, samples, strict=True)
        for format in (csv_sentences.FORMAT, csv.FORMAT)
        if any(sample) and (format is csv.FORMAT or format.recognise(sample))
    ]
    if not candidates:
        return
    _, sheet, format = max(candidates, key=lambda candidate: candidate[0])
    if others := dict.fromkeys(repr(other.title) for _, other, _ in candidates if other is not sheet):
        warnings.add(
            file.name,
            f"only the sheet {sheet.title!r} is read, and not {', '.join(others)}; save each as its own file",
        )
    name, lines = f"{file.name}, sheet {sheet.title!r}", _lines(sheet, file, warnings)
    table = InputFile(
        name, lines, file.columns, file.usual_columns, limits=file.limits, plain_labels=file.plain_labels
    )
    yield from table.within_limits(format.read(table, warnings))


def _open_workbook(data: bytes, file: InputFile) -> Any:
    """Return the workbook in `data`, to be read row by row, after checking the size to which it unpacks."""
    if data.startswith(_OLD_OFFICE):
        raise DataError(f"{file.name} is an old or encrypted Office file; save it as .xlsx or as CSV")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise DataError(
                f"{file.name} is a zip archive but no Excel workbook; unpack it, or save it as CSV"
            )
        # `zipfile` never unpacks more than the size that an entry declares.
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > max(file.limits.line, _MAX_COMPRESSION * len(data)):
            raise file.limits.error("line", file.name, "the workbook unpacks to far more than its size")

    import openpyxl  # Slow to import, and seldom needed.

    if not openpyxl.DEFUSEDXML:  # Without it, XML entities would be expanded.
        raise DataError(f"{file.name}: reading Excel files needs the package defusedxml")
    # Its warnings are about styles and extensions that would be lost on saving.
    with catch_warnings(action="ignore"):
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)


def _lines(sheet: Any, file: InputFile, warnings: WarningCollector) -> Iterator[str]:
    """Yield each row of a sheet as a line of CSV, so that the number of a line is that of its row."""
    sheet.reset_dimensions()  # Some programs declare a wrong size.
    with file.damage_reported("Excel workbook"):
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = [on_one_line(displayed(cell.value, cell.number_format or "General")) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if number > _MAX_ROWS or len(cells) > MAX_COLUMNS:
                raise file.error(
                    number, f"a sheet has at most {_MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
                )
            if sum(map(len, cells)) > file.limits.line:
                raise file.error(number, file.limits.excess("line"))
            if any(cell.data_type == "e" for cell in row):
                warnings.add(file.place(number), "a cell has the error of a formula in place of text")
            yield join_cells(cells, ",").removesuffix("\n")


# Values as Excel shows them


def displayed(value: object, code: str) -> str:
    """Return a cell's value as Excel shows it, in English, under the number format `code`."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.date | datetime.time):
        return _displayed_date(value, code.split(";")[0])
    if not isinstance(value, int | float):
        return str(value)
    code = code.split(";")[0]
    if "?" in code or not any(match["whole"] for match in _NUMBER_CODE.finditer(code)):
        return f"{value:.15g}".upper()
    number = Decimal(str(value)) * (100 if "%" in re.sub(_LITERAL, "", code) else 1)
    shown = _NUMBER_CODE.sub(
        lambda match: _digits(abs(number), match) if match["whole"] else _text(match[0]), code
    )
    return "-" * (number < 0) + shown.strip()


def _text(literal: str) -> str:
    """Return what a literal part of a number format shows: quoted text, a character, or a currency sign."""
    if literal[0] == "[":
        return literal[2:-1].partition("-")[0] if literal[1] == "$" else ""
    return literal[1:-1] if literal[0] == '"' else literal[1:] if literal[0] == "\\" else ""


def _digits(number: Decimal, code: re.Match[str]) -> str:
    """Return a number under the digit placeholders of a number format, such as `#,##0.00`."""
    places = code["places"] or ""
    if code["power"]:
        return f"{float(number):.{len(places)}E}"
    rounded = number.quantize(Decimal(10) ** -len(places), ROUND_HALF_UP, Context(prec=1000))
    whole, _, fraction = format(rounded, ",f" if "," in code["whole"] else "f").partition(".")
    fraction = fraction.rstrip("0").ljust(places.count("0"), "0")
    return whole.zfill(code["whole"].count("0")) + "." * bool(fraction) + fraction


def _displayed_date(value: datetime.date | datetime.time, code: str) -> str:
    """Return a date or a time under a number format, such as `d-mmm-yy` or `h:mm AM/PM`."""
    code = "m/d/yyyy" if code == "mm-dd-yy" else code  # The name in the standard for the locale's short date.
    hours = "%I" if "AM/PM" in code.upper() else "%H"

    def field(match: re.Match[str]) -> str:
        """Return the text for one run of letters in the code."""
        letter, size = match[0][0].lower(), len(match[0])
        if not letter.isalpha():
            return _text(match[0])
        before, after = code[: match.start()].lower(), code[match.end() :].lower()
        if letter == "m" and (re.search(r"h\W*$", before) or re.match(r"\W*s", after)):
            letter = "minute"
        directives = {
            "a": ["%p"],
            "y": ["%y", "%y", "%Y"],
            "m": ["%m", "%m", "%b", "%B"],
            "d": ["%d", "%d", "%a", "%A"],
            "h": [hours],
            "minute": ["%M"],
            "s": ["%S"],
        }[letter]
        text = value.strftime(directives[min(size, len(directives)) - 1])
        return text.removeprefix("0") if size == 1 and letter != "y" else text

    return _DATE_CODE.sub(field, code) if code != "General" else value.isoformat()


FORMAT = Format(
    "excel", (".xlsx",), lambda _: FormatMatch.NO, read, has_columns=True, signatures=(_ZIP, _OLD_OFFICE)
)
