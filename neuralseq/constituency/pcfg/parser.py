"""The model `pcfg`: CKY parsing with a probabilistic context-free grammar."""

import math
import random
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
from torch import Tensor

from neuralseq.batching import group_by_length
from neuralseq.constituency.pcfg.base import GrammarParser, check_layers
from neuralseq.constituency.pcfg.grammar import Grammar, Rule, normalise, read_grammar
from neuralseq.constituency.pcfg.projection import PrunedSearch
from neuralseq.constituency.pcfg.treebank import Counts, Lexicon, count_grammar, word_rules
from neuralseq.corpus.sentence import PRETERMINALS, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import ConfigError, DataError
from neuralseq.model import Description, Input
from neuralseq.options import at_least
from neuralseq.registry import register
from neuralseq.structures.chart.grammar import Item, best_charts, log_partition
from neuralseq.tagging.suffixes import Suffixes

_CELLS_PER_BATCH = 8_000_000  # Chart cells. They take 32 MB, and are enough to keep the SIMD units busy.
_EXHAUSTIVE_WORK = 10_000_000  # Up to this many tokens³ × rules, CKY is about as fast as the pruned search.
_PRUNING = 1e-5


@register("pcfg")
class PCFG(GrammarParser):
    """A CKY (or CYK) parser whose probabilistic grammar is estimated from a treebank or read from a file.

    `predict` prunes the chart of a treebank's grammar coarse to fine. The other methods are exact, and take
    O(n³ × rules) time and O(n² × symbols) memory. All logarithms are natural. An input is a string, a list of
    tokens or a `Sentence`. Get a `PCFG` from `neuralseq.train` or `neuralseq.load`.

    Args:
        description: The grammar and the settings as JSON data, as `fit` makes them.

    Attributes:
        max_length: The most tokens in a sentence that is parsed. `predict` gives a longer sentence a flat
            fallback tree.

    Example:
        >>> grammar = neuralseq.train("model=pcfg", "out=runs/pcfg", verbose=False)
        >>> [best] = grammar.parses(["The soup was cold ."], k=5)
        >>> tree, log_probability = best[0]
    """

    def __init__(self, description: Description) -> None:
        super().__init__({"pruning": _PRUNING} | description)
        counts = description["word_counts"]
        rules = [*map(Rule.from_json, description["rules"]), *word_rules(counts)]
        self.grammar = Grammar(description["start"], rules, description["labels"])
        self._numbered = normalise(self.grammar)
        smoothing, suffixes = description["smoothing"], Suffixes(**description["suffixes"])
        numbers, labels = self._numbered.numbers, self._numbered.labels
        self._lexicon = (
            Lexicon(counts, numbers, labels, smoothing, suffixes) if counts and smoothing else None
        )

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        grammar: str | None,
        parents: int,
        tag_parents: int,
        siblings: int | None,
        smoothing: float,
        max_length: int,
    ) -> Self:
        """Return a parser whose grammar is estimated from `corpus`, or read from the file `grammar`.

        Args:
            corpus: Sentences with trees. It must be empty if `grammar` is given.
            targets: The layers to predict: `tree`, and `pos` unless the input has it.
            features: `["pos"]` to parse with the part-of-speech tags of the input; otherwise empty.
            grammar: The path of a grammar in NLTK's notation, or None to estimate one.
            parents: How many ancestors' labels are added to the symbol of a phrase.
            tag_parents: How many ancestors' labels are added to the symbol of a preterminal.
            siblings: The order of horizontal markovisation. None keeps whole rules.
            smoothing: How strongly the tags of a word are smoothed; see `Lexicon`. With 0, probabilities are
                plain relative frequencies, and a sentence with an out-of-vocabulary word has no parse.
            max_length: The most tokens in a sentence that is parsed.
        """
        check_layers(targets, features)
        if features and (grammar or not smoothing):
            raise ConfigError("to use the input's tags, a PCFG needs a treebank and model.smoothing above 0")
        if grammar and corpus:
            raise ConfigError("model.grammar is used instead of a treebank; leave data.train out")
        if grammar:
            source, counts = read_grammar(grammar), Counts()
        else:
            trees = (sentence.tree for sentence in corpus if sentence.tree)
            source, counts = count_grammar(trees, parents=parents, tag_parents=tag_parents, siblings=siblings)
        return cls(
            {
                "name": "pcfg",
                "targets": list(targets),
                "features": list(features),
                "max_length": max_length,
                "smoothing": smoothing,
                "suffixes": Suffixes()._asdict(),
                "start": source.start,
                "rules": [rule.to_json() for rule in source.rules],
                "labels": source.labels,
                "word_counts": counts,
            }
        )

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description)

    def weights(self) -> dict[str, Tensor]:
        """Return no tensors, because the whole grammar is in the description."""
        return {}

    @property
    def vocabulary(self) -> Container[str]:
        return self._numbered.words

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        unsolved = []
        for sentence in sentences:
            if items := self._pruned_derivation(sentence):
                self.write(sentence, self._tree(sentence, items))
            else:
                unsolved.append(sentence)
        for sentence, parses in zip(unsolved, self.parses(unsolved, 1), strict=True):
            self.write(sentence, parses[0][0] if parses else None)

    def _pruned_derivation(self, sentence: Sentence) -> list[Item] | None:
        """Return the best derivation of the coarse-to-fine search, or None if the sentence is left to CKY.

        That search is tried only with a treebank's grammar, and only where CKY would be slow.
        """
        is_slow = len(sentence) ** 3 * len(self._numbered.rules.binary) > _EXHAUSTIVE_WORK
        can_prune = self.pruning > 0 and bool(self.description["word_counts"])
        if can_prune and is_slow and len(sentence) <= self.max_length:
            return self._search.best(self._leaves(sentence), self.pruning)
        return None

    @cached_property
    def _search(self) -> PrunedSearch:
        return PrunedSearch(self._numbered)

    def parses(self, inputs: Iterable[Input], k: int) -> list[list[tuple[Tree, float]]]:
        """Return the `k` most probable trees of each input, as (tree, log-probability) pairs, the best first.

        An input has no trees if it is empty, is longer than `max_length`, or cannot be derived.

        Args:
            inputs: The sentences to parse.
            k: The most trees to return for each sentence.
        """
        at_least(1, "a k", k)
        sentences = list(self.prepare_all(inputs))
        lengths = [len(sentence) for sentence in sentences]
        results: list[list[tuple[Tree, float]]] = [[] for _ in sentences]
        parsable = (index for index, length in enumerate(lengths) if 0 < length <= self.max_length)
        cells = [length * length * self._numbered.rules.size for length in lengths]
        for group in group_by_length(parsable, cells, _CELLS_PER_BATCH):
            charts = best_charts(self._numbered.rules, [self._leaves(sentences[index]) for index in group])
            for index, chart in zip(group, charts, strict=True):
                best = islice(chart.derivations(), k)
                results[index] = [(self._tree(sentences[index], items), score) for score, items in best]
        return results

    def chart(self, text: Input) -> dict[tuple[int, int], dict[str, float]]:
        """Return a sentence's CKY chart: `chart[start, end][label]` is the best subtree's log-probability.

        Every span is a key, the shortest first, and `end` is exclusive. A span maps to the labels that derive
        its tokens, the most probable first; there may be none. They are the labels that trees have. Symbols
        that binarisation added are left out, and a label that parent annotation split into several symbols
        gets the best of their scores.

        Args:
            text: One sentence.

        Raises:
            NeuralseqError: If the sentence is longer than `max_length`.
        """
        sentence = self._prepare_parsable(text)
        if not sentence.tokens:
            return {}
        [chart] = best_charts(self._numbered.rules, [self._leaves(sentence)])
        cells: dict[tuple[int, int], dict[str, float]] = {}
        for span, ranked in chart.cells():
            cell = cells[span] = {}
            for symbol, score in ranked:
                if (label := self._numbered.labels[symbol]) is not None:
                    cell.setdefault(label, score)
        return cells

    def log_likelihood(self, text: Input) -> float:
        """Return the log-probability of a sentence, summed over all its trees by the inside algorithm.

        It is minus infinity if the sentence has no tree.

        Args:
            text: One sentence.

        Raises:
            NeuralseqError: If the sentence is longer than `max_length`.
        """
        sentence = self._prepare_parsable(text)
        if not sentence.tokens:
            return math.log(self._numbered.empty) if self._numbered.empty else -math.inf
        return log_partition(self._numbered.rules, self._leaves(sentence))

    def sample(self, n: int, *, seed: int | None = None) -> list[Sentence]:
        """Return sentences drawn at random from the grammar, with their trees.

        Smoothing is not used, so all their words are in the grammar.

        Args:
            n: The number of sentences.
            seed: The random seed. None gives different sentences each time.
        """
        generator = random.Random(seed)
        trees = (self.grammar.sample(generator) for _ in range(n))
        return [Sentence(list(tree.tokens), tree=tree) for tree in trees]

    def _prepare_parsable(self, text: Input) -> Sentence:
        """Return `text` as a `Sentence`, or raise a `DataError` if it is longer than `max_length`."""
        sentence = self.prepare(text)
        if (length := len(sentence)) > self.max_length:
            raise DataError(f"{sentence.place}: {length} tokens are more than max_length, {self.max_length}")
        return sentence

    def _leaves(self, sentence: Sentence) -> np.ndarray:
        """Return [tokens, symbols]: the log-probability that each symbol produces each token."""
        tokens = self.normaliser.tokens(sentence.tokens)
        if self._lexicon is None:
            return self._numbered.leaves(tokens)
        return self._lexicon.leaves(tokens, sentence.tags[PRETERMINALS] if self.features else None)

    def _tree(self, sentence: Sentence, items: list[Item]) -> Tree:
        """Return the tree for a derivation's chart `items` (parents first), without unlabelled symbols."""
        labels = self._numbered.labels
        labelled = ((start, end, labels[symbol]) for symbol, start, end in items)
        nodes = (Span(start, end, label) for start, end, label in labelled if label is not None)
        return Tree.of(sentence.tokens, nodes)
