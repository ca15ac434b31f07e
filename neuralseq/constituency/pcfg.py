"""The PCFG parser."""

import math
import random
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import islice
from typing import Self

import numpy as np
from torch import Tensor

from neuralseq.constituency.grammar import Grammar, Rule, Word, read_grammar
from neuralseq.constituency.lexicon import Lexicon
from neuralseq.constituency.normalising import normalise
from neuralseq.constituency.treebank import Counts, count_grammar, word_rules
from neuralseq.corpus.sentence import PRETERMINALS, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import UNTAGGED, Tree
from neuralseq.errors import ConfigError, DataError
from neuralseq.model import ClassicalModel, Description, Input
from neuralseq.nn.batch import group_by_length
from neuralseq.registry import register
from neuralseq.structures.grammar_chart import Item, best_charts, log_partition

_CELLS_A_BATCH = 8_000_000  # Enough to fill the vector units, in 32 MB.


@register("pcfg")
class PCFG(ClassicalModel):
    """CYK parsing with a grammar that is counted from a treebank or read from a file."""

    decoding_options = ("max_length",)

    def __init__(self, description: Description) -> None:
        self.description = description
        self.targets, self.features = tuple(description["targets"]), tuple(description["features"])
        self.max_length: int = description["max_length"]
        if type(self.max_length) is not int or self.max_length < 1:
            raise ConfigError(f"expected a max_length of at least 1, got {self.max_length!r}")
        counts = description["counts"]
        # JSON has a word as a list of one string, and a symbol as a string.
        rules = [
            Rule(parent, tuple(c if isinstance(c, str) else Word(*c) for c in children), probability)
            for parent, children, probability in description["rules"]
        ]
        self.grammar = Grammar(description["start"], rules + word_rules(counts), description["labels"])
        self._numbered = normalise(self.grammar)
        smoothing = description["smoothing"]
        self._lexicon = Lexicon(counts, self._numbered, smoothing) if counts and smoothing else None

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
                "start": source.start,
                "rules": source.rules,
                "labels": source.labels,
                "counts": counts,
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
        """Each input's `k` likeliest trees with their log-probabilities; none if it is past `max_length`."""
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

    def log_probability(self, text: Input) -> float:
        """Of the sentence, summed over all its trees; minus infinity if it has none."""
        sentence = self.prepare(text)
        if len(sentence) > self.max_length:
            raise DataError(
                f"{sentence.place}: {len(sentence)} tokens are more than max_length, {self.max_length}"
            )
        if not sentence.tokens:
            return math.log(self._numbered.empty) if self._numbered.empty else -math.inf
        return log_partition(self._numbered.rules, self._leaves(sentence))

    def sample(self, n: int, *, seed: int | None = None) -> list[Sentence]:
        """Sentences drawn from the grammar, with their trees."""
        generator = random.Random(seed)
        return [
            Sentence(list(tree.tokens), tree=tree)
            for tree in (self.grammar.sample(generator) for _ in range(n))
        ]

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
        return [
            self._lexicon.likeliest_tag(token) if self._lexicon else UNTAGGED for token in sentence.tokens
        ]
