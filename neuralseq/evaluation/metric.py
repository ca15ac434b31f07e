"""The base of all metrics."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric

from neuralseq.corpus.sentence import Sentence


class SentenceMetric(Metric):
    """Keeps nothing but integer counts, so that batches and processes add up exactly."""

    higher_is_better = True
    full_state_update = False
    counts: Tensor
    headline: str
    """The key of the score by which models are compared."""

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.add_state("counts", torch.zeros(shape, dtype=torch.long), dist_reduce_fx="sum")

    @abstractmethod
    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        """Add one sentence to `counts`."""

    @abstractmethod
    def scores(self, counts: np.ndarray) -> dict[str, Any]: ...

    def headline_score(self, counts: np.ndarray) -> float:
        """0 where nothing was counted."""
        return self.scores(counts).get(self.headline, 0.0)

    def update(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> None:
        counts = np.zeros(self.counts.shape, np.int64)
        for guess, truth in zip(predicted, gold, strict=True):
            self.count(guess, truth, counts)
        self.counts += torch.from_numpy(counts).to(self.counts.device)

    def compute(self) -> dict[str, Any]:
        return self.scores(self.counts.cpu().numpy())


def percent(part: int, whole: int) -> float:
    return 100 * int(part) / int(whole) if whole else 0.0


def precision_recall_f1(correct: int, predicted: int, gold: int) -> dict[str, Any]:
    return {
        "precision": percent(correct, predicted),
        "recall": percent(correct, gold),
        "f1": percent(2 * correct, predicted + gold),
        "correct": int(correct),
        "predicted": int(predicted),
        "gold": int(gold),
    }
