"""A treebank grammar's scores for words, smoothed so that rare and new ones can be parsed."""

from collections.abc import Sequence

import numpy as np

from neuralseq.constituency.normalising import NumberedGrammar
from neuralseq.constituency.treebank import Counts
from neuralseq.tagging.suffixes import Suffixes, SuffixModel

_NEGLIGIBLE = 1e-4  # Of a word's likeliest tag. Dropping less likely ones keeps the chart sparse.


class Lexicon:
    """P(word | symbol) by Bayes' rule, a new word counting as seen once.

    P(tag | word) leans on the word's shape and ending, and P(symbol | word) on how the tag divides among
    its parent-annotated symbols, each as much as on `smoothing` occurrences of the word.
    """

    def __init__(
        self, counts: Counts, grammar: NumberedGrammar, smoothing: float, suffixes: Suffixes
    ) -> None:
        self._counts, self._smoothing, self._size = counts, smoothing, grammar.rules.size
        self._places = {s: n for n, s in enumerate(dict.fromkeys(s for row in counts.values() for s in row))}
        self._symbols = np.array([grammar.numbers[symbol] for symbol in self._places])
        labels = [str(grammar.labels[symbol]) for symbol in self._symbols]
        self.tags, self._tag_of = np.unique(labels, return_inverse=True)
        self._totals, by_tag = np.zeros(len(self._places)), {}
        for word in counts:
            self._totals += (row := self._row(word))
            by_tag[word] = np.bincount(self._tag_of, row)
        self._within_tag = self._totals / np.bincount(self._tag_of, self._totals)[self._tag_of]
        self._guesser = SuffixModel(by_tag, suffixes)

    def leaves(self, tokens: Sequence[str], tags: Sequence[str] | None = None) -> np.ndarray:
        """[tokens, symbols], in logs. Given `tags` are kept to, unless training never had them."""
        leaves = np.full((len(tokens), self._size), -np.inf)
        for position, token in enumerate(tokens):
            row, by_tag = self._estimate(token)
            if tags is not None and tags[position] in self.tags:
                by_tag = (self.tags == tags[position]).astype(float)
                row = row * by_tag[self._tag_of]
            seen, imagined = row.sum(), self._smoothing * by_tag[self._tag_of] * self._within_tag
            shares = (row + imagined) / (seen + self._smoothing)
            with np.errstate(divide="ignore"):
                leaves[position, self._symbols] = np.log(shares * max(seen, 1) / self._totals)
        return leaves

    def likeliest_tag(self, token: str) -> str:
        return str(self.tags[self._estimate(token)[1].argmax()])

    def _estimate(self, token: str) -> tuple[np.ndarray, np.ndarray]:
        """The word's count for each symbol, and P(tag | word)."""
        row = self._row(token if token in self._counts else token.lower())
        by_tag = np.bincount(self._tag_of, row) + self._smoothing * self._guesser.probabilities(token)
        by_tag[by_tag < _NEGLIGIBLE * by_tag.max()] = 0
        return row, by_tag / by_tag.sum()

    def _row(self, word: str) -> np.ndarray:
        row = np.zeros(len(self._places))
        for symbol, count in self._counts.get(word, {}).items():
            row[self._places[symbol]] = count
        return row
