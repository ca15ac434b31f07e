"""The X-bar grammar of a treebank, on which the latent and the lexicalised grammars are built.

Its symbols are the treebank's plain labels. A phrase is binarised outwards from its head child, first to the
right and then to the left, and a chain of unary rules is one rule.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from neuralseq.constituency.binary import check_preterminals
from neuralseq.constituency.pcfg.treebank import Counts
from neuralseq.corpus.head_rules import head_child
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.structures.chart.forest import ABSENT, IDENTITY, Forest
from neuralseq.structures.chart.pruning import CoarseGrammar

# The kinds of symbol, in the order of their numbers. Binarisation adds the parts of a phrase: one that has
# just gained a child on the right, and one that has just gained a child on the left.
ROOT, PHRASE, RIGHT_PART, LEFT_PART, TAG = range(5)
_TREES_PER_FOREST = 1000  # This bounds the memory that the scores of a forest's items take.


class Symbol(NamedTuple):
    """A symbol of an X-bar grammar."""

    kind: int
    label: str


class XBarRule(NamedTuple):
    """A binary or unary rule over numbered symbols.

    Attributes:
        parent: The symbol that is rewritten.
        left: The first child.
        right: The second child, or `ABSENT`.
        head: 0 if the head is the first child, and 1 if it is the second.
        between: The labels that a unary chain has between the parent and the child, from the top down.
    """

    parent: int
    left: int
    right: int
    head: int
    between: tuple[str, ...]


class Derivations(NamedTuple):
    """Some trees of a treebank as one forest. Its leaves are in the order of the `tokens`."""

    forest: Forest
    tokens: list[str]


@dataclass
class XBarGrammar:
    """An X-bar grammar, with the counts of its rules.

    Attributes:
        symbols: The symbols, in the order of their numbers.
        rules: The rules, apart from those that produce words.
        counts: How often each rule was seen.
        word_counts: For each word, how often it had each part-of-speech tag.
    """

    symbols: list[Symbol]
    rules: list[XBarRule]
    counts: list[int]
    word_counts: Counts

    def to_json(self) -> dict[str, Any]:
        """Return the grammar as JSON data."""
        return {
            "symbols": list(map(list, self.symbols)),
            "rules": [[*rule[:-1], list(rule.between)] for rule in self.rules],
            "counts": self.counts,
            "word_counts": self.word_counts,
        }

    @staticmethod
    def from_json(data: dict[str, Any]) -> "XBarGrammar":
        """Return the grammar that `to_json` turned into `data`."""
        symbols = list(map(Symbol._make, data["symbols"]))
        rules = [XBarRule._make((*numbers, tuple(between))) for *numbers, between in data["rules"]]
        return XBarGrammar(symbols, rules, data["counts"], data["word_counts"])

    @cached_property
    def table(self) -> np.ndarray:
        """The rules as [rules, (parent, left, right)]."""
        return np.array([rule[:3] for rule in self.rules])

    @cached_property
    def tags(self) -> dict[str, int]:
        """The symbol of each part-of-speech tag."""
        return {label: number for number, (kind, label) in enumerate(self.symbols) if kind == TAG}

    @cached_property
    def frequencies(self) -> dict[str, int]:
        """How often each word was seen, with any tag."""
        return {word: sum(tags.values()) for word, tags in self.word_counts.items()}

    @cached_property
    def coarse(self) -> CoarseGrammar:
        """The grammar with relative frequencies, for pruning."""
        parents, counts = self.table[:, 0], np.array(self.counts)
        return CoarseGrammar(len(self.symbols), self.table, counts / np.bincount(parents, counts)[parents])

    def tree(self, tokens: Sequence[str], derivation: Forest) -> Tree:
        """Return the tree of one `derivation` of `tokens`, with the binarisation undone."""
        return Tree.of(tokens, (node for _, node in self.nodes(derivation)))

    def nodes(self, derivation: Forest) -> Iterator[tuple[int, Span]]:
        """Yield the nodes of a derivation's tree, each with its item. Parents come before their children."""
        edges = derivation.edges[derivation.edges[:, 0] != IDENTITY]
        chains = [self.rules[rule].between for rule in edges[:, 0]] + [()] * len(derivation.leaves)
        items = [*edges[:, 1].tolist(), *derivation.leaves.tolist()]
        for item, (symbol, start, end), between in zip(
            items, derivation.items[items].tolist(), chains, strict=True
        ):
            kind, own = self.symbols[symbol]
            for label in (own, *between) if kind in (PHRASE, TAG) else between:
                yield item, Span(start, end, label)


def binarise_treebank(corpus: Iterable[Sentence]) -> tuple[XBarGrammar, list[Derivations]]:
    """Return the X-bar grammar of the trees of `corpus`, and their derivations. Function tags are ignored.

    Raises:
        DataError: If a word has no preterminal.
    """
    binariser, treebank, remaining = _Binariser(), [], _trees(corpus)
    while group := list(islice(remaining, _TREES_PER_FOREST)):
        treebank.append(binariser.derivations(group))

    # The symbols were numbered as they came. Sorting them puts the start symbol first and the tags last.
    symbols = sorted(map(Symbol._make, binariser.symbols))
    numbers = [*map(symbols.index, map(Symbol._make, binariser.symbols)), ABSENT]
    rules = [
        XBarRule(numbers[parent], numbers[left], numbers[right], head, between)
        for parent, left, right, head, between in binariser.rules
    ]
    counts = np.zeros(len(rules), int)
    for forest, _ in treebank:
        forest.items[:, 0] = np.take(numbers, forest.items[:, 0])
        counts += np.bincount(forest.edges[:, 0], minlength=len(rules))
    return XBarGrammar(symbols, rules, counts.tolist(), dict(binariser.words)), treebank


def _trees(corpus: Iterable[Sentence]) -> Iterator[Tree]:
    """Yield the trees of `corpus` that have words, without their function tags."""
    for sentence in corpus:
        if sentence.tree and sentence.tokens:
            check_preterminals(sentence)
            yield sentence.tree.without_function_tags()


class _Binariser:
    """Turns trees into derivations, and numbers their symbols and rules as it meets them."""

    def __init__(self) -> None:
        self.symbols: dict[tuple[int, str], int] = {}
        self.rules: dict[tuple[int, int, int, int, tuple[str, ...]], int] = {}
        self.words: Counts = defaultdict(Counter)

    def derivations(self, trees: Iterable[Tree]) -> Derivations:
        """Return the derivations of `trees`, with the tokens numbered on from one tree to the next."""
        self._items: list[tuple[int, int, int]] = []
        self._edges: list[tuple[int, int, int, int]] = []  # From the bottom up.
        leaves: list[int] = []
        tokens: list[str] = []
        for tree in trees:
            own = []
            for position, (token, tag) in enumerate(zip(tree.tokens, tree.tags, strict=True), len(tokens)):
                self.words[token][str(tag)] += 1
                own.append(self._item(TAG, str(tag), position, position + 1))
            self._add_phrases(tree, own)
            leaves += own
            tokens += tree.tokens
        return Derivations(Forest(*map(np.array, (self._items, self._edges[::-1], leaves))), tokens)

    def _add_phrases(self, tree: Tree, leaves: list[int]) -> None:
        """Add the items and edges of the phrases of `tree`, given the item of each of its tokens."""
        labels = [node.label for node in tree.nodes]
        # For each node: the item at the bottom of its unary chain, and the labels above that item.
        chains: dict[int, tuple[int, tuple[str, ...]]] = {}
        for index, below in reversed(list(enumerate(tree.children))):
            if not below:
                chains[index] = leaves[tree.nodes[index].start], ()
            elif len(below) == 1:
                item, above = chains[below[0]]
                chains[index] = item, (labels[index], *above)
            else:
                children = [
                    self._unary(PHRASE, above[0], above[1:], item) if above else item
                    for item, above in map(chains.__getitem__, below)
                ]
                head = head_child(labels[index], [labels[child] for child in below])
                chains[index] = self._phrase(labels[index], children, head), ()
        self._unary(ROOT, "", chains[0][1], chains[0][0])

    def _phrase(self, label: str, children: list[int], head: int) -> int:
        """Join the items `children` outwards from the one at index `head`, and return the phrase's item."""
        item, others = children[head], [*range(head + 1, len(children)), *range(head - 1, -1, -1)]
        for other in others:
            is_left = other < head
            kind = PHRASE if other == others[-1] else LEFT_PART if is_left else RIGHT_PART
            left, right = (children[other], item) if is_left else (item, children[other])
            item = self._item(kind, label, self._items[left][1], self._items[right][2])
            self._edge(item, left, right, int(is_left), ())
        return item

    def _unary(self, kind: int, label: str, between: tuple[str, ...], child: int) -> int:
        """Put a unary chain on the item `child`, and return the item at its top."""
        item = self._item(kind, label, *self._items[child][1:])
        self._edge(item, child, ABSENT, 0, between)
        return item

    def _item(self, kind: int, label: str, start: int, end: int) -> int:
        self._items.append((self.symbols.setdefault((kind, label), len(self.symbols)), start, end))
        return len(self._items) - 1

    def _edge(self, parent: int, left: int, right: int, head: int, between: tuple[str, ...]) -> None:
        items = self._items
        rule = items[parent][0], items[left][0], ABSENT if right == ABSENT else items[right][0], head, between
        self._edges.append((self.rules.setdefault(rule, len(self.rules)), parent, left, right))
