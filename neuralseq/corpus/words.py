"""Views of a word that hold in any script."""

import re
import unicodedata
from functools import lru_cache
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
    return "".join([kind for kind, _ in groupby(filter(None, map(_kind, word)))])


@lru_cache(maxsize=4096)
def _kind(character: str) -> str:
    category = unicodedata.category(character)
    return "" if category[0] == "M" else _SHAPES.get(category, character)
