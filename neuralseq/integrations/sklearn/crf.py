"""`CRF`, which has the interface of sklearn-crfsuite's estimator and trains the same model."""

import logging
import math
import tempfile
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.integrations.sklearn.estimator import SequenceEstimator, labelled_rows, object_array
from neuralseq.integrations.sklearn.labels import Label
from neuralseq.integrations.sklearn.metrics import flat_accuracy_score
from neuralseq.integrations.sklearn.sequences import Sequences, as_feature_tokens, plain
from neuralseq.messages import show_messages
from neuralseq.options import Expected, check_value
from neuralseq.saving.store import save
from neuralseq.tagging.linear.crf import FeatureCRF
from neuralseq.tagging.linear.optimizers import UNLIMITED

logger = logging.getLogger(__name__)

_ALGORITHMS = ("lbfgs", "l2sgd", "ap", "pa", "arow")
_Flag = Annotated[bool, Expected("True or False", (bool, int), maximum=1)]
_Count = Annotated[int, Expected("a whole number of at least 1", (int,), minimum=1)]
# For each argument that is honoured: its name in `fit_as_crfsuite`, its type, and CRFsuite's default.
_OPTIONS: dict[str, tuple[str, object, Any]] = {
    "min_freq": ("min_freq", Annotated[float, Expected("a number", (int, float), minimum=-math.inf)], 0),
    "all_possible_states": ("all_possible_states", _Flag, False),
    "all_possible_transitions": ("all_possible_transitions", _Flag, False),
    "c1": ("l1", float, 0.0),
    "c2": ("l2", float, 1.0),
    "max_iterations": ("iterations", int, 0),
    "num_memories": ("history_size", _Count, 6),
    "epsilon": ("gradient_tolerance", float, 1e-5),
    "period": ("patience", int, 10),
    "delta": ("tolerance", float, 1e-5),
    "max_linesearch": ("line_search_steps", _Count, 20),
}
_STOPPING = ("max_iterations", "epsilon", "period", "delta")  # These mean something else in other algorithms.
_NOT_USED = (
    *("linesearch", "calibration_eta", "calibration_rate", "calibration_samples", "calibration_candidates"),
    *("calibration_max_trials", "pa_type", "c", "error_sensitive", "averaging", "variance", "gamma"),
)


class CRF(SequenceEstimator):
    """A linear-chain CRF over the features of each token, with the interface of `sklearn_crfsuite.CRF`.

    It has the parameters of CRFsuite's model, and minimises the same loss by L-BFGS. The value None stands
    for CRFsuite's default. The arguments that are not listed below belong to CRFsuite's other optimizers, and
    `fit` warns that they are not used.

    Args:
        algorithm: "lbfgs". For "l2sgd", "ap", "pa" and "arow", `fit` warns, and runs L-BFGS to convergence.
        min_freq: A feature and a label get a weight only if the feature's values at the tokens with that
            label add up to at least this. The same holds for how often two labels are neighbours. Default 0.
        all_possible_states: Whether a feature also gets weights for the labels that it never occurs with.
        all_possible_transitions: Whether two labels that are never neighbours also get a weight.
        c1: The strength of the L1 penalty. Default 0.
        c2: The strength of the L2 penalty. Default 1.
        max_iterations: The most iterations. By default there is no limit.
        num_memories: The number of recent iterations that L-BFGS remembers. Default 6.
        epsilon: Training stops when the gradient is this small, relative to the weights. Default 0.00001.
        period, delta: Training stops when `period` iterations lower the loss by less than the share `delta`.
            The defaults are 10 and 0.00001.
        max_linesearch: The most step sizes that one iteration tries. Default 20.
        verbose: Whether to show progress on stderr.
        model_filename, trainer_cls: These need CRFsuite itself, so `fit` refuses them.
        keep_tempfiles: It has no effect, as training makes no files.

    Attributes:
        classes_: The list of the labels, in the order in which they first occur in `y`.
        state_features_: The weights that are not 0, by (feature, label).
        transition_features_: The weights that are not 0, by (label, next label).
        attributes_: The list of the features that have a weight.
        num_attributes_: The length of that list.

    Example:
        >>> X = [[{"word": "ada", "title": True}, {"word": "left"}]]
        >>> CRF(c1=0.1, c2=0.1).fit(X, [["B-PER", "O"]]).predict_single(X[0])
        ['B-PER', 'O']
    """

    _may_mark_spans = False

    def __init__(
        self,
        algorithm: str | None = None,
        min_freq: float | None = None,
        all_possible_states: bool | None = None,
        all_possible_transitions: bool | None = None,
        c1: float | None = None,
        c2: float | None = None,
        max_iterations: int | None = None,
        num_memories: int | None = None,
        epsilon: float | None = None,
        period: int | None = None,
        delta: float | None = None,
        linesearch: str | None = None,
        max_linesearch: int | None = None,
        calibration_eta: float | None = None,
        calibration_rate: float | None = None,
        calibration_samples: int | None = None,
        calibration_candidates: int | None = None,
        calibration_max_trials: int | None = None,
        pa_type: int | None = None,
        c: float | None = None,
        error_sensitive: bool | None = None,
        averaging: bool | None = None,
        variance: float | None = None,
        gamma: float | None = None,
        verbose: bool = False,
        model_filename: str | None = None,
        keep_tempfiles: bool = False,
        trainer_cls: type | None = None,
    ) -> None:
        self.algorithm = algorithm
        self.min_freq = min_freq
        self.all_possible_states = all_possible_states
        self.all_possible_transitions = all_possible_transitions
        self.c1 = c1
        self.c2 = c2
        self.max_iterations = max_iterations
        self.num_memories = num_memories
        self.epsilon = epsilon
        self.period = period
        self.delta = delta
        self.linesearch = linesearch
        self.max_linesearch = max_linesearch
        self.calibration_eta = calibration_eta
        self.calibration_rate = calibration_rate
        self.calibration_samples = calibration_samples
        self.calibration_candidates = calibration_candidates
        self.calibration_max_trials = calibration_max_trials
        self.pa_type = pa_type
        self.c = c
        self.error_sensitive = error_sensitive
        self.averaging = averaging
        self.variance = variance
        self.gamma = gamma
        self.verbose = verbose
        self.model_filename = model_filename
        self.keep_tempfiles = keep_tempfiles
        self.trainer_cls = trainer_cls

    def fit(
        self, X: Sequences, y: Sequences, X_dev: Sequences | None = None, y_dev: Sequences | None = None
    ) -> Self:
        """Train the CRF, and return this estimator.

        Args:
            X: For each sequence, each token's features: a list of strings, or a dict. In a dict, a number or
                a boolean is the value of its key, and a string, list, set or dict gives features `key:name`.
            y: For each sequence, each token's label. Labels are not read as spans.
            X_dev, y_dev: Held-out data. Its accuracy is logged, and it does not change the model.
        """
        options, data = self._options(), self._training_data(X, y, X_dev, y_dev)
        with show_messages() if self.verbose else nullcontext():
            model = FeatureCRF.fit_as_crfsuite(data.train, **options)
            if data.dev and logger.isEnabledFor(logging.INFO):
                gold, predicted = (
                    [s.tags[model.targets[0]] for s in side] for side in (data.dev, model.stream(data.dev))
                )
                logger.info("Dev accuracy: %.2f", 100 * flat_accuracy_score(gold, predicted))
        self._keep(model, data, model.tags)
        self.classes_ = data.labels.decode(model.tags)
        label: dict[str | None, Label] = dict(zip(model.tags, self.classes_, strict=True))
        self.state_features_ = {(name, label[tag]): w for (name, tag), w in model.feature_weights().items()}
        self.transition_features_ = {
            (label[a], label[b]): w for (a, b), w in model.transition_weights().items()
        }
        self.attributes_ = list(dict.fromkeys(name for name, _ in self.state_features_))
        self.num_attributes_ = len(self.attributes_)
        return self

    def predict_single(self, xseq: Any) -> list[Label]:
        """Return the labels of one sequence."""
        return self.predict([xseq])[0]

    def predict_marginals(self, X: Sequences) -> np.ndarray:
        """Return for each token of each sequence of `X` a dict of the labels' probabilities."""
        tables = (table.tolist() for table in self.predict_proba(X))
        labels = self._labels.decode(self._tags)  # A caller may have edited the list `classes_`.
        return object_array([[dict(zip(labels, row, strict=True)) for row in rows] for rows in tables])

    def predict_marginals_single(self, xseq: Any) -> list[dict[Label, float]]:
        """Return for each token of one sequence a dict of the labels' probabilities."""
        return self.predict_marginals([xseq])[0]

    def score(self, X: Sequences, y: Sequences) -> float:
        """Return the share of the tokens of `X` whose predicted label is that of `y`."""
        rows, labels = labelled_rows(X, y)
        return flat_accuracy_score(labels, self.predict(rows))

    @property
    def size_(self) -> int:
        """The size of the saved `model_`, in bytes."""
        check_is_fitted(self)
        with tempfile.TemporaryDirectory() as scratch:
            save(self.model_, folder := Path(scratch, "model"))
            return sum(file.stat().st_size for file in folder.iterdir())

    def _options(self) -> dict[str, Any]:
        """Return the options of `fit_as_crfsuite`. Refuse or warn of any that cannot be honoured."""
        given = {
            name: plain(value) for name, value in self.get_params(deep=False).items() if value is not None
        }
        if "model_filename" in given:
            raise ConfigError(
                "model_filename: CRFsuite's files cannot be read or written; "
                "train again, and pickle the estimator or use neuralseq.save(crf.model_, folder)"
            )
        if "trainer_cls" in given:
            raise ConfigError("trainer_cls: python-crfsuite's trainers cannot be used; leave it out")
        if (algorithm := given.get("algorithm", "lbfgs")) not in _ALGORITHMS:
            raise ConfigError(f"unknown algorithm {algorithm!r}; {did_you_mean(str(algorithm), _ALGORITHMS)}")
        unused = _NOT_USED if algorithm == "lbfgs" else ("algorithm", *_STOPPING, *_NOT_USED)
        if listed := ", ".join(f"{name}={given.pop(name)!r}" for name in unused if name in given):
            warnings.warn(
                f"neuralseq always trains this CRF by L-BFGS with a backtracking line search, "
                f"and does not use {listed}",
                stacklevel=3,
            )
        options = {}
        for name, (option, annotation, default) in _OPTIONS.items():
            check_value(annotation, value := given.get(name, default), name)
            options[option] = value
        return options | {"iterations": options["iterations"] or UNLIMITED}

    def _are_features(self, rows: list[list[Any]]) -> bool:
        return True

    def _tokens(self, rows: list[list[Any]], name: str, are_features: bool) -> list[list[str]]:
        if any(isinstance(item, str) for row in rows for item in row):
            warnings.warn(
                f"{name} has strings in place of the features of tokens; as in CRFsuite, each character "
                "becomes a feature. To learn from tokens, use Tagger(model='crf')",
                stacklevel=1,
            )
            rows = [[list(item) if isinstance(item, str) else item for item in row] for row in rows]
        return as_feature_tokens(rows, name)
