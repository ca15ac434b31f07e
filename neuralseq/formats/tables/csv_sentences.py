"""The `csv_sentences` format: a table with one sentence a row, and its tokens and its tags in one cell each.

A cell is a list as Python, JSON or NumPy prints it, or else words that are separated by spaces.
"""

import ast
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar
from warnings import catch_warnings

from neuralseq.corpus.notation import OUTSIDE
from neuralseq.corpus.sentence import Sentence, split_words
from neuralseq.corpus.span_layers import in_file_notation
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, is_number
from neuralseq.formats.tables.cells import (
    DELIMITERS,
    MAX_TITLE_LINES,
    Row,
    is_empty,
    join_cells,
    padded,
    read_rows,
    unescape_cell,
)
from neuralseq.formats.tables.column_names import LABEL_HEADING, WORD_HEADING, Column, name_columns
from neuralseq.formats.tables.table import WORD, TableSource
from neuralseq.formats.text import WRITABLE_WORD
from neuralseq.formats.writing import align_columns, check_writable, nonempty, table_layers

_NAME = "csv_sentences"
_SAMPLE_ROWS = 50
_TEXT_HEADING = re.compile(rf"{WORD_HEADING.pattern}|text|sentence|utterance", re.IGNORECASE)
_ITEM = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|-?[0-9]++""")
_LIST = re.compile(rf"\[\s*+(?:(?:{_ITEM.pattern})\s*+,?\s*+)*+\]")
_NESTED_LIST = re.compile(r"\[\s*[\[({].*[\])}]\s*\]", re.DOTALL)
_ANY = re.compile(".*", re.DOTALL)


@dataclass(frozen=True)
class RowLayout:
    """The layout of a table with one sentence a row. Columns are counted from 0.

    Attributes:
        delimiter: The character between cells.
        is_quoted: Whether quotation marks enclose cells. Otherwise they are tokens.
        header: The headings, if the file has a header row.
        start: The line of the first sentence.
        width: The number of columns.
        sequences: The column of the tokens, and then the columns that have a value for each token.
    """

    delimiter: str
    is_quoted: bool
    header: tuple[str, ...] | None
    start: int
    width: int
    sequences: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class RowSource(TableSource):
    """The location of a sentence, the `layout` of its file, and the `cells` of its row."""

    format: ClassVar[str] = _NAME
    layout: RowLayout
    cells: tuple[str, ...]


# Cells


def _records(file: InputFile, delimiter: str, is_quoted: bool) -> Iterator[Row]:
    """Yield the rows that are not empty, with their cells unescaped."""
    for number, cells in read_rows(file, delimiter, quotechar='"' if is_quoted else None, strict=True):
        yield number, list(map(unescape_cell, cells))


def _items(cell: str) -> list[str]:
    """Return the items of a list, or else the words of the cell."""
    if _LIST.fullmatch(cell):
        with suppress(ValueError, SyntaxError):
            return [_literal(item) for item in _ITEM.findall(cell)]
    return split_words(cell.replace("\n", " "))


def _literal(item: str) -> str:
    """Return the text of one item of a list: a number, or a string in the quotes of JSON or of Python."""
    if "\\" not in item:
        return item[1:-1] if item[0] in "'\"" else item
    with suppress(ValueError):
        return str(json.loads(item)).encode().decode()
    with catch_warnings(action="ignore"):  # Python warns of an unknown escape, and keeps it.
        return str(ast.literal_eval(item)).encode().decode()


# The layout of a file


def infer_layout(sample: list[str]) -> RowLayout | None:
    """Return the layout in which the first rows have as many tags as tokens, or None if there is none."""
    for delimiter in DELIMITERS:
        for is_quoted in (True, False) if delimiter == "\t" else (True,):
            records: list[Row] = []
            try:
                records.extend(islice(_records(InputFile("", sample), delimiter, is_quoted), _SAMPLE_ROWS))
            except DataError:
                if is_quoted and delimiter == "\t":
                    continue
            if layout := _layout_of(records, delimiter, is_quoted):
                return layout
    return None


def _layout_of(records: list[Row], delimiter: str, is_quoted: bool) -> RowLayout | None:
    """Return the layout of a file's first `records`, or None if they do not hold a sentence each."""
    header = None
    for n, (_, cells) in enumerate(records[:MAX_TITLE_LINES]):
        has_label = len(cells) > 1 and any(map(LABEL_HEADING.fullmatch, cells))
        if has_label or (any(map(_TEXT_HEADING.fullmatch, cells)) and (n == 0 or len(cells) > 1)):
            header, records = tuple(cells), records[n + 1 :]
            break
        if _sequence_columns([cells], ()):
            break
    if not records:
        return None
    width = len(header or records[0][1])
    if header is None and (delimiter == "|" or 5 * sum(len(c) != width for _, c in records) > len(records)):
        return None  # This is prose with commas, or words with their tags joined by bars.
    rows = [padded(cells, width) for _, cells in records]
    sequences = _sequence_columns(rows, header or (), could_be_prose=not header and delimiter != "\t")
    return RowLayout(delimiter, is_quoted, header, records[0][0], width, sequences) if sequences else None


def _sequence_columns(
    rows: list[list[str]], header: Sequence[str], *, could_be_prose: bool = False
) -> tuple[int, ...]:
    """Return the column of the tokens and the columns of their labels, or nothing if there are none.

    If the rows `could_be_prose`, capital letters are not enough to make words labels.
    """
    columns = {n: Column(list(map(_items, cells))) for n, cells in enumerate(zip(*rows, strict=True))}
    columns = {
        n: c for n, c in columns.items() if 2 * sum(len(items) > 1 for items in c.sentences) >= len(rows)
    }
    lists = {n for n in columns if 2 * sum(bool(_LIST.fullmatch(row[n])) for row in rows) > len(rows)}
    headings = dict(enumerate(header))

    def holds_tags(n: int) -> bool:
        """Return whether a column has labels, and not the words of a translation or a transcription."""
        if 2 * sum(bool(_NESTED_LIST.fullmatch(row[n])) for row in rows) > len(rows):
            return False  # These are spans, such as `[[0, 3, "PER"]]`, which have spaces in them too.
        values = columns[n].values
        if columns[n].notation or LABEL_HEADING.fullmatch(headings.get(n, "")):
            return True
        are_capitals = 2 * sum(map(str.isupper, values)) > len(values) > len(set(values))
        return n in lists or (are_capitals and not could_be_prose)

    def is_aligned(n: int, word: int) -> bool:
        """Return whether a column has one item for each token in most rows."""
        pairs = zip(columns[n].sentences, columns[word].sentences, strict=True)
        return sum(len(tags) == len(tokens) for tags, tokens in pairs) >= 0.6 * len(rows)

    def rank(n: int) -> tuple[bool, ...]:
        """Return a key that sorts the likeliest column of tokens first."""
        heading = headings.get(n, "")
        return (
            not WORD_HEADING.fullmatch(heading),
            not _TEXT_HEADING.fullmatch(heading),
            bool(columns[n].notation),
        )

    for word in sorted(columns, key=rank)[:3]:
        labels = [n for n in columns if n != word and is_aligned(n, word) and holds_tags(n)]
        labels = [n for n in labels if not _TEXT_HEADING.fullmatch(headings.get(n, ""))]
        is_only_tokens = (
            len(columns) == 1 and word in lists and _TEXT_HEADING.fullmatch(headings.get(word, ""))
        )
        if (labels or is_only_tokens) and not columns[word].has_span_tags:
            return word, *labels
    return ()


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the first rows have several tokens in one cell, and their tags in another."""
    return FormatMatch.CERTAIN if infer_layout(sample[:500]) else FormatMatch.NO


# Reading and writing


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentence in each row, with the cells of the row in its `source`."""
    if not file.first_lines:
        return
    layout = infer_layout(file.sample[:500])
    if layout is None:
        raise DataError(f"{file.name}: expected a column of sentences, and a column with a tag for each word")
    word, sample = layout.sequences[0], []
    with suppress(DataError):  # The fault is reported when the reader comes to it.
        for number, cells in _rows(InputFile(file.name, file.sample), layout):
            sample.append(_token_rows(cells, layout, file, number))
    sample = [_without_markers(rows, layout)[0] for rows in sample]
    unused = set(range(layout.width)).difference(layout.sequences)
    header = layout.header and [
        WORD if n == word else "" if n in unused else h for n, h in enumerate(layout.header)
    ]
    table = name_columns(file, layout.width, header, sample, warnings, leading=word, unused=unused)
    if table.word in unused:
        raise DataError(f"{file.name}: the column named {WORD!r} does not hold the words of each sentence")
    for number, cells in _rows(file, layout):
        source = RowSource(file.name, number, table, layout, tuple(cells))
        rows, label = _without_markers(_token_rows(cells, layout, file, number), layout)
        if not rows:
            warnings.add(str(source), "a row has no tokens, so its sentence is empty")
        sentence = table.sentence(rows, source, warnings) if rows else Sentence([], source=source)
        sentence.label = label
        yield sentence
    if any(all(is_number(row[n]) for rows in sample for row in rows) for n in layout.sequences[1:]):
        warnings.add(
            file.name, "a column has numbers for tags; they are read as plain labels and mark no spans"
        )


def _rows(file: InputFile, layout: RowLayout) -> Iterator[Row]:
    """Yield the rows of sentences, each with `layout.width` cells."""
    for number, cells in _records(file, layout.delimiter, layout.is_quoted):
        if not is_empty(cells[layout.width :]):
            raise file.error(number, f"expected {layout.width} cells, found {len(cells)}")
        if number >= layout.start and tuple(cells) != layout.header:
            yield number, padded(cells, layout.width)


def _token_rows(cells: list[str], layout: RowLayout, file: InputFile, number: int) -> list[list[str]]:
    """Turn the row at line `number` into one row for each token, in which the other columns are empty."""
    items = {n: _items(cells[n]) for n in layout.sequences}
    size = len(items[layout.sequences[0]])
    if size > file.limits.sentence:
        raise file.error(number, file.limits.excess("sentence"))
    for n, values in items.items():
        if len(values) != size:
            raise file.error(number, f"{size} tokens, but {len(values)} tags in column {n + 1}")
    return [
        [items[n][position] if n in items else "" for n in range(layout.width)] for position in range(size)
    ]


def _without_markers(rows: list[list[str]], layout: RowLayout) -> tuple[list[list[str]], str | None]:
    """Return the rows of a sentence without the tokens `BOS` and `EOS` around it, and its class or None.

    The ATIS corpus has these markers, and gives the class in place of the tag of `EOS`.
    """
    word, last = layout.sequences[0], layout.sequences[-1]
    if len(rows) < 3 or (rows[0][word], rows[-1][word]) != ("BOS", "EOS"):
        return rows, None
    return rows[1:-1], None if last == word or rows[-1][last] == OUTSIDE else rows[-1][last]


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield the header, and then a row for each sentence.

    If the first sentence was read in this format, the original rows are kept and extended. Otherwise the
    tokens and the layers are written as JSON lists.
    """
    origin: RowLayout | None = None
    names: list[str] | None = None
    for _, sentence in nonempty(map(in_file_notation, sentences), warnings, _NAME):
        given, predicted = table_layers(sentence, _ANY, warnings, _NAME)
        source = (
            sentence.source if isinstance(sentence.source, RowSource) and (origin or names is None) else None
        )
        layers = source.table.new_columns(given, predicted) if source else given | predicted
        if names is None:
            origin, names = source.layout if source else None, list(layers)
            if header := origin.header if origin else ("tokens",):
                yield join_cells([*header, *names], origin.delimiter if origin else ",")
        added = align_columns(layers, names, sentence, warnings)
        if origin is None:
            yield join_cells((_cell(values, "[]", sentence) for values in (sentence.tokens, *added)), ",")
        elif source and (source.layout.header, source.layout.width) == (origin.header, origin.width):
            yield join_cells(_updated_cells(source, sentence, given, added), origin.delimiter)
        else:
            raise DataError(f"{sentence.place}: the sentence does not fit the columns of the first sentence")


def _updated_cells(
    source: RowSource, sentence: Sentence, given: dict[str, list[str]], added: list[list[str]]
) -> list[str]:
    """Return the original cells of a row with the current tokens and `given` layers, and the `added` ones."""
    cells, table = list(source.cells), source.table
    flat = (name for name in table.layers if name in given and name not in table.inner)
    layers = [(table.layers[name], given[name]) for name in flat]
    for column, values in [*layers, (table.word, sentence.tokens)]:
        if values != _items(source.cells[column]):  # `tag` may share its column, and either may be edited.
            cells[column] = _cell(values, source.cells[column], sentence)
    return [*cells, *(_cell(values, source.cells[source.layout.sequences[-1]], sentence) for values in added)]


def _cell(values: list[str], example: str, sentence: Sentence) -> str:
    """Return the values as one cell in the style of `example`: a Python list, a JSON list, or words."""
    if _LIST.fullmatch(example):
        return repr(values) if example.startswith("['") else json.dumps(values, ensure_ascii=False)
    check_writable(WRITABLE_WORD, values, sentence, _NAME)
    return " ".join(values)


FORMAT = Format(_NAME, (), recognise, read, write, has_columns=True)
