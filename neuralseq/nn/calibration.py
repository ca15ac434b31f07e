"""Calibration of confidences: temperature scaling (Guo et al. 2017) and Platt scaling (Platt 1999).

Neither changes a prediction. Platt scaling serves a head whose confidence does not come from one softmax.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from neuralseq.errors import ConfigError

UNCALIBRATED = (1.0, 0.0)
"""The slope and the intercept of Platt scaling that leave every confidence as it is."""

_BOUNDS = (0.2, 20.0)  # The lowest and the highest temperature.
_EPSILON = 1e-6
# A prior that pulls towards no change. Without it, a small dev set on which the model makes no mistake
# would make every prediction certain.
_PRIOR_WEIGHT = 2.0


def check_temperature(temperature: float) -> float:
    """Return `temperature`, or raise a `ConfigError` unless it is finite and above 0."""
    if not 0 < temperature < math.inf:
        raise ConfigError(f"expected a temperature above 0, got {temperature}")
    return temperature


def best_temperature(outcome_probabilities: Callable[[float], np.ndarray]) -> float:
    """Return the temperature at which confidences best predict which predictions are correct, by log-loss.

    Args:
        outcome_probabilities: Given a temperature, returns the confidence of each held-out prediction that is
            correct, and 1 minus the confidence of each that is wrong.
    """
    from scipy.optimize import minimize_scalar  # Imported late, as prediction does not need SciPy.

    def loss(log_temperature: float) -> float:
        outcomes = outcome_probabilities(math.exp(log_temperature))
        return -np.log(outcomes.clip(_EPSILON)).sum() + _PRIOR_WEIGHT * log_temperature**2

    best = minimize_scalar(loss, bounds=np.log(_BOUNDS), method="bounded", options={"xatol": 0.02})
    return round(math.exp(best.x), 2)


def calibrated(confidences: ArrayLike, calibration: Sequence[float]) -> np.ndarray:
    """Return the `confidences` after their log-odds are multiplied by a slope and shifted by an intercept."""
    slope, intercept = calibration
    clipped = np.clip(np.asarray(confidences, float), _EPSILON, 1 - _EPSILON)
    return 0.5 + 0.5 * np.tanh((slope * np.log(clipped / (1 - clipped)) + intercept) / 2)


def fit_calibration(confidences: Sequence[float], correct: Sequence[bool]) -> list[float]:
    """Return the slope and the intercept under which `confidences` best predict `correct`, by log-loss."""
    from scipy.optimize import minimize

    values, hits = np.array(confidences), np.array(correct, bool)

    def loss(calibration: np.ndarray) -> float:
        scaled = calibrated(values, calibration.tolist())
        likelihoods = np.where(hits, scaled, 1 - scaled).clip(_EPSILON)
        return -np.log(likelihoods).sum() + _PRIOR_WEIGHT * np.square(calibration - UNCALIBRATED).sum()

    return minimize(loss, UNCALIBRATED, bounds=[(0.05, 5), (-10, 10)]).x.round(2).tolist()
