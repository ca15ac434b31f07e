"""Classifying a sentence, and each of its phrases, by composing along a tree."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.constituency.binary import BinaryNode, balanced, binarise
from neuralseq.constituency.recursive.forest import Forest, build_composition, search
from neuralseq.corpus.sentence import LABEL, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.nn.batch import Tensors
from neuralseq.nn.dropout import Dropout
from neuralseq.nn.parts import Head
from neuralseq.registry import register

_UNLABELLED = -100


@register("tree_classifier")
class TreeClassifier(Head):
    """Composes along the sentence's own tree, or a balanced one if it has none (Socher et al. 2013).

    Where a tree's root carries the sentence's label, every node's label is learned from. With `latent`,
    given trees are ignored, and the model learns what to merge from the sentence's label alone, by
    straight-through Gumbel-softmax (Choi, Yoo and Lee 2018).
    """

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        labels: list[str],
        composition: str,
        size: int,
        dropout: float,
        latent: bool,
    ) -> None:
        super().__init__()
        self.layer = layer
        self.labels = labels
        self._node_labels = [re.sub(r"[\s()]", "_", label) or "_" for label in labels]  # Safe in brackets.
        self.composition = build_composition(composition, input_size, size)
        self.query = nn.Linear(size, 1, bias=False) if latent else None
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(size, len(labels))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        trees = (_labelled_tree(sentence, options["latent"]) for sentence in corpus)
        labels = {label for tree in trees for node in tree for label in node.labels}
        return {**options, "labels": sorted(labels)}

    def example(self, sentence: Sentence) -> np.ndarray:
        tree = _labelled_tree(sentence, self.query is not None)
        rows = [
            (*node[:3], self.labels.index(node.labels[0]) if node.labels else _UNLABELLED) for node in tree
        ]
        return np.array(rows, np.int32)

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        return {"nodes": torch.from_numpy(np.concatenate(examples)).long()}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        trees = gold["nodes"].split((2 * mask.sum(1) - 1).tolist())
        if self.query is None:
            forest = self._forest(states, mask)
            nodes = [node for row, tree in enumerate(trees) for node in forest.plant(row, tree.tolist())]
            vectors, labels = forest.vectors(nodes), gold["nodes"][:, 3]
        else:
            vectors = self._sample_roots(self.query, states, mask)
            labels = torch.stack([tree[0, 3] for tree in trees])
        scores = self.classifier(self.dropout(vectors)).float()
        return nn.functional.cross_entropy(scores, labels, ignore_index=_UNLABELLED, reduction="sum")

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        forest, query = self._forest(states, mask), self.query
        if query is None:
            trees = [forest.plant(row, _shape(s)) for row, s in enumerate(sentences)]
        else:
            roots = search(forest, lambda nodes: query(forest.vectors(nodes))[:, 0].tolist(), width=1)
            trees = [forest.below(root) for root in roots]
        nodes = list(chain(*trees))
        chances, numbers = self.classifier(forest.vectors(nodes)).float().softmax(1).max(1)
        choices = dict(zip(nodes, zip(numbers.tolist(), chances.tolist(), strict=True), strict=True))
        for sentence, tree in zip(sentences, trees, strict=True):
            number, chance = choices[tree[0]]
            sentence.label, sentence.confidences[LABEL] = self.labels[number], [chance]
            if sentence.tree is None or not sentence.tree.is_syntactic:
                labelled = zip(forest.brackets(tree), (choices[node] for node in tree), strict=True)
                spans = [
                    Span(*span, self._node_labels[number], chance) for span, (number, chance) in labelled
                ]
                sentence.tree = Tree.of(sentence.tokens, spans)
                sentence.predicted += (TREE,)

    def annotate_empty(self, sentence: Sentence) -> None:
        chance, number = self.classifier.bias.softmax(0).max(0)
        sentence.label, sentence.confidences[LABEL] = self.labels[int(number)], [float(chance)]

    def _forest(self, states: Tensor, mask: Tensor) -> Forest:
        return Forest(self.composition, self.composition.leaves(states[mask]), mask.sum(1).tolist())

    def _sample_roots(self, query: nn.Linear, states: Tensor, mask: Tensor) -> Tensor:
        """Merge one sampled pair a step. All pairs are composed, so that the choice has a gradient."""
        nodes = self.composition.leaves(states)
        for step in range(1, mask.shape[1]):
            left, right, pairs = nodes[:, :-1], nodes[:, 1:], mask[:, step:]
            parents = self.composition(left, right)
            scores = query(self.composition.vectors(parents))[..., 0].float().masked_fill(~pairs, -1e9)
            # A sentence that is down to one node has no pair to choose, and keeps that node.
            chosen = (nn.functional.gumbel_softmax(scores, hard=True) * pairs[:, :1])[..., None]
            reached = chosen.cumsum(1)
            nodes = (1 - reached) * left + chosen * parents + (reached - chosen) * right
        return self.composition.vectors(nodes[:, 0])


def _shape(sentence: Sentence) -> list[BinaryNode]:
    return balanced(len(sentence)) if sentence.tree is None else binarise(sentence.tree.nodes, len(sentence))


def _labelled_tree(sentence: Sentence, latent: bool) -> list[BinaryNode]:
    """The tree to learn from, with a label on the nodes that have a class."""
    root, *rest = _shape(sentence)
    if latent or not sentence.labels_phrases:
        rest = [node._replace(labels=()) for node in rest]
    return [root._replace(labels=(str(sentence.label),)), *rest]
