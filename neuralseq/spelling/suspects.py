"""Which tokens the corrector may change."""

import re
import unicodedata
from collections.abc import Container, Sequence
from functools import cached_property

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import compose
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.shortened import shortened_tokens
from neuralseq.spelling.typed import Typed, in_capitals

_STOPS = '.!?…:"“„«'


class Suspects:
    """All words but names, shortened ones, those of other scripts, and known words in another form.

    Args:
        kept: Words that are never changed.
        names_have_capitals: Whether a capital within a sentence marks a name, as it does not in German.
    """

    def __init__(self, language: LanguageModel, *, kept: Container[str], names_have_capitals: bool) -> None:
        self.language = language
        self.kept = kept
        self.names_have_capitals = names_have_capitals
        self._letters = set("".join(language.words))
        # Vietnamese has words with spaces in them, which raw text brings a syllable at a time.
        self._syllables = {part for word in language.words if " " in word for part in word.split()}

    def among(self, row: Sequence[Typed], sentence: Sentence) -> list[bool]:
        """For each token of the sentence, which `row` has as the corrector reads them."""
        shouted = len(row) > 2 and " ".join(sentence.tokens).isupper()
        shortened = shortened_tokens(sentence, names_have_capitals=self.names_have_capitals)
        flags, opens_sentence = [], True
        for place, (token, text) in enumerate(zip(row, sentence.tokens, strict=True)):
            is_whole = place not in shortened
            is_name = token.is_oddly_cased or (
                token.is_capitalised and self.names_have_capitals and not opens_sentence
            )
            flags.append(is_whole and (shouted or not is_name) and self._may_be_wrong(token))
            # A mark that is one token with a name may be part of it, as in "Yahoo!".
            ends_sentence = text[-1:] in _STOPS and is_whole and not token.is_capitalised
            opens_sentence = ends_sentence or (opens_sentence and not any(map(str.isalnum, text)))
        return flags

    def _may_be_wrong(self, token: Typed) -> bool:
        key, known = token.key, self.language.numbers
        if key in known or not key:
            return bool(key) and key not in self.kept
        familiar = sum(map(self._letters.__contains__, key))
        if 2 * familiar <= len(key):  # It is in another script.
            return False
        if familiar < len(key) and self._without_foreign_accents(key) in known:  # As "café" is.
            return False
        if key in self._syllables or (token.word.isupper() and compose(token.word) in self._in_capitals):
            return False
        # A new word is let be if it is as short as "x" or "Mr", or is known words joined as in "dog's".
        parts = re.split("['-]", key)
        is_compound = len(parts) > 1 and all(len(part) < 3 or part in known for part in parts)
        return len(key) > 1 + token.is_capitalised and not is_compound

    def _without_foreign_accents(self, key: str) -> str:
        return "".join(c if c in self._letters else unicodedata.normalize("NFD", c)[0] for c in key)

    @cached_property
    def _in_capitals(self) -> set[str]:
        """The words that lower case may not bring back, as it does not "straße" from STRASSE."""
        words = (word for word in self.language.words if not word.isascii())
        return {in_capitals(word, self.language.dotless_i) for word in words}
