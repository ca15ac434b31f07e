"""Minimising a loss plus l1 × |w| + l2 × |w|², the penalties as CRFsuite defines them."""

import logging
import random
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

logger = logging.getLogger(__name__)

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From weights to the loss and its gradient."""

_MEMORY = 6
_PATIENCE, _TOLERANCE = 10, 1e-5  # Stop when this many iterations gain less than this share.


def lbfgs(loss: Loss, weights: np.ndarray, *, l1: float, l2: float, iterations: int) -> np.ndarray:
    """L-BFGS, in its orthant-wise form when there is an L1 penalty (Andrew and Gao 2007)."""

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(point)
        return value + l2 * float(point @ point) + l1 * float(np.abs(point).sum()), gradient + 2 * l2 * point

    value, gradient = evaluate(weights)
    memory: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    values = [value]
    for iteration in range(1, iterations + 1):
        slope = _with_l1(gradient, weights, l1) if l1 else gradient
        if not slope.any():
            break
        direction = -_inverse_hessian_times(slope, memory)
        if l1:
            direction *= direction * slope < 0
        orthant = np.where(weights == 0, -slope, weights)
        for halvings in range(30):
            point = weights + direction / 2**halvings
            if l1:
                point *= point * orthant > 0
            new_value, new_gradient = evaluate(point)
            if new_value <= value + 1e-4 * (slope @ (point - weights)):
                break
        else:
            break  # Nothing is left to gain but rounding.
        step, change = point - weights, new_gradient - gradient
        if (curvature := float(step @ change)) > 0:
            memory.append((step, change, curvature))
        weights, value, gradient = point, new_value, new_gradient
        values.append(value)
        _report(iteration, iterations, value, weights)
        if len(values) > _PATIENCE and values[-1 - _PATIENCE] - value < _TOLERANCE * abs(value):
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
    """Passes of proximal gradient steps, at AdaGrad's rate for each weight, as features differ in rarity."""
    squares = np.full_like(weights, 1e-6)
    for iteration in range(1, iterations + 1):
        total = 0.0
        for loss in random.sample(batches, len(batches)):
            value, gradient = loss(weights)
            total += value
            squares += gradient * gradient
            rates = learning_rate / np.sqrt(squares)
            share = rates / len(batches)  # Each batch bears its share of the penalties.
            weights = _shrink(weights - rates * gradient, l1 * share) / (1 + 2 * l2 * share)
        _report(iteration, iterations, total, weights)
    return weights


def _with_l1(gradient: np.ndarray, weights: np.ndarray, l1: float) -> np.ndarray:
    """At 0 the L1 penalty has no gradient; take the side that leads down, if either does."""
    return np.where(weights == 0, _shrink(gradient, l1), gradient + l1 * np.sign(weights))


def _shrink(values: np.ndarray, amount: float | np.ndarray) -> np.ndarray:
    return values - values.clip(-amount, amount)


def _inverse_hessian_times(
    vector: np.ndarray, memory: deque[tuple[np.ndarray, np.ndarray, float]]
) -> np.ndarray:
    """The two-loop recursion. With no memory yet, the vector is scaled to length 1."""
    if not memory:
        return vector / np.linalg.norm(vector)
    result, shares = vector.copy(), []
    for step, change, curvature in reversed(memory):
        shares.append((step @ result) / curvature)
        result -= shares[-1] * change
    _, change, curvature = memory[-1]
    result *= curvature / (change @ change)
    for (step, change, curvature), share in zip(memory, reversed(shares), strict=True):
        result += (share - (change @ result) / curvature) * step
    return result


def _report(iteration: int, iterations: int, value: float, weights: np.ndarray) -> None:
    if iteration % max(1, iterations // 10) == 0:
        used = np.count_nonzero(weights)
        logger.info(f"Iteration {iteration}/{iterations}: loss {value:,.1f}, {used:,} weights in use")
