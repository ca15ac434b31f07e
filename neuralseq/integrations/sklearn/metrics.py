"""Metrics for sequences of labels, under the names that sklearn-crfsuite gives them.

A *flat* metric joins all the sequences, and applies scikit-learn's metric to their tokens. So it counts
tokens, not spans. Each function takes the gold and the predicted labels, as one list for each sequence.
"""

from typing import Any

from sklearn import metrics

from neuralseq.integrations.sklearn.sequences import Sequences, check_lengths, label_rows
from neuralseq.integrations.sklearn.utils import flatten


def flat_accuracy_score(y_true: Sequences, y_pred: Sequences) -> float:
    """Return the share of the tokens whose label is correct."""
    return metrics.accuracy_score(*_flat(y_true, y_pred))


def flat_precision_score(y_true: Sequences, y_pred: Sequences, **kwargs: Any) -> Any:
    """Return scikit-learn's `precision_score` of the tokens, with its options such as `average`."""
    return metrics.precision_score(*_flat(y_true, y_pred), **kwargs)


def flat_recall_score(y_true: Sequences, y_pred: Sequences, **kwargs: Any) -> Any:
    """Return scikit-learn's `recall_score` of the tokens, with its options such as `average`."""
    return metrics.recall_score(*_flat(y_true, y_pred), **kwargs)


def flat_f1_score(y_true: Sequences, y_pred: Sequences, **kwargs: Any) -> Any:
    """Return scikit-learn's `f1_score` of the tokens, with its options such as `average` and `labels`."""
    return metrics.f1_score(*_flat(y_true, y_pred), **kwargs)


def flat_fbeta_score(y_true: Sequences, y_pred: Sequences, beta: float, **kwargs: Any) -> Any:
    """Return scikit-learn's `fbeta_score` of the tokens, in which recall counts `beta` times as much."""
    return metrics.fbeta_score(*_flat(y_true, y_pred), beta=beta, **kwargs)


def flat_classification_report(
    y_true: Sequences, y_pred: Sequences, labels: Any = None, **kwargs: Any
) -> Any:
    """Return scikit-learn's `classification_report` of the tokens, with a row for each of the `labels`."""
    return metrics.classification_report(*_flat(y_true, y_pred), labels=labels, **kwargs)


def sequence_accuracy_score(y_true: Sequences, y_pred: Sequences) -> float:
    """Return the share of the sequences in which every label is correct, or 0 if there are no sequences."""
    gold, predicted = _aligned(y_true, y_pred)
    return sum(a == b for a, b in zip(gold, predicted, strict=True)) / max(len(gold), 1)


def _aligned(y_true: Sequences, y_pred: Sequences) -> tuple[list[list[Any]], list[list[Any]]]:
    """Return both sides as lists of lists, after checking that their lengths agree."""
    gold, predicted = label_rows(y_true, "y_true"), label_rows(y_pred, "y_pred")
    check_lengths(gold, "y_true", predicted, "y_pred")
    return gold, predicted


def _flat(y_true: Sequences, y_pred: Sequences) -> tuple[list[Any], list[Any]]:
    """Return the labels of all the tokens of each side."""
    gold, predicted = _aligned(y_true, y_pred)
    return flatten(gold), flatten(predicted)
