"""Views of a word that hold in any script."""

import re
import unicodedata
from itertools import groupby

_DIGIT = re.compile(r"\d")
_SHAPES = {"Lu": "X", "Lt": "X", "Ll": "x", "Lo": "o", "Lm": "o", "Nd": "0", "Nl": "0", "No": "0", "So": "*"}


def compose(word: str) -> str:
    """One spelling for text that may be typed with combining marks or without (NFC)."""
    return unicodedata.normalize("NFC", word)


def fold(word: str) -> str:
    """The word in lower case, with 0 for each digit."""
    return _DIGIT.sub("0", compose(word).lower())


def shape(word: str) -> str:
    """The kinds of character in a word, a run counted once: `McCoy-2000` is `XxXx-0`."""
    categories = ((unicodedata.category(character), character) for character in word)
    kinds = (_SHAPES.get(category, character) for category, character in categories if category[0] != "M")
    return "".join(kind for kind, _ in groupby(kinds))
