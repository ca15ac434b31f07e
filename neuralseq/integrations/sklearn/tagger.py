"""`Tagger`, the estimator for every tagger of neuralseq."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from neuralseq.corpus.sentence import DEFAULT_LAYER
from neuralseq.errors import ConfigError
from neuralseq.integrations.sklearn.estimator import SequenceEstimator, TrainingData, tagged
from neuralseq.integrations.sklearn.fitting import fit_tagger
from neuralseq.integrations.sklearn.marginals import chain_tagger
from neuralseq.integrations.sklearn.sequences import (
    Sequences,
    as_feature_tokens,
    as_words,
    check_lengths,
    label_rows,
    plain,
)
from neuralseq.messages import show_messages
from neuralseq.model import Model
from neuralseq.tagging.metrics import Accuracy, SpanScores
from neuralseq.tagging.tagset import TagSet

_SETTING = "settings__"


class Tagger(SequenceEstimator):
    """A scikit-learn estimator that trains any tagger of neuralseq, from tokens or from feature dicts.

    Args:
        model: The tagger, as in `model=` of the command `neuralseq train`, such as "crf" or "hmm".
        settings: The command's other settings, such as `{"encoder": "gru", "trainer.max_epochs": 5}`. Each is
            also a parameter of its own, such as `settings__trainer.max_epochs`, which a search can vary.
        config_dir: A folder of your own config groups, like the command's `--config-dir`.
        random_state: The seed, or a NumPy `RandomState` to draw it from. None draws it from NumPy's own.
        verbose: Whether to show progress on stderr.

    Attributes:
        classes_: The sorted array of the labels. For spans, it has every tag that their scheme allows.

    Example:
        >>> tagger = Tagger("crf", {"model.l2": 0.01}).fit([["Ada", "left"]], [["S-PER", "O"]])
        >>> tagger.predict([["Ada", "left"]])[0]
        ['S-PER', 'O']
    """

    _may_mark_spans = True

    def __init__(
        self,
        model: str = "bilstm_crf",
        settings: Mapping[str, Any] | None = None,
        *,
        config_dir: str | os.PathLike[str] | None = None,
        random_state: int | np.random.RandomState | None = 1,
        verbose: bool = False,
    ) -> None:
        self.model = model
        self.settings = settings
        self.config_dir = config_dir
        self.random_state = random_state
        self.verbose = verbose

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name. If `deep` is true, each of the `settings` is one too."""
        own = self.settings if deep and isinstance(self.settings, Mapping) else {}
        return super().get_params(deep) | {f"{_SETTING}{key}": value for key, value in own.items()}

    def set_params(self, **params: Any) -> Self:
        """Set some parameters, and return this estimator. `settings__KEY` adds or changes one setting."""
        super().set_params(**{name: value for name, value in params.items() if not name.startswith(_SETTING)})
        for name, value in params.items():
            if name.startswith(_SETTING):  # scikit-learn's usual nesting, `model__l2`, means `model.l2`.
                self.settings = {**self._settings(), name.removeprefix(_SETTING).replace("__", "."): value}
        return self

    def fit(
        self, X: Sequences, y: Sequences, X_dev: Sequences | None = None, y_dev: Sequences | None = None
    ) -> Self:
        """Train the tagger, and return this estimator.

        Args:
            X: For each sequence, its tokens as strings. The models "crf", "memm", "maxent" and "naive_bayes"
                also take each token's features, as a dict or a list of strings, in place of their templates.
            y: For each sequence, each token's label, as a string or an integer. Labels such as `B-PER` are
                read as spans, in any tag scheme.
            X_dev, y_dev: Held-out data, for choosing a network's best epoch and for calibration. Without it,
                a network holds out a share of `X`, and any other model learns from all of `X`.
        """
        data, seed = self._training_data(X, y, X_dev, y_dev), plain(self.random_state)
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(2**31)
        with show_messages() if self.verbose else nullcontext():
            model = fit_tagger(data, self.model, self._settings(), seed, self.config_dir)
        tags = _possible_tags(model, data)
        classes = dict(sorted(zip(data.labels.decode(tags), tags, strict=True)))
        self._keep(model, data, list(classes.values()))
        self.classes_ = np.array(list(classes), object if isinstance(next(iter(classes)), str) else None)
        return self

    def score(self, X: Sequences, y: Sequences) -> float:
        """Return the F1 of whole spans if the training labels marked spans, or else the tokens' accuracy.

        Both are from 0 to 1. Tokens whose label in `y` is only partly known are not scored.
        """
        inputs, rows = self._inputs(X), label_rows(y, "y")
        check_lengths(inputs, "X", rows, "y")
        gold = tagged([sentence.tokens for sentence in inputs], self._labels.encode(rows, "y"))
        metric = (
            Accuracy(DEFAULT_LAYER) if self._labels.scheme is None else SpanScores(DEFAULT_LAYER, labels=())
        )
        metric.update(self.model_.predict(gold), gold)
        return metric.compute().get(metric.headline, 0.0) / 100

    def _settings(self) -> Mapping[str, Any]:
        """Return `settings`, after checking that it is a mapping or None."""
        if not isinstance(self.settings, Mapping | None):
            raise ConfigError(
                f"expected settings as a dict, such as {{'model.l2': 0.1}}, got {self.settings!r:.80}"
            )
        return self.settings or {}

    def _are_features(self, rows: list[list[Any]]) -> bool:
        return not isinstance(next(filter(None, rows))[0], str)

    def _tokens(self, rows: list[list[Any]], name: str, are_features: bool) -> list[list[str]]:
        return as_feature_tokens(rows, name) if are_features else as_words(rows, name)


def _possible_tags(model: Model, data: TrainingData) -> list[str]:
    """Return the tags of the training data and any others that the model predicts, in the data's scheme."""
    scheme = data.labels.scheme
    tags = TagSet.survey(data.train, DEFAULT_LAYER, scheme.name if scheme else "bio")["tags"]
    # A fine-tuned model also has the tags that it had before.
    if (tagger := chain_tagger(model)) is not None:
        tags += scheme.tags(tagger.tagset.labels) if scheme else tagger.tagset.tags
    return list(dict.fromkeys(tags))
