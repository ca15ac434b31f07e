"""A token as the corrector sees it, and putting a correction back in its clothes."""

import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from neuralseq.corpus.words import compose

LONGEST_WORD = 40
_OPENERS, _CLOSERS = "\"'([{“‘«„¿¡", "\"')]}”’».,;:!?…"
_JOINERS = "'- "
# `lower` would give İ a combining dot, and would keep the ligatures of text that was copied from a PDF.
_PLAIN = str.maketrans({"’": "'", "İ": "i", "ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl"})
_UNSTRESSED = str.maketrans("ΆΈΉΊΌΎΏ", "ΑΕΗΙΟΥΩ")


class Typed(NamedTuple):
    """`key` is the word as the lexicon would have it, or "" for a number, a URL or anything else."""

    key: str
    before: str = ""
    word: str = ""
    after: str = ""
    dotless_i: bool = False

    @property
    def is_capitalised(self) -> bool:
        return self.word[:1].isupper()

    @property
    def is_oddly_cased(self) -> bool:
        """As `NATO` and `iPhone` are."""
        return self.word[1:] != self.word[1:].lower()

    def replaced(self, key: str) -> str:
        """The token with another word in it, in the same case and normal form, and the same punctuation."""
        if self.word == self.key:
            return self.before + key + self.after
        if len(self.word) > 1 and self.word.isupper():
            key = in_capitals(key, self.dotless_i)
        elif self.is_capitalised:
            key = ("İ" if self.dotless_i and key[:1] == "i" else key[:1].title()) + key[1:]
        if compose(self.word) != self.word:
            key = unicodedata.normalize("NFD", key)
        return self.before + (key.replace("'", "’") if "’" in self.word else key) + self.after


@lru_cache(maxsize=1 << 16)
def typed(token: str, dotless_i: bool = False) -> Typed:
    """With `dotless_i`, I is the capital of ı and İ that of i, as in Turkish."""
    rest = token.lstrip(_OPENERS)
    word = rest.rstrip(_CLOSERS)
    plain = word if word.isascii() else compose(word).translate(_PLAIN)
    key = (plain.replace("I", "ı") if dotless_i else plain).lower()
    is_word = key.isalpha() or (key.strip(_JOINERS) == key and all(map(_is_of_words, key)))
    if not is_word or len(key) > LONGEST_WORD:
        return Typed("")
    return Typed(key, token[: len(token) - len(rest)], word, rest[len(word) :], dotless_i)


def has_dotless_i(words: Iterable[str]) -> bool:
    """Whether ı is a letter of their language, and not just of a few names."""
    letters = "".join(words)
    return 10 * letters.count("ı") > letters.count("i")


def in_capitals(key: str, dotless_i: bool) -> str:
    """Greek leaves its accents out of a word in capitals."""
    return (key.replace("i", "İ") if dotless_i else key).upper().translate(_UNSTRESSED)


def _is_of_words(character: str) -> bool:
    return character in _JOINERS or character in "\u200c\u200d" or unicodedata.category(character)[0] in "LM"
