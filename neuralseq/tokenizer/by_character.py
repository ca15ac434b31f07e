"""Splitting text into characters, for a model whose training tokens were characters, as in Chinese NER."""

import re
from collections.abc import Collection, Container, Iterator
from typing import Self

from neuralseq.tokenizer.characters import FLAG, JOINER, MARK, is_caseless, to_classes

# One character as a reader sees it, matched against character classes. The range has the vowels and final
# consonants of decomposed Hangul.
_CHARACTER = rf"(?:{FLAG}{{2}}|\S)(?:[{MARK}\u1160-\u11ff]|{JOINER}[^\w\s]?)*+"
_ONE_CHARACTER = re.compile(_CHARACTER)
# What a corpus of characters may still keep whole: Latin words and numbers, in ASCII or in full width.
_RUNS = (rf"(?:[A-Za-z\xc0-\xd6\xd8-\xf6\xf8-\u024f\uff21-\uff3a\uff41-\uff5a]{MARK}*+)++", r"\d++")
_MIN_LETTERS = 10  # Fewer distinct letters are the symbols of a toy model, and no evidence.
_MAX_LONGER_SHARE = 0.05  # The share of distinct uncased tokens that may have several characters.


class CharacterRules:
    """How a corpus of characters was tokenised. `infer` tells from a vocabulary whether it is one.

    Args:
        words: The distinct tokens of the corpus.
        known: Says whether the corpus has a token, in any of its typographic forms.
    """

    def __init__(self, words: Collection[str], known: Container[str]) -> None:
        self._known = known
        runs = [run for run in _RUNS if _is_kept_whole(run, words)]
        spaces = [r"(?<=\S) (?=\s*+\S)"] if " " in words else []
        self._token = re.compile("|".join([*runs, *spaces, f"(?P<character>{_CHARACTER})"]))

    @classmethod
    def infer(cls, words: Collection[str], known: Container[str]) -> Self | None:
        """Return the rules of a corpus of characters, or None if its tokens are words.

        Most of its tokens that start with a letter must be one character, and nearly all of those in scripts
        without case. That allows for whole Latin words among Chinese characters. The arguments are those of
        the class.
        """
        lettered = [word for word in words if word[:1].isalpha()]
        single = {word for word in lettered if _is_one_character(word)}
        if len(single) < max(_MIN_LETTERS, len(lettered) / 2):
            return None
        caseless = {word for word in lettered if is_caseless(word[0])}
        others = caseless or set(lettered)
        return cls(words, known) if len(others - single) <= _MAX_LONGER_SHARE * len(others) else None

    def split(self, text: str) -> Iterator[tuple[int, int]]:
        """Yield the (start, end) offsets of the tokens of `text`.

        A combining mark stays with its letter, unless the corpus has the two only as separate tokens.
        """
        for match in self._token.finditer(to_classes(text)):
            start, end = match.span()
            token = text[start:end]
            if match["character"] and token not in self._known and all(c in self._known for c in token):
                yield from ((n, n + 1) for n in range(start, end))
            else:
                yield start, end


def _is_one_character(word: str) -> bool:
    """Return whether `word` is one character with any marks that attach to it."""
    return len(word) == 1 or (not word.isascii() and bool(_ONE_CHARACTER.fullmatch(to_classes(word))))


def _is_kept_whole(run: str, words: Collection[str]) -> bool:
    """Return whether a third or more of the `words` that match the pattern `run` have several characters."""
    single = [_is_one_character(word) for word in words if re.fullmatch(run, to_classes(word))]
    return 3 * single.count(False) >= len(single) > 0
