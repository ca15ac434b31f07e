"""Preparing corpus text for display: escaping, width, writing direction and the colours of labels."""

import html
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from zlib import crc32

from neuralseq.messages import escape_controls

# The colours are mid-tones, which show on light and dark backgrounds.
# The most common named entity types have fixed colours, because a hash would give some of them the same one.
_ENTITY_COLOURS = {"PER": "#e8710a", "LOC": "#2e9e4f", "ORG": "#3b82f6"}
_PALETTE = ("#a855f7", "#0ea5a5", "#c49a06", "#ec4899", "#7c9a1e", "#e5484d", "#7c7fe8", "#a9765a", "#1d9bd1")


def escape(text: str) -> str:
    """Escape text for use in an element or a quoted attribute of HTML or XML."""
    return html.escape(escape_controls(text))


@lru_cache(maxsize=4096)
def display_width(text: str) -> int:
    """Return the number of terminal columns that `text` takes. It must have no control characters.

    For example, a Thai tone mark takes none, and a Chinese character takes two.
    """
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth  # Its tables take a while to load, and most programs draw nothing.

    return max(0, wcswidth(text))


def padded(text: str, width: int) -> str:
    """Return `text` with spaces added on the right, to fill `width` terminal columns."""
    return text + " " * (width - display_width(text))


def is_right_to_left(tokens: Iterable[str]) -> bool:
    """Return whether more tokens are written from right to left than from left to right.

    The first token does not decide, because an Arabic sentence may begin with a name in Latin letters.
    """
    return sum(map(_direction, tokens)) < 0


def _direction(token: str) -> int:
    """Return 1 if the token's first directional character is left-to-right, -1 if right-to-left, else 0."""
    for kind in map(unicodedata.bidirectional, token):
        if kind in ("L", "R", "AL"):
            return 1 if kind == "L" else -1
    return 0


def colour_of(label: str) -> str:
    """Return a label's colour as `#rrggbb`. A label has the same colour in every drawing."""
    data = label.encode(errors="replace")
    number = data[0] if len(data) == 1 else crc32(data)  # So that the classes 0 to 4 all differ.
    return _ENTITY_COLOURS.get(label[:3].upper()) or _PALETTE[number % len(_PALETTE)]


def ansi_coloured(text: str, label: str) -> str:
    """Wrap `text` in the ANSI codes of the colour nearest to `label`'s in a terminal's 6 × 6 × 6 palette."""
    red, green, blue = (max(0, round((level - 55) / 40)) for level in bytes.fromhex(colour_of(label)[1:]))
    return f"\x1b[38;5;{16 + 36 * red + 6 * green + blue}m{text}\x1b[0m"
