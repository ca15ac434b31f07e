"""The PCFG parser."""

import math
import random
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import islice
from typing import Self

import numpy as np
from torch import Tensor

from neuralseq.batching import group_by_length
from neuralseq.constituency.pcfg.grammar import Grammar, Rule, read_grammar
from neuralseq.constituency.pcfg.normal_form import normalise
from neuralseq.constituency.pcfg.treebank import Counts, Lexicon, count_grammar, word_rules
from neuralseq.corpus.sentence import PRETERMINALS, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import UNTAGGED, Tree
from neuralseq.errors import ConfigError, DataError
from neuralseq.model import ClassicalModel, Description, Input
from neuralseq.options import at_least
from neuralseq.registry import register
from neuralseq.structures.chart.grammar import Item, best_charts, log_partition
from neuralseq.tagging.suffixes import Suffixes

_CELLS_A_BATCH = 8_000_000  # Enough to fill the vector units, in 32 MB.


@register("pcfg")
class PCFG(ClassicalModel):
    """CYK parsing with a grammar that is counted from a treebank or read from a file.

    `neuralseq.train("model=pcfg", ...)` makes one. Parsing takes O(n³ × rules) time and O(n² × symbols)
    memory. Logarithms are natural, and an input is a string, a list of tokens or a `Sentence`.

    Attributes:
        max_length: The most tokens that it parses. `predict` gives a longer sentence a flat fallback tree.
    """

    decoding_options = ("max_length",)

    def __init__(self, description: Description) -> None:
        self.description = description
        self.targets, self.features = tuple(description["targets"]), tuple(description["features"])
        self.max_length = at_least(1, "a max_length", description["max_length"])
        counts = description["word_counts"]
        rules = [*map(Rule.from_json, description["rules"]), *word_rules(counts)]
        self.grammar = Grammar(description["start"], rules, description["labels"])
        self._numbered = normalise(self.grammar)
        smoothing, suffixes = description["smoothing"], Suffixes(**description["suffixes"])
        self._lexicon = Lexicon(counts, self._numbered, smoothing, suffixes) if counts and smoothing else None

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
        if others := sorted({*targets, *features} - {TREE, PRETERMINALS}):
            raise ConfigError(f"a PCFG knows only trees and their preterminals, not the layer {others[0]!r}")
        if features and (grammar or not smoothing):
            raise ConfigError(
                "a PCFG takes given tags only when it is counted from a treebank, with smoothing"
            )
        if grammar and corpus:
            raise ConfigError("model.grammar takes the place of a treebank; leave data.train out")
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
        return {}

    @property
    def vocabulary(self) -> Container[str]:
        return self._numbered.words

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence, parses in zip(sentences, self.parses(sentences, 1), strict=True):
            self.write(sentence, parses[0][0] if parses else None)

    def write(self, sentence: Sentence, tree: Tree | None) -> None:
        """Give a sentence its tree and tags; with no tree, a flat one that is marked as a fallback."""
        sentence.tree = tree or Tree.fallback(sentence.tokens, self._guess_tags(sentence))
        if PRETERMINALS in self.targets:
            sentence.tags[PRETERMINALS] = [tag or UNTAGGED for tag in sentence.tree.tags]

    def parses(self, inputs: Iterable[Input], k: int) -> list[list[tuple[Tree, float]]]:
        """Each input's `k` likeliest trees with their log-probabilities, the likeliest first.

        An input has none if it is empty, is longer than `max_length`, or cannot be derived.
        """
        at_least(1, "a k", k)
        sentences = list(self.prepare_all(inputs))
        lengths = [len(sentence) for sentence in sentences]
        results: list[list[tuple[Tree, float]]] = [[] for _ in sentences]
        parsable = (index for index, length in enumerate(lengths) if 0 < length <= self.max_length)
        cells = [length * length * self._numbered.rules.size for length in lengths]
        for group in group_by_length(parsable, cells, _CELLS_A_BATCH):
            charts = best_charts(self._numbered.rules, [self._leaves(sentences[index]) for index in group])
            for index, chart in zip(group, charts, strict=True):
                best = islice(chart.derivations(), k)
                results[index] = [(self._tree(sentences[index], items), score) for score, items in best]
        return results

    def chart(self, text: Input) -> dict[tuple[int, int], dict[str, float]]:
        """The CYK chart of one sentence: `chart[start, end][label]` is the best subtree's log-probability.

        Every span is there, the shorter first, and `end` is exclusive. A span has the labels that derive its
        tokens, the likeliest first, or none. They are the labels of trees: the symbols that binarising adds
        are left out, and a label that is split by its ancestors has the best score of its symbols.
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
        """The log-probability of one sentence, summed over all its trees; minus infinity if it has none."""
        sentence = self._prepare_parsable(text)
        if not sentence.tokens:
            return math.log(self._numbered.empty) if self._numbered.empty else -math.inf
        return log_partition(self._numbered.rules, self._leaves(sentence))

    def sample(self, n: int, *, seed: int | None = None) -> list[Sentence]:
        """`n` sentences drawn from the grammar, with their trees. Smoothing adds no words to them."""
        generator = random.Random(seed)
        trees = (self.grammar.sample(generator) for _ in range(n))
        return [Sentence(list(tree.tokens), tree=tree) for tree in trees]

    def _prepare_parsable(self, text: Input) -> Sentence:
        sentence = self.prepare(text)
        if (length := len(sentence)) > self.max_length:
            raise DataError(f"{sentence.place}: {length} tokens are more than max_length, {self.max_length}")
        return sentence

    def _leaves(self, sentence: Sentence) -> np.ndarray:
        if self._lexicon is None:
            return self._numbered.leaves(sentence.tokens)
        return self._lexicon.leaves(sentence.tokens, sentence.tags[PRETERMINALS] if self.features else None)

    def _tree(self, sentence: Sentence, items: list[Item]) -> Tree:
        labels = self._numbered.labels
        nodes = (
            Span(start, end, label) for symbol, start, end in items if (label := labels[symbol]) is not None
        )
        return Tree(tuple(sentence.tokens), tuple(nodes))

    def _guess_tags(self, sentence: Sentence) -> list[str]:
        if self.features:
            return sentence.tags.get(PRETERMINALS, [])
        if self._lexicon is None:
            return [UNTAGGED] * len(sentence)
        return [self._lexicon.likeliest_tag(token) for token in sentence.tokens]
