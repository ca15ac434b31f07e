"""Platt scaling (Platt 1999), which corrects the confidence of a prediction without changing it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

UNCALIBRATED = (1.0, 0.0)
"""The slope and the intercept that leave every confidence as it is."""

_EPSILON = 1e-6
# A prior that pulls towards `UNCALIBRATED`, so that a small dev set without errors makes nothing certain.
_PRIOR_WEIGHT = 2.0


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
