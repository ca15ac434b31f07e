"""Accuracy of the labels of whole sentences."""

from typing import Any

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.metric import SentenceMetric, percent


class LabelAccuracy(SentenceMetric):
    """The share of right sentence labels, and, where gold trees label their phrases too, of right nodes."""

    headline = "accuracy"

    def __init__(self) -> None:
        super().__init__(2, 2)  # sentences and nodes; right and all

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        counts[0] += (predicted.label == gold.label, 1)
        if gold.tree and gold.labels_phrases and predicted.tree:
            counts[1] += (len(set(gold.tree.nodes) & set(predicted.tree.nodes)), len(set(gold.tree.nodes)))

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        nodes = {"node_accuracy": percent(*counts[1]), "nodes": int(counts[1, 1])} if counts[1, 1] else {}
        return {"accuracy": percent(*counts[0]), "sentences": int(counts[0, 1]), **nodes}
