"""The formats that draw sentences and cannot be read back: `html`, `svg` and `pretty` (for a terminal)."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from neuralseq.corpus.drawing import html, svg, terminal
from neuralseq.corpus.drawing.canvas import NAMESPACE
from neuralseq.corpus.sentence import Sentence, checked_sentence, view_of
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.lines import setting


def to_html(sentence: Sentence) -> str:
    """Return an HTML `<div>` that draws a sentence, and needs no style sheet or script.

    It shows the predicted layers, or all layers if none was predicted. For a whole page of sentences, `write`
    them to a file whose name ends in `.html`.
    """
    return html.fragment(view_of(checked_sentence(sentence, "sentence")))


def to_svg(sentence: Sentence) -> str:
    """Return an SVG document that draws a sentence's predicted layers, or all if none was predicted."""
    return svg.document([view_of(checked_sentence(sentence, "sentence"))])


def _write_html(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield an HTML page that draws all the sentences."""
    return html.page("neuralseq", map(to_html, sentences))


def _write_svg(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield one SVG document that draws all the sentences."""
    yield svg.document(map(view_of, sentences))  # In one piece, because an SVG starts with its size.


def _write_pretty(
    sentences: Iterable[Sentence], warnings: WarningCollector, colour: bool = False
) -> Iterator[str]:
    """Yield a text drawing of each sentence, with ANSI colour codes if `colour` is true."""
    for sentence in sentences:
        yield terminal.draw(view_of(sentence), colour=colour) + "\n\n"


def _recognise(opening: str | None, sample: list[str]) -> FormatMatch:
    """Recognise a picture by the string that it opens with, so that it is refused and not read as text."""
    return FormatMatch.CERTAIN if opening and sample and sample[0].startswith(opening) else FormatMatch.NO


def _refuse(name: str, file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Raise the `DataError` which says that the picture format `name` cannot be read."""
    raise DataError(
        f"{file.name}: the {name} format is for looking at and cannot be read; keep sentences as jsonl, "
        f"or read this file as plain text with {setting('format', 'text')}"
    )


def _picture(name: str, extensions: tuple[str, ...], opening: str | None, write: Callable) -> Format:
    """Return a write-only format. Its files are recognised by their `opening` string, if they have one."""
    return Format(name, extensions, partial(_recognise, opening), partial(_refuse, name), write)


HTML = _picture("html", (".html", ".htm"), html.DOCTYPE, _write_html)
SVG = _picture("svg", (".svg",), f'<svg xmlns="{NAMESPACE}"', _write_svg)
PRETTY = _picture("pretty", (), None, _write_pretty)
FORMATS = (HTML, SVG, PRETTY)


def for_standard_output(format: Format) -> Format:
    """Return the coloured variant of `pretty` if standard output is a colour terminal, or else `format`."""
    is_wanted = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    if format is PRETTY and is_wanted and sys.stdout.isatty():
        return replace(PRETTY, write=partial(_write_pretty, colour=True))
    return format
