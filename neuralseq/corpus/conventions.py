"""How a corpus was tokenised, as far as its vocabulary shows."""

import re
from collections import Counter
from collections.abc import Container, Iterable
from functools import cached_property

from neuralseq.corpus.words import compose

_HYPHENATED = re.compile(r"([^\W\d]+)-([^\W\d]+)")
_FEWEST_USES_OF_A_PREFIX = 3
# Compounds are 0.1% of the vocabulary of UD English EWT, which splits them, and 0.7% of WNUT-17's.
_MOST_COMPOUNDS_IF_SPLIT = 0.003
# Words with an apostrophe inside are 0.3% and 0.9% of the same two.
_MOST_CLITICS_IF_SPLIT = 0.005
_APOSTROPHE = re.compile(r"\w['’]\w")


class Conventions:
    def __init__(self, vocabulary: Container[str]) -> None:
        self._vocabulary = vocabulary

    def has(self, word: str) -> bool:
        """Whether the corpus has this very token, however its accents and apostrophes are typed."""
        if word in self._vocabulary:
            return True
        return not word.isascii() and compose(word).replace("’", "'") in self._vocabulary

    def knows(self, word: str) -> bool:
        """As `has`, but in lower case too."""
        return self.has(word) or self.has(word.lower())

    def keeps_whole(self, word: str) -> bool:
        """As `has`, but a stray `It's` among the tokens of a corpus that splits clitics is a slip."""
        return self.has(word) and not (self._splits_clitics and _APOSTROPHE.search(word))

    @cached_property
    def has_ordinals(self) -> bool:
        """Whether `19.` is a word, as in German. Low numbers prove nothing: they also mark list items."""
        return sum(self.has(f"{number}.") for number in range(13, 32)) >= 3

    def splits_hyphen_after(self, word: str) -> bool:
        return self._splits_compounds and word.lower() not in self._prefixes

    @cached_property
    def _words(self) -> list[str]:
        return list(self._vocabulary) if isinstance(self._vocabulary, Iterable) else []

    @cached_property
    def _splits_clitics(self) -> bool:
        unsplit = sum(bool(_APOSTROPHE.search(word)) for word in self._words)
        return unsplit < _MOST_CLITICS_IF_SPLIT * len(self._words)

    @cached_property
    def _hyphenated(self) -> list[tuple[str, ...]]:
        return [match.groups() for word in self._words if (match := _HYPHENATED.fullmatch(word.lower()))]

    @cached_property
    def _prefixes(self) -> set[str]:
        """Such as `e` and `non`, which keep their hyphen even where compounds are split."""
        uses = Counter(first for first, _ in self._hyphenated)
        return {first for first, count in uses.items() if count >= _FEWEST_USES_OF_A_PREFIX}

    @cached_property
    def _splits_compounds(self) -> bool:
        """Nearly every corpus has `-` as a dash, so the sign is that it has hardly any compounds."""
        compounds = sum(first not in self._prefixes for first, _ in self._hyphenated)
        return self.has("-") and compounds < _MOST_COMPOUNDS_IF_SPLIT * len(self._words)
