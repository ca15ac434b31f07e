"""The `xml` format: text with spans as inline elements, such as `<ENAMEX TYPE="PER">Ada</ENAMEX> left`."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from neuralseq.corpus.sentence import DEFAULT_LAYER, FileSource, Sentence, Source
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.standoff import markup
from neuralseq.formats.standoff.aligner import Aligner
from neuralseq.formats.standoff.markup import Tag
from neuralseq.formats.standoff.spans import MarkedText, RawSpan

# The usual names of elements in MUC, TEI, TimeML and HTML, by what they mean here.
_ENTITIES = {"enamex", "timex", "numex", "timex2", "timex3", "persname", "placename", "orgname", "ne", "rs"}
_DOCUMENTS = {"doc", "document", "article", "tei"}
_SENTENCES = {"s", "sent", "sentence"}
_PARAGRAPHS = {"p", "para", "paragraph"}
_BLOCKS = _DOCUMENTS | _SENTENCES | _PARAGRAPHS | {"text", "txt", "body", "div", "head", "headline", "hl"}
_BLOCKS |= {"corpus", "root", "html", "abstract", "section", "li", "td", "h1", "h2", "h3"}
_METADATA = {"docno", "docid", "doctype", "date_time", "dct", "teiheader", "articleinfo", "script", "style"}
_BREAKS = {"br", "lb"}
_TOKENS = {"w", "tok", "token", "pc"}
_FORMATTING = _TOKENS | {"a", "b", "i", "u", "em", "strong", "sub", "sup", "hi", "font", "code", "span"}
_NEVER_SPANS = _BLOCKS | _METADATA | _BREAKS | _FORMATTING
_LABEL_ATTRIBUTES = ("type", "label", "class", "category", "categ", "cat", "tag", "sem")
_MARKED_SHARE = 0.2  # A file without a root is recognised if this share of its lines has elements.
_XML_SPACE = str.maketrans("\r\n", "  ")


@dataclass(frozen=True, slots=True)
class XmlSource(FileSource):
    """The location of a sentence in a file with inline elements."""

    format: ClassVar[str] = "xml"


class _Names:
    """What the lines so far show about the names of elements.

    Attributes:
        closed: The names that have an end tag.
        inline: The names of spans. They are known names, or those of elements that have text beside them.
    """

    def __init__(self) -> None:
        self.closed: set[str] = set()
        self.inline = set(_ENTITIES)

    def learn(self, pieces: list[Tag | str]) -> bool:
        """Note the names on one line, and return whether the line has a span."""
        tags = [piece for piece in pieces if isinstance(piece, Tag)]
        self.closed.update(tag.key for tag in tags if tag.kind == "end")
        significant = [piece for piece in pieces if isinstance(piece, Tag) or piece.strip()]
        for position, tag in enumerate(significant):
            if isinstance(tag, Tag) and tag.key in self.closed and tag.key not in _NEVER_SPANS:
                outside = position + (1 if tag.kind == "end" else -1)
                if 0 <= outside < len(significant) and _is_text(significant[outside]):
                    self.inline.add(tag.key)
        return any(tag.kind == "end" and tag.key in self.inline for tag in tags)


def _is_text(piece: Tag | str) -> bool:
    """Return whether a piece of a line is text, or the tag of a token."""
    return isinstance(piece, str) or piece.key in _TOKENS


def recognise(sample: list[str]) -> FormatMatch:
    """Rate the lines by their inline elements. A few elements with unknown names may be part of prose."""
    if not any("<" in line for line in sample):
        return FormatMatch.NO
    names, lines = _Names(), [line for _, line in markup.whole_lines(enumerate(sample)) if line.strip()]
    marked = sum(names.learn(markup.parse(line)) for line in lines)
    if not marked:
        return FormatMatch.NO
    has_root = re.match(r"\s*<([?!]|[^<>]*>\s*(<|$))", lines[0])
    is_certain = has_root or names.closed & _ENTITIES or marked >= max(2, _MARKED_SHARE * len(lines))
    return FormatMatch.CERTAIN if is_certain else FormatMatch.POSSIBLE


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of the text between the tags, with the inline elements as the layer `tag`."""
    reader = _Reader(file, warnings)
    for _, line in markup.whole_lines(enumerate(file.sample)):
        reader.names.learn(markup.parse(line))
    for number, line in markup.whole_lines(file):
        yield from reader.read_line(number, line)
    yield from reader.flush()


class _Reader:
    """Collects the text and the spans of one passage at a time.

    A passage ends at a tag of a block. It also ends with its line, unless a sentence, a paragraph or a span
    is open.
    """

    def __init__(self, file: InputFile, warnings: WarningCollector) -> None:
        self.names = _Names()
        self._file, self._warnings, self._aligner = file, warnings, Aligner(file, warnings)
        self._line = self._documents = 0
        self._blocks: list[Tag] = []
        self._open: list[tuple[Tag, int, int]] = []  # Each open span, with its offset and its line.
        self._texts: list[str] = []
        self._starts, self._lines = [0], list[int]()  # The offset and the line of each of the texts.
        self._spans: list[RawSpan] = []

    def read_line(self, number: int, line: str) -> Iterator[Sentence]:
        """Take in a line, and yield the sentences of the passages that it completes."""
        self._line, pieces = number, markup.parse(line)
        if markup.is_unfinished(line):
            raise self._file.error(number, "a comment, a CDATA section or a DOCTYPE is never closed")
        if entity := markup.unknown_entity(line):
            self._warn("an entity that XML and HTML do not define is kept as text", entity)
        self.names.learn(pieces)
        has_text = any(isinstance(piece, str) and piece.strip() for piece in pieces)
        for piece in pieces:
            if isinstance(piece, str):
                self._add(piece)
            elif self._is_span(piece, has_text):
                self._open_or_close(piece)
            elif piece.key in _BREAKS or piece.key in _FORMATTING or piece.kind == "empty":
                self._skip(piece)
            elif has_text and piece.key not in _NEVER_SPANS | self.names.closed and not piece.attributes:
                self._add(piece.written)  # A word such as <unk>.
            else:
                yield from self.flush()
                self._enter_or_leave(piece)
        if self._open or self._is_inside(_SENTENCES | _PARAGRAPHS):
            self._add(" ")
        else:
            yield from self.flush()

    def flush(self) -> Iterator[Sentence]:
        """End the passage, and yield its sentences."""
        if self._open:
            tag, _, line = self._open[-1]
            raise self._file.error(line, f"{tag.written:.80} is not closed")
        text, spans, starts, lines = "".join(self._texts), self._spans, self._starts, self._lines
        self._texts, self._spans, self._starts, self._lines = [], [], [0], []
        if not text.strip():
            return
        name, parent = self._file.name, self._blocks[-1] if self._blocks else None
        if parent and parent.key not in _BLOCKS and not spans:
            self._warn(f"the content of <{parent.name}> is read as plain text, not as a span")
        marked = MarkedText(text, {DEFAULT_LAYER: spans[::-1]}, Source(name, lines[0]))  # Outer spans first.
        for sentence in self._aligner.sentences(
            marked,
            lambda at: XmlSource(name, lines[bisect_right(starts, at) - 1]),
            is_one_sentence=self._is_inside(_SENTENCES),
            is_counted=True,
        ):
            sentence.document = f"{name}#{self._documents}" if self._documents else None
            yield sentence

    def _is_span(self, tag: Tag, has_text: bool) -> bool:
        """Return whether a tag starts or ends a span. `has_text` is whether its line has any text."""
        if tag.kind == "empty" or tag.key in _NEVER_SPANS or self._is_inside(_METADATA):
            return False
        if tag.kind == "end":
            return any(tag.key == other.key for other, _, _ in self._open) or (
                tag.key in self.names.inline and not self._is_inside({tag.key})
            )
        is_among_text = (
            self._open or self._is_inside(_SENTENCES | _PARAGRAPHS) or (has_text and not self._blocks)
        )
        return tag.key in self.names.inline or (tag.key in self.names.closed and bool(is_among_text))

    def _is_inside(self, names: set[str]) -> bool:
        """Return whether one of the open blocks is an element with one of these `names`."""
        return any(block.key in names for block in self._blocks)

    def _add(self, text: str) -> None:
        """Append text to the passage, unless it is metadata."""
        if not self._is_inside(_METADATA):
            self._texts.append(text.translate(_XML_SPACE))
            self._starts.append(self._starts[-1] + len(text))
            self._lines.append(self._line)
        elif text.strip():
            self._warn("metadata is not read as text", self._blocks[-1].written)

    def _skip(self, tag: Tag) -> None:
        """Pass over a tag that marks neither a span nor a block."""
        if tag.key in _BREAKS or (tag.key in _TOKENS and tag.kind == "start"):
            self._add(" ")
        if tag.attributes and tag.key not in _BREAKS:
            self._warn(f"the attributes of <{tag.name}> are not read")

    def _open_or_close(self, tag: Tag) -> None:
        """Start a span, or end the innermost one."""
        if tag.kind == "start":
            self._open.append((tag, self._starts[-1], self._line))
            self._check_depth()
            return
        if not self._open or self._open[-1][0].key != tag.key:
            expected = (
                f"the end of {self._open[-1][0].written:.80}" if self._open else "a start tag before it"
            )
            raise self._file.error(self._line, f"found {tag.written:.80}, but expected {expected}")
        opening, start, line = self._open.pop()
        if any(map(str.strip, self._texts[bisect_right(self._starts, start) - 1 :])):
            label = next(filter(None, map(opening.attributes.get, _LABEL_ATTRIBUTES)), opening.name)
            self._spans.append(RawSpan(start, self._starts[-1], label, source=Source(self._file.name, line)))
        else:
            self._warn("an element that covers no text is left out", opening.written)

    def _enter_or_leave(self, tag: Tag) -> None:
        """Start or end a block. As in SGML, end tags may be left out."""
        keys = [block.key for block in self._blocks]
        if tag.key in keys and (tag.kind == "end" or tag.key not in self.names.closed):
            del self._blocks[len(keys) - 1 - keys[::-1].index(tag.key) :]
        if tag.kind == "start":
            self._blocks.append(tag)
            self._documents += tag.key in _DOCUMENTS
            self._check_depth()

    def _check_depth(self) -> None:
        """Raise a `DataError` if more elements are open than the limit `depth` allows."""
        if len(self._blocks) + len(self._open) > self._file.limits.depth:
            raise self._file.error(self._line, self._file.limits.excess("depth"))

    def _warn(self, message: str, example: str = "") -> None:
        """Add a warning at the current line, which quotes the start of any `example`."""
        location = self._file.place(self._line)
        self._warnings.add(f"{location}, {example:.40}" if example else location, message)


FORMAT = Format("xml", (".xml", ".sgm", ".sgml"), recognise, read)
