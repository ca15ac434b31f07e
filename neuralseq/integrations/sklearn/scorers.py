"""Values for scikit-learn's argument `scoring`, under the names that sklearn-crfsuite gives them."""

from typing import Any

from neuralseq.integrations.sklearn.metrics import flat_accuracy_score, sequence_accuracy_score
from neuralseq.integrations.sklearn.sequences import Sequences


def flat_accuracy(estimator: Any, X: Sequences, y_true: Sequences) -> float:
    """Return the share of the tokens of `X` that a fitted estimator labels as in `y_true`."""
    return flat_accuracy_score(y_true, estimator.predict(X))


def sequence_accuracy(estimator: Any, X: Sequences, y_true: Sequences) -> float:
    """Return the share of the sequences of `X` that a fitted estimator labels exactly as in `y_true`."""
    return sequence_accuracy_score(y_true, estimator.predict(X))
