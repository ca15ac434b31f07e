"""Accuracy of the labels of whole sentences."""

from typing import Any

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.metric import SentenceMetric, percent


class LabelAccuracy(SentenceMetric):
    """The share of right sentence labels, and, where gold trees label their phrases too, of right nodes.

    Nodes are scored only for a system that labels the gold trees' own phrases, in every sentence. One that
    makes its own trees, as a latent-tree classifier does, has given no answer for them.
    """

    headline = "accuracy"

    def __init__(self) -> None:
        super().__init__(3, 2)  # sentences, the nodes' labels and their brackets; right and all

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        counts[0] += (predicted.label == gold.label, 1)
        if gold.tree and gold.labels_phrases and predicted.tree:
            nodes, guesses = set(gold.tree.nodes), set(predicted.tree.nodes)
            brackets = {(guess.start, guess.end) for guess in guesses}
            counts[1] += (len(nodes & guesses), len(nodes))
            counts[2] += (sum((node.start, node.end) in brackets for node in nodes), len(nodes))

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        has_nodes = counts[2, 0] == counts[2, 1] > 0
        nodes = {"node_accuracy": percent(*counts[1]), "nodes": int(counts[1, 1])} if has_nodes else {}
        return {"accuracy": percent(*counts[0]), "sentences": int(counts[0, 1]), **nodes}
