"""CoNLL-style columns: a token a line, and a blank line after each sentence."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from sys import intern
from typing import ClassVar

from neuralseq.corpus.formats import column_names as naming
from neuralseq.corpus.formats.base import BLANKS, Document, FileSource, Format, Notes, split_words
from neuralseq.corpus.formats.column_layout import Layout, infer_layout, is_blank, is_docstart
from neuralseq.corpus.formats.column_recognition import recognise
from neuralseq.corpus.formats.layers import not_empty, require, table_layers, unwritable
from neuralseq.corpus.schemes import OUTSIDE
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError

_FIELD = re.compile(r"[^\t\r\n]*")


@dataclass(frozen=True)
class Table:
    """A file's layout, the column of its tokens and the column of each layer."""

    layout: Layout
    word: int
    layers: dict[str, int]


@dataclass(frozen=True, slots=True)
class ColumnSource(FileSource):
    """`block` has the sentence's lines and the comments around it; `rows` says which are the tokens'."""

    format: ClassVar[str] = "columns"
    table: Table
    block: str
    rows: tuple[int, ...]

    def line_of(self, position: int) -> int:
        return self.line + self.rows[min(position, len(self.rows) - 1)] - self.rows[0]


def _table(document: Document) -> Table:
    layout = infer_layout(document.head, len(document.columns) if document.columns else None)
    names = naming.given_names(document, layout.width)
    from_header = names is None and layout.header is not None
    if names is None and layout.header:
        names = naming.heading_names(layout.header)
    names = names or naming.default_names(layout.width, indexed=layout.indexed)
    word = names.index(naming.WORD)
    layout = replace(layout, indexed=layout.indexed and word > 0)
    return Table(layout, word, naming.layer_positions(names, alias_last=from_header))


def read(document: Document, notes: Notes) -> Iterator[Sentence]:
    table = _table(document)
    layout, header = table.layout, table.layout.header
    lines: list[str] = []
    rows: dict[int, list[str]] = {}  # The fields of each token, by its place in `lines`.
    start, end = 0, None
    for number, line in document:
        if is_blank(line) or is_docstart(line):
            if rows and end is None:
                end = len(lines) + is_blank(line)
        elif not layout.is_comment(line):
            fields = _fields(line, number, table, document, notes)
            # A sentence waits for the next one's first row, so that the last can keep what follows it.
            if end is not None:
                yield _sentence(lines[:end], rows, start, table, document)
                lines, rows, end = lines[end:], {}, None
            if header and tuple(fields) == header:
                header = None
            else:
                start = start if rows else number
                rows[len(lines)] = fields
        lines.append(line)
    if rows:
        yield _sentence(lines, rows, start, table, document)


def _fields(line: str, number: int, table: Table, document: Document, notes: Notes) -> list[str]:
    layout = table.layout
    fields = layout.split(line, table.word)
    if len(fields) != layout.width:
        raise document.error(number, f"expected {layout.width} columns, found {len(fields)}: {line[:80]!r}")
    if "" in fields and (empty := [name for name, column in table.layers.items() if not fields[column]]):
        raise document.error(number, f"the column {empty[0]!r} is empty: {line[:80]!r}")
    if layout.separator == " " and layout.width > 1 and " " in fields[table.word].strip():
        notes.add(f"{document.name}, line {number}", "a row's extra fields were read as part of its token")
    return fields


def _sentence(
    lines: list[str], rows: dict[int, list[str]], start: int, table: Table, document: Document
) -> Sentence:
    columns = list(zip(*rows.values(), strict=True))
    return Sentence(
        list(map(intern, columns[table.word])),
        {name: list(map(intern, columns[column])) for name, column in table.layers.items()},
        source=ColumnSource(document.name, start, table, "\n".join(lines), tuple(rows)),
    )


def write(sentences: Iterable[Sentence], notes: Notes) -> Iterator[str]:
    expected = None
    for _, sentence in not_empty(sentences, notes, "columns"):
        given, predicted = table_layers(sentence, notes)
        for values in (sentence.tokens, *given.values(), *predicted.values()):
            require(_FIELD, values, sentence, "columns")
        source = sentence.source
        if isinstance(source, ColumnSource) and len(source.rows) == len(sentence):
            added = {
                name: tags for name, tags in given.items() if name not in source.table.layers
            } | predicted
            lines = _extend(source, sentence, given, added)
            shape = (source.table.layout.width + len(added), list(added))
        else:
            layers = given | predicted
            expected = expected or (1 + len(layers), list(layers))
            lines = _new_lines(sentence, _aligned(layers, expected[1], sentence, notes))
            shape = (len(lines[0].split("\t")), expected[1])
        expected = expected or shape
        if shape[0] != expected[0]:
            raise DataError(f"{sentence.place}: {shape[0]} columns cannot follow {expected[0]} in one file")
        yield "\n".join(lines) + ("\n" if is_blank(lines[-1]) else "\n\n")


def _aligned(
    layers: dict[str, list[str]], names: list[str], sentence: Sentence, notes: Notes
) -> list[list[str]]:
    """The first sentence fixes the columns. A later one has `_` in those that it lacks."""
    for name in layers.keys() - names:
        notes.add(sentence.place, f"layer {name!r} is left out, as the first sentence has no such column")
    return [layers.get(name, ["_"] * len(sentence)) for name in names]


def _new_lines(sentence: Sentence, layers: list[list[str]]) -> list[str]:
    layout = Layout("\t", 1 + len(layers))
    rows = zip(sentence.tokens, *layers, strict=True)
    return [_checked("\t".join(row), list(row), layout, 0, sentence, n) for n, row in enumerate(rows)]


def _extend(
    source: ColumnSource, sentence: Sentence, given: dict[str, list[str]], added: dict[str, list[str]]
) -> list[str]:
    """The original lines, with any edits to the given layers and with new last columns."""
    table, lines = source.table, source.block.split("\n")
    old, separator = table.layout, table.layout.separator if table.layout.width > 1 else "\t"
    new = replace(old, separator=separator, width=old.width + len(added), labels=frozenset())

    def append(line: str, values: Iterable[str]) -> str:
        return separator.join([line.rstrip(BLANKS), *values]) if added else line

    for number in set(range(len(lines))) - set(source.rows):
        if is_docstart(lines[number]) and len(split_words(lines[number])) == old.width:
            lines[number] = append(lines[number], [OUTSIDE] * len(added))
        elif old.header and tuple(old.split(lines[number])) == old.header:
            lines[number] = append(
                lines[number], (f"predicted_{n}" if n in sentence.predicted else n for n in added)
            )
    for position, number in enumerate(source.rows):
        original = old.split(lines[number], table.word)
        fields = list(original)
        fields[table.word] = sentence.tokens[position]
        for name, column in table.layers.items():
            if name in given and given[name][position] != original[column]:
                fields[column] = given[name][position]
        values = [tags[position] for tags in added.values()]
        if fields == original and (separator == " " or "\t" in lines[number] or not added):
            lines[number] = append(lines[number], values)
        else:
            lines[number] = separator.join(fields + values)
        if fields != original or added:
            _checked(lines[number], fields + values, new, table.word, sentence, position)
    return lines


def _checked(
    line: str, fields: list[str], layout: Layout, word: int, sentence: Sentence, position: int
) -> str:
    if is_blank(line) or is_docstart(line) or layout.split(line, word) != fields:
        raise unwritable(line, sentence, position, "columns")
    if layout.width == 1 and layout.is_comment(line):
        raise unwritable(line, sentence, position, "columns")
    return line


FORMAT = Format(
    "columns", (".conll", ".tsv", ".iob", ".iob2", ".bio"), recognise, read, write, has_columns=True
)
