"""Text from a corpus, made safe to show, and measured."""

import html
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Controls, which a terminal obeys and XML forbids; line separators; the bidirectional overrides and
# isolates, which would reorder the drawing around them; and what is no character at all.
_HARMFUL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def escape_controls(text: str) -> str:
    r"""With control characters spelt out, as `\x1b`."""
    return _HARMFUL.sub(lambda match: ascii(match[0])[1:-1], text)


def escape(text: str) -> str:
    """As the content of an element or of a quoted attribute, in HTML or XML."""
    return html.escape(escape_controls(text))


@lru_cache(maxsize=4096)
def cells(text: str) -> int:
    """The columns that `harmless` text takes in a terminal: none for a Thai tone mark, two for a hanzi."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth  # Its tables take a while to load, and most programs draw nothing.

    return max(0, wcswidth(text))


def is_right_to_left(tokens: Iterable[str]) -> bool:
    """By most of the words, since an Arabic sentence may well begin with a name in Latin letters."""
    return sum(map(_direction, tokens)) < 0


def _direction(token: str) -> int:
    for kind in map(unicodedata.bidirectional, token):
        if kind in ("L", "R", "AL"):
            return 1 if kind == "L" else -1
    return 0
