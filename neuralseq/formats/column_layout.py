"""How the lines of a column file divide into fields, worked out from its first lines."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from neuralseq.corpus.partial import are_span_tags, is_partial
from neuralseq.corpus.schemes import is_span_tag
from neuralseq.formats.base import BLANKS, is_number, split_words
from neuralseq.formats.table import LABEL_HEADING, WORD_HEADING

_DOCSTART = re.compile(f"[{BLANKS}\ufeff]*-DOCSTART-([{BLANKS}]|$)")
_METADATA = re.compile(r"#+ +[\w.-]+( [\w.-]+)? ?(=|: ).")


def is_blank(line: str) -> bool:
    return not line.strip(BLANKS)


def is_docstart(line: str) -> bool:
    return "-DOCSTART-" in line and _DOCSTART.match(line) is not None


@dataclass(frozen=True)
class Layout:
    """The shape of a file's rows.

    Attributes:
        indexed: Whether the first column numbers the tokens.
        labels: The values seen in the last column, which tell a row from a comment.
    """

    separator: str
    width: int
    indexed: bool = False
    labels: frozenset[str] = frozenset()
    header: tuple[str, ...] | None = None

    def split(self, line: str, word: int = 0) -> list[str]:
        """The fields of a row, whose token is in column `word`. A faulty row has too few or too many."""
        if self.width == 1 and "\t" not in line:
            return [line.strip(BLANKS)]
        if self.separator == "\t" and "\t" in line:
            fields = _split_at_tabs(line)
            # Tabs that align the columns leave empty fields.
            return fields if len(fields) <= self.width else [field for field in fields if field]
        fields = split_words(line)
        surplus = len(fields) - self.width
        if surplus == -1 and word == 0 and line.startswith("  "):
            return [" ", *fields]
        if surplus > 0 and self.separator == " " and not self._has_extra_column(fields):
            fields[word : word + surplus + 1] = [" ".join(fields[word : word + surplus + 1])]
        return fields

    def reads_back(self, line: str, fields: Sequence[str], word: int = 0) -> bool:
        if is_blank(line) or is_docstart(line):
            return False
        if self.width == 1:  # With no tab to mark its end, a space in the token would look like a column.
            return split_words(line) == list(fields)
        return self.split(line, word) == list(fields)

    def _has_extra_column(self, fields: list[str]) -> bool:
        return fields[self.width - 1] in self.labels or not self._could_be_label(fields[-1])

    def _could_be_label(self, value: str) -> bool:
        if value in self.labels or is_partial(value):
            return True
        if are_span_tags(self.labels):
            return is_span_tag(value)
        return value == value.upper() or any(label != label.upper() for label in self.labels)

    def is_comment(self, line: str) -> bool:
        """`#` and `#hashtag` are tokens wherever the line can be a row, or a row that lacks a column."""
        if not line.startswith("#"):
            return False
        if self.indexed:
            return True
        if self.separator == "\t" and "\t" in line:
            fields = _split_at_tabs(line)
            return len(fields) > self.width and fields[-1] not in self.labels
        words = split_words(line)
        if len(words) == 1:
            return self.width > 1 and len(line) > 2 and not line.strip("#-=")
        if self.width == 1 or len(words) > self.width or _METADATA.match(line):
            return True
        if self.separator == "\t" or len(words) < self.width:
            return words[-1] not in self.labels
        return words[0] == "#" != words[-1] and not self._could_be_label(words[-1])


def _split_at_tabs(line: str) -> list[str]:
    # Spaces around a field are padding, unless the field is nothing else: Thai has spaces as tokens.
    fields = line.rstrip(BLANKS).split("\t")
    return [field.strip(" ") or field for field in fields] if " " in line else fields


def sample_blocks(head: Iterable[str]) -> list[list[str]]:
    """The runs of lines between blank ones, without the lines that may be comments."""
    runs = groupby(head, key=lambda line: is_blank(line) or is_docstart(line))
    blocks = [list(lines) for is_gap, lines in runs if not is_gap]
    certain = [rows for block in blocks if (rows := [line for line in block if not line.startswith("#")])]
    return certain or blocks


def infer_layout(head: Iterable[str], named: int | None = None) -> Layout:
    """The layout that most rows have. `named` is the number of columns that the caller expects."""
    blocks = sample_blocks(head)
    lines = [line for block in blocks for line in block]
    if not lines:
        return Layout("\t", named or 1)
    separator = "\t" if 2 * sum("\t" in line.rstrip(BLANKS) for line in lines) >= len(lines) else " "

    def split(line: str) -> list[str]:
        if separator == "\t" and "\t" in line:
            first, *others = _split_at_tabs(line)
            return [first, *filter(None, others)]
        return split_words(line)

    tables = [[split(line) for line in block] for block in blocks]
    rows = [row for table in tables for row in table]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width == named, width > 1))
    header = tuple(tables[0].pop(0)) if _is_header(rows[0], width) else None
    labels = frozenset(row[-1] for table in tables for row in table if len(row) == width > 1)
    indexed = width > 1 and _is_indexed(tables) and not (width == 2 and are_span_tags(labels))
    return Layout(separator, width, indexed, labels, header)


def _is_header(row: list[str], width: int) -> bool:
    """`word NN` and `form O` are rows; a header names a word column and a label column."""
    has_word = any(map(WORD_HEADING.fullmatch, row))
    return len(row) == width and has_word and any(map(LABEL_HEADING.fullmatch, row))


def _is_indexed(tables: list[list[list[str]]]) -> bool:
    if not all(is_number(row[0]) for table in tables for row in table):
        return False
    steps = [int(right[0]) - int(left[0]) for table in tables for left, right in pairwise(table)]
    return 2 * steps.count(1) > len(steps)
