"""Formats that are for looking at, and cannot be read back: `html`, `svg` and `pretty`."""

import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from neuralseq.corpus.drawing import html, svg, terminal
from neuralseq.corpus.drawing.canvas import NAMESPACE
from neuralseq.corpus.sentence import Sentence, checked_sentence, view_of
from neuralseq.errors import DataError
from neuralseq.formats.base import Document, Format, FormatMatch, WarningCollector


def to_html(sentence: Sentence) -> str:
    """A `<div>` that draws the predicted layers, or else all, and needs no style sheet or script.

    For a whole page of sentences, `write` them to a file named `.html`.
    """
    return html.fragment(view_of(checked_sentence(sentence, "sentence")))


def to_svg(sentence: Sentence) -> str:
    """A whole SVG document that draws the predicted layers, or else all."""
    return svg.document([view_of(checked_sentence(sentence, "sentence"))])


def _write_html(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    return html.page("neuralseq", map(to_html, sentences))


def _write_svg(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    yield svg.document(map(view_of, sentences))  # Whole, as the size of a picture comes before its content.


def _write_pretty(
    sentences: Iterable[Sentence], notes: WarningCollector, colour: bool = False
) -> Iterator[str]:
    for sentence in sentences:
        yield terminal.draw(view_of(sentence), colour=colour) + "\n\n"


def _recognise(opening: str | None, head: list[str]) -> FormatMatch:
    """Only so that a picture is refused, and not taken for plain text."""
    return FormatMatch.CERTAIN if opening and head and head[0].startswith(opening) else FormatMatch.NO


def _refuse(name: str, document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    raise DataError(
        f"{document.name}: the {name} format is for looking at and cannot be read; keep sentences as jsonl, "
        "or name the format text to take this file's lines as they are"
    )


HTML = Format(
    "html", (".html", ".htm"), partial(_recognise, html.DOCTYPE), partial(_refuse, "html"), _write_html
)
SVG = Format(
    "svg", (".svg",), partial(_recognise, f'<svg xmlns="{NAMESPACE}"'), partial(_refuse, "svg"), _write_svg
)
PRETTY = Format("pretty", (), partial(_recognise, None), partial(_refuse, "pretty"), _write_pretty)
FORMATS = (HTML, SVG, PRETTY)


def for_standard_output(format: Format) -> Format:
    """The same format, but in colour if it is `pretty` and a terminal that allows colour will show it."""
    is_wanted = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    if format is PRETTY and is_wanted and sys.stdout.isatty():
        return replace(PRETTY, write=partial(_write_pretty, colour=True))
    return format
