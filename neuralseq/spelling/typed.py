"""A token as the corrector sees it, and putting a correction back in its clothes."""

import unicodedata
from functools import lru_cache
from typing import NamedTuple

from neuralseq.corpus.words import compose

LONGEST_WORD = 40
_OPENERS, _CLOSERS = "\"'([{“‘«„¿¡", "\"')]}”’».,;:!?…"
_JOINERS = "'- "


class Typed(NamedTuple):
    """`key` is the word as the lexicon would have it, or "" for a number, a URL or anything else."""

    key: str
    before: str = ""
    word: str = ""
    after: str = ""

    @property
    def is_capitalised(self) -> bool:
        return self.word[:1].isupper()

    @property
    def is_oddly_cased(self) -> bool:
        """As `NATO` and `iPhone` are."""
        return self.word[1:] != self.word[1:].lower()

    def replaced(self, key: str) -> str:
        """The token with another word in it, in the same case and with the same punctuation."""
        if self.word == self.key:
            return self.before + key + self.after
        if len(self.word) > 1 and self.word.isupper():
            key = key.upper()
        elif self.is_capitalised:
            key = key[:1].upper() + key[1:]
        return self.before + (key.replace("'", "’") if "’" in self.word else key) + self.after


@lru_cache(maxsize=1 << 16)
def typed(token: str) -> Typed:
    rest = token.lstrip(_OPENERS)
    word = rest.rstrip(_CLOSERS)
    key = compose(word).lower().replace("’", "'")
    is_word = key.isalpha() or (key.strip(_JOINERS) == key and all(map(_is_of_words, key)))
    if not is_word or len(key) > LONGEST_WORD:
        return Typed("")
    return Typed(key, token[: len(token) - len(rest)], word, rest[len(word) :])


def _is_of_words(character: str) -> bool:
    return character in _JOINERS or character in "\u200c\u200d" or unicodedata.category(character)[0] in "LM"
