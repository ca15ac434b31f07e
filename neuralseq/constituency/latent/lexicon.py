"""The lexicon of a latent grammar, which divides a word among the subsymbols of its tag."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from neuralseq.constituency.pcfg.xbar import XBarGrammar
from neuralseq.corpus.words import fold, shape

RARE = 5
"""The highest frequency of a rare word. Out-of-vocabulary words are expected to behave like these."""

_CLASS_WEIGHT = 5.0  # The weight of the next wider class in the estimate for a class, in occurrences.
_WORD_WEIGHT = 4.0  # The weight of a word's narrowest class in the estimate for the word.


def classes(word: str) -> tuple[str, str, str]:
    """Return a word's classes, the widest first: all words, its shape, and its shape with its suffix."""
    form = shape(word)[:4]
    return "", f"{form} ", f"{form} {fold(word)[-2:]}"


def entries(grammar: XBarGrammar) -> dict[tuple[int, str], int]:
    """Return the row that a lexicon has for each of the treebank's pairs of a tag's symbol and a word."""
    counts = grammar.word_counts
    pairs = ((grammar.tags[tag], word) for word in sorted(counts) for tag in sorted(counts[word]))
    return {pair: row for row, pair in enumerate(pairs)}


class SubsymbolLexicon:
    """An estimate of P(subsymbol | tag, word), smoothed towards rare words of the same shape and suffix.

    Args:
        grammar: The grammar before splitting.
        counts: [entries, subsymbols], the expected counts of the `entries` of `grammar`.

    Attributes:
        totals: [symbols, subsymbols], how often each subsymbol produced a word.
    """

    def __init__(self, grammar: XBarGrammar, counts: ndarray) -> None:
        self._words, self._rows = grammar.word_counts, entries(grammar)
        self.totals = np.zeros((len(grammar.symbols), counts.shape[1]))
        np.add.at(self.totals, [tag for tag, _ in self._rows], counts)
        self._class_rows: dict[tuple[int, str], int] = {}
        members = [
            (self._class_rows.setdefault((tag, name), len(self._class_rows)), row)
            for (tag, word), row in self._rows.items()
            if grammar.frequencies[word] <= RARE
            for name in classes(word)
        ]
        groups, rows = np.array(members, int).reshape(-1, 2).T
        # The last row of each table is zero, and stands for what was never seen.
        self._counts = np.pad(counts, ((0, 1), (0, 0)))
        self._class_counts = np.zeros((len(self._class_rows) + 1, counts.shape[1]))
        np.add.at(self._class_counts, groups, counts[rows])

    def shares(self, tags: Sequence[int], words: Sequence[str]) -> ndarray:
        """Return P(subsymbol | tag, word) for pairs of a tag's symbol and a word, as [pairs, subsymbols]."""
        pairs = list(zip(tags, words, strict=True))
        shares = self.totals[tags] / self.totals[tags].sum(1, keepdims=True)
        names = {word: classes(word) for word in set(words)}
        rows = np.array(
            [[self._class_rows.get((tag, name), -1) for name in names[word]] for tag, word in pairs]
        )
        for level in rows.T:
            shares = _smoothed(self._class_counts[level], shares, _CLASS_WEIGHT)
        own = [
            self._rows.get((tag, word if word in self._words else word.lower()), -1) for tag, word in pairs
        ]
        return _smoothed(self._counts[own], shares, _WORD_WEIGHT)

    def likeliest_words(self, tag: int, subsymbol: int, top: int) -> dict[str, float]:
        """Return the `top` most frequent words of one subsymbol of a tag, with their relative frequencies."""
        rows = {word: row for (symbol, word), row in self._rows.items() if symbol == tag}
        words, counts = list(rows), self._counts[list(rows.values()), subsymbol]
        best = np.argsort(-counts, kind="stable")[:top]
        return {words[row]: float(counts[row] / counts.sum()) for row in best if counts[row] > 0}


def _smoothed(counts: ndarray, prior: ndarray, weight: float) -> ndarray:
    """Return the relative frequencies of each row of `counts`, after adding `weight` times its `prior`."""
    return (counts + weight * prior) / (counts.sum(1, keepdims=True) + weight)
