"""Parsing with a PCFG: a sentence's probability by the inside algorithm, and its k best trees by CKY."""

import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from neuralseq.structures.chart.kernels import Rules, fill_chart


class Item(NamedTuple):
    """A grammar symbol over the tokens from `start` to `end` (exclusive)."""

    symbol: int
    start: int
    end: int


class Edge(NamedTuple):
    """One way to derive an item: the rule's own score, and its children (none if it produces a token)."""

    score: float
    children: tuple[Item, ...]


class NormalForm:
    """A PCFG with only binary and unary rules, over symbols numbered from 0.

    Args:
        size: The number of symbols.
        start: The start symbol.
        rules: The probability of each rule, keyed by (parent, *children).
    """

    def __init__(self, size: int, start: int, rules: Mapping[tuple[int, ...], float]) -> None:
        self.size = size
        self.start = start
        self.binary, self.binary_scores = _rule_table(rules, 3)
        self.unary, self.unary_scores = _rule_table(rules, 2)
        # For each parent symbol, the index of its first rule in each table.
        self.first_binary, self.first_unary = (
            table[:, 0].searchsorted(np.arange(size + 1)).tolist() for table in (self.binary, self.unary)
        )

    @cached_property
    def for_maximum(self) -> Rules:
        """The rules for CKY, with float32 scores."""
        binary_scores, unary_scores = (s.astype(np.float32) for s in (self.binary_scores, self.unary_scores))
        return Rules(self.binary, binary_scores, self.unary, unary_scores)

    @cached_property
    def for_sum(self) -> Rules:
        """The rules for the inside algorithm, with one unary rule for all the chains between two symbols.

        If U is the matrix of unary probabilities, the closure U + U² + ... is (I - U)⁻¹ - I.
        """
        symbols, indices = np.unique(self.unary, return_inverse=True)
        step, identity = np.zeros((len(symbols), len(symbols))), np.eye(len(symbols))
        step[tuple(indices.reshape(-1, 2).T)] = np.exp(self.unary_scores)
        # The factor just under 1 keeps the matrix regular if a cycle has no exit, and so derives nothing.
        chains = np.linalg.solve(identity - step * (1 - 1e-14), step)
        reachable = step > 0
        for middle in range(len(symbols)):
            reachable |= reachable[:, middle, None] & reachable[middle]
        pairs = np.argwhere(reachable & (chains > 0))
        return Rules(self.binary, self.binary_scores, symbols[pairs], np.log(chains[tuple(pairs.T)]))


def _rule_table(rules: Mapping[tuple[int, ...], float], width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rules of `width` symbols, [rules, width] sorted by parent, and their log-probabilities."""
    chosen = sorted(rule for rule, probability in rules.items() if len(rule) == width and probability > 0)
    return np.array(chosen, np.int64).reshape(-1, width), np.log([min(rules[rule], 1.0) for rule in chosen])


def log_partition(grammar: NormalForm, leaves: np.ndarray) -> float:
    """Return the log-probability of a sentence, summed over all its derivations by the inside algorithm.

    Args:
        grammar: The PCFG.
        leaves: [tokens, symbols], the log-probability that each symbol produces each token.
    """
    return float(_fill(grammar.for_sum, [leaves], maximise=False)[grammar.start, -1, 0, 0])


def best_charts(grammar: NormalForm, batch: Sequence[np.ndarray]) -> list["GrammarChart"]:
    """Run CKY on a batch of sentences, and return the chart of each.

    A sentence takes O(n³ × rules) time and O(n² × symbols) memory.

    Args:
        grammar: The PCFG.
        batch: For each sentence [tokens, symbols], the log-probability that each symbol produces each token.
    """
    best = _fill(grammar.for_maximum, batch, maximise=True)
    return [GrammarChart(grammar, leaves, best[..., row]) for row, leaves in enumerate(batch)]


def _fill(rules: Rules, batch: Sequence[np.ndarray], *, maximise: bool) -> np.ndarray:
    """Pad the sentences to one length, and return their chart [symbol, width, start, batch].

    Args:
        rules: The grammar.
        batch: For each sentence [tokens, symbols], the log-probability that each symbol produces each token.
        maximise: True for CKY, and false for the inside algorithm.
    """
    longest, dtype = max(map(len, batch)), rules.binary_scores.dtype
    padded = np.full((batch[0].shape[1], longest, len(batch)), -np.inf, dtype)
    for row, leaves in enumerate(batch):
        padded[:, : len(leaves), row] = leaves.T
    return fill_chart(rules, padded, np.zeros((longest + 1, longest, len(batch)), dtype), maximise)


class GrammarChart:
    """The filled CKY chart of one sentence, from which its derivations are read in order of probability.

    Args:
        grammar: The PCFG.
        leaves: [tokens, symbols], the log-probability that each symbol produces each token.
        best: [symbol, width, start], the best score of each symbol over each span.
    """

    def __init__(self, grammar: NormalForm, leaves: np.ndarray, best: np.ndarray) -> None:
        self._grammar = grammar
        self._leaves = leaves
        self._best = best
        self._edges: dict[Item, _Edges] = {}

    def cells(self) -> Iterator[tuple[tuple[int, int], list[tuple[int, float]]]]:
        """Yield each span (start, end), shortest first, with its (symbol, score) pairs, best first."""
        length = len(self._leaves)
        for width in range(1, length + 1):
            for start in range(length - width + 1):
                scores = self._best[:, width, start]
                symbols = _ranked(scores)
                ranked = list(zip(symbols.tolist(), scores[symbols].tolist(), strict=True))
                yield (start, start + width), ranked

    def derivations(self) -> Iterator[tuple[float, list[Item]]]:
        """Yield each derivation's log-probability and its items in preorder, the most probable first.

        This is A* search with the filled chart as an exact heuristic. A derivation follows the best edge of
        each item, and for each edge that it takes, the next best alternative is queued.
        """
        root, order = Item(self._grammar.start, 0, len(self._leaves)), itertools.count()
        if self._best[root.symbol, root.end, 0] == -np.inf:
            return
        # Pending and finished items are linked lists, (item, rest), which derivations share.
        # An entry is (gap to the best score, tie-breaker, rank of the next edge, score, pending, finished).
        queue: list[tuple[float, int, int, float, Any, Any]]
        queue = [(0.0, next(order), 0, 0.0, (root, None), None)]
        while queue:
            gap, _, rank, score, pending, finished = heapq.heappop(queue)
            while pending:
                item, rest = pending
                edges = self._edges.get(item) or self._edges.setdefault(item, self._find_edges(item))
                if rank + 1 < len(edges.totals):
                    extra = edges.totals[rank] - edges.totals[rank + 1]
                    heapq.heappush(queue, (gap + extra, next(order), rank + 1, score, pending, finished))
                edge = edges.edge(rank, item)
                pending, finished, score, rank = rest, (item, finished), score + edge.score, 0
                for child in reversed(edge.children):
                    pending = (child, pending)
            items = []
            while finished:
                item, finished = finished
                items.append(item)
            yield score, items[::-1]

    def _find_edges(self, item: Item) -> "_Edges":
        """Return all the ways to derive `item`, ranked by the best derivation through each."""
        grammar, (symbol, start, end) = self._grammar, item
        binary, unary = (
            slice(*first[symbol : symbol + 2]) for first in (grammar.first_binary, grammar.first_unary)
        )
        pairs, pair_scores = grammar.binary[binary, 1:], grammar.binary_scores[binary]
        singles, single_scores = grammar.unary[unary, 1], grammar.unary_scores[unary]
        leaf = self._leaves[start, symbol] if end - start == 1 else -np.inf
        widths = np.arange(1, end - start)  # The possible widths of the left child.
        left = self._best[pairs[:, :1], widths, start]
        right = self._best[pairs[:, 1:], widths[::-1], start + widths]
        by_pair = left + right + pair_scores[:, None]
        by_single = self._best[singles, end - start, start] + single_scores
        totals = np.concatenate([by_pair.ravel(), by_single, [leaf]])
        ranked = _ranked(totals)
        return _Edges(totals[ranked], ranked, pairs, pair_scores, singles, single_scores, leaf)


def _ranked(scores: np.ndarray) -> np.ndarray:
    """Return the indices of the `scores` that are above minus infinity, best first."""
    possible = np.flatnonzero(scores > -np.inf)
    return possible[np.argsort(-scores[possible], kind="stable")]


class _Edges(NamedTuple):
    """All the ways to derive one item, ranked.

    Edges are numbered in this order: each binary rule with each split, then the unary rules, then the token.
    """

    totals: np.ndarray  # [edges], best first: the score of the best derivation through each edge
    numbers: np.ndarray  # [edges], in the same order: the number of each edge
    pairs: np.ndarray  # [binary rules, (left, right)]
    pair_scores: np.ndarray  # [binary rules]
    singles: np.ndarray  # [unary rules]: the child of each
    single_scores: np.ndarray  # [unary rules]
    leaf: float  # The score of producing the token directly; minus infinity for a longer span.

    def edge(self, rank: int, item: Item) -> Edge:
        """Return the edge of `item` that has the given `rank`, where 0 is the best."""
        number, splits = int(self.numbers[rank]), item.end - item.start - 1
        if (single := number - len(self.pairs) * splits) < 0:
            rule, split = number // splits, item.start + 1 + number % splits
            left, right = self.pairs[rule].tolist()
            children = Item(left, item.start, split), Item(right, split, item.end)
            return Edge(float(self.pair_scores[rule]), children)
        if single < len(self.singles):
            return Edge(float(self.single_scores[single]), (item._replace(symbol=int(self.singles[single])),))
        return Edge(float(self.leaf), ())
