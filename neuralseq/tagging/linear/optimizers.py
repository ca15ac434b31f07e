"""L-BFGS and AdaGrad, which minimise loss(w) + l1 × |w| + l2 × |w|². The penalties are CRFsuite's."""

import logging
import random
import sys
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

logger = logging.getLogger(__name__)

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A function from a vector of weights to the loss and its gradient, without the penalties."""

_History = deque[tuple[np.ndarray, np.ndarray, float]]
"""For each recent iteration: the change in the weights, the change in the gradient, and their dot product."""

UNLIMITED = sys.maxsize
"""The number of iterations with which L-BFGS runs until it converges."""

_LONGEST_SILENCE = 25  # The most iterations between two messages about the progress.


def lbfgs(
    loss: Loss,
    weights: np.ndarray,
    *,
    l1: float,
    l2: float,
    iterations: int,
    history_size: int = 6,
    line_search_steps: int = 30,
    patience: int = 10,
    tolerance: float = 1e-5,
    gradient_tolerance: float = 0.0,
) -> np.ndarray:
    """Minimise a penalised loss by L-BFGS, and return the weights.

    With an L1 penalty this is the orthant-wise form of L-BFGS, OWL-QN (Andrew and Gao 2007).

    Args:
        loss: The loss function of the whole training set.
        weights: The starting point, `[weights]`. It is not changed.
        l1: The strength of the L1 penalty.
        l2: The strength of the L2 penalty.
        iterations: The most iterations. The search stops earlier if it converges.
        history_size: The number of recent iterations from which the inverse Hessian is estimated.
        line_search_steps: The most step sizes that one iteration tries.
        patience: The number of iterations over which the progress is measured. With 0, it is not measured.
        tolerance: The search stops when `patience` iterations lower the objective by less than this share.
        gradient_tolerance: The search stops when the norm of the gradient is at most this, times the norm of
            the weights if that is above 1.
    """

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective with both penalties, and its gradient without the L1 penalty."""
        value, gradient = loss(point)
        return value + l2 * float(point @ point) + l1 * float(np.abs(point).sum()), gradient + 2 * l2 * point

    value, gradient = evaluate(weights)
    history: _History = deque(maxlen=history_size)
    values = [value]
    for iteration in range(1, iterations + 1):
        slope = _pseudo_gradient(gradient, weights, l1) if l1 else gradient
        if np.linalg.norm(slope) <= gradient_tolerance * max(1.0, float(np.linalg.norm(weights))):
            break
        direction = -_inverse_hessian_times(slope, history)
        if l1:
            direction *= direction * slope < 0
        orthant = np.where(weights == 0, -slope, weights)
        for halvings in range(line_search_steps):  # A backtracking line search, with the Armijo condition.
            point = weights + direction / 2**halvings
            if l1:
                point *= point * orthant > 0
            new_value, new_gradient = evaluate(point)
            if new_value <= value + 1e-4 * (slope @ (point - weights)):
                break
        else:
            break  # No step lowers the objective by more than rounding error.
        step, change = point - weights, new_gradient - gradient
        if (curvature := float(step @ change)) > 0:
            history.append((step, change, curvature))
        weights, value, gradient = point, new_value, new_gradient
        values.append(value)
        _log_progress(iteration, iterations, value, weights)
        if 0 < patience < len(values) and values[-1 - patience] - value < tolerance * abs(value):
            break
    return weights


def sgd(
    batches: Sequence[Loss],
    weights: np.ndarray,
    *,
    l1: float,
    l2: float,
    iterations: int,
    learning_rate: float,
) -> np.ndarray:
    """Minimise a penalised loss by proximal stochastic gradient descent, and return the weights.

    AdaGrad gives each weight its own learning rate, because some features are much rarer than others.

    Args:
        batches: The loss function of each batch. Every pass visits them in a new random order.
        weights: The starting point, `[weights]`. It is not changed.
        l1: The strength of the L1 penalty.
        l2: The strength of the L2 penalty.
        iterations: The number of passes over the batches.
        learning_rate: AdaGrad's initial learning rate.
    """
    squares = np.full_like(weights, 1e-6)
    for iteration in range(1, iterations + 1):
        total = 0.0
        for loss in random.sample(batches, len(batches)):
            value, gradient = loss(weights)
            total += value
            squares += gradient * gradient
            rates = learning_rate / np.sqrt(squares)
            share = rates / len(batches)  # The penalties are divided equally among the batches.
            weights = _soft_threshold(weights - rates * gradient, l1 * share) / (1 + 2 * l2 * share)
        _log_progress(iteration, iterations, total, weights)
    return weights


def _pseudo_gradient(gradient: np.ndarray, weights: np.ndarray, l1: float) -> np.ndarray:
    """Return OWL-QN's pseudo-gradient: `gradient` plus the gradient of an L1 penalty on `weights`.

    The penalty has no gradient at a weight of 0. There the result is the one-sided derivative that leads
    downhill, or 0 if neither side does.
    """
    return np.where(weights == 0, _soft_threshold(gradient, l1), gradient + l1 * np.sign(weights))


def _soft_threshold(values: np.ndarray, amount: float | np.ndarray) -> np.ndarray:
    """Move each value towards 0 by `amount`, but not past 0."""
    return values - values.clip(-amount, amount)


def _inverse_hessian_times(vector: np.ndarray, history: _History) -> np.ndarray:
    """Multiply `vector` by L-BFGS's estimate of the inverse Hessian, using the two-loop recursion.

    If the `history` is still empty, the vector is scaled to length 1 instead.
    """
    if not history:
        return vector / np.linalg.norm(vector)
    result, alphas = vector.copy(), []
    for step, change, curvature in reversed(history):
        alphas.append((step @ result) / curvature)
        result -= alphas[-1] * change
    _, change, curvature = history[-1]
    result *= curvature / (change @ change)
    for (step, change, curvature), alpha in zip(history, reversed(alphas), strict=True):
        result += (alpha - (change @ result) / curvature) * step
    return result


def _log_progress(iteration: int, iterations: int, value: float, weights: np.ndarray) -> None:
    """Log the loss `value` and the number of non-zero weights, about ten times or more in a whole run."""
    if iteration % min(max(1, iterations // 10), _LONGEST_SILENCE) == 0:
        used, limit = np.count_nonzero(weights), "" if iterations == UNLIMITED else f"/{iterations}"
        logger.info(f"Iteration {iteration}{limit}: loss {value:,.1f}, {used:,} weights in use")
