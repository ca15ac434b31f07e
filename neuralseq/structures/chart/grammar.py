"""The chart under a weighted grammar: the sum over all derivations, and the best ones in order."""

import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from neuralseq.structures.chart.kernels import Rules, fill


class Item(NamedTuple):
    symbol: int
    start: int
    end: int


class Edge(NamedTuple):
    """One way to make an item: the rule's own score, and its children (none for a token)."""

    score: float
    children: tuple[Item, ...]


class NormalForm:
    """Binary and unary rules over numbered symbols, as probabilities keyed by (parent, *children)."""

    def __init__(self, size: int, start: int, rules: Mapping[tuple[int, ...], float]) -> None:
        self.size = size
        self.start = start
        self.binary, self.binary_scores = _table(rules, 3)
        self.unary, self.unary_scores = _table(rules, 2)
        # Where each parent's rules begin.
        self.first_binary, self.first_unary = (
            table[:, 0].searchsorted(np.arange(size + 1)).tolist() for table in (self.binary, self.unary)
        )

    @cached_property
    def for_maximum(self) -> Rules:
        binary_scores, unary_scores = (
            self.binary_scores.astype(np.float32),
            self.unary_scores.astype(np.float32),
        )
        return Rules(self.binary, binary_scores, self.unary, unary_scores)

    @cached_property
    def for_sum(self) -> Rules:
        """With the unary rules closed: U + U² + ... is (I - U)⁻¹ - I."""
        symbols, places = np.unique(self.unary, return_inverse=True)
        step, identity = np.zeros((len(symbols), len(symbols))), np.eye(len(symbols))
        step[tuple(places.reshape(-1, 2).T)] = np.exp(self.unary_scores)
        # Just under 1, so that a cycle with no way out, which derives nothing, is not singular.
        chains = np.linalg.solve(identity - step * (1 - 1e-14), step)
        reachable = step > 0
        for middle in range(len(symbols)):
            reachable |= reachable[:, middle, None] & reachable[middle]
        pairs = np.argwhere(reachable & (chains > 0))
        return Rules(self.binary, self.binary_scores, symbols[pairs], np.log(chains[tuple(pairs.T)]))


def _table(rules: Mapping[tuple[int, ...], float], width: int) -> tuple[np.ndarray, np.ndarray]:
    """The rules of one width [rules, width] in order of their parents, and their log-probabilities."""
    chosen = sorted(rule for rule, probability in rules.items() if len(rule) == width and probability > 0)
    return np.array(chosen, np.int64).reshape(-1, width), np.log([min(rules[rule], 1.0) for rule in chosen])


def log_partition(grammar: NormalForm, leaves: np.ndarray) -> float:
    """A sentence's log-probability, by the inside algorithm. `leaves` is as for `best_charts`."""
    return float(_fill(grammar.for_sum, [leaves], maximise=False)[grammar.start, -1, 0, 0])


def best_charts(grammar: NormalForm, batch: Sequence[np.ndarray]) -> list["GrammarChart"]:
    """Run CYK on sentences together. Time is O(n³ × rules) for each, and memory O(n² × symbols).

    Args:
        batch: For each sentence [tokens, symbols], the log-probability that a symbol produces a token.
    """
    best = _fill(grammar.for_maximum, batch, maximise=True)
    return [GrammarChart(grammar, leaves, best[..., row]) for row, leaves in enumerate(batch)]


def _fill(rules: Rules, batch: Sequence[np.ndarray], *, maximise: bool) -> np.ndarray:
    longest, dtype = max(map(len, batch)), rules.binary_scores.dtype
    padded = np.full((batch[0].shape[1], longest, len(batch)), -np.inf, dtype)
    for row, leaves in enumerate(batch):
        padded[:, : len(leaves), row] = leaves.T
    return fill(rules, padded, np.zeros((longest + 1, longest, len(batch)), dtype), maximise)


class GrammarChart:
    """One sentence's best score for each symbol and span, [symbol, width, start]."""

    def __init__(self, grammar: NormalForm, leaves: np.ndarray, best: np.ndarray) -> None:
        self._grammar = grammar
        self._leaves = leaves
        self._best = best
        self._edges: dict[Item, _Edges] = {}

    def cells(self) -> Iterator[tuple[tuple[int, int], list[tuple[int, float]]]]:
        """Each (start, end), the shorter first, with the symbols that derive it and their scores, ranked."""
        length = len(self._leaves)
        for width in range(1, length + 1):
            for start in range(length - width + 1):
                scores = self._best[:, width, start]
                symbols = _ranked(scores)
                yield (
                    (start, start + width),
                    list(zip(symbols.tolist(), scores[symbols].tolist(), strict=True)),
                )

    def derivations(self) -> Iterator[tuple[float, list[Item]]]:
        """Each derivation's log-probability and its items from the top down, the most probable first.

        This is A* search with the filled chart as an exact estimate: a derivation follows the best edge of
        each item, and each edge that it takes queues the next best in its place.
        """
        root, order = Item(self._grammar.start, 0, len(self._leaves)), itertools.count()
        if self._best[root.symbol, root.end, 0] == -np.inf:
            return
        # Pending and finished items are linked lists, (item, rest), which derivations share.
        queue: list[tuple[float, int, int, float, Any, Any]] = []
        heapq.heappush(queue, (0.0, next(order), 0, 0.0, (root, None), None))
        while queue:
            regret, _, rank, score, pending, finished = heapq.heappop(queue)
            while pending:
                item, rest = pending
                edges = self._edges.get(item) or self._edges.setdefault(item, self._find_edges(item))
                if rank + 1 < len(edges.totals):
                    extra = edges.totals[rank] - edges.totals[rank + 1]
                    heapq.heappush(queue, (regret + extra, next(order), rank + 1, score, pending, finished))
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
        grammar, (symbol, start, end) = self._grammar, item
        binary, unary = (
            slice(*first[symbol : symbol + 2]) for first in (grammar.first_binary, grammar.first_unary)
        )
        pairs, pair_scores = grammar.binary[binary, 1:], grammar.binary_scores[binary]
        singles, single_scores = grammar.unary[unary, 1], grammar.unary_scores[unary]
        leaf = self._leaves[start, symbol] if end - start == 1 else -np.inf
        widths = np.arange(1, end - start)  # Of the left child.
        left = self._best[pairs[:, :1], widths, start]
        right = self._best[pairs[:, 1:], widths[::-1], start + widths]
        by_pair = left + right + pair_scores[:, None]
        by_single = self._best[singles, end - start, start] + single_scores
        totals = np.concatenate([by_pair.ravel(), by_single, [leaf]])
        ranked = _ranked(totals)
        return _Edges(totals[ranked], ranked, pairs, pair_scores, singles, single_scores, leaf)


def _ranked(scores: np.ndarray) -> np.ndarray:
    """The places of the scores that are above minus infinity, the best first."""
    possible = np.flatnonzero(scores > -np.inf)
    return possible[np.argsort(-scores[possible], kind="stable")]


class _Edges(NamedTuple):
    """All the ways to make an item, ranked. They are numbered by binary rule and split, unary rule, token."""

    totals: np.ndarray
    numbers: np.ndarray
    pairs: np.ndarray
    pair_scores: np.ndarray
    singles: np.ndarray
    single_scores: np.ndarray
    leaf: float

    def edge(self, rank: int, item: Item) -> Edge:
        number, splits = int(self.numbers[rank]), item.end - item.start - 1
        if (single := number - len(self.pairs) * splits) < 0:
            rule, split = number // splits, item.start + 1 + number % splits
            left, right = self.pairs[rule].tolist()
            children = Item(left, item.start, split), Item(right, split, item.end)
            return Edge(float(self.pair_scores[rule]), children)
        if single < len(self.singles):
            return Edge(float(self.single_scores[single]), (item._replace(symbol=int(self.singles[single])),))
        return Edge(float(self.leaf), ())
