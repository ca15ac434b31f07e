"""Edit scripts, which turn a word into its lemma (Chrupała 2006), and the casing of lemmas.

A script works on *folded* words: in lower case, and without the diacritics that the language's lemmas do not
have. The lemma's capitals are put back afterwards, so `Cats` and `cats` share one script.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from difflib import SequenceMatcher
from typing import NamedTuple

from neuralseq.corpus.casing import in_lower_case
from neuralseq.corpus.partial import UNKNOWN

NO_LEMMA = "_"
"""What CoNLL-U writes for a lemma that is not known."""

# A diacritic is folded away if at least this many distinct words have it, and their lemmas hardly ever do.
_MIN_WORDS_WITH_MARK, _MAX_SHARE_KEPT = 3, 0.05
_DOTTED_I = "İ"  # `str.lower` would turn this letter into two characters.


def is_known_lemma(word: str, lemma: str) -> bool:
    """Return whether the gold `lemma` of `word` is a lemma, and not a mark of missing annotation.

    `_` is a lemma only of the word `_`, and `?` only of punctuation.
    """
    if lemma == UNKNOWN:
        return not any(map(str.isalnum, word))
    return word == NO_LEMMA if lemma == NO_LEMMA else bool(lemma)


def shared_start(first: str, second: str) -> int:
    """Return the number of characters with which both strings begin."""
    size = 0
    for a, b in zip(first, second, strict=False):
        if a != b:
            break
        size += 1
    return size


class EditScript(NamedTuple):
    """Three replacements: at the start of a word, at its end, and at one place in the stem between them.

    Example:
        >>> script = EditScript.between("gesungen", "singen")
        >>> script
        EditScript(prefix='ge', new_prefix='', infix='u', new_infix='i', suffix='', new_suffix='')
        >>> script.apply("gefunden"), script.apply("finden")
        ('finden', None)
    """

    prefix: str = ""
    new_prefix: str = ""
    infix: str = ""
    new_infix: str = ""
    suffix: str = ""
    new_suffix: str = ""

    @staticmethod
    def between(word: str, lemma: str) -> "EditScript | None":
        """Return a short script that turns `word` into `lemma`, or None if they share no character."""
        if word == lemma:
            return EditScript()
        blocks = SequenceMatcher(None, word, lemma, autojunk=False).get_matching_blocks()[:-1]
        # The stem is one common substring, or two with a replacement between them. A second substring of one
        # character is mostly chance.
        scripts = [
            EditScript(
                word[: first.a],
                lemma[: first.b],
                word[first.a + first.size : last.a],
                lemma[first.b + first.size : last.b],
                word[last.a + last.size :],
                lemma[last.b + last.size :],
            )
            for index, first in enumerate(blocks)
            for last in blocks[index : index + 2]
            if last is first or last.size > 1
        ]
        working = (script for script in scripts if script.apply(word) == lemma)
        return min(working, key=lambda script: sum(map(len, script)), default=None)

    def apply(self, word: str) -> str | None:
        """Return the edited `word`, or None if it lacks a part to replace or if no stem would be left."""
        prefix, new_prefix, infix, new_infix, suffix, new_suffix = self
        end = len(word) - len(suffix)
        if end <= len(prefix) or not word.startswith(prefix) or not word.endswith(suffix):
            return None
        stem = word[len(prefix) : end]
        if infix:
            at = stem.rfind(infix, 1, -1)  # The last occurrence with a character on either side.
            if at < 0:
                return None
            stem = stem[:at] + new_infix + stem[at + len(infix) :]
        return new_prefix + stem + new_suffix


class Folding(dict[int, str]):
    """Converts words to lower case and removes the given combining `marks`, also from composed characters.

    It is a table for `str.translate` that fills itself.

    Example:
        >>> Folding("\\N{COMBINING MACRON}")("Rōmānī")
        'romani'
    """

    def __init__(self, marks: str) -> None:
        super().__init__({ord(_DOTTED_I): "i"})
        self.marks = frozenset(marks)

    def __missing__(self, code: int) -> str:
        parts = unicodedata.normalize("NFD", chr(code))
        kept = "".join(part for part in parts if part not in self.marks)
        self[code] = folded = chr(code) if kept == parts else unicodedata.normalize("NFC", kept)
        return folded

    def __call__(self, word: str) -> str:
        """Return the folded `word`. A word of nothing but marks stays as it is."""
        return (word if word.isascii() else word.translate(self)).lower() or word


def marks_absent_from_lemmas(pairs: Iterable[tuple[str, str]]) -> str:
    """Return the combining marks that words have but their lemmas do not, such as Hebrew vowel points.

    Args:
        pairs: The distinct pairs of a word and its lemma.
    """
    in_words: Counter[str] = Counter()
    in_lemmas: Counter[str] = Counter()
    for pair in pairs:
        for counts, text in zip((in_words, in_lemmas), pair, strict=True):
            counts.update(set(unicodedata.normalize("NFD", text)))
    return "".join(
        character
        for character, count in sorted(in_words.items())
        if unicodedata.category(character) == "Mn"
        and count >= _MIN_WORDS_WITH_MARK
        and in_lemmas[character] <= _MAX_SHARE_KEPT * count
    )


CASINGS = ("lower", "title", "upper", "copy")
"""The ways of giving a folded lemma its capitals. See `recase`."""


def recase(lemma: str, word: str, casing: str) -> str:
    """Return the folded `lemma` of `word` with capitals, in one of the `CASINGS`.

    "title" makes the first letter a capital. "copy" writes the start that both share as `word` writes it.

    Example:
        >>> [recase("iphone", "iPhones", casing) for casing in CASINGS]
        ['iphone', 'Iphone', 'IPHONE', 'iPhone']
    """
    if casing == "copy":
        shared = shared_start(lemma, in_lower_case(word))
        return word[:shared] + lemma[shared:]
    return lemma if casing == "lower" else lemma.capitalize() if casing == "title" else lemma.upper()
