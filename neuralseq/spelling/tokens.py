"""The two forms in which the corrector sees a token: a key of the lexicon, and an array of letters."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from neuralseq.batching import code_points
from neuralseq.corpus.words import APOSTROPHES, INVISIBLE, compose, normal_form

MAX_WORD_LENGTH = 40
"""A longer token is not a word, and so is never corrected."""
MAX_SUGGESTIONS = 5
"""The most words that a corrector offers for one token."""
BOUNDARY, RARE_LETTER = 0, 1
"""The letter ids of the start or end of a word, and of every character that is not in the alphabet."""

_MAX_LETTERS = 94  # The tables of the channel and the letter trigrams grow with the cube of this.
_OPENING_PUNCTUATION, _CLOSING_PUNCTUATION = "\"'([{“‘«„¿¡" + INVISIBLE, "\"')]}”’».,;:!?…" + INVISIBLE
_JOINERS = "'- "  # These may occur inside a word, but not at its ends.
# `lower` would give İ a combining dot, and would keep the ligatures of text that was copied from a PDF.
_PLAIN = str.maketrans({"İ": "i", "ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl"})
_WITHOUT_GREEK_ACCENTS = str.maketrans("ΆΈΉΊΌΎΏ", "ΑΕΗΙΟΥΩ")


class NormalisedToken(NamedTuple):
    """A token's key in the lexicon, with what is needed to write another word in the token's style.

    Attributes:
        key: The word in lower case and in its `normal_form`, without the punctuation around it. For a
            number, a URL or any other token that is not a word, this and all the other strings are empty.
        prefix: The punctuation before the word.
        word: The word as it was typed.
        suffix: The punctuation after the word.
        dotless_i: Whether the Turkish rules of letter case apply.
    """

    key: str
    prefix: str = ""
    word: str = ""
    suffix: str = ""
    dotless_i: bool = False

    @property
    def is_capitalised(self) -> bool:
        """Whether the word begins with a capital letter."""
        return self.word[:1].isupper()

    @property
    def has_inner_capital(self) -> bool:
        """Whether the word has a capital after its first letter, as `NATO` and `iPhone` do."""
        return self.word[1:] != self.word[1:].lower()

    def with_word(self, key: str) -> str:
        """Return the token's text with its word replaced by the lexicon's word `key`.

        The letter case, the Unicode normal form, the kind of apostrophe and the punctuation are kept.
        """
        if self.word == self.key:
            return self.prefix + key + self.suffix
        if len(self.word) > 1 and self.word.isupper():
            key = upper_case(key, self.dotless_i)
        elif self.is_capitalised:
            key = ("İ" if self.dotless_i and key[:1] == "i" else key[:1].title()) + key[1:]
        if compose(self.word) != self.word:
            key = unicodedata.normalize("NFD", key)
        apostrophe = next((character for character in self.word if character in APOSTROPHES), "'")
        return self.prefix + key.replace("'", apostrophe) + self.suffix


def normalise(token: str, dotless_i: bool = False) -> NormalisedToken:
    """Separate a token's word from its punctuation, and find the word's key in the lexicon.

    Args:
        token: The token as it was typed.
        dotless_i: Whether I is the capital of ı, and İ the capital of i, as in Turkish.
    """
    # Long tokens are not cached, so that the memory of a service stays bounded.
    return (_normalise if len(token) <= MAX_WORD_LENGTH else _normalise.__wrapped__)(token, dotless_i)


@lru_cache(maxsize=1 << 16)
def _normalise(token: str, dotless_i: bool) -> NormalisedToken:
    """Do the work of `normalise`."""
    rest = token.lstrip(_OPENING_PUNCTUATION)
    word = rest.rstrip(_CLOSING_PUNCTUATION)
    plain = word if word.isascii() else normal_form(word).translate(_PLAIN)
    key = (plain.replace("I", "ı") if dotless_i else plain).lower()
    is_word = key.isalpha() or (key.strip(_JOINERS) == key and all(map(_is_word_character, key)))
    if not is_word or len(key) > MAX_WORD_LENGTH:
        return NormalisedToken("")
    return NormalisedToken(key, token[: len(token) - len(rest)], word, rest[len(word) :], dotless_i)


def has_dotless_i(words: Iterable[str]) -> bool:
    """Return whether ı is frequent enough in `words` to be a letter of the language, not of a few names."""
    letters = "".join(words)
    return 10 * letters.count("ı") > letters.count("i")


def upper_case(key: str, dotless_i: bool) -> str:
    """Return `key` in capitals. Greek loses its accents, and with `dotless_i` the letter i becomes İ."""
    return (key.replace("i", "İ") if dotless_i else key).upper().translate(_WITHOUT_GREEK_ACCENTS)


def _is_word_character(character: str) -> bool:
    """Return whether `character` is a letter, a combining mark, a joiner or a zero-width (non-)joiner."""
    return character in _JOINERS or character in "\u200c\u200d" or unicodedata.category(character)[0] in "LM"


class EncodedWords(NamedTuple):
    """A list of words as arrays, which the kernels can read.

    Attributes:
        characters: `[characters, 2]`, the code point and letter id of each character of the joined words.
        offsets: `[words + 1]`, the index at which each word starts, and then the end of the last word.
    """

    characters: np.ndarray
    offsets: np.ndarray

    def ranges(self, indices: np.ndarray) -> np.ndarray:
        """Return the start and end in `characters` of the words at `indices`, as `[indices, 2]`."""
        return self.offsets[indices[:, None] + (0, 1)]


class Alphabet:
    """Gives an id to each of a language's most frequent characters. All the others share `RARE_LETTER`.

    Args:
        letters: The characters in the order of their ids, which start at 2.
    """

    def __init__(self, letters: str) -> None:
        self.letters = letters
        codes = packed([letters])[0]
        self._ids = np.full(codes.max(initial=0) + 2, RARE_LETTER, np.int32)
        self._ids[codes] = np.arange(len(letters)) + 2

    @staticmethod
    def from_words(words: Iterable[str]) -> "Alphabet":
        """Return an alphabet of the most frequent characters of `words`.

        It always has the space, because deleting or inserting a space joins or splits words.
        """
        counts = Counter("".join(words).replace(" ", ""))
        return Alphabet(" " + "".join(letter for letter, _ in counts.most_common(_MAX_LETTERS - 1)))

    def __len__(self) -> int:
        """Return the number of letter ids, including `BOUNDARY` and `RARE_LETTER`."""
        return len(self.letters) + 2

    def letter_id(self, letter: str) -> int:
        """Return the id of one character, or `BOUNDARY` for the empty string."""
        return int(self._ids[min(ord(letter), len(self._ids) - 1)]) if letter else BOUNDARY

    def encode(self, words: Sequence[str]) -> EncodedWords:
        """Return the code points and letter ids of `words`."""
        codes, offsets = packed(words)
        characters = np.empty((len(codes), 2), np.int32)
        characters[:, 0], characters[:, 1] = codes, self._ids.take(codes, mode="clip")
        return EncodedWords(characters, offsets)


def packed(words: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the code points of the joined words, `[characters]`, and the words' offsets, `[words + 1]`."""
    codes = code_points("".join(words)).copy()
    return codes, np.fromiter(accumulate(map(len, words), initial=0), np.int64, len(words) + 1)
