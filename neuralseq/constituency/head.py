"""The base class of the network heads that parse constituents."""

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
"""A predicted node: its start, its end, the index of its label chain, and its confidence."""


class ConstituencyParser(Head):
    """A network head that predicts a constituency tree. A subclass implements `loss` and `parse`.

    It learns binarised trees, in which each node's label is a whole unary chain such as `["S", "VP"]`. It
    does not predict preterminals (part-of-speech tags): they come from a tagger or from the input.

    Args:
        layer: The name of the annotation layer that is predicted.
        inner_labels: The label chains that a node below the root may have.
        root_labels: The label chains that the root may have.
        max_length: The most tokens in a sentence that is parsed. A longer sentence gets a flat fallback tree
            in prediction, but is still used in training.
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
        """Return `options` with the label chains that the trees of `corpus` have at and below the root."""
        roots: set[tuple[str, ...]] = set()
        inner: set[tuple[str, ...]] = {()}  # The empty chain means "not a phrase". It sorts first.
        for root, *rest in map(binary_phrases, corpus):
            roots.add(root.labels)
            inner.update(node.labels for node in rest)
        return {**options, "inner_labels": sorted(map(list, inner)), "root_labels": sorted(map(list, roots))}

    def example(self, sentence: Sentence) -> np.ndarray:
        """Return [nodes, 4]: the start, split, end and label index of each binarised node, the root first."""
        nodes = enumerate(binary_phrases(sentence))
        return np.array([(*node[:3], self.labels.number(node.labels, n == 0)) for n, node in nodes], np.int32)

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        """Return the concatenated examples as `nodes` [nodes, 4], and their sentences as `rows` [nodes]."""
        rows = np.repeat(np.arange(len(examples)), [len(example) for example in examples])
        return {"rows": torch.from_numpy(rows), "nodes": torch.from_numpy(np.concatenate(examples)).long()}

    def parse(self, states: Tensor, mask: Tensor) -> Iterable[Iterable[Bracket]]:
        """Return the nodes of each sentence's predicted binary tree, in any order.

        Args:
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true for tokens and false for padding.
        """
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
            # If some training tree was just a preterminal, the root may get no label. It still needs a node.
            if len(sentence) > 1 and all(node.end - node.start < len(sentence) for node in nodes):
                nodes.append(Span(0, len(sentence), ""))
            preterminals = [Span(position, position + 1, tag) for position, tag in enumerate(tags)]
            sentence.tree = Tree.of(sentence.tokens, nodes + preterminals)

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.tree = Tree.fallback([], [])


def binary_phrases(sentence: Sentence) -> list[BinaryNode]:
    """Return the sentence's tree binarised, without its preterminals and function tags, parents first."""
    if sentence.tree is None:
        raise DataError(f"{sentence.place}: the sentence has no constituency tree")
    return binarise(sentence.tree.without_function_tags().phrases, len(sentence))
