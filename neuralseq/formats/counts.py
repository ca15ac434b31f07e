"""Reads word lists and frequency lists, in which each line has a word or an n-gram and its count."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import multimode

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import BLANKS, split_words
from neuralseq.errors import DataError
from neuralseq.formats.base import InputFile
from neuralseq.formats.lines import input_name, read_lines
from neuralseq.formats.tables.cells import MAX_TITLE_LINES, split_cells

_COUNT = re.compile(r"\d+(\.\d*)?([eE][-+]?\d+)?")
# This also matches `1,234` and `1 234,5`. They identify a column of counts, but their value depends on the
# locale, so `_COUNT` refuses them.
_NUMBER = re.compile(r"-?\d[\d\s.,']*([eE][-+]?\d+)?")
_GROUPED = re.compile(r" \d+(,\d{3})+$")
_DIGIT = re.compile(r"\d")
_SET_DELIMITER = re.compile("[,;\t]")
_DELIMITERS = "\t;, "
_SAMPLE_LINES = 200
_LONGEST_ROW = 500


def is_counts(path: str, encoding: str | None = None, limits: Limits | None = None) -> bool:
    """Return whether the file at `path` starts like a list of single words with counts.

    Unlike tokens with numeric tags, the words of such a list do not repeat. `encoding` and `limits` are the
    same as in `read_lines`.
    """
    layout, lines = _infer_layout(_open(path, encoding, limits))
    rows = layout.rows(lines)
    numbered = sum(a[1].isdecimal() and b[1] == str(int(a[1]) + 1) for a, b in pairwise(rows))
    if not rows or 2 * numbered > len(rows):
        return False
    if not _mostly_one_word(split_words(words[-1]) for words, _ in rows):
        return False
    if layout.delimiter == " " and not _mostly_one_word(words for words, _ in rows):
        return False
    return len({tuple(words) for words, _ in rows}) >= 0.9 * len(lines)


def read_counts(
    path: str, size: int, encoding: str | None = None, limits: Limits | None = None
) -> Counter[tuple[str, ...]]:
    """Read a frequency list, and return the count of each n-gram whose count is above 0.

    A count may be fractional. It is last on its line or, as in the output of `uniq -c`, first.

    Args:
        path: The file, gzipped or not.
        size: The number of words in each n-gram.
        encoding: The character encoding. By default it is detected.
        limits: The size limits of lines and tokens.
    """
    file = _open(path, encoding, limits)
    layout, start = _infer_layout(file)
    has_phrases = (
        layout.delimiter == " " and size == 1 and _mostly_one_word(layout.row(line)[0] for line in start)
    )
    has_grouping = _dots_group_digits([count for _, count in layout.rows(start)])
    counts: Counter[tuple[str, ...]] = Counter()
    for number, line in file.numbered_lines():
        words, count = layout.row(line)
        is_title = not counts and start and line[:_LONGEST_ROW] != start[0]
        if is_title or _is_empty(line):
            continue
        if has_phrases and words:
            words = [" ".join(words)]
        elif len(words) == 1 < size:
            words = split_words(words[0])
        if len(words) != size or not _COUNT.fullmatch(count) or (has_grouping and "." in count):
            expected = "a word" if size == 1 else f"{size} words"
            raise file.error(number, f"expected {expected} and a count such as 1234, found {line[:80]!r}")
        if len(line) > file.limits.token and max(map(len, words)) > file.limits.token:
            raise file.error(number, file.limits.excess("token"))
        counts[key := tuple(words)] += float(count)  # type: ignore[assignment]
        if math.isinf(counts[key]):
            raise file.error(number, f"the count {count[:80]} is too large")
    if not +counts:
        raise DataError(f"{path} holds no counts above 0")
    return +counts


def read_words(path: str, encoding: str | None = None, limits: Limits | None = None) -> list[str]:
    """Read the file at `path` as a list with one word or phrase a line, ignoring any counts and their header.

    `encoding` and `limits` are the same as in `read_lines`.
    """
    words = []
    file = _open(path, encoding, limits)
    layout, start = _infer_layout(file)
    has_counts = 2 * len(layout.rows(start)) > len(start)
    for number, line in file.numbered_lines():
        if has_counts and number <= MAX_TITLE_LINES and _is_header(layout.row(line)):
            continue
        rows = layout.rows([line]) if has_counts else []
        word = " ".join(rows[0][0]) if rows else line.removeprefix("\ufeff").strip()
        if len(word) > file.limits.token:
            raise file.error(number, file.limits.excess("token"))
        words += [word] if word else []
    return words


def read_word_sets(path: str, encoding: str | None = None, limits: Limits | None = None) -> list[list[str]]:
    """Read the file at `path` as one set of words a line, such as `whether, weather`.

    Words are separated by commas, semicolons or tabs, or else by spaces. `encoding` and `limits` are the same
    as in `read_lines`.
    """
    file, sets = _open(path, encoding, limits), []
    for number, line in file.numbered_lines():
        if _is_empty(line):
            continue
        cells = _SET_DELIMITER.split(line := line.removeprefix("\ufeff").strip())
        words = [word for cell in (cells if cells[1:] else split_words(line)) if (word := cell.strip(BLANKS))]
        if len(set(words)) < 2:
            raise file.error(number, f"expected two or more different words, found {line[:80]!r}")
        sets.append(words)
    if not sets:
        raise DataError(f"{path} holds no words")
    return sets


def _open(path: str, encoding: str | None, limits: Limits | None) -> InputFile:
    """Open the file at `path` for reading its lines within the limits."""
    return InputFile(input_name(path), read_lines(path, encoding, limits), limits=limits)


@dataclass(frozen=True)
class _Layout:
    """How the lines of a frequency list divide into words and a count."""

    delimiter: str
    count_is_first: bool

    def row(self, line: str) -> tuple[list[str], str]:
        """Split a line into the cells that hold words and the cell that holds the count."""
        cells = split_cells(line.removeprefix("\ufeff"), self.delimiter)
        cells = [cell for cell in cells if cell.strip(BLANKS)] or [""]
        return (cells[1:], cells[0]) if self.count_is_first else (cells[:-1], cells[-1])

    def rows(self, lines: Sequence[str]) -> list[tuple[list[str], str]]:
        """Split the lines like `row`, and return only the rows that have words and a number."""
        rows = (self.row(line) for line in lines if not (self.delimiter == "," and _GROUPED.search(line)))
        return [(words, count) for words, count in rows if words and _NUMBER.fullmatch(count)]


def _infer_layout(file: InputFile) -> tuple[_Layout, list[str]]:
    """Return the layout that fits most of the first lines, and those lines without any title or header."""
    lines = [line[:_LONGEST_ROW] for line in file.first_lines[:_SAMPLE_LINES] if not _is_empty(line)]
    layouts = (_Layout(delimiter, is_first) for is_first in (False, True) for delimiter in _DELIMITERS)
    layout = max(layouts, key=lambda layout: len(layout.rows(lines)))
    titles = next((n for n, line in enumerate(lines[:MAX_TITLE_LINES]) if _DIGIT.search(line)), 0)
    # A title may end in a year, but then a header row follows it.
    headers = [n for n, line in enumerate(lines[:MAX_TITLE_LINES], 1) if _is_header(layout.row(line))]
    return layout, lines[headers[0] if headers else titles :]


def _is_header(row: tuple[list[str], str]) -> bool:
    """Return whether a row has a heading such as `count` or `frequency` where its count should be."""
    return bool(row[0] and re.fullmatch(r"counts?|freq(uency)?", row[1], re.IGNORECASE))


def _mostly_one_word(rows: Iterable[list[str]]) -> bool:
    """Return whether the most common length of the rows is one word."""
    return 1 in multimode(map(len, rows))


def _dots_group_digits(counts: list[str]) -> bool:
    """Return whether the dots in the counts may be thousands separators, as in `2.300` beside `35`.

    Decimal fractions would have a dot in every row, or would not all have three digits after it.
    """
    dotted = [count for count in counts if "." in count]
    return 0 < len(dotted) < len(counts) and all(re.fullmatch(r"[1-9]\d?\d?(\.\d{3})+", x) for x in dotted)


def _is_empty(line: str) -> bool:
    """Return whether a line has nothing but whitespace, delimiters and quotation marks."""
    return not line.strip(_DELIMITERS + BLANKS + '"')
