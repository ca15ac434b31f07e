"""Tagged text as in the Brown corpus: one sentence a line, each token written `word/TAG`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from sys import intern
from typing import ClassVar

from neuralseq.corpus.sentence import DEFAULT_LAYER, DEPENDENCIES, FileSource, Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS, Document, Format, FormatMatch, WarningCollector, split_words
from neuralseq.formats.text import WRITABLE_WORD
from neuralseq.formats.writing import note_empty, note_loss, require, tag_layers, whole_sentence_layers

_PATH = re.compile(r"^/.|://")
_TAG = re.compile(f"[^/{BLANKS}\r\n]+")


@dataclass(frozen=True, slots=True)
class SlashSource(FileSource):
    format: ClassVar[str] = "slash"


def recognise(head: list[str]) -> FormatMatch:
    items = [item.rpartition("/") for line in head[:200] for item in split_words(line)]
    # Dates, fractions, paths and addresses have slashes too.
    tags = [tag for word, _, tag in items if word and tag and not tag.isdecimal() and not _PATH.search(word)]
    if 2 * len(tags) <= len(items):
        return FormatMatch.NO
    are_codes = 2 * sum(map(str.isupper, tags)) >= len(tags)
    if len(tags) > 1 and (are_codes or 2 * len(set(tags)) <= len(tags)):
        return FormatMatch.CERTAIN
    return (
        FormatMatch.LIKELY
        if len(tags) == len(items) and (are_codes or len(tags) > 1)
        else FormatMatch.POSSIBLE
    )


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    for number, line in document:
        tokens: list[str] = []
        tags: list[str] = []
        for item in split_words(line):
            if len(tokens) == document.limits.sentence:
                raise document.endless_sentence(number, "a line end after each sentence")
            token, _, tag = item.rpartition("/")
            if not token or not tag:
                raise document.error(number, f"expected word/TAG, found {item!r}")
            tokens.append(intern(token))
            tags.append(intern(tag))
        if tokens:
            yield Sentence(tokens, {DEFAULT_LAYER: tags}, source=SlashSource(document.name, number))


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    layer = None
    for sentence in sentences:
        if not sentence.tokens:
            note_empty(sentence, notes, "slash")
            yield "\n"
            continue
        layers = tag_layers(sentence, notes)
        preferred = (*reversed(sentence.predicted), DEFAULT_LAYER, "upos", *reversed(layers))
        layer = layer or next((name for name in preferred if name in layers), DEFAULT_LAYER)
        if layer not in layers:
            raise DataError(f"{sentence.place}: word/TAG text needs tags, and the sentence has no {layer!r}")
        tags = layers.pop(layer)
        arcs = [] if sentence.heads is None else [DEPENDENCIES]
        note_loss(sentence, [*layers, *arcs, *whole_sentence_layers(sentence)], notes, "slash")
        require(WRITABLE_WORD, sentence.tokens, sentence, "slash")
        require(_TAG, tags, sentence, "slash")
        yield " ".join(map("/".join, zip(sentence.tokens, tags, strict=True))) + "\n"


FORMAT = Format("slash", (), recognise, read, write)
