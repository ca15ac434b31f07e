"""The `webanno` format: WebAnno TSV 3, which INCEpTION exports too.

A header declares the annotation types and their features, with one column for each feature. Each sentence has
its text in `#Text=` lines, and then a row for each token and for each annotated part of a token.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from neuralseq.corpus.sentence import DEFAULT_LAYER, FileSource, Sentence, join_tokens
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.standoff.spans import (
    MarkedText,
    Offsets,
    RawSpan,
    add_span_tags,
    add_words_and_spans,
    in_code_points,
    utf16_offsets,
)
from neuralseq.formats.surface import find_words

_FORMAT_LINE = "#FORMAT=WebAnno TSV 3"
_DECLARATION = re.compile(r"#T_(SP|CH|RL)=([^|]*)\|?(.*)")
_ROW = re.compile(r"\d+-\d+(\.\d+)? *\t *(\d{1,18})-(\d{1,18}) *\t([^\t]*)(.*)", re.DOTALL)
_STACKED = re.compile(r"(?:\\.|[^\\|])+", re.DOTALL)
_IDENTIFIER = re.compile(r"\[(\d+)\]$")
_ESCAPE = re.compile(r"\\(->|[\\\[\]|_;*tnr])")
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r"}
_NO_VALUE = "_"
_ENTITY_TYPE = "NamedEntity"
# The built-in features that have one value for each token, and the layers of tags that they become.
_TOKEN_LAYERS = {
    ("POS", "PosValue"): "pos",
    ("POS", "coarseValue"): "upos",
    ("Lemma", "value"): "lemma",
    ("MorphologicalFeatures", "value"): "feats",
}
_TOKEN_TYPES = {name for name, _ in _TOKEN_LAYERS}
_LABEL_FEATURES = ("value", "label", "type", "tag", "category")


@dataclass(frozen=True, slots=True)
class WebannoSource(FileSource):
    """The location of a sentence in a WebAnno file. `main_layer` is the layer that `tag` repeats, if any."""

    format: ClassVar[str] = "webanno"
    main_layer: str | None = None

    @property
    def alias(self) -> str | None:
        return self.main_layer


class _Column(NamedTuple):
    """One feature of an annotation type.

    Attributes:
        type: The short name of the annotation type.
        layer: The layer that the column becomes, or None if it is not read.
        is_main: Whether the column gives the labels of its type. An annotation that has no value there is
            labelled with the name of the type.
    """

    type: str
    layer: str | None = None
    is_main: bool = False


class _Row(NamedTuple):
    """A token or a part of one. Its offsets count UTF-16 units from the start of the document."""

    line: int
    is_part: bool
    start: int
    end: int
    text: str
    cells: list[str]


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the file starts with the line that names the format."""
    is_named = any(line.strip().startswith(_FORMAT_LINE) for line in sample[:5])
    return FormatMatch.CERTAIN if is_named else FormatMatch.NO


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield each sentence with the file's own tokens, and a layer for each feature of a type of span."""
    columns: list[_Column] = []
    pairs = 0  # The characters so far that take two UTF-16 units.
    previous: set[tuple[str, str]] = set()
    for texts, rows in _blocks(file, columns):
        custom = [column.layer for column in columns if column.is_main]
        source = WebannoSource(
            file.name, rows[0].line, custom[0] if len(custom) == 1 and custom != [DEFAULT_LAYER] else None
        )
        text, ranges = _locate(_unescape("\n".join(texts)), rows)
        spans, identifiers = _spans(rows, ranges, columns, file, warnings)
        if identifiers & previous:
            warnings.add(str(source), "a span that crosses the end of a sentence is read as one span in each")
        tokens = [
            RawSpan(*found, "token") for row, found in zip(rows, ranges, strict=True) if not row.is_part
        ]
        marked = MarkedText(text, spans if columns else {DEFAULT_LAYER: []}, source, tokens)
        marked.convert(is_utf16=False)
        sentence = _sentence(marked, max(0, rows[0].start - pairs), file, warnings)
        if source.alias:
            sentence.spans[DEFAULT_LAYER] = list(sentence.spans[source.alias])
        add_span_tags(sentence, file.limits)
        sentence.document = file.name
        pairs, previous = pairs + utf16_offsets(text)[-1] - len(text), identifiers
        yield sentence


def _sentence(marked: MarkedText, shift: int, file: InputFile, warnings: WarningCollector) -> Sentence:
    """Return the sentence of a text that starts at the offset `shift`, with tags for the layers of tokens."""
    sentence = Sentence([], text=marked.text, text_start=shift, source=marked.source)
    spans = {
        layer: [replace(raw, start=raw.start + shift, end=raw.end + shift) for raw in found]
        for layer, found in marked.spans.items()
    }
    add_words_and_spans(sentence, marked.words or [], spans, warnings)
    file.limits.check(sentence)
    for layer in _TOKEN_LAYERS.values():
        if layer in sentence.spans:
            tags = sentence.tags[layer] = [_NO_VALUE] * len(sentence)
            for span in sentence.spans.pop(layer):
                tags[span.start : span.end] = [span.label] * (span.end - span.start)
    return sentence


def _blocks(file: InputFile, columns: list[_Column]) -> Iterator[tuple[list[str], list[_Row]]]:
    """Yield the lines of text and the rows of each sentence. The header is appended to `columns`."""
    texts: list[str] = []
    rows: list[_Row] = []
    for number, line in file:
        if row := _ROW.fullmatch(line.lstrip()):
            cells = [cell.strip() for cell in row[5].rstrip().split("\t")[1:]]
            if len(cells) < len(columns):
                raise file.error(number, f"expected {len(columns) + 3} columns, found {len(cells) + 3}")
            if not row[1] and not row[4]:
                raise file.error(number, "the token in column 3 is empty")
            if row[1] and not rows:
                raise file.error(number, "a part of a token comes before any token")
            rows.append(
                _Row(number, bool(row[1]), int(row[2]), int(row[3]), _unescape(row[4].strip(" ")), cells)
            )
            continue
        if not (line := line.strip()):
            continue
        if rows:
            yield texts, rows
            texts, rows = [], []
        if line.startswith("#Text="):
            texts.append(line.removeprefix("#Text="))
        elif declaration := _DECLARATION.match(line):
            columns += _columns(declaration[1], declaration[2], declaration[3], {c.layer for c in columns})
        elif not line.startswith("#"):
            raise file.error(
                number, f"expected a row such as 1-1, 0-4, Word between tabs, found {line!r:.80}"
            )
    if rows:
        yield texts, rows
    elif texts:
        raise file.error(number, "the last sentence has no tokens; is the file cut short?")


def _columns(kind: str, full_name: str, listed: str, taken: set[str | None]) -> list[_Column]:
    """Return the columns of one annotation type.

    Args:
        kind: "SP" for spans. Chains and relations are not read.
        full_name: The Java name of the type.
        listed: The names of its features, separated by `|`. A type with none still has one column.
        taken: The names of the layers of the earlier types.
    """
    name, features = full_name.rpartition(".")[2] or "span", listed.split("|")
    if kind != "SP":
        return [_Column(name)] * len(features)
    if name in _TOKEN_TYPES:
        return [_Column(name, _TOKEN_LAYERS.get((name, feature))) for feature in features]
    # A slot takes two columns, ROLE_... and the type of its target. An identifier links to a knowledge base.
    plain = [f for f in features if not f.startswith("ROLE_") and "." not in f and f != "identifier"]
    preferred = (f for label in (*_LABEL_FEATURES, name.lower()) for f in plain if f.lower() == label)
    main = next(preferred, (plain or features)[0])
    layer = DEFAULT_LAYER if name == _ENTITY_TYPE and "webanno.custom" not in full_name else name.lower()
    while layer in taken or layer in _TOKEN_LAYERS.values():
        layer += "_"
    return [
        _Column(name, layer, is_main=True)
        if f == main
        else _Column(name, f"{layer}_{f}" if f in plain else None)
        for f in features
    ]


def _unescape(text: str) -> str:
    """Return a text or a value without the backslashes that escape its reserved characters."""
    return _ESCAPE.sub(lambda match: _CONTROLS.get(match[1], match[1]), text)


def _locate(text: str, rows: list[_Row]) -> tuple[str, Offsets]:
    """Return the text of a sentence and the offsets of each row in it.

    Tokens are searched for, because scripts that write this format often count offsets in their own way. If
    the text does not hold them, the tokens joined by spaces are the text.
    """
    tokens = [row.text for row in rows if not row.is_part]
    if (words := find_words(tokens, text)) is None:
        text, words = join_tokens(tokens, " ")
    ranges: Offsets = []
    positions = [position for position, row in enumerate(rows) if not row.is_part]
    for position, row in enumerate(rows):
        number = bisect_right(positions, position) - 1
        (start, end), token = words[number], rows[positions[number]]
        if row.is_part:
            within = RawSpan(row.start - token.start, row.end - token.start, "")
            [part] = in_code_points([within], utf16_offsets(token.text))
            start, end = start + part.start, start + part.end
        ranges.append((start, end))
    return text, ranges


def _spans(
    rows: list[_Row], ranges: Offsets, columns: list[_Column], file: InputFile, warnings: WarningCollector
) -> tuple[dict[str, list[RawSpan]], set[tuple[str, str]]]:
    """Return the spans of each layer of a sentence, and the (layer, number) of those that have a number.

    The rows whose values have the same number in brackets make one span.
    """
    spans: dict[str, dict[object, RawSpan]] = {column.layer: {} for column in columns if column.layer}
    for row, (start, end) in zip(rows, ranges, strict=True):
        for column, cell in zip(columns, row.cells, strict=False):
            for item in _STACKED.findall(cell) if cell != _NO_VALUE else ():
                value, *identifier = _IDENTIFIER.split(item)[:2]
                if value == "*" and not column.is_main:
                    continue
                location = file.place(row.line)
                if column.layer is None:
                    warnings.add(location, f"the links, relations or details of {column.type!r} are not read")
                elif start >= end or not row.text.strip():
                    warnings.add(location, "an annotation that covers no text is left out")
                else:
                    if value == "*":
                        warnings.add(location, f"a span that has no label is labelled {column.type!r}")
                    label = column.type if value == "*" else _unescape(value)
                    key = identifier[0] if identifier else (row.line, item)
                    old = spans[column.layer].get(key, RawSpan(start, end, label))
                    spans[column.layer][key] = RawSpan(min(start, old.start), max(end, old.end), label)
    numbered = {(layer, key) for layer, found in spans.items() for key in found if isinstance(key, str)}
    return {layer: list(found.values()) for layer, found in spans.items()}, numbered


FORMAT = Format("webanno", (), recognise, read)
