"""Files in which each line is a word, or several, and a count."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import multimode

from neuralseq.corpus.limits import Limits
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS, Document, split_words
from neuralseq.formats.csv_layout import TITLE_LINES, split_cells
from neuralseq.formats.lines import input_name, read_lines

_COUNT = re.compile(r"\d+(\.\d*)?([eE][-+]?\d+)?")
# Also `1,234` and `1 234,5`, which show a column of counts but mean different numbers in different lands.
_NUMBER = re.compile(r"-?\d[\d\s.,']*([eE][-+]?\d+)?")
_GROUPED = re.compile(r" \d+(,\d{3})+$")
_DIGIT = re.compile(r"\d")
_DELIMITERS = "\t;, "
_JUDGED_LINES = 200
_LONGEST_ROW = 500


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    count_is_first: bool

    def row(self, line: str) -> tuple[list[str], str]:
        """The cells of the words, and the cell of the count."""
        line = line.removeprefix("\ufeff")
        cells = split_words(line) if self.delimiter == " " else split_cells(line, self.delimiter)
        cells = [cell for cell in cells if cell.strip(BLANKS)] or [""]
        return (cells[1:], cells[0]) if self.count_is_first else (cells[:-1], cells[-1])

    def rows(self, lines: Sequence[str]) -> list[tuple[list[str], str]]:
        """Those that have words and a number."""
        rows = (self.row(line) for line in lines if not (self.delimiter == "," and _GROUPED.search(line)))
        return [(words, count) for words, count in rows if words and _NUMBER.fullmatch(count)]


def _start_of(document: Document) -> tuple[_Layout, list[str]]:
    """The layout that fits most of the first lines, and those lines without any title and heading."""
    lines = [line[:_LONGEST_ROW] for line in document.head[:_JUDGED_LINES] if not _is_gap(line)]
    layouts = (_Layout(delimiter, is_first) for is_first in (False, True) for delimiter in _DELIMITERS)
    layout = max(layouts, key=lambda layout: len(layout.rows(lines)))
    titles = next((n for n, line in enumerate(lines[:TITLE_LINES]) if _DIGIT.search(line)), 0)
    # A title may end in a year, but then a heading follows it.
    headings = [n for n, line in enumerate(lines[:TITLE_LINES], 1) if _is_heading(layout.row(line))]
    return layout, lines[headings[0] if headings else titles :]


def _is_heading(row: tuple[list[str], str]) -> bool:
    return bool(row[0] and re.fullmatch(r"counts?|freq(uency)?", row[1], re.IGNORECASE))


def _mostly_single(rows: Iterable[list[str]]) -> bool:
    return 1 in multimode(map(len, rows))


def _points_may_group(counts: list[str]) -> bool:
    """As in `2.300` beside `35`. Fractions have a point in every row, or differ in their digits."""
    pointed = [count for count in counts if "." in count]
    return 0 < len(pointed) < len(counts) and all(re.fullmatch(r"[1-9]\d?\d?(\.\d{3})+", x) for x in pointed)


def _is_gap(line: str) -> bool:
    return not line.strip(_DELIMITERS + BLANKS + '"')


def _open(path: str, encoding: str | None, limits: Limits | None) -> Document:
    return Document(input_name(path), read_lines(path, encoding, limits), limits=limits)


def is_counts(path: str, encoding: str | None = None, limits: Limits | None = None) -> bool:
    """Whether it starts as a list of words with counts does. Unlike tagged tokens, they do not repeat."""
    layout, lines = _start_of(_open(path, encoding, limits))
    rows = layout.rows(lines)
    numbered = sum(a[1].isdecimal() and b[1] == str(int(a[1]) + 1) for a, b in pairwise(rows))
    if not rows or 2 * numbered > len(rows):
        return False
    if not _mostly_single(split_words(words[-1]) for words, _ in rows):
        return False
    if layout.delimiter == " " and not _mostly_single(words for words, _ in rows):
        return False
    return len({tuple(words) for words, _ in rows}) >= 0.9 * len(lines)


def read_counts(
    path: str, size: int, encoding: str | None = None, limits: Limits | None = None
) -> Counter[tuple[str, ...]]:
    """The count of each run of `size` words. It may come last or, as from `uniq -c`, first."""
    document = _open(path, encoding, limits)
    layout, start = _start_of(document)
    has_phrases = (
        layout.delimiter == " " and size == 1 and _mostly_single(layout.row(line)[0] for line in start)
    )
    has_points = _points_may_group([count for _, count in layout.rows(start)])
    counts: Counter[tuple[str, ...]] = Counter()
    for number, line in document.separate_lines():
        words, count = layout.row(line)
        if _is_gap(line) or (not counts and start and line[:_LONGEST_ROW] != start[0]):
            continue
        if has_phrases and words:
            words = [" ".join(words)]
        elif len(words) == 1 < size:
            words = split_words(words[0])
        if len(words) != size or not _COUNT.fullmatch(count) or (has_points and "." in count):
            expected = "a word" if size == 1 else f"{size} words"
            raise document.error(number, f"expected {expected} and a count such as 1234, found {line[:80]!r}")
        if len(line) > document.limits.token and max(map(len, words)) > document.limits.token:
            raise document.error(number, document.limits.excess("token"))
        counts[key := tuple(words)] += float(count)  # type: ignore[assignment]
        if math.isinf(counts[key]):
            raise document.error(number, f"the count {count[:80]} is too large")
    if not +counts:
        raise DataError(f"{path} holds no counts above 0")
    return +counts


def read_words(path: str, encoding: str | None = None, limits: Limits | None = None) -> list[str]:
    """A list with one on each line. Counts beside the words are passed over."""
    words = []
    document = _open(path, encoding, limits)
    layout, start = _start_of(document)
    has_counts = 2 * len(layout.rows(start)) > len(start)
    for number, line in document.separate_lines():
        rows = layout.rows([line]) if has_counts else []
        word = " ".join(rows[0][0]) if rows else line.removeprefix("\ufeff").strip()
        if len(word) > document.limits.token:
            raise document.error(number, document.limits.excess("token"))
        words += [word] if word else []
    return words
