"""Views of a word that hold in any script.

This file is copied into exported models, so it imports only the standard library.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

_DIGIT = re.compile(r"\d")
_JOINERS = re.compile(r"(?<=\w)[\s_/-](?=\w)")
_SHAPES = {"Lu": "X", "Lt": "X", "Ll": "x", "Lo": "o", "Lm": "o", "Nd": "0", "Nl": "0", "No": "0", "So": "*"}


def compose(word: str) -> str:
    """One spelling for text that may be typed with combining marks or without (NFC)."""
    return unicodedata.normalize("NFC", word)


def fold(word: str) -> str:
    """The word in lower case, with 0 for each digit."""
    word = compose(word).lower()
    return word if word.isalpha() else _DIGIT.sub("0", word)


def shape(word: str) -> str:
    """The kinds of character in a word, a run counted once: `McCoy-2000` is `XxXx-0`."""
    if word.isascii() and word.isalpha() and (word.islower() or word.istitle()):  # Most words, and quickly.
        return "x" if word.islower() else "Xx"[: len(word)]
    return "".join([kind for kind, _ in groupby(filter(None, map(_kind, word)))])


def affixes_of(word: str, longest: int) -> list[str]:
    """The word's shape, its first and last pieces, and its prefixes and suffixes, each marked as such."""
    folded = fold(word)
    pieces = (folded,) if folded.isalpha() else _JOINERS.split(folded)
    affixes = ["=" + shape(word), "(" + pieces[0], ")" + pieces[-1]]
    for mark, part in _parts(longest):
        affixes.append(mark + folded[part])
    return affixes


@lru_cache
def _parts(longest: int) -> list[tuple[str, slice]]:
    sizes = range(1, longest + 1)
    return [*((f"{n}<", slice(n)) for n in sizes), *((f"{n}>", slice(-n, None)) for n in sizes)]


def forms_of(word: str) -> Iterator[str]:
    """The word as it is, then the forms in which a file of vectors may have it, the nearest first."""
    yield word
    yield (word := compose(word))
    yield word.lower()
    yield word.lower().replace(" ", "_")
    yield fold(word)


@lru_cache(maxsize=4096)
def _kind(character: str) -> str:
    category = unicodedata.category(character)
    return "" if category[0] == "M" else _SHAPES.get(category, character)
