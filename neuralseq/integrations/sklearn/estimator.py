"""The base class of the estimators, which reads their arguments and predicts."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from neuralseq.corpus.partial import certain_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.errors import DataError
from neuralseq.integrations.sklearn.labels import Labels
from neuralseq.integrations.sklearn.marginals import marginals
from neuralseq.integrations.sklearn.sequences import Sequences, check_lengths, label_rows, token_rows
from neuralseq.model import Model


class TrainingData(NamedTuple):
    """The arguments of `fit` as tagged sentences, without the empty ones.

    Attributes:
        train: The training sentences.
        dev: The dev sentences, if any were given.
        labels: The form of the training labels.
        has_features: Whether the tokens stand for feature dicts.
    """

    train: list[Sentence]
    dev: list[Sentence]
    labels: Labels
    has_features: bool


class SequenceEstimator(BaseEstimator):
    """An estimator whose samples are sequences, with a label for each token.

    It is no classifier in scikit-learn's sense, so cross-validation does not try to stratify by label.

    Attributes:
        model_: The trained model, which `neuralseq.save` can write.
        classes_: The labels, in the order of the columns of `predict_proba`.
    """

    model_: Model
    classes_: Any
    _may_mark_spans: ClassVar[bool]

    def predict(self, X: Sequences) -> np.ndarray:
        """Return the labels of each sequence of `X` as a list, in the scheme and the type that `y` had.

        The lists are in a one-dimensional array of objects.
        """
        inputs = self._inputs(X)
        return object_array([self._labels.predicted(sentence) for sentence in self.model_.stream(inputs)])

    def predict_proba(self, X: Sequences) -> np.ndarray:
        """Return the marginal probability of each of `classes_` at each token of `X`.

        The result is a one-dimensional array of objects, with an array `[tokens, classes]` for each sequence.
        """
        inputs = self._inputs(X)
        return object_array(marginals(self.model_, inputs, self._tags, self._labels.scheme))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.one_d_array = tags.input_tags.string = tags.input_tags.dict = True
        tags.input_tags.two_d_array = False
        return tags

    def _are_features(self, rows: list[list[Any]]) -> bool:
        """Return whether the training `rows` hold the features of tokens, and not the tokens themselves."""
        raise NotImplementedError

    def _tokens(self, rows: list[list[Any]], name: str, are_features: bool) -> list[list[str]]:
        """Check the `rows` of the argument `name`, and return them as the tokens of sentences."""
        raise NotImplementedError

    def _training_data(
        self, X: Sequences, y: Sequences, X_dev: Sequences | None, y_dev: Sequences | None
    ) -> TrainingData:
        """Check the arguments of `fit`, and return them as sentences."""
        if (X_dev is None) != (y_dev is None):
            raise DataError("expected both X_dev and y_dev, or neither")
        train = labelled_rows(X, y)
        dev = ([], []) if X_dev is None or y_dev is None else labelled_rows(X_dev, y_dev, "_dev")
        if not any(train[0]):
            raise DataError("expected at least one sequence in X that is not empty")
        labels = Labels(train[1], may_mark_spans=self._may_mark_spans)
        are_features = self._are_features(train[0])
        splits = [
            tagged(self._tokens(rows, f"X{suffix}", are_features), labels.encode(gold, f"y{suffix}"))
            for (rows, gold), suffix in ((train, ""), (dev, "_dev"))
        ]
        if labels.scheme is not None:
            for sentence in (*splits[0], *splits[1]):
                sentence.spans[DEFAULT_LAYER] = certain_spans(sentence.tags[DEFAULT_LAYER])
        return TrainingData(splits[0], splits[1], labels, are_features)

    def _keep(self, model: Model, data: TrainingData, tags: Sequence[str]) -> None:
        """Keep the `model` that was fitted to `data`. `tags` are the tags of `classes_`, in their order."""
        self.model_, self._tags = model, list(tags)
        self._labels, self._has_features = data.labels, data.has_features

    def _inputs(self, X: Sequences) -> list[Sentence]:
        """Return `X` as sentences for the model, after checking that there is a model."""
        check_is_fitted(self)
        return list(map(Sentence, self._tokens(token_rows(X, "X"), "X", self._has_features)))


def labelled_rows(X: Sequences, y: Sequences, suffix: str = "") -> tuple[list[list[Any]], list[list[Any]]]:
    """Return `X` and `y` as lists of lists of the same lengths. Errors add `suffix` to their names."""
    rows, labels = token_rows(X, f"X{suffix}"), label_rows(y, f"y{suffix}")
    check_lengths(rows, f"X{suffix}", labels, f"y{suffix}")
    return rows, labels


def tagged(tokens: list[list[str]], tags: list[list[str]]) -> list[Sentence]:
    """Return a sentence for each non-empty row of `tokens`, with its row of `tags` as the layer `tag`."""
    return [Sentence(row, {DEFAULT_LAYER: own}) for row, own in zip(tokens, tags, strict=True) if row]


def object_array(items: Sequence[Any]) -> np.ndarray:
    """Return `items` as a one-dimensional array, even if they are sequences of equal length."""
    return np.fromiter(items, object, len(items))
