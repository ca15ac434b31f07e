"""The text as the tokenizer's rules see it, and the way back to offsets in the text as it was typed."""

import re
from bisect import bisect_right
from collections.abc import Callable

from neuralseq.corpus.words import INVISIBLE

Offsets = list[tuple[int, int]]

HIDDEN = INVISIBLE.replace("\u200b", "")
"""The invisible characters without the zero-width space, which separates words in scripts such as Khmer."""

_HIDDEN = re.compile(f"[{HIDDEN}]")
# An opening quote, an acute accent or a prime that stands for an apostrophe, inside an alphabetic word.
_ALPHABETIC = r"[^\W\d\u2e80-\U0010ffff]"
_STRAY_APOSTROPHE = re.compile(rf"[‘‛\xb4\u2032](?<={_ALPHABETIC}.)(?={_ALPHABETIC})")


def split_visible(text: str, split: Callable[[str], Offsets]) -> Offsets:
    """Split a text as if it had no invisible characters, and return (start, end) offsets in the text itself.

    An invisible character joins the piece that it touches, or the first of two. If it touches none, it is
    left out as whitespace is.

    Args:
        text: The text as it was typed.
        split: A function that returns the offsets of the tokens or sentences of a text, in order.
    """
    if text.isascii():
        return split(text)
    # For each hidden character, the number of visible characters before it.
    hidden = [match.start() - count for count, match in enumerate(_HIDDEN.finditer(text))]
    pieces = split(_STRAY_APOSTROPHE.sub("'", _HIDDEN.sub("", text)))
    if not hidden:
        return pieces
    found: Offsets = []
    for start, end in pieces:
        first = start + bisect_right(hidden, start - 1)
        found.append((max(first, found[-1][1]) if found else first, end + bisect_right(hidden, end)))
    return found
