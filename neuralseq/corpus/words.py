"""Normalised forms, shapes and affixes of words, for any script.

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
    """Return the word in Unicode normal form NFC, so that composed and decomposed accents compare equal."""
    return unicodedata.normalize("NFC", word)


def fold(word: str) -> str:
    """Return the word in NFC and lower case, with each digit replaced by 0."""
    word = compose(word).lower()
    return word if word.isalpha() else _DIGIT.sub("0", word)


def shape(word: str) -> str:
    """Return the word shape: its character classes, each run written once. `McCoy-2000` gives `XxXx-0`."""
    # This is a fast path for most words.
    if word.isascii() and word.isalpha() and (word.islower() or word.istitle()):
        return "x" if word.islower() else "Xx"[: len(word)]
    return "".join([kind for kind, _ in groupby(filter(None, map(_kind, word)))])


def affixes_of(word: str, longest: int) -> list[str]:
    """Return a word's affix features: its shape, its first and last pieces, its prefixes and its suffixes.

    Each starts with a mark of its kind: `=` for the shape, `(` and `)` for the pieces, and for example `2<`
    and `2>` for the prefix and suffix of two characters. All but the shape come from the folded word.

    Args:
        word: The token. Its pieces are separated by whitespace, underscores, slashes or hyphens.
        longest: The length of the longest prefix and suffix, in characters.
    """
    folded = fold(word)
    pieces = (folded,) if folded.isalpha() else _JOINERS.split(folded)
    affixes = ["=" + shape(word), "(" + pieces[0], ")" + pieces[-1]]
    for mark, part in _parts(longest):
        affixes.append(mark + folded[part])
    return affixes


@lru_cache
def _parts(longest: int) -> list[tuple[str, slice]]:
    """Return the mark and the slice of each prefix and suffix of 1 to `longest` characters."""
    sizes = range(1, longest + 1)
    return [*((f"{n}<", slice(n)) for n in sizes), *((f"{n}>", slice(-n, None)) for n in sizes)]


def forms_of(word: str) -> Iterator[str]:
    """Yield the forms under which to look a word up in pretrained vectors, the most exact first."""
    yield word
    yield (word := compose(word))
    yield word.lower()
    yield word.lower().replace(" ", "_")
    yield fold(word)


@lru_cache(maxsize=4096)
def _kind(character: str) -> str:
    """Return a character's class in a word shape: "" for a combining mark, and itself for punctuation."""
    category = unicodedata.category(character)
    return "" if category[0] == "M" else _SHAPES.get(category, character)
