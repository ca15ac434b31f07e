"""CoNLL-style columns: a token a line, and a blank line after each sentence."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from neuralseq.corpus.schemes import OUTSIDE
from neuralseq.corpus.sentence import CORRECTION, FileSource, Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS, Document, Format, WarningCollector, split_words
from neuralseq.formats.column_layout import Layout, infer_layout, is_blank, is_docstart
from neuralseq.formats.column_recognition import recognise
from neuralseq.formats.table import Table, name_columns
from neuralseq.formats.writing import (
    aligned,
    note_empty,
    note_loss,
    require,
    table_layers,
    unwritable,
    whole_sentence_layers,
)

_FIELD = re.compile(r"[^\t\r\n]*")


@dataclass(frozen=True, slots=True)
class ColumnSource(FileSource):
    """`block` has the sentence's lines and the comments around it; `rows` says which are the tokens'."""

    format: ClassVar[str] = "columns"
    layout: Layout
    table: Table
    block: str
    rows: tuple[int, ...]

    def line_of(self, position: int) -> int:
        return self.line + self.rows[min(position, len(self.rows) - 1)] - self.rows[0]

    @property
    def alias(self) -> str | None:
        return self.table.alias


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    layout = infer_layout(document.sample, len(document.columns) if document.columns else None)
    table = name_columns(document, layout.width, layout.header, leading=int(layout.indexed))
    layout, header = replace(layout, indexed=layout.indexed and table.word > 0), layout.header

    def sentence(lines: list[str]) -> Sentence:
        source = ColumnSource(document.name, start, layout, table, "\n".join(lines), tuple(rows))
        return table.sentence(rows.values(), source, notes)

    lines: list[str] = []
    rows: dict[int, list[str]] = {}  # The fields of each token, by its place in `lines`.
    start, end = 0, None
    for number, line in document:
        if is_blank(line) or is_docstart(line):
            if rows and end is None:
                end = len(lines) + is_blank(line)
        elif not layout.is_comment(line):
            # A sentence waits for the next one's first row, so that the last can keep what follows it.
            if end is not None:
                yield sentence(lines[:end])
                lines, rows, end = lines[end:], {}, None
            fields = layout.split(line, table.word)
            if len(fields) != layout.width:
                raise document.error(
                    number, f"expected {layout.width} columns, found {len(fields)}: {line[:80]!r}"
                )
            if layout.separator == " " and " " in fields[table.word].strip():
                notes.add(
                    f"{document.name}, line {number}", "a row's extra fields were read as part of its token"
                )
            if rows or tuple(fields) != header:
                start = start if rows else number
                rows[len(lines)] = fields
                if len(rows) > document.limits.sentence:
                    raise document.endless_sentence(start, "a blank line after each sentence")
        lines.append(line)
    if rows:
        yield sentence(lines)


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    names: list[str] | None = None
    file_width = None
    for sentence in sentences:
        if not sentence.tokens:
            note_empty(sentence, notes, "columns")
            yield "\n"
            continue
        note_loss(sentence, whole_sentence_layers(sentence), notes, "columns")
        given, predicted = table_layers(sentence, notes)
        for values in (sentence.tokens, *given.values(), *predicted.values()):
            require(_FIELD, values, sentence, "columns")
        names = list(given | predicted) if names is None else names
        source = sentence.source
        if isinstance(source, ColumnSource) and len(source.rows) == len(sentence):
            if CORRECTION in predicted and source.layout.separator == " " and source.layout.width > 1:
                predicted[CORRECTION] = [words.replace(" ", "_") for words in predicted[CORRECTION]]
            added = source.table.added(given, predicted)
            width, lines = source.layout.width + len(added), _extended(source, sentence, given, added)
        else:
            layers = aligned(given | predicted, names, sentence, notes)
            width, lines = 1 + len(names), _new_lines(sentence, layers)
        file_width = file_width or width
        if width != file_width:
            raise DataError(f"{sentence.place}: {width} columns cannot follow {file_width} in one file")
        yield "\n".join(lines) + ("\n" if is_blank(lines[-1]) else "\n\n")


def _new_lines(sentence: Sentence, layers: list[list[str]]) -> list[str]:
    layout, lines = Layout("\t", 1 + len(layers)), []
    for position, fields in enumerate(zip(sentence.tokens, *layers, strict=True)):
        lines.append("\t".join(fields))
        if not layout.reads_back(lines[-1], fields):
            raise unwritable(lines[-1], sentence, position, "columns")
    return lines


def _extended(
    source: ColumnSource, sentence: Sentence, given: dict[str, list[str]], added: dict[str, list[str]]
) -> list[str]:
    """The original lines, with any edits to the given layers and with new last columns."""
    table, old, lines = source.table, source.layout, source.block.split("\n")
    new = Layout(old.separator if old.width > 1 else "\t", old.width + len(added))

    def extend(line: str, values: Iterable[str]) -> str:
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
        fields = table.edited(original, sentence.tokens, given, position)
        values = [tags[position] for tags in added.values()]
        if fields == original and not added:
            continue
        line = extend(lines[number], values) if fields == original else new.separator.join(fields + values)
        if not new.reads_back(line, fields + values, table.word):
            raise unwritable(line, sentence, position, "columns")
        lines[number] = line
    return lines


FORMAT = Format(
    "columns", (".conll", ".tsv", ".iob", ".iob2", ".bio"), recognise, read, write, has_columns=True
)
