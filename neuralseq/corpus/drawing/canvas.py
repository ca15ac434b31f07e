"""The SVG shapes that the pictures are made of: text, lines and boxes."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from neuralseq.corpus.drawing.text import display_width, escape
from neuralseq.messages import escape_controls

NAMESPACE = "http://www.w3.org/2000/svg"
INK = "currentColor"
"""The colour of lines and letters: that of the text around the picture, so it follows a notebook's theme."""


def text_width(text: str, size: float) -> float:
    """Return a generous estimate of the width of `text` in pixels, at the font `size` in pixels.

    It cannot be exact, because the reader's fonts are not known.
    """
    text = escape_controls(text)
    capitals, wide = sum(map(str.isupper, text)), sum(map(text.count, "mwMW"))
    return size * (0.58 * display_width(text) + 0.16 * capitals + 0.3 * wide)


@dataclass(slots=True)
class Canvas:
    """A rectangular area that collects SVG shapes. Coordinates are in pixels from the top left.

    Attributes:
        width: The width of the area.
        height: The height of the area.
        mirrored: Whether to flip the x coordinates, for a right-to-left sentence. Callers always give
            coordinates as for a left-to-right one. Letters are not flipped.
        shapes: The SVG elements that have been added.
    """

    width: float
    height: float
    mirrored: bool = False
    shapes: list[str] = field(default_factory=list)

    def _x(self, x: float) -> str:
        """Format an x coordinate for SVG, flipped if the canvas is mirrored."""
        return f"{self.width - x if self.mirrored else x:.1f}"

    def text(self, x: float, y: float, text: str, size: float, *, right_to_left: bool = False) -> None:
        """Add text in the font `size`, centred on `x` and with its baseline at `y`."""
        direction = ' direction="rtl"' if right_to_left else ""
        self.shapes.append(
            f'<text x="{self._x(x)}" y="{y:g}" font-size="{size:g}"{direction}>{escape(text)}</text>'
        )

    def line(self, *steps: str | tuple[float, float], fill: str = "none") -> None:
        """Add a path, filled with the colour `fill`. `steps` are SVG path commands and (x, y) points."""
        path = " ".join(
            step if isinstance(step, str) else f"{self._x(step[0])},{step[1]:g}" for step in steps
        )
        self.shapes.append(f'<path d="{path}" fill="{fill}" stroke="{INK}" opacity=".55"/>')

    def box(self, start: float, end: float, top: float, height: float, colour: str) -> None:
        """Add a translucent rounded rectangle from x = `start` to x = `end`, with its top at y = `top`."""
        self.shapes.append(
            f'<rect x="{self._x(end if self.mirrored else start)}" y="{top:g}" width="{end - start:.1f}" '
            f'height="{height:g}" rx="4" fill="{colour}" fill-opacity=".25" stroke="{colour}"/>'
        )


def element(canvases: Iterable[Canvas], *, standalone: bool = False) -> str:
    """Return one `<svg>` element with the canvases stacked from top to bottom.

    Args:
        canvases: The canvases. A mirrored one is aligned to the right.
        standalone: Whether to add a white background, dark text and margins. A picture that is opened alone
            or as an image needs them, because it has no page theme to follow.
    """
    canvases = list(canvases)
    margin = 12 if standalone else 0
    width = max((canvas.width for canvas in canvases), default=0) + 2 * margin
    groups, top = [], float(margin)
    for canvas in canvases:
        left = width - margin - canvas.width if canvas.mirrored else margin
        groups.append(f'<g transform="translate({left:.1f} {top:.0f})">{"".join(canvas.shapes)}</g>\n')
        top += canvas.height + margin
    colour = ' color="#1f2328"' if standalone else ""
    background = '<rect width="100%" height="100%" rx="6" fill="#fff"/>' if standalone else ""
    return (
        f'<svg xmlns="{NAMESPACE}" width="{width:.0f}" height="{top:.0f}" '
        f'viewBox="0 0 {width:.0f} {top:.0f}" '
        f'style="max-width:none" font-family="system-ui,sans-serif" text-anchor="middle" direction="ltr" '
        f'fill="{INK}"{colour}>{background}\n{"".join(groups)}</svg>'
    )
