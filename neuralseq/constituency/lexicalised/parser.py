"""The model `lexicalised_pcfg`: a head-driven parser that searches a pruned chart."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.config import Share
from neuralseq.constituency.lexicalised.backoff import Estimates, estimate
from neuralseq.constituency.lexicalised.events import STATE_SIZE, derivation_events, leaf_states, step_table
from neuralseq.constituency.lexicalised.search import best_derivation
from neuralseq.constituency.pcfg.base import XBarParser, check_layers
from neuralseq.constituency.pcfg.xbar import Derivations, XBarGrammar, binarise_treebank
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.tree import WRAPPERS, Tree, escape
from neuralseq.corpus.words import fold
from neuralseq.hash_table import hash_table
from neuralseq.model import Description
from neuralseq.options import Expected, check_value
from neuralseq.registry import register
from neuralseq.structures.chart.forest import IDENTITY, Forest

Weight = Annotated[float, Expected("a number of at least 0.01", (int, float), minimum=0.01)]

_RARE = 4  # The words that are no more frequent than this share one number with the unknown words.
_BEAM = 6.0  # How far in log-probability a subtree may be below the best with the same symbol and span.


@register("lexicalised_pcfg")
class LexicalisedPCFG(XBarParser):
    """A parser in which each phrase has a head word, on which its children depend (Collins 1997).

    The head rules are used only in training. The grammar's rules record which child is the head.

    Args:
        description: The X-bar grammar and the settings as JSON data, as `fit` makes them.
        estimates: The probabilities of the events.

    Attributes:
        head_words: Whether each phrase's label ends with its head word, as in `NP=soup`.
    """

    decoding_options = (*XBarParser.decoding_options, "head_words")

    def __init__(self, description: Description, estimates: Estimates) -> None:
        super().__init__(description)
        self.head_words = description.get("head_words", False)
        check_value(bool, self.head_words, "head_words")
        self._estimates, self._steps = estimates, step_table(self._xbar)
        self._table = hash_table(estimates.keys, estimates.values)
        self._numbers = {word: number for number, word in enumerate(description["words"], 1)}

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        smoothing: Weight,
        pruning: Share,
        max_length: int,
    ) -> Self:
        """Return a parser whose grammar is estimated from `corpus`.

        Args:
            corpus: Sentences with trees.
            targets: The layers to predict: `tree`, and `pos` unless the input has it.
            features: `["pos"]` to parse with the part-of-speech tags of the input; otherwise empty.
            smoothing: How strongly a context with many different outcomes backs off; see `estimate`.
            pruning: The lowest posterior probability, in the X-bar grammar, of a rule over a span that is
                searched.
            max_length: The most tokens in a sentence that is parsed.
        """
        check_layers(targets, features)
        xbar, treebank = binarise_treebank(corpus)
        words, steps = _frequent_words(xbar), step_table(xbar)
        numbers = {word: number for number, word in enumerate(words, 1)}
        estimates = estimate((_events(steps, numbers, derivations) for derivations in treebank), smoothing)
        settings = {"name": "lexicalised_pcfg", "pruning": pruning, "max_length": max_length}
        return cls({**settings, **cls.describe(xbar, targets, features), "words": words}, estimates)

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description, Estimates(*(weights[name].numpy() for name in Estimates._fields)))

    def weights(self) -> dict[str, Tensor]:
        return {name: torch.from_numpy(array) for name, array in self._estimates._asdict().items()}

    def _search(self, tokens: Sequence[str], forest: Forest, leaves: np.ndarray) -> Tree:
        _, chosen = best_derivation(
            forest.edges,
            len(forest.items),
            forest.leaves,
            _leaf_states(self._numbers, tokens, forest),
            leaves,
            self._steps,
            self._estimates.multipliers,
            *self._table,
            _BEAM,
        )
        derivation = forest.derivation(chosen)
        if self.head_words:
            return self._with_heads(tokens, derivation)
        return self._xbar.tree(tokens, derivation)

    def _with_heads(self, tokens: Sequence[str], derivation: Forest) -> Tree:
        """Return the tree of `derivation`, with each phrase's head word added to its label."""
        heads = {leaf: tokens[derivation.items[leaf, 1]] for leaf in derivation.leaves.tolist()}
        leaves = set(heads)
        for rule, parent, *children in derivation.edges[::-1].tolist():
            heads[parent] = heads[children[0 if rule == IDENTITY else self._xbar.rules[rule].head]]
        nodes = (
            node
            if item in leaves or node.label in WRAPPERS
            else replace(node, label=f"{node.label}={escape(heads[item])}")
            for item, node in self._xbar.nodes(derivation)
        )
        return Tree.of(tokens, nodes)


def _frequent_words(xbar: XBarGrammar) -> list[str]:
    """Return the folded words that are frequent enough for events to depend on them."""
    frequencies: Counter[str] = Counter()
    for word, frequency in xbar.frequencies.items():
        frequencies[fold(word)] += frequency
    return [word for word, frequency in frequencies.items() if frequency > _RARE]


def _leaf_states(numbers: Mapping[str, int], tokens: Sequence[str], forest: Forest) -> np.ndarray:
    """Return the states of a forest's leaves, given the `numbers` of the frequent words."""
    words = np.array([numbers.get(fold(token), 0) for token in tokens])
    tags, positions, _ = forest.items[forest.leaves].T
    return leaf_states(tags, words[positions])


def _events(steps: np.ndarray, numbers: Mapping[str, int], derivations: Derivations) -> np.ndarray:
    """Return the events of some training trees, [events, EVENT_SIZE]."""
    forest, tokens = derivations
    states = np.zeros((len(forest.items), STATE_SIZE), np.int64)
    states[forest.leaves] = _leaf_states(numbers, tokens, forest)
    return derivation_events(steps, forest.edges, states)
