"""File formats that plugins add, as classes with `neuralseq.register`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

from neuralseq.corpus.sentence import FileSource, Sentence, checked_sentence
from neuralseq.errors import NeuralseqError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.standoff.spans import add_span_tags
from neuralseq.formats.writing import check_lengths
from neuralseq.registry import lookup, registered_names


@runtime_checkable
class FileFormat(Protocol):
    """A registered class is a file format if it has `read_sentences`. It needs no base class.

    It may also have `write_sentences`, which takes sentences and yields text, and a tuple of `extensions`.
    """

    def read_sentences(self, lines: Iterator[str]) -> Iterable[Sentence]:
        """Yield the sentences of a file, given its decoded lines without their line ends."""


@dataclass(frozen=True, slots=True)
class CustomSource(FileSource):
    """The location of a sentence in a file that a plugin has read."""

    format_name: str

    @property
    def format(self) -> str:  # type: ignore[override]
        """The name under which the plugin registered its format."""
        return self.format_name


def custom_formats() -> list[Format]:
    """Return the formats that the imported plugins have registered."""
    return [_format(name, lookup(FileFormat, name)) for name in registered_names(FileFormat)]


def _format(name: str, cls: Any) -> Format:
    """Return a plugin's class as a `Format`. It is chosen by its name or its extensions, not by content."""
    extensions = getattr(cls, "extensions", ())
    extensions = tuple(map(str.lower, [extensions] if isinstance(extensions, str) else extensions))
    write = (
        (lambda sentences, _: cls().write_sentences(sentences)) if hasattr(cls, "write_sentences") else None
    )
    return Format(name, extensions, lambda _: FormatMatch.NO, partial(_read, name, cls), write)


def _read(
    name: str, cls: type[FileFormat], file: InputFile, warnings: WarningCollector
) -> Iterator[Sentence]:
    """Yield the plugin's sentences with their locations. Its `ValueError` becomes an error with the line."""
    first = last = 0  # The first and last lines that were taken since the previous sentence.

    def lines() -> Iterator[str]:
        nonlocal first, last
        for last, line in file:
            first = first or last
            yield line

    try:
        for value in cls().read_sentences(lines()):
            sentence = checked_sentence(value, f"the format {name!r}")
            sentence.source, first = CustomSource(file.name, first or last, name), 0
            add_span_tags(check_lengths(sentence), file.limits)
            yield sentence
    except ValueError as error:
        if isinstance(error, NeuralseqError):
            raise
        raise file.error(last, str(error)) from error
