"""Text as NumPy arrays with one item for each grapheme, which is a character with its combining marks.

Graphemes are represented by hashes that are the same in every Unicode normalisation form, and for every style
of quotation mark and of space. Saved tokenizers depend on these hashes, so they must never change.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from neuralseq.batching import code_points
from neuralseq.segmentation.characters import is_combining
from neuralseq.tokenizer.characters import FLAG, JOINER, MARK, TERMINATOR, to_classes

Hashes = NDArray[np.uint64]
Integers = NDArray[np.int64]

PADDING = 5
"""The number of items that stand for a paragraph break. No feature looks further, so none crosses a break."""
MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""The odd number with which hashes are combined, modulo 2 ** 64."""

_INVERSE = np.uint64(pow(int(MULTIPLIER), -1, 1 << 64))
_BREAK = "\n\n"
_BLANK_LINE = re.compile(r"(?:\n|\r(?!\n))[^\S\r\n]*[\r\n]|\u2029")
_FLAG_PAIR = re.compile(f"[{FLAG}-\U0001f1ff]{{2}}")
_PLAIN = str.maketrans(
    dict.fromkeys("“”„‟«»", '"') | dict.fromkeys("‘’‚‛‹›ʼ´`", "'") | dict.fromkeys("‐‑", "-")
)
_UNSPACED_SCRIPTS = ("CJK", "HIRAGANA", "KATAKANA", "THAI", "LAO", "KHMER", "MYANMAR", "TIBETAN", "YI ")
_SYLLABLE_PARTS = ("HANGUL JUNGSEONG", "HANGUL JONGSEONG")
_CANTILLATION = ("HEBREW ACCENT", "HEBREW POINT METEG")


class Shape(IntEnum):
    """The classes of graphemes. Those from `LOWER` on make up the words of scripts that have spaces."""

    BREAK = 0
    SPACE = 1
    STOP = 2
    QUOTE = 3
    OPENING = 4
    CLOSING = 5
    DASH = 6
    PUNCTUATION = 7
    SYMBOL = 8
    UNSPACED = 9
    LOWER = 10
    UPPER = 11
    CASELESS = 12
    DIGIT = 13


_BY_CATEGORY = {
    "Ps": Shape.OPENING,
    "Pe": Shape.CLOSING,
    "Pd": Shape.DASH,
    "Ll": Shape.LOWER,
    "Lu": Shape.UPPER,
    "Lt": Shape.UPPER,
    "P": Shape.PUNCTUATION,
    "L": Shape.CASELESS,
    "M": Shape.CASELESS,
    "N": Shape.DIGIT,
}


class Graphemes:
    """The graphemes of several texts, end to end.

    A run of white space is one item. A blank line is `PADDING` items, and so is the edge of each text.

    Args:
        texts: The texts.

    Attributes:
        text: The texts, joined by blank lines.
        text_starts: [texts], the offset of each text in the joined text.
        starts: [items], the offset at which each item starts in the joined text.
        ends: [items], the offset at which it ends.
        shapes: [items], its `Shape`.
        letters: [items], its hash in lower case, with 0 for every digit.
        bases: [items], that hash without the combining marks.
        visible: The indices of the items that are not white space.
        begins_run: [items], whether the item begins a run. A run is a string of letters and digits in a
            script that has spaces, or any other single item.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self.text = text = _BREAK.join(["", *texts, ""])
        self.text_starts = np.cumsum([0, *(len(part) + len(_BREAK) for part in texts[:-1])]) + len(_BREAK)
        codes = code_points(text).view(np.uint32)
        distinct, inverse = np.unique(codes, return_inverse=True)
        table = np.array([_properties(chr(code)) for code in distinct.tolist()], np.uint64)
        letters, bases, shapes, combines = (column[inverse] for column in table.T)

        is_space = shapes == Shape.SPACE
        follows_space = np.roll(is_space, 1)
        is_joined = (combines > 0) | np.roll(codes == ord(JOINER), 1) & (shapes == Shape.SYMBOL)
        is_joined[[flag.start() + 1 for flag in _FLAG_PAIR.finditer(text)]] = True
        is_joined = np.where(is_space, follows_space, is_joined & ~follows_space)
        is_joined[0] = False
        starts = np.flatnonzero(~is_joined)

        shapes = shapes[starts]
        breaks = [blank.start() for blank in _BLANK_LINE.finditer(text)]
        shapes[starts.searchsorted(breaks, "right") - 1] = Shape.BREAK
        items = np.repeat(np.arange(len(starts)), np.where(shapes == Shape.BREAK, PADDING, 1))
        self.starts, self.ends = starts[items], np.append(starts[1:], len(text))[items]
        self.shapes: Hashes = shapes[items]
        is_visible = self.shapes > Shape.SPACE
        self.letters: Hashes = np.where(is_visible, np.add.reduceat(letters, starts)[items], self.shapes)
        self.bases: Hashes = np.where(is_visible, bases[self.starts], self.shapes)
        self.visible = np.flatnonzero(is_visible)
        is_alphanumeric = self.shapes >= Shape.LOWER
        self.begins_run = ~(is_alphanumeric & np.roll(is_alphanumeric, 1))

    def __len__(self) -> int:
        return len(self.shapes)

    def text_ranges(self) -> tuple[Integers, Integers]:
        """Return the first item of each text and the item after its last. No text may be blank."""
        firsts = self.starts[self.visible].searchsorted(self.text_starts)
        return self.visible[firsts], self.visible[np.append(firsts[1:], len(self.visible)) - 1] + 1


class SubstringHashes:
    """Gives the polynomial hash of any stretch of `values`, [items], in constant time."""

    def __init__(self, values: Hashes) -> None:
        powers = np.full(len(values), MULTIPLIER).cumprod()
        self._sums = np.concatenate([np.zeros(1, np.uint64), (values * powers).cumsum()])
        self._inverse_powers = np.full(len(values), _INVERSE).cumprod()

    def between(self, starts: Integers, ends: Integers) -> Hashes:
        """Return the hash of `values[start:end]` for each pair of `starts` and `ends`."""
        return (self._sums[ends] - self._sums[starts]) * self._inverse_powers[starts]

    def of_length(self, length: int) -> Hashes:
        """Return the hash of the `length` values from each position that has as many."""
        differences = self._sums[length:] - self._sums[:-length]
        return differences * self._inverse_powers[: len(differences)]


def plain(text: str) -> str:
    """Return `text` in NFC, with plain quotation marks and single spaces."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_PLAIN)).split())


def fold(text: str) -> str:
    """Return `text` in lower case and NFC, with plain quotation marks and no ignored characters."""
    kept = (c for c in unicodedata.normalize("NFD", text.translate(_PLAIN).lower()) if not _is_ignored(c))
    return unicodedata.normalize("NFC", "".join(kept))


@lru_cache(1 << 14)
def shape_of(character: str) -> Shape:
    """Return the class of a character."""
    character = character.translate(_PLAIN)
    category = unicodedata.category(character)
    if character.isspace():
        return Shape.SPACE
    if character in "\"'":
        return Shape.QUOTE
    if to_classes(character) in (".", "!", "?", TERMINATOR):
        return Shape.STOP
    if category[0] in "LM" and unicodedata.name(character, "").startswith(_UNSPACED_SCRIPTS):
        return Shape.UNSPACED
    return _BY_CATEGORY.get(category, _BY_CATEGORY.get(category[0], Shape.SYMBOL))


@lru_cache(1 << 14)
def _is_ignored(character: str) -> bool:
    """Return whether a character is no part of a word's spelling, as a soft hyphen or a cantillation mark."""
    name = unicodedata.name(character, "")
    return unicodedata.category(character) == "Cf" or name.startswith(_CANTILLATION)


@lru_cache(1 << 14)
def _properties(character: str) -> tuple[int, int, int, int]:
    """Return a character's hash, the hash of its base letter, its shape, and whether it is combining.

    The hash is a sum over the decomposed character, so a grapheme has the same sum in NFC and NFD.
    """
    parts = "0" if character.isdecimal() else unicodedata.normalize("NFKD", fold(character))
    hashes = [
        int.from_bytes(blake2b(part.encode("utf-8", "surrogatepass"), digest_size=8).digest())
        for part in parts
    ]
    combines = (
        is_combining(character)
        or not parts
        or (to_classes(character) == MARK and not unicodedata.category(character).startswith("P"))
        or unicodedata.name(character, "").startswith(_SYLLABLE_PARTS)
    )
    return sum(hashes) % (1 << 64), sum(hashes[:1]), int(shape_of(character)), int(combines)
