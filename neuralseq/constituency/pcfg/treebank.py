"""A treebank grammar's scores for words, smoothed so that rare and new ones can be parsed.

Counting a grammar from trees, with the refinements of Klein and Manning (2003).
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from neuralseq.constituency.pcfg.grammar import Grammar, Rule, Word
from neuralseq.constituency.pcfg.normal_form import NumberedGrammar
from neuralseq.corpus.tree import Tree
from neuralseq.tagging.suffixes import Suffixes, SuffixModel

# Symbols are joined with characters that no label can hold.
_START = "(start)"
Counts = dict[str, dict[str, int]]
"""For each word, how often each preterminal symbol produced it."""


def count_grammar(
    trees: Iterable[Tree], *, parents: int, tag_parents: int, siblings: int | None
) -> tuple[Grammar, Counts]:
    """The rules by relative frequency, but for those that produce words, which are returned as counts.

    Args:
        parents: How many ancestors' labels a phrase's symbol includes.
        tag_parents: The same for a preterminal.
        siblings: How many earlier children the choice of the next depends on; None for all of them.
    """
    rules: Counter[tuple[str, ...]] = Counter()
    words: Counts = defaultdict(Counter)
    labels: dict[str, str | None] = {_START: None}
    for tree in map(Tree.without_function_tags, trees):
        children, symbols = tree.children, []
        lineages: list[tuple[str, ...]] = []
        for node, parent, below in zip(tree.nodes, tree.parents, children, strict=True):
            ancestors = lineages[parent] if parent >= 0 else ()
            lineages.append((node.label, *ancestors[: max(parents, tag_parents)]))
            # A tag is marked, as it may share its name with a phrase.
            kept, mark = (parents, "") if below else (tag_parents, "()")
            symbols.append(" ".join((node.label, *ancestors[:kept])) + mark)
            labels[symbols[-1]] = node.label
        rules[_START, symbols[0]] += 1
        for node, symbol, below in zip(tree.nodes, symbols, children, strict=True):
            if not below:
                words[tree.tokens[node.start]][symbol] += 1
                continue
            maker = symbol
            for made, child in enumerate(below[:-2], 1):
                recent = below[0 if siblings is None else max(0, made - siblings) : made]
                rest = f"{symbol}({' '.join(tree.nodes[sibling].label for sibling in recent)} ...)"
                rules[maker, symbols[child], rest] += 1
                maker, labels[rest] = rest, None
            rules[maker, *(symbols[child] for child in below[-2:])] += 1

    totals: Counter[str] = Counter()
    for rule, count in rules.items():
        totals[rule[0]] += count
    counted = [Rule(rule[0], rule[1:], count / totals[rule[0]]) for rule, count in rules.items()]
    return Grammar(_START, counted, labels), dict(words)


def word_rules(counts: Counts) -> list[Rule]:
    totals: Counter[str] = Counter()
    for symbols in counts.values():
        totals.update(symbols)
    return [
        Rule(symbol, (Word(word),), count / totals[symbol])
        for word, symbols in counts.items()
        for symbol, count in symbols.items()
    ]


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
