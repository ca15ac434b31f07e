"""Pictures of sentences: HTML for a notebook or a page, SVG for a document, and text for a terminal."""

from neuralseq.corpus.drawing.html import to_html
from neuralseq.corpus.drawing.svg import to_svg
from neuralseq.corpus.drawing.terminal import to_terminal

__all__ = ["to_html", "to_svg", "to_terminal"]
