"""The few shapes that the pictures are made of, as SVG."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from neuralseq.corpus.drawing.text import cells, escape, escape_controls

NAMESPACE = "http://www.w3.org/2000/svg"
INK = "currentColor"
"""The colour of the text around the picture, which follows a notebook's theme."""


def text_width(text: str, size: float) -> float:
    """A generous guess, since the reader's fonts are not known."""
    text = escape_controls(text)
    capitals, wide = sum(map(str.isupper, text)), sum(map(text.count, "mwMW"))
    return size * (0.58 * cells(text) + 0.16 * capitals + 0.3 * wide)


@dataclass(slots=True)
class Canvas:
    """Shapes are placed as for a left-to-right sentence, and `mirrored` turns all of them but the letters."""

    width: float
    height: float
    mirrored: bool = False
    shapes: list[str] = field(default_factory=list)

    def _x(self, x: float) -> str:
        return f"{self.width - x if self.mirrored else x:.1f}"

    def text(self, x: float, y: float, text: str, size: float, *, right_to_left: bool = False) -> None:
        """Centred on `x`, with its baseline at `y`."""
        direction = ' direction="rtl"' if right_to_left else ""
        self.shapes.append(
            f'<text x="{self._x(x)}" y="{y:g}" font-size="{size:g}"{direction}>{escape(text)}</text>'
        )

    def line(self, *steps: str | tuple[float, float], fill: str = "none") -> None:
        """SVG's path commands, with each point as a pair."""
        path = " ".join(
            step if isinstance(step, str) else f"{self._x(step[0])},{step[1]:g}" for step in steps
        )
        self.shapes.append(f'<path d="{path}" fill="{fill}" stroke="{INK}" opacity=".55"/>')

    def box(self, start: float, end: float, top: float, height: float, colour: str) -> None:
        self.shapes.append(
            f'<rect x="{self._x(end if self.mirrored else start)}" y="{top:g}" width="{end - start:.1f}" '
            f'height="{height:g}" rx="4" fill="{colour}" fill-opacity=".25" stroke="{colour}"/>'
        )


def element(canvases: Iterable[Canvas], *, on_paper: bool = False) -> str:
    """One `<svg>` of canvases from top to bottom.

    A picture that is opened alone or as an image has no theme to follow, and so comes `on_paper`.
    """
    canvases = list(canvases)
    margin = 12 if on_paper else 0
    width = max((canvas.width for canvas in canvases), default=0) + 2 * margin
    groups, top = [], float(margin)
    for canvas in canvases:
        left = width - margin - canvas.width if canvas.mirrored else margin
        groups.append(f'<g transform="translate({left:.1f} {top:.0f})">{"".join(canvas.shapes)}</g>\n')
        top += canvas.height + margin
    colour = ' color="#1f2328"' if on_paper else ""
    paper = '<rect width="100%" height="100%" rx="6" fill="#fff"/>' if on_paper else ""
    return (
        f'<svg xmlns="{NAMESPACE}" width="{width:.0f}" height="{top:.0f}" '
        f'viewBox="0 0 {width:.0f} {top:.0f}" '
        f'style="max-width:none" font-family="system-ui,sans-serif" text-anchor="middle" direction="ltr" '
        f'fill="{INK}"{colour}>{paper}\n{"".join(groups)}</svg>'
    )
