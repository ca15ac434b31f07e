"""The model `tree_classifier`, which classifies a sentence and its phrases with a recursive network."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from neuralseq.constituency.binary import BinaryNode, balanced, binarise
from neuralseq.constituency.classifier import AttentionPooling, SentenceClassifier
from neuralseq.constituency.recursive.forest import Forest, build_composition, search
from neuralseq.corpus.sentence import TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import ConfigError
from neuralseq.nn.batch import Tensors
from neuralseq.nn.dropout import Dropout
from neuralseq.registry import register

_UNLABELLED = -100  # The class of a node that the loss ignores.


@register("tree_classifier")
class TreeClassifier(SentenceClassifier):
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
        pooling: Whether to classify the sentence from a weighted average of all the nodes of its latent tree,
            and not from the root alone.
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
        pooling: bool = False,
    ) -> None:
        super().__init__()
        if pooling and not latent:
            raise ConfigError("classifier.pooling is for latent trees; set classifier.latent=true")
        self.layer = layer
        self.labels = labels
        # A label in a bracketed tree cannot contain spaces or parentheses.
        self._node_labels = [re.sub(r"[\s()]", "_", label) or "_" for label in labels]
        self.composition = build_composition(composition, input_size, size)
        self.query = nn.Linear(size, 1, bias=False) if latent else None
        self.pooling = AttentionPooling(size) if pooling else None
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(size, len(labels))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the classes that occur in `corpus`."""
        trees = (_labelled_tree(sentence, options.get("latent", False)) for sentence in corpus)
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
            vectors = self._sample_sentence_vectors(self.query, states, mask)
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
        vectors = forest.vectors(list(chain(*trees)))
        if self.pooling is not None:
            sizes = 2 * mask.sum(1) - 1
            nodes = pad_sequence(list(vectors.split(list(map(len, trees)))), batch_first=True)
            is_node = torch.arange(nodes.shape[1], device=mask.device) < sizes[:, None]
            vectors[sizes.cumsum(0) - sizes] = self.pooling(nodes, is_node).to(vectors)  # The roots' rows.
        scores = self.classifier(vectors).float()
        for sentence, brackets in zip(sentences, forest.label(trees, scores), strict=True):
            _, _, number, probability = brackets[0]
            self.write(sentence, number, probability)
            if sentence.tree is None or not sentence.tree.is_syntactic:
                spans = [Span(start, end, self._node_labels[n], p) for start, end, n, p in brackets]
                sentence.tree = Tree.of(sentence.tokens, spans)
                sentence.predicted += (TREE,)

    def _new_forest(self, states: Tensor, mask: Tensor) -> Forest:
        """Return a forest whose leaves are the batch's tokens, from the encoder's `states`."""
        return Forest(self.composition, self.composition.leaves(states[mask]), mask.sum(1).tolist())

    def _sample_sentence_vectors(self, query: nn.Linear, states: Tensor, mask: Tensor) -> Tensor:
        """Sample a latent tree for each sentence, and return the vectors [batch, size] to classify.

        Each step merges one sampled pair of neighbours. All pairs are composed, so that the choice among them
        has a gradient.

        Args:
            query: The linear layer that scores a possible parent from its vector.
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true for tokens and false for padding.
        """
        nodes = self.composition.leaves(states)
        built = [self.composition.vectors(nodes)]
        for step in range(1, mask.shape[1]):
            left, right, pairs = nodes[:, :-1], nodes[:, 1:], mask[:, step:]
            parents = self.composition(left, right)
            vectors = self.composition.vectors(parents)
            scores = query(vectors)[..., 0].float().masked_fill(~pairs, -1e9)
            # A sentence that is down to one node has no pair to choose, and keeps that node.
            chosen = (nn.functional.gumbel_softmax(scores, hard=True) * pairs[:, :1])[..., None]
            reached = chosen.cumsum(1) if chosen.is_cpu else _running_sums(chosen)
            nodes = (1 - reached) * left + chosen * parents + (reached - chosen) * right
            built.append(chosen.mT.to(vectors) @ vectors)
        if self.pooling is None:
            return self.composition.vectors(nodes[:, 0])
        return self.pooling(torch.cat(built, dim=1), torch.cat([mask, mask[:, 1:]], dim=1))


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


def _running_sums(values: Tensor) -> Tensor:
    """Return `cumsum(1)` of `values` [batch, time, 1], which CUDA may refuse if it must be deterministic."""
    return values.mT.expand(-1, values.shape[1], -1).tril().sum(2, keepdim=True)
