"""Whether predictions made with a confidence of p are right a share p of the time (Naeini et al. 2015)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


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
