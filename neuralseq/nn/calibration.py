"""Temperature scaling (Guo et al. 2017), for any model whose confidences depend on a temperature."""

import math
from collections.abc import Callable

import numpy as np

from neuralseq.errors import ConfigError

_BOUNDS = (0.2, 20.0)
# A prior that pulls the temperature towards 1. Without it, a small dev set on which the model makes no
# mistake would make every prediction certain.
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
        return -np.log(outcomes.clip(1e-6)).sum() + _PRIOR_WEIGHT * log_temperature**2

    best = minimize_scalar(loss, bounds=np.log(_BOUNDS), method="bounded", options={"xatol": 0.02})
    return round(math.exp(best.x), 2)
