"""Whether predictions made with a confidence of p are right a share p of the time (Naeini et al. 2015).

The base of all metrics.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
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


class Bin(NamedTuple):
    """Predictions with a confidence above `low` and up to `high`: how many, the mean, the share right."""

    low: float
    high: float
    size: int
    confidence: float
    accuracy: float


def reliability(confidences: ArrayLike, correct: ArrayLike, bins: int = 10) -> list[Bin]:
    """Those of `bins` equal parts of 0 to 1 that hold any prediction, from the least confident."""
    values, hits = np.asarray(confidences, dtype=float), np.asarray(correct, dtype=bool)
    if values.shape != hits.shape:
        raise ValueError(f"expected an outcome for each of {values.size} confidences, got {hits.size}")
    if bins < 1:
        raise ValueError(f"expected at least one bin, got {bins}")
    # Only the inner edges count, so that 0, and a probability rounded to just over 1, have a bin too.
    places = np.searchsorted(np.arange(1, bins) / bins, values)
    filled = []
    for place in np.unique(places).tolist():
        held = places == place
        confidence, accuracy = values[held].mean().item(), hits[held].mean().item()
        filled.append(Bin(place / bins, (place + 1) / bins, int(held.sum()), confidence, accuracy))
    return filled


def calibration_error(confidences: ArrayLike, correct: ArrayLike, bins: int = 10) -> float:
    """The gap between confidence and accuracy, from 0 to 1, averaged over bins by their size; 0 if empty."""
    filled = reliability(confidences, correct, bins)
    gaps = sum(part.size * abs(part.confidence - part.accuracy) for part in filled)
    return gaps / sum(part.size for part in filled) if filled else 0.0
