"""The `slash` format of the Brown corpus: one sentence a line, with each token written as `word/TAG`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from sys import intern
from typing import ClassVar

from neuralseq.corpus.sentence import BLANKS, DEFAULT_LAYER, DEPENDENCIES, FileSource, Sentence, split_words
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.text import WRITABLE_WORD
from neuralseq.formats.writing import (
    check_writable,
    tag_layers,
    warn_dropped,
    warn_empty,
    whole_sentence_layers,
)

_PATH = re.compile(r"^/.|://")
_TAG = re.compile(f"[^/{BLANKS}\r\n]+")


@dataclass(frozen=True, slots=True)
class SlashSource(FileSource):
    """The location of a sentence in a `word/TAG` file."""

    format: ClassVar[str] = "slash"


def recognise(sample: list[str]) -> FormatMatch:
    """Rate the lines by how many of their items end in a slash and something that looks like a tag."""
    items = [item.rpartition("/") for line in sample[:200] for item in split_words(line)]
    # Dates, fractions, paths and URLs have slashes too.
    tags = [tag for word, _, tag in items if word and tag and not tag.isdecimal() and not _PATH.search(word)]
    if 2 * len(tags) <= len(items):
        return FormatMatch.NO
    are_upper_case = 2 * sum(map(str.isupper, tags)) >= len(tags)
    if len(tags) > 1 and (are_upper_case or 2 * len(set(tags)) <= len(tags)):
        return FormatMatch.CERTAIN
    return (
        FormatMatch.LIKELY
        if len(tags) == len(items) and (are_upper_case or len(tags) > 1)
        else FormatMatch.POSSIBLE
    )


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence with the layer `tag` for each line that is not blank."""
    for number, line in file:
        tokens: list[str] = []
        tags: list[str] = []
        for item in split_words(line):
            if len(tokens) == file.limits.sentence:
                raise file.sentence_too_long_error(number, "a line end after each sentence")
            token, _, tag = item.rpartition("/")
            if not token or not tag:
                raise file.error(number, f"expected word/TAG, found {item!r}")
            tokens.append(intern(token))
            tags.append(intern(tag))
        if tokens:
            yield Sentence(tokens, {DEFAULT_LAYER: tags}, source=SlashSource(file.name, number))


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield one line for each sentence, with a single layer of tags.

    The first sentence decides the layer: a predicted one, or else `tag`, `upos` or the last layer.
    """
    layer = None
    for sentence in sentences:
        if not sentence.tokens:
            warn_empty(sentence, warnings, "slash")
            yield "\n"
            continue
        layers = tag_layers(sentence, warnings)
        preferred = (*reversed(sentence.predicted), DEFAULT_LAYER, "upos", *reversed(layers))
        layer = layer or next((name for name in preferred if name in layers), DEFAULT_LAYER)
        if layer not in layers:
            raise DataError(f"{sentence.place}: word/TAG text needs tags, and the sentence has no {layer!r}")
        tags = layers.pop(layer)
        arcs = [] if sentence.heads is None else [DEPENDENCIES]
        warn_dropped(sentence, [*layers, *arcs, *whole_sentence_layers(sentence)], warnings, "slash")
        check_writable(WRITABLE_WORD, sentence.tokens, sentence, "slash")
        check_writable(_TAG, tags, sentence, "slash")
        yield " ".join(map("/".join, zip(sentence.tokens, tags, strict=True))) + "\n"


FORMAT = Format("slash", (), recognise, read, write)
