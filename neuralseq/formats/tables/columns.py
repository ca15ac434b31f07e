"""The `columns` format of the CoNLL shared tasks: one token a line, and a blank line after each sentence.

The separator, the number of columns and any header are inferred from the first lines of the file. In the
vertical files of TreeTagger and CWB, tags such as `<s>` take the place of the blank lines.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from statistics import median
from typing import ClassVar, NamedTuple

from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.schemes import OUTSIDE, is_span_tag
from neuralseq.corpus.sentence import BLANKS, CORRECTION, Sentence, split_words
from neuralseq.corpus.span_layers import in_file_notation
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.tables.column_names import Column, name_columns
from neuralseq.formats.tables.layout import Layout, infer_layout, is_blank, is_docstart, sample_blocks
from neuralseq.formats.tables.table import LONGEST_LIKELY_SENTENCE, TableSource
from neuralseq.formats.writing import align_columns, table_layers, unwritable_error, warn_empty

# A line of a script without spaces is one long "word", and is a sentence rather than a token.
_TYPICAL_TOKEN_LENGTH = 10

_FIELD = re.compile(r"[^\t\r\n]*")


# Recognition


def recognise(sample: list[str]) -> FormatMatch:
    """Rate how much the lines look like columns of tokens and tags, and not like prose."""
    if any(map(is_docstart, sample)):
        return FormatMatch.CERTAIN
    blocks = sample_blocks(sample)
    lines = [line for block in blocks for line in block]
    if not lines:
        return FormatMatch.NO
    layout = infer_layout(sample)
    rows = [split_words(line) for line in lines]
    last = [row[-1] for row in rows if len(row) > 1]
    has_sentences = len(lines) > len(blocks) > 1
    is_even = sum(len(row) == layout.width for row in rows) >= 0.75 * len(rows)

    # A bare I or B does not count, because prose can end in one, as in "plan B".
    tagged = sum(is_span_tag(value) and (value == "O" or "-" in value) for value in last)
    partial = sum(map(is_partial, last)) if is_even else 0
    if layout.header or (tagged and 2 * (tagged + partial) >= len(rows)):
        return FormatMatch.CERTAIN
    if is_even and layout.width > 1:
        columns = zip(*(row for row in rows if len(row) == layout.width), strict=True)
        if any(Column([list(values)]).has_span_tags for values in columns if OUTSIDE in values):
            return FormatMatch.CERTAIN
    if layout.separator == "\t":
        # Lines with many more words than fields are whole sentences, each beside an id or a class.
        is_table = sum("\t" in line.strip() for line in lines) > len(lines) / 2  # Prose has a few tabs too.
        is_table = is_table and 3 * sum(map(_ends_in_a_phrase, lines)) < len(lines)
        return (
            FormatMatch.CERTAIN
            if is_table and median(map(len, rows)) <= layout.width + 1
            else FormatMatch.POSSIBLE
        )
    if not is_even or len(rows) == 1:
        return FormatMatch.NO
    if layout.width == 1:
        if median(map(len, lines)) > _TYPICAL_TOKEN_LENGTH:
            return FormatMatch.NO
        return (
            FormatMatch.LIKELY if has_sentences else FormatMatch.POSSIBLE if len(rows) > 2 else FormatMatch.NO
        )
    return FormatMatch.CERTAIN if layout.indexed and has_sentences else _match_by_labels(rows, has_sentences)


def _ends_in_a_phrase(line: str) -> bool:
    """Return whether a line is two tab-separated fields of which the second is prose, as in a dialogue.

    A lemma has no more words than its token, and a tag is not in lower case, so neither counts as prose.
    """
    *others, last = line.strip().split("\t")
    is_longest = len(split_words(last)) > max((len(split_words(field)) for field in others), default=1)
    return len(others) == 1 and is_longest and any(map(str.islower, last.split()))


def _match_by_labels(rows: list[list[str]], has_sentences: bool) -> FormatMatch:
    """Rate rows of equal length by whether their last fields look like labels: upper case, or recurring.

    `has_sentences` says whether blank lines divide the rows into groups.
    """
    last = [row[-1] for row in rows if any(map(str.isalnum, row[-1]))]
    recurs = 2 * len(set(last)) <= len(last) and 2 * len(last) >= len(rows)
    are_upper_case = 2 * sum(map(str.isupper, last)) > len(rows) and not all(row[0].isupper() for row in rows)
    if are_upper_case:
        return FormatMatch.CERTAIN if recurs or has_sentences or len(rows[0]) == 2 else FormatMatch.LIKELY
    if recurs and has_sentences and all(value[-1].isalnum() for value in last):
        return FormatMatch.CERTAIN if len(rows) >= 50 else FormatMatch.LIKELY
    return FormatMatch.POSSIBLE if len(rows) > 3 or has_sentences else FormatMatch.NO


# Reading and writing


@dataclass(frozen=True, slots=True)
class ColumnSource(TableSource):
    """The location and the original lines of a sentence in a column file.

    Attributes:
        layout: How the lines of the file divide into fields.
        block: The lines of the sentence, with the comments and blank lines around it, joined by newlines.
        rows: For each token, the index of its line in `block`.
    """

    format: ClassVar[str] = "columns"
    layout: Layout
    block: str
    rows: tuple[int, ...]

    def line_of(self, position: int) -> int:
        return self.line + self.rows[min(position, len(self.rows) - 1)] - self.rows[0]


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of a column file, each with its original lines in its `source`."""
    layout = infer_layout(file.sample, len(file.columns) if file.columns else None)
    sample = [
        [row for line in block if tuple(row := layout.split(line)) != layout.header]
        for block in sample_blocks(file.sample)
    ]
    table = name_columns(file, layout.width, layout.header, sample, warnings, leading=int(layout.indexed))
    layout, header = replace(layout, indexed=layout.indexed and table.word > 0), layout.header

    def sentence(lines: list[str]) -> Sentence:
        """Build the sentence that has the rows collected so far and these original lines."""
        source = ColumnSource(file.name, start, table, layout, "\n".join(lines), tuple(rows))
        built = table.sentence(rows.values(), source, warnings)
        built.document = document
        return built

    lines: list[str] = []
    rows: dict[int, list[str]] = {}  # The fields of each token, by the index of its line in `lines`.
    start, end, is_first = 0, None, True
    document = next_document = None
    for number, line in file:
        if layout.starts_document(line):
            next_document = file.place(number)
        if layout.ends_sentence(line):
            if rows and end is None:
                end = len(lines) + (is_blank(line) or line.lstrip().startswith("</"))
        elif layout.is_markup(line):
            if rows and end is None and not line.rstrip().endswith("/>"):
                warnings.add(file.place(number), "an element inside a sentence is not read as a span")
        elif not layout.is_comment(line):
            # A sentence is yielded only when the next one starts, so that the last sentence of the file
            # can keep the comments and blank lines that follow it.
            if end is not None:
                yield sentence(lines[:end])
                lines, rows, end, is_first = lines[end:], {}, None, False
            fields = layout.split(line, table.word)
            if len(fields) != layout.width:
                raise file.error(
                    number, f"expected {layout.width} columns, found {len(fields)}: {line[:80]!r}"
                )
            if layout.separator == " " and " " in fields[table.word].strip():
                warnings.add(file.place(number), "a row's extra fields were read as part of its token")
            if rows or tuple(fields) != header:
                start, document = (start, document) if rows else (number, next_document)
                rows[len(lines)] = fields
                if len(rows) > file.limits.sentence:
                    raise file.sentence_too_long_error(start, "a blank line after each sentence")
        lines.append(line)
    if is_first and len(rows) > LONGEST_LIKELY_SENTENCE:
        message = f"all {len(rows):,} rows form one sentence; is a blank line after each sentence missing?"
        warnings.add(file.place(start), message)
    if rows:
        yield sentence(lines)


class _Shape(NamedTuple):
    """The number of columns that a sentence is written with, the column of its tokens, and any header."""

    width: int
    word: int = 0
    header: tuple[str, ...] | None = None

    def check_follows(self, first: "_Shape", sentence: Sentence) -> None:
        """Raise a `DataError` if `sentence` would be misread in a file that starts with the shape `first`."""
        if self.width != first.width:
            raise DataError(f"{sentence.place}: {self.width} columns cannot follow {first.width} in one file")
        if self.word != first.word or self.header not in (None, first.header):
            raise DataError(
                f"{sentence.place}: the order or the headings of the columns differ from those of the first "
                "sentence, so they cannot share a file; jsonl can hold both"
            )


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield the lines of each sentence: its original lines if it has them, or else new tab-separated ones."""
    names: list[str] | None = None
    first: _Shape | None = None
    for sentence in map(in_file_notation, sentences):
        if not sentence.tokens:
            warn_empty(sentence, warnings, "columns")
            yield "\n"
            continue
        given, predicted = table_layers(sentence, _FIELD, warnings, "columns")
        names = list(given | predicted) if names is None else names
        source = sentence.source
        if isinstance(source, ColumnSource) and len(source.rows) == len(sentence):
            if CORRECTION in predicted and source.layout.separator == " " and source.layout.width > 1:
                predicted[CORRECTION] = [words.replace(" ", "_") for words in predicted[CORRECTION]]
            added = source.table.new_columns(given, predicted)
            shape = _Shape(source.layout.width + len(added), source.table.word, source.layout.header)
            lines = _updated_lines(source, sentence, given, added)
        else:
            layers = align_columns(given | predicted, names, sentence, warnings)
            shape, lines = _Shape(1 + len(names)), _new_lines(sentence, layers)
        first = first or shape
        shape.check_follows(first, sentence)
        is_ended = is_blank(lines[-1]) or (
            isinstance(source, ColumnSource) and source.layout.is_markup(lines[-1])
        )
        yield "\n".join(lines) + ("\n" if is_ended else "\n\n")


def _new_lines(sentence: Sentence, layers: list[list[str]]) -> list[str]:
    """Return a tab-separated line for each token, with the token first and then its tag in each layer."""
    layout, lines = Layout("\t", 1 + len(layers)), []
    for position, fields in enumerate(zip(sentence.tokens, *layers, strict=True)):
        lines.append("\t".join(fields))
        if not layout.reads_back(lines[-1], fields):
            raise unwritable_error(lines[-1], sentence, position, "columns")
    return lines


def _updated_lines(
    source: ColumnSource, sentence: Sentence, given: dict[str, list[str]], added: dict[str, list[str]]
) -> list[str]:
    """Return the original lines of a sentence, with edited values and with new columns at the end.

    Args:
        source: The original lines.
        sentence: The sentence, which has as many tokens as when it was read.
        given: The current tags of the layers that were not predicted.
        added: The columns to append, by heading. A header row and `-DOCSTART-` lines are extended too.
    """
    table, old, lines = source.table, source.layout, source.block.split("\n")
    new = Layout(old.separator if old.width > 1 else "\t", old.width + len(added))

    def extend(line: str, values: Iterable[str]) -> str:
        """Return `line` with `values` appended, using the separator that the line already has."""
        if not added:
            return line
        separator = " " if old.width > 1 and "\t" not in line else new.separator
        return separator.join([line.rstrip(BLANKS), *values])

    for number in set(range(len(lines))) - set(source.rows):
        if is_docstart(lines[number]) and len(split_words(lines[number])) == old.width:
            lines[number] = extend(lines[number], [OUTSIDE] * len(added))
        elif tuple(old.split(lines[number])) == old.header:
            lines[number] = extend(lines[number], added)
    for position, number in enumerate(source.rows):
        original = old.split(lines[number], table.word)
        fields = table.updated_row(original, sentence.tokens, given, position)
        values = [tags[position] for tags in added.values()]
        if fields == original and not added:
            continue
        line = extend(lines[number], values) if fields == original else new.separator.join(fields + values)
        if not new.reads_back(line, fields + values, table.word):
            raise unwritable_error(line, sentence, position, "columns")
        lines[number] = line
    return lines


FORMAT = Format(
    "columns", (".conll", ".tsv", ".iob", ".iob2", ".bio"), recognise, read, write, has_columns=True
)
