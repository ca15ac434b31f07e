"""Plain text: one sentence a line, with blanks between the tokens."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from neuralseq.corpus.formats.base import BLANKS, Document, FileSource, Fit, Format, Notes, split_words
from neuralseq.corpus.formats.layers import note_loss, require
from neuralseq.corpus.sentence import Sentence

WORD = re.compile(f"[^{BLANKS}\r\n]+")


@dataclass(frozen=True, slots=True)
class TextSource(FileSource):
    format: ClassVar[str] = "text"
    text: str


def recognise(head: list[str]) -> Fit:
    return Fit.POSSIBLE


def read(document: Document, notes: Notes) -> Iterator[Sentence]:
    for number, line in document:
        yield Sentence(split_words(line), source=TextSource(document.name, number, line))


def write(sentences: Iterable[Sentence], notes: Notes) -> Iterator[str]:
    for sentence in sentences:
        note_loss(sentence, sentence.layers if sentence.tokens else (), notes, "text")
        source = sentence.source
        if isinstance(source, TextSource) and split_words(source.text) == sentence.tokens:
            yield source.text + "\n"
        else:
            require(WORD, sentence.tokens, sentence, "text")
            yield " ".join(sentence.tokens) + "\n"


FORMAT = Format("text", (), recognise, read, write)
