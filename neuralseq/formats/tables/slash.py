"""The `slash` format of the Brown corpus: one sentence a line, with each token written as `word/TAG`.

The separator may also be `_`, as in the Stanford tagger's output, or `|`, as in spaCy's `word|POS|NER`.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from neuralseq.corpus.sentence import BLANKS, DEPENDENCIES, Sentence, split_words
from neuralseq.corpus.span_layers import in_file_notation
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.tables.column_names import name_columns
from neuralseq.formats.tables.table import TableSource
from neuralseq.formats.text import WRITABLE_WORD
from neuralseq.formats.writing import (
    check_writable,
    main_layer,
    tag_layers,
    warn_dropped,
    warn_empty,
    whole_sentence_layers,
)

_SLASH = "/"
_SEPARATORS = "/|_"
_PATH = re.compile(r"^/.|://")
_COMPOUND_END = re.compile(r"([^/]+/\w+)\]/?\w+")
_SAMPLE_LINES = 200
_MAX_TAGS = 5  # On one word.


@dataclass(frozen=True, slots=True)
class SlashSource(TableSource):
    """The location of a sentence in a `word/TAG` file, and the `separator` that joins the tags to a word."""

    format: ClassVar[str] = "slash"
    separator: str


def recognise(sample: list[str]) -> FormatMatch:
    """Rate the lines by how many of their items end in a separator and something that looks like a tag."""
    return max(_match(sample, separator) for separator in _SEPARATORS)


def _match(sample: list[str], separator: str) -> FormatMatch:
    """Do the work of `recognise` for one separator."""
    lines = [words for line in sample[:_SAMPLE_LINES] if (words := split_words(line))]
    items = [item.rpartition(separator) for line in lines for item in line]
    # Dates, fractions, paths and URLs have slashes too.
    tags = [tag for word, _, tag in items if word and tag and not tag.isdecimal() and not _PATH.search(word)]
    if 2 * len(tags) <= len(items):
        return FormatMatch.NO
    # Bars also divide the columns of a table, and underscores join the syllables of Vietnamese words.
    if separator != _SLASH and (
        len(tags) < 0.8 * len(items) or 2 * sum(len(x) > 1 for x in lines) < len(lines)
    ):
        return FormatMatch.NO
    are_upper_case = 2 * sum(map(str.isupper, tags)) >= len(tags)
    if len(tags) > 1 and (are_upper_case or 2 * len(set(tags)) <= len(tags)):
        return FormatMatch.CERTAIN
    is_likely = len(tags) == len(items) and (are_upper_case or (len(tags) > 1 and separator == _SLASH))
    return FormatMatch.LIKELY if is_likely else FormatMatch.POSSIBLE


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence for each line that is not blank. The last tag of each word is the layer `tag`."""
    lines = [split_words(line) for line in file.sample[:_SAMPLE_LINES]]
    items = [item for line in lines for item in line]
    separator = max(_SEPARATORS, key=lambda s: (_match(file.sample, s), sum(s in item for item in items)))
    # A word may contain the separator, so there are several tags only if nearly every word has as many.
    counts = sorted(item.count(separator) for item in items)
    size = min(max(1, counts[len(counts) // 20]), _MAX_TAGS) if len(counts) > 3 else 1
    size = len(file.columns) - 1 if file.columns and 1 < len(file.columns) <= size else size
    sample = [[item.rsplit(separator, size) for item in line] for line in lines]
    table = name_columns(file, size + 1, None, sample, warnings)
    for number, line in file:
        rows: list[list[str]] = []
        items = split_words(line)
        if "]" in line and _remove_compound_brackets(items):
            warnings.add(file.place(number), "the brackets and the tag of a compound are not read")
        for item in items:
            if len(rows) == file.limits.sentence:
                raise file.sentence_too_long_error(number, "a line end after each sentence")
            rows.append(item.rsplit(separator, size))
            if len(rows[-1]) <= size or "" in rows[-1]:
                raise file.error(number, f"expected word{(separator + 'TAG') * size}, found {item!r}")
        if rows:
            yield table.sentence(rows, SlashSource(file.name, number, table, separator), warnings)


def _remove_compound_brackets(items: list[str]) -> bool:
    """Remove the People's Daily corpus's markup `[a/n b/n]nt` in place. Return whether there was any."""
    opened, found = None, False
    for position, item in enumerate(items):
        if item.startswith("[") and not item.startswith("[/"):
            opened = position
        if opened is not None and (closing := _COMPOUND_END.fullmatch(item)):
            items[position] = closing[1]
            items[opened] = items[opened].removeprefix("[")
            opened, found = None, True
    return found


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield one line for each sentence. The first sentence decides the separator and the layers."""
    names: list[str] = []
    separator = _SLASH
    for sentence in map(in_file_notation, sentences):
        if not sentence.tokens:
            warn_empty(sentence, warnings, "slash")
            yield "\n"
            continue
        layers = tag_layers(sentence, warnings)
        if not names:
            names = _written_layers(sentence, list(layers))
            separator = sentence.source.separator if isinstance(sentence.source, SlashSource) else _SLASH
        if missing := [name for name in names if name not in layers]:
            raise DataError(
                f"{sentence.place}: word/TAG text needs tags, and the sentence has no {missing[0]!r}"
            )
        columns = [layers.pop(name) for name in names]
        arcs = [] if sentence.heads is None else [DEPENDENCIES]
        warn_dropped(sentence, [*layers, *arcs, *whole_sentence_layers(sentence)], warnings, "slash")
        check_writable(WRITABLE_WORD, sentence.tokens, sentence, "slash")
        for tags in columns:
            check_writable(re.compile(f"[^{separator}{BLANKS}\r\n]+"), tags, sentence, "slash")
        yield " ".join(map(separator.join, zip(sentence.tokens, *columns, strict=True))) + "\n"


def _written_layers(sentence: Sentence, layers: list[str]) -> list[str]:
    """Return the layers to join to each word: all if its file had several, and otherwise a single one."""
    if isinstance(sentence.source, SlashSource) and len(sentence.source.table.layers) > 1:
        order = list(sentence.source.table.layers)
        return sorted(layers, key=lambda name: order.index(name) if name in order else len(order))
    return [main_layer(sentence, layers)]


FORMAT = Format("slash", (), recognise, read, write, has_columns=True)
