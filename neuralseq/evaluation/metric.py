"""The base class of all metrics, and the formulas that they share: F1 and calibration error."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torchmetrics import Metric

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.outcomes import Outcome

_BINS = 10  # The number of equal parts into which a reliability diagram divides the confidences.


class SentenceMetric(Metric):
    """A metric that keeps only integer counts, so that batches and processes add up exactly.

    A subclass sets `headline`, and implements `count` and `scores`. To sum real numbers, count them in a
    small unit, such as thousandths.

    Args:
        shape: The shape of the array of counts.

    Attributes:
        headline: The key of the score by which models are compared. Training and sweeps keep the model
            with the highest, so an error, such as the mean absolute error, must be negated.
        labels_are_classes: Whether the labels are a closed set, for which a confusion matrix makes sense.
        scores_spans: Whether the counts join those of other layers of spans, in `all_spans`.
    """

    higher_is_better = True
    full_state_update = False
    counts: Tensor
    headline: str
    labels_are_classes = True
    scores_spans = False

    def __init__(self, *shape: int) -> None:
        super().__init__()
        if not self.higher_is_better:
            raise ValueError(f"{type(self).__name__}: the highest headline score is the best; negate it")
        self.add_state("counts", torch.zeros(shape, dtype=torch.long), dist_reduce_fx="sum")

    @abstractmethod
    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        """Add the counts of one sentence to the integer array `counts`, in place."""

    @abstractmethod
    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        """Return the scores, by name, that the total `counts` give."""

    def headline_score(self, counts: np.ndarray) -> float:
        """Return the headline score that `counts` give, or 0 if nothing was counted."""
        return self.scores(counts).get(self.headline, 0.0)

    def confidence_scores(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> dict[str, float]:
        """Return the scores that need the confidences of the whole corpus, and so cannot be counts."""
        return {}

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        """Return the outcome of each item of one sentence, for the error analysis in the HTML report."""
        return ()

    def update(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> None:
        """Add a batch of predicted sentences and their gold sentences to the totals."""
        counts = np.zeros(self.counts.shape, np.int64)
        for guess, truth in zip(predicted, gold, strict=True):
            self.count(guess, truth, counts)
        self.counts += torch.from_numpy(counts).to(self.counts.device)

    def compute(self) -> dict[str, Any]:
        """Return the scores of all the sentences since the last reset."""
        return self.scores(self.counts.cpu().numpy())


def percent(part: int, whole: int) -> float:
    """Return `part` as a percentage of `whole`, or 0 if `whole` is 0."""
    return 100 * int(part) / int(whole) if whole else 0.0


def precision_recall_f1(correct: int, predicted: int, gold: int) -> dict[str, Any]:
    """Return precision, recall and F1 in percent, with the `correct`, `predicted` and `gold` counts."""
    return {
        "precision": percent(correct, predicted),
        "recall": percent(correct, gold),
        "f1": percent(2 * correct, predicted + gold),
        "correct": int(correct),
        "predicted": int(predicted),
        "gold": int(gold),
    }


class Bin(NamedTuple):
    """The predictions whose confidence is above `low` and at most `high`.

    Attributes:
        size: The number of predictions.
        confidence: Their mean confidence.
        accuracy: The share of them that are correct.
    """

    low: float
    high: float
    size: int
    confidence: float
    accuracy: float


def reliability(confidences: ArrayLike, correct: ArrayLike) -> list[Bin]:
    """Return the non-empty bins of a reliability diagram, from the least confident.

    Args:
        confidences: The probability that the model gave to each prediction, [predictions].
        correct: Whether each prediction was correct, [predictions].
    """
    values, hits = np.asarray(confidences, dtype=float), np.asarray(correct, dtype=bool)
    if values.shape != hits.shape:
        raise ValueError(f"expected an outcome for each of {values.size} confidences, got {hits.size}")
    # Only the inner edges count, so that 0, and a probability rounded to just over 1, have a bin too.
    indices = np.searchsorted(np.arange(1, _BINS) / _BINS, values)
    nonempty = []
    for index in np.unique(indices).tolist():
        members = indices == index
        confidence, accuracy = values[members].mean().item(), hits[members].mean().item()
        nonempty.append(Bin(index / _BINS, (index + 1) / _BINS, int(members.sum()), confidence, accuracy))
    return nonempty


def calibration_error(confidences: ArrayLike, correct: ArrayLike) -> float:
    """Return the expected calibration error (Naeini et al. 2015), from 0 to 1; 0 if there is no data.

    It is the gap between confidence and accuracy, averaged over the bins of `reliability` by their size.
    """
    nonempty = reliability(confidences, correct)
    gaps = sum(bin_.size * abs(bin_.confidence - bin_.accuracy) for bin_ in nonempty)
    return gaps / sum(bin_.size for bin_ in nonempty) if nonempty else 0.0
