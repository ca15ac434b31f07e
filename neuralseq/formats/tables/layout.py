"""Finds the rows and the fields of a file whose columns are separated by tabs or spaces."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from neuralseq.corpus.notation import detect_notation
from neuralseq.corpus.partial import are_span_tags, is_partial
from neuralseq.corpus.schemes import is_span_tag
from neuralseq.corpus.sentence import BLANKS, split_words
from neuralseq.formats.tables.column_names import LABEL_HEADING, WORD_HEADING, Column

_DOCSTART = re.compile(f"[{BLANKS}\ufeff]*-DOCSTART-([{BLANKS}]|$)")
_HEADING = re.compile(r"###\w+:\w+\s*$")  # As in JNLPBA's `###MEDLINE:95369245`.
_NEWDOC = re.compile(rf"# *newdoc\b|<(doc|text)[ >]|{_HEADING.pattern}")
_MARKUP = re.compile(r"\s*<[/?!]?[\w-][^<>\t]*>\s*$")
_BOUNDARY = re.compile(r"\s*</?(s|sent|sentence|p|head|doc|text)[ >]", re.IGNORECASE)
_REMARK = re.compile(r'"?#+\s+\S')
_METADATA = re.compile(r"#+ +[\w.-]+( [\w.-]+)? ?(=|: ).")


def is_blank(line: str) -> bool:
    """Return whether the line has only whitespace."""
    return not line.strip(BLANKS)


def is_docstart(line: str) -> bool:
    """Return whether the line is a `-DOCSTART-` marker, which separates documents in CoNLL-2003."""
    return "-DOCSTART-" in line and _DOCSTART.match(line) is not None


def is_vertical(sample: Sequence[str]) -> bool:
    """Return whether the lines are tab-separated rows between XML tags, as TreeTagger and CWB write them."""
    if not any(line.lstrip().startswith("</") and _MARKUP.match(line) for line in sample):
        return False
    rows = [line.strip() for line in sample if not is_blank(line) and not _MARKUP.match(line)]
    return 2 * sum("\t" in row and "</" not in row for row in rows) > len(rows)


@dataclass(frozen=True)
class Layout:
    """How the lines of a column file divide into fields.

    Attributes:
        separator: A tab, or a space for any run of whitespace.
        width: The number of columns.
        indexed: Whether the first column numbers the tokens.
        labels: The values seen in the last column. They help to distinguish a row from a comment.
        header: The headings, if the file has a header row.
        is_vertical: Whether a line that is one XML tag, such as `<s>`, is markup and not a row.
    """

    separator: str
    width: int
    indexed: bool = False
    labels: frozenset[str] = frozenset()
    header: tuple[str, ...] | None = None
    is_vertical: bool = False

    def is_markup(self, line: str) -> bool:
        """Return whether a line is one XML tag of a vertical file."""
        return self.is_vertical and _MARKUP.match(line) is not None

    def ends_sentence(self, line: str) -> bool:
        """Return whether a line separates sentences: a blank line, `-DOCSTART-`, or a tag such as `</s>`."""
        return is_blank(line) or is_docstart(line) or (self.is_markup(line) and bool(_BOUNDARY.match(line)))

    def starts_document(self, line: str) -> bool:
        """Return whether a line is `-DOCSTART-`, or a comment or a tag that starts a document."""
        is_marked = _NEWDOC.match(line) is not None and (line[0] == "#" or self.is_markup(line))
        return is_marked or is_docstart(line)

    def split(self, line: str, word: int = 0) -> list[str]:
        """Split a row into fields. The result has a length other than `width` if the row is malformed.

        `word` is the column of the token. In a file without tabs, surplus fields are joined into the token.
        """
        if self.width == 1 and "\t" not in line:
            return [line.strip(BLANKS)]
        if self.separator == "\t" and "\t" in line:
            fields = _split_at_tabs(line)
            # Runs of tabs that align the columns produce empty fields.
            return fields if len(fields) <= self.width else [field for field in fields if field]
        fields = split_words(line)
        surplus = len(fields) - self.width
        if surplus == -1 and word == 0 and line.startswith("  "):
            return [" ", *fields]
        if surplus > 0 and self.separator == " " and not self._has_extra_column(fields):
            fields[word : word + surplus + 1] = [" ".join(fields[word : word + surplus + 1])]
        return fields

    def reads_back(self, line: str, fields: Sequence[str], word: int = 0) -> bool:
        """Return whether `line` would be read as exactly `fields`, with the token in column `word`."""
        if is_blank(line) or is_docstart(line):
            return False
        if self.width == 1:  # With no tab to mark its end, a space in the token would look like a column.
            return split_words(line) == list(fields)
        return self.split(line, word) == list(fields)

    def _has_extra_column(self, fields: list[str]) -> bool:
        """Return whether a row's surplus fields look like extra columns, not like a token with spaces."""
        return fields[self.width - 1] in self.labels or not self._could_be_label(fields[-1])

    def _could_be_label(self, value: str) -> bool:
        """Return whether `value` is a known label of the last column, or looks like the known ones."""
        if value in self.labels or is_partial(value):
            return True
        if are_span_tags(self.labels):
            return is_span_tag(value)
        return value == value.upper() or any(label != label.upper() for label in self.labels)

    def is_comment(self, line: str) -> bool:
        """Return whether a line is a comment.

        A line that starts with `#` or `#hashtag` is not one if it could be a row, even a row that lacks a
        column.
        """
        if not line.startswith(("#", '"## ')):  # A spreadsheet quotes a comment that has a quotation mark.
            return False
        if self.indexed or (self.width > 1 and _HEADING.match(line)):
            return True
        if self.separator == "\t" and "\t" in line:
            fields = _split_at_tabs(line)
            if len(fields) > self.width:
                return fields[-1] not in self.labels
            # KLUE gives each sentence's id and text as two fields after `## `.
            is_label = self._could_be_label(fields[-1]) and " " not in fields[-1]
            return bool(_REMARK.match(fields[0])) and not is_label
        words = split_words(line)
        if len(words) == 1:
            return self.width > 1 and len(line) > 2 and not line.strip("#-=")
        if self.width == 1 or len(words) > self.width or _METADATA.match(line):
            return True
        if self.separator == "\t" or len(words) < self.width:
            return words[-1] not in self.labels
        return words[0] == "#" != words[-1] and not self._could_be_label(words[-1])


def _split_at_tabs(line: str) -> list[str]:
    """Split a line at tabs, and strip the spaces around each field."""
    # A field of only spaces is kept, because Thai corpora have spaces as tokens.
    fields = line.rstrip(BLANKS).split("\t")
    return [field.strip(" ") or field for field in fields] if " " in line else fields


def sample_blocks(sample: Sequence[str]) -> list[list[str]]:
    """Group lines into sentences at the lines that separate them, for inferring the layout.

    Lines that start with `#` may be comments, so they are left out unless there are no other lines.
    """
    layout = Layout("\t", 1, is_vertical=is_vertical(sample))
    kept = (line for line in sample if layout.ends_sentence(line) or not layout.is_markup(line))
    runs = groupby(kept, key=layout.ends_sentence)
    blocks = [list(lines) for is_gap, lines in runs if not is_gap]
    certain = [rows for block in blocks if (rows := [line for line in block if not line.startswith("#")])]
    return certain or blocks


def infer_layout(sample: Sequence[str], expected_width: int | None = None) -> Layout:
    """Return the layout that most of the rows in `sample` have.

    `expected_width` is the number of columns that the user named. It breaks a tie between widths.
    """
    blocks = sample_blocks(sample)
    lines = [line for block in blocks for line in block]
    if not lines:
        return Layout("\t", expected_width or 1)
    separator = "\t" if 2 * sum("\t" in line.rstrip(BLANKS) for line in lines) >= len(lines) else " "

    def split(line: str) -> list[str]:
        """Split a line into fields, dropping the empty ones that aligning tabs produce."""
        if separator == "\t" and "\t" in line:
            first, *others = _split_at_tabs(line)
            return [first, *filter(None, others)]
        return split_words(line)

    tables = [[split(line) for line in block] for block in blocks]
    rows = [row for table in tables for row in table]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width == expected_width, width > 1))
    header = tuple(tables[0].pop(0)) if _is_header(rows, width) else None
    labels = frozenset(row[-1] for table in tables for row in table if len(row) == width > 1)
    is_index = Column([[row[0] for row in table] for table in tables]).is_index
    indexed = width > 1 and is_index and not (width == 2 and are_span_tags(labels))
    return Layout(separator, width, indexed, labels, header, is_vertical(sample))


def _is_header(rows: list[list[str]], width: int) -> bool:
    """Return whether the first row has a heading for tokens and one for labels. `word NN` is not a header.

    Any text above a column of span tags counts as a heading for labels.
    """
    first, *others = (row for n, row in enumerate(rows) if n == 0 or len(row) == width)
    if len(first) != width or not any(map(WORD_HEADING.fullmatch, first)):
        return False
    return any(
        LABEL_HEADING.fullmatch(heading)
        or (Column([values]).has_span_tags and not detect_notation([heading, *values]))
        for heading, *values in zip(first, *others, strict=True)
    )
