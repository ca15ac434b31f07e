"""What the neural constituency parsers share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralseq.constituency.binary import BinaryNode, binarise
from neuralseq.corpus.sentence import PRETERMINALS, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import UNTAGGED, Tree
from neuralseq.errors import DataError
from neuralseq.nn.batch import Tensors
from neuralseq.nn.parts import Head
from neuralseq.nn.vocabulary import RootedLabels
from neuralseq.options import at_least

Bracket = tuple[int, int, int, float]
"""A predicted node's start, end, label number and confidence."""


class TreeHead(Head):
    """Learns binarised phrases, each labelled with a whole unary chain. Preterminals are a tagger's work.

    A sentence of more than `max_length` tokens is learned from, but its prediction is a flat fallback.
    """

    decoding_options: tuple[str, ...] = ("max_length",)

    def __init__(
        self, layer: str, inner_labels: list[list[str]], root_labels: list[list[str]], max_length: int
    ) -> None:
        super().__init__()
        self.layer = layer
        self.labels = RootedLabels([tuple(c) for c in inner_labels], [tuple(c) for c in root_labels])
        self.max_length = at_least(1, "a max_length", max_length)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        roots: set[tuple[str, ...]] = set()
        inner: set[tuple[str, ...]] = {()}  # The empty chain, which comes first, is no phrase.
        for root, *rest in map(binary_phrases, corpus):
            roots.add(root.labels)
            inner.update(node.labels for node in rest)
        return {**options, "inner_labels": sorted(map(list, inner)), "root_labels": sorted(map(list, roots))}

    def example(self, sentence: Sentence) -> np.ndarray:
        nodes = enumerate(binary_phrases(sentence))
        return np.array([(*node[:3], self.labels.number(node.labels, n == 0)) for n, node in nodes], np.int32)

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        """`nodes` is [nodes, (start, split, end, label)], and `rows` says whose they are."""
        rows = np.repeat(np.arange(len(examples)), [len(example) for example in examples])
        return {"rows": torch.from_numpy(rows), "nodes": torch.from_numpy(np.concatenate(examples)).long()}

    def parse(self, states: Tensor, mask: Tensor) -> Iterable[Iterable[Bracket]]:
        """The nodes of each sentence's binary tree, in any order."""
        raise NotImplementedError

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        rows = [row for row, sentence in enumerate(sentences) if len(sentence) <= self.max_length]
        parses = self.parse(states[rows, : self.max_length], mask[rows, : self.max_length]) if rows else ()
        brackets = dict(zip(rows, parses, strict=True))
        for row, sentence in enumerate(sentences):
            tags = sentence.tags.get(PRETERMINALS) or [UNTAGGED] * len(sentence)
            if row not in brackets:
                sentence.tree = Tree.fallback(sentence.tokens, tags)
                continue
            nodes = [
                Span(start, end, label, confidence)
                for start, end, number, confidence in brackets[row]
                for label in self.labels[number]
            ]
            # A training tree that was a lone preterminal taught that a root may have no label.
            if len(sentence) > 1 and all(node.end - node.start < len(sentence) for node in nodes):
                nodes.append(Span(0, len(sentence), ""))
            preterminals = [Span(position, position + 1, tag) for position, tag in enumerate(tags)]
            sentence.tree = Tree.of(sentence.tokens, nodes + preterminals)

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.tree = Tree.fallback([], [])


def binary_phrases(sentence: Sentence) -> list[BinaryNode]:
    if sentence.tree is None:
        raise DataError(f"{sentence.place}: there is no tree")
    return binarise(sentence.tree.without_function_tags().phrases, len(sentence))
