"""Plain text: one sentence a line, or running text."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import ClassVar, NamedTuple

from neuralseq.corpus.sentence import CORRECTION, FileSource, Sentence
from neuralseq.formats.base import BLANKS, Document, Format, FormatMatch, WarningCollector, split_words
from neuralseq.formats.writing import note_loss, on_one_line, require
from neuralseq.tokenizer.characters import NO_BREAK
from neuralseq.tokenizer.splitter import BlankSplitter, Splitter

WRITABLE_WORD = re.compile(f"[^{BLANKS}\r\n]+")
_BLANK = re.compile(f"[{BLANKS}\r\n]")
_HELD_CHARACTERS = 1 << 16


@dataclass(frozen=True, slots=True)
class TextSource(FileSource):
    """`keeps_spacing` is for a line that was split at blanks alone, and is written back as it was."""

    format: ClassVar[str] = "text"
    keeps_spacing: bool = False


class _Line(NamedTuple):
    """A line, or a sentence with the number of its first line. `start` counts the file's characters."""

    number: int
    start: int
    text: str


def recognise(head: list[str]) -> FormatMatch:
    return FormatMatch.POSSIBLE


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    splitter = document.splitter or BlankSplitter()
    lines = _running_text(document, splitter, notes) if document.is_running_text else _numbered(document)
    keeps_spacing = isinstance(splitter, BlankSplitter)
    return splitter.fill(_unsplit(line, document, keeps_spacing) for line in lines)


def _numbered(document: Document) -> Iterator[_Line]:
    start = 0
    for number, text in document:
        yield _Line(number, start, text)
        start += len(text) + 1


def _unsplit(line: _Line, document: Document, keeps_spacing: bool) -> Sentence:
    source = TextSource(document.name, line.number, keeps_spacing)
    document.limits.check_text(line.text, source)
    return Sentence([], text=line.text, text_start=line.start, source=source)


def _running_text(document: Document, splitter: Splitter, notes: WarningCollector) -> Iterator[_Line]:
    """A long paragraph is split a part at a time. Its last sentence so far may go on, so it is held back."""
    for _, paragraph in groupby(_numbered(document), key=lambda line: not line.text.strip()):
        held: list[_Line] = []
        for line in paragraph:
            held.append(line)
            if line.start - held[0].start < _HELD_CHARACTERS:
                continue
            sentences = _sentences(held, splitter)
            if sentences and line.start - sentences[-1].start < _HELD_CHARACTERS // 2:
                held = _from(sentences.pop().start, held)
            else:
                held = []
                if sentences:
                    message = "a sentence has run on for pages with no stop, and is cut after this line"
                    notes.add(f"{document.name}, line {line.number}", message)
            yield from sentences
        yield from _sentences(held, splitter)


def _sentences(lines: list[_Line], splitter: Splitter) -> list[_Line]:
    text, starts = " ".join(line.text for line in lines), [line.start - lines[0].start for line in lines]
    return [
        _Line(lines[bisect_right(starts, start) - 1].number, lines[0].start + start, text[start:end])
        for start, end in splitter.sentences(text)
    ]


def _from(start: int, lines: list[_Line]) -> list[_Line]:
    first, *rest = (line for line in lines if line.start + len(line.text) > start)
    return [_Line(first.number, start, first.text[start - first.start :]), *rest]


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    for sentence in sentences:
        kept = {CORRECTION}.intersection(sentence.predicted)
        note_loss(sentence, [n for n in sentence.layers if sentence.tokens and n not in kept], notes, "text")
        if kept:
            yield on_one_line(sentence.corrected) + "\n"
            continue
        source, text, tokens = sentence.source, sentence.text, sentence.tokens
        if text is not None:
            if isinstance(source, TextSource) and source.keeps_spacing and split_words(text) == tokens:
                yield text + "\n"
                continue
            if _BLANK.search("".join(tokens)):
                notes.add(sentence.place, "a blank inside a word is written as a no-break space")
                tokens = [_BLANK.sub(NO_BREAK, token) for token in tokens]
        require(WRITABLE_WORD, tokens, sentence, "text")
        yield " ".join(tokens) + "\n"


FORMAT = Format("text", (), recognise, read, write)
