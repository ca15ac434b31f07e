"""Learning latent subsymbols from a treebank: rounds of splitting, EM and merging (Petrov et al. 2006)."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray

from neuralseq.constituency.latent.grammar import UNUSED, LatentGrammar
from neuralseq.constituency.latent.lexicon import RARE, classes, entries
from neuralseq.constituency.pcfg.xbar import Derivations, XBarGrammar
from neuralseq.structures.chart.forest import ABSENT, Forest
from neuralseq.structures.chart.latent import InsideOutside, LatentRules, inside_outside

logger = logging.getLogger(__name__)

_NOISE = 0.5  # How much the halves of a split subsymbol differ at first. With less, EM needs longer.
_WORD_SMOOTHING = 10  # The rules that produce words are smoothed this many times as much as the others.
_SMALLEST_CLASS = 20  # A class of rare words with fewer occurrences is left to the next wider class.


class Trainer:
    """Refines a grammar by EM over the fixed trees of a treebank, in which only the subsymbols are hidden.

    A rare word is replaced by its class, since EM would otherwise fit it to the few contexts that it has.

    Args:
        xbar: The treebank's grammar.
        treebank: Its derivations.
        smoothing: The share of a rule's probability that is replaced by its mean over the subsymbols.

    Attributes:
        grammar: The grammar so far. The rules of `xbar` come first, and then those that produce words.
    """

    def __init__(self, xbar: XBarGrammar, treebank: Sequence[Derivations], smoothing: float) -> None:
        self._xbar, self._treebank, self._smoothing = xbar, treebank, smoothing
        terminals = _terminals(xbar)
        numbers: dict[tuple[int, tuple[str, ...]], int] = {}
        self._forests = []
        for (items, edges, leaves), tokens in treebank:
            pairs = zip(items[leaves, 0].tolist(), map(terminals.__getitem__, tokens), strict=True)
            rules = [numbers.setdefault(pair, len(xbar.rules) + len(numbers)) for pair in pairs]
            words = np.column_stack([rules, leaves, np.full((len(leaves), 2), ABSENT)])
            # Wider spans come first. Then each rule's edges lie together, so that its tensor stays cached.
            widths = items[edges[:, 1], 2] - items[edges[:, 1], 1]
            order = np.lexsort((edges[:, 0], edges[:, 3] != ABSENT, -widths))
            self._forests.append(Forest(items, np.concatenate([edges[order], words]), leaves[:0]))
        table = np.concatenate([xbar.table, [(tag, ABSENT, ABSENT) for tag, _ in numbers]])
        counts = np.bincount(np.concatenate([forest.edges[:, 0] for forest in self._forests]))
        self.grammar = LatentGrammar(table, np.zeros((len(xbar.symbols), 1), int), counts.astype(np.float32))

    def refine(self, iterations: int, merging: float, generator: np.random.Generator) -> None:
        """Do one round: split every subsymbol, run EM, merge the least useful splits, and run EM again.

        Args:
            iterations: The iterations of EM after splitting. A third as many follow the merging.
            merging: The share of the splits that are undone.
            generator: The source of the noise that tells the halves of a subsymbol apart.
        """
        self.grammar = self.grammar.split(_NOISE, generator)
        for _ in range(iterations):
            self.step()
        self._merge(merging)
        for _ in range(iterations // 3):
            self.step()
        log_likelihood, subsymbols = self.step(), self.grammar.sizes[:-1].sum()
        logger.info("%s subsymbols: log-likelihood %s", f"{subsymbols:,}", f"{log_likelihood:,.0f}")

    def step(self) -> float:
        """Do one iteration of EM, and return the log-likelihood of the treebank before it."""
        rules, gradient = self._rules(), np.zeros_like(self.grammar.counts)
        total = sum(
            inside_outside(rules, forest, gradient=gradient).log_likelihood for forest in self._forests
        )
        self.grammar = replace(self.grammar, counts=gradient * rules.probabilities)
        return total

    def word_counts(self) -> ndarray:
        """Return the expected counts of the lexicon's `entries`, [entries, subsymbols]."""
        rows = entries(self._xbar)
        counts = np.zeros((len(rows), self.grammar.paths.shape[1]), np.float32)
        for ((items, _, leaves), tokens), scores in zip(self._treebank, self._scores(), strict=True):
            own = [rows[entry] for entry in zip(items[leaves, 0].tolist(), tokens, strict=True)]
            np.add.at(counts, own, scores.inside[leaves] * scores.outside[leaves])
        return counts

    def _rules(self) -> LatentRules:
        return self.grammar.estimate(self._smoothing, min(1, _WORD_SMOOTHING * self._smoothing))

    def _scores(self) -> Iterator[InsideOutside]:
        """Yield the inside and outside scores of each forest."""
        rules = self._rules()
        return (inside_outside(rules, forest) for forest in self._forests)

    def _merge(self, share: float) -> None:
        """Undo the `share` of the latest splits whose merging would lose the least likelihood.

        The loss is estimated by merging the two halves at one node at a time.
        """
        paths, totals = self.grammar.paths.copy(), self.grammar.totals + 1e-30
        weights = (totals[:, ::2] / (totals[:, ::2] + totals[:, 1::2])).astype(np.float32)
        losses = np.zeros(weights.shape)
        for forest, (_, inside, outside, _) in zip(self._forests, self._scores(), strict=True):
            symbols = forest.items[:, 0]
            # This is the change in the tree's probability, as a share, if both halves get their mean inside.
            change = (inside[:, ::2] - inside[:, 1::2]) * (
                weights[symbols] * (outside[:, ::2] + outside[:, 1::2]) - outside[:, ::2]
            )
            np.subtract.at(losses, symbols, np.log1p(change.clip(min=-0.999999), dtype=float))
        symbols, pairs = np.nonzero(paths[:, 1::2] != UNUSED)
        undone = np.argsort(losses[symbols, pairs], kind="stable")[: round(share * len(symbols))]
        paths[symbols[undone], 2 * pairs[undone] + 1] -= 1
        self.grammar, _ = self.grammar.merged(paths)


def _terminals(xbar: XBarGrammar) -> dict[str, tuple[str, ...]]:
    """Return what each word is during EM: `(word,)`, or for a rare word its classes that are large enough."""
    frequencies = xbar.frequencies
    rare = {word: classes(word) for word, frequency in frequencies.items() if frequency <= RARE}
    sizes = Counter(name for word, names in rare.items() for name in names * frequencies[word])
    large = {word: tuple(name for name in rare[word] if sizes[name] >= _SMALLEST_CLASS) for word in rare}
    return {word: large.get(word, (word,)) for word in frequencies}
