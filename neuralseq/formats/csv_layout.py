"""The cells of a spreadsheet export, and what its first rows say about its shape."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from neuralseq.corpus.partial import are_span_tags
from neuralseq.corpus.schemes import is_span_tag
from neuralseq.formats.base import BLANKS, FormatMatch, split_words
from neuralseq.formats.table import INDEX_HEADING, LABEL_HEADING, WORD_HEADING

_SENTENCE_HEADING = re.compile(r"(sentence|sent)[ _.-]*(#|id|idx|index|no|nr|num|number)?\.?", re.IGNORECASE)
_DOCUMENT_HEADING = re.compile(r"(document|doc)[ _.-]*(#|id|idx|index|no|nr|num|number)?\.?", re.IGNORECASE)
_ID = re.compile(r"|(s|sent|sentence)?[ _:#-]*[0-9]+", re.IGNORECASE)
_DELIMITERS = ",;\t|"
TITLE_LINES = 10
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Cells that already
# have apostrophes there get one more, so that reading can always take one away.
_FORMULA = re.compile(r"'*[=+@\t-]")


def split_cells(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter)
    if '"' in line:
        is_padded = delimiter + ' "' in line
        with suppress(csv.Error):  # The quotation mark is then a token, in a file that quotes nothing.
            cells = next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=is_padded))
    cells = [cell.strip(BLANKS) or cell for cell in cells]
    return [cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell for cell in cells]


def join_cells(cells: Iterable[str], delimiter: str) -> str:
    def written(cell: str) -> str:
        cell = "'" + cell if _FORMULA.match(cell) else cell
        # All the delimiters are quoted, because a spreadsheet splits at the one that its locale prefers.
        needs_quotes = any(character in cell for character in '"' + _DELIMITERS)
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell

    return delimiter.join(map(written, cells)) + "\n"


def is_empty(cells: Iterable[str]) -> bool:
    return not "".join(cells).strip(BLANKS)


@dataclass(frozen=True)
class Sheet:
    """The shape of a file.

    Attributes:
        start: How many lines come before the first token: any title, and the header.
        sentence: The column that identifies sentences, on each row or on first rows only.
        document: The same for documents.
        index: The column that numbers tokens.
        sample: The first rows of tokens.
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
        return (self.header, self.width) == (other.header, other.width)


def infer_sheet(head: list[str], names: Sequence[str] | None = None) -> Sheet:
    """`names` are the caller's, which may point out the column of sentence ids."""
    commonest = max(_DELIMITERS, key=lambda delimiter: sum(delimiter in line for line in head))
    delimiter, start = _find_header(head) or (commonest, 0)
    header = tuple(split_cells(head[start - 1], delimiter)) if start else None
    rows = [cells for line in head[start:] if not is_empty(cells := split_cells(line, delimiter))]
    width = len(header) if header else max(Counter(map(len, rows)).most_common(1), default=(1, 0))[0]
    rows = [(row + [""] * width)[:width] for row in rows]

    def find(heading: re.Pattern[str]) -> int | None:
        columns = (
            n for row in (names, header) for n, name in enumerate(row or ()) if heading.fullmatch(name)
        )
        return next((n for n in columns if n < width), None)

    sentence, index = find(_SENTENCE_HEADING), find(INDEX_HEADING)
    if sentence is None and index is None and width > 2 and all(_ID.fullmatch(row[0]) for row in rows):
        index = 0
    # A column called `id`, or nothing at all, identifies sentences if it does not change on every row.
    if sentence is None and index is not None:
        values = [row[index] for row in rows]
        if 2 * sum(right in ("", left) for left, right in pairwise(values)) >= len(values) - 1 > 0:
            sentence, index = index, None
    return Sheet(delimiter, width, header, start, sentence, find(_DOCUMENT_HEADING), index, rows)


def _find_header(head: list[str]) -> tuple[str, int] | None:
    """The delimiter, and the number of the line that names the columns."""
    for number, line in enumerate(head[:TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = split_cells(line, delimiter)
            kinds = [
                any(map(h.fullmatch, cells))
                for h in (WORD_HEADING, LABEL_HEADING, _SENTENCE_HEADING, INDEX_HEADING)
            ]
            # One heading alone may be a token, as in `word,NN`. It counts on a first line that has no tag.
            stands_alone = (
                number == 1 and len(cells) > 1 and not cells[-1].isupper() and not is_span_tag(cells[-1])
            )
            if sum(kinds) > 1 or (stands_alone and (kinds[0] or LABEL_HEADING.fullmatch(cells[-1]))):
                return delimiter, number
    return None


def recognise(head: list[str]) -> FormatMatch:
    sheet = infer_sheet(head[:200])
    lines = [line for line in head[sheet.start : 200] if line.strip(BLANKS)]
    even = sum(len(split_cells(line, sheet.delimiter)) == sheet.width for line in lines)
    if sheet.width < 2 or even < 0.6 * len(lines) or not (lines or sheet.header):
        return FormatMatch.NO
    if sheet.delimiter == "\t":  # That is a column file, unless it shows that a spreadsheet made it.
        is_quoted = bool(lines) and all(line.count('"') >= 2 * sheet.width for line in lines)
        has_title_or_ids = sheet.header and (sheet.start > 1 or sheet.sentence is not None)
        return FormatMatch.CERTAIN if is_quoted or has_title_or_ids else FormatMatch.NO
    if sheet.header:
        return FormatMatch.CERTAIN if lines else FormatMatch.POSSIBLE
    labels = [row[-1] for row in sheet.sample]
    if any(len(split_words(label)) > 1 for label in labels):
        return FormatMatch.NO
    if len(labels) > 1 and are_span_tags(labels):
        return FormatMatch.CERTAIN
    return FormatMatch.LIKELY if 2 * sum(map(str.isupper, labels)) > len(labels) > 1 else FormatMatch.POSSIBLE
