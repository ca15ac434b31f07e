"""The model `tree_classifier`, which classifies a sentence and its phrases with a recursive network."""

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

_UNLABELLED = -100  # The class of a node that the loss ignores.


@register("tree_classifier")
class TreeClassifier(Head):
    """A network head that composes vectors along a tree and classifies each node (Socher et al. 2013).

    The class of the root is the sentence's label. The tree is the sentence's own, or a balanced tree if it
    has none. If the root of a training tree has the sentence's label, as in a sentiment treebank, the labels
    of all its nodes are used in training.

    Args:
        input_size: The size of the encoder's output vectors.
        layer: The name of the annotation layer that is predicted.
        labels: The names of the classes.
        composition: The composition function: `plain`, `tensor` or `tree_lstm`.
        size: The size of a node's vector.
        dropout: The dropout rate of a node's vector before it is classified.
        latent: Whether to ignore given trees, and learn which nodes to merge from the sentence's label alone,
            by straight-through Gumbel-softmax (Choi, Yoo and Lee 2018).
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
        # A label in a bracketed tree cannot contain spaces or parentheses.
        self._node_labels = [re.sub(r"[\s()]", "_", label) or "_" for label in labels]
        self.composition = build_composition(composition, input_size, size)
        self.query = nn.Linear(size, 1, bias=False) if latent else None
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(size, len(labels))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the classes that occur in `corpus`."""
        trees = (_labelled_tree(sentence, options["latent"]) for sentence in corpus)
        labels = {label for tree in trees for node in tree for label in node.labels}
        return {**options, "labels": sorted(labels)}

    def example(self, sentence: Sentence) -> np.ndarray:
        """Return [nodes, 4]: the start, split, end and class index of each binarised node, the root first."""
        tree = _labelled_tree(sentence, self.query is not None)
        rows = [(*span, self.labels.index(labels[0]) if labels else _UNLABELLED) for *span, labels in tree]
        return np.array(rows, np.int32)

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        """Return `nodes` [nodes, 4]: the start, split, end and class of all the sentences' nodes."""
        return {"nodes": torch.from_numpy(np.concatenate(examples)).long()}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Return the cross-entropy of the nodes that have a gold class, summed over the batch."""
        trees = gold["nodes"].split((2 * mask.sum(1) - 1).tolist())
        if self.query is None:
            forest = self._new_forest(states, mask)
            nodes = [node for row, tree in enumerate(trees) for node in forest.add_tree(row, tree.tolist())]
            vectors, labels = forest.vectors(nodes), gold["nodes"][:, 3]
        else:
            vectors = self._sample_roots(self.query, states, mask)
            labels = torch.stack([tree[0, 3] for tree in trees])
        scores = self.classifier(self.dropout(vectors)).float()
        return nn.functional.cross_entropy(scores, labels, ignore_index=_UNLABELLED, reduction="sum")

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        """Give each sentence a label and, unless it has a syntactic tree, a tree of predicted classes."""
        forest, query = self._new_forest(states, mask), self.query
        if query is None:
            trees = [forest.add_tree(row, _binary_tree(sentence)) for row, sentence in enumerate(sentences)]
        else:
            roots = search(forest, lambda nodes: query(forest.vectors(nodes))[:, 0].tolist(), width=1)
            trees = [forest.subtree(root) for root in roots]
        scores = self.classifier(forest.vectors(list(chain(*trees)))).float()
        for sentence, brackets in zip(sentences, forest.label(trees, scores), strict=True):
            _, _, number, probability = brackets[0]
            sentence.label, sentence.confidences[LABEL] = self.labels[number], [probability]
            if sentence.tree is None or not sentence.tree.is_syntactic:
                spans = [Span(start, end, self._node_labels[n], p) for start, end, n, p in brackets]
                sentence.tree = Tree.of(sentence.tokens, spans)
                sentence.predicted += (TREE,)

    def annotate_empty(self, sentence: Sentence) -> None:
        """Give a sentence with no tokens the class that the classifier's bias prefers."""
        probability, number = self.classifier.bias.softmax(0).max(0)
        sentence.label, sentence.confidences[LABEL] = self.labels[int(number)], [float(probability)]

    def _new_forest(self, states: Tensor, mask: Tensor) -> Forest:
        """Return a forest whose leaves are the batch's tokens, from the encoder's `states`."""
        return Forest(self.composition, self.composition.leaves(states[mask]), mask.sum(1).tolist())

    def _sample_roots(self, query: nn.Linear, states: Tensor, mask: Tensor) -> Tensor:
        """Sample a latent tree for each sentence, and return the vectors [batch, size] of the roots.

        Each step merges one sampled pair of neighbours. All pairs are composed, so that the choice among them
        has a gradient.

        Args:
            query: The linear layer that scores a possible parent from its vector.
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true for tokens and false for padding.
        """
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


def _binary_tree(sentence: Sentence) -> list[BinaryNode]:
    """Return the nodes of the sentence's binarised tree, or of a balanced tree if it has none."""
    return balanced(len(sentence)) if sentence.tree is None else binarise(sentence.tree.nodes, len(sentence))


def _labelled_tree(sentence: Sentence, latent: bool) -> list[BinaryNode]:
    """Return the binary tree to train on, in which only the nodes that have a gold class are labelled.

    The root has the sentence's label. The other nodes keep their labels only if these are classes rather than
    syntactic categories, and the model does not use `latent` trees.
    """
    root, *rest = _binary_tree(sentence)
    if latent or not sentence.labels_phrases:
        rest = [node._replace(labels=()) for node in rest]
    return [root._replace(labels=(str(sentence.label),)), *rest]
