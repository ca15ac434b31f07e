"""The part of an LSTM's step that is no matrix product."""

import numpy as np
from numpy import ndarray

from neuralseq.structures.kernels import kernel

_ONE, _TWO = np.float32(1), np.float32(2)
_SATURATED = np.float32(18)
_HALVINGS = 5
_TAYLOR = tuple(np.float32(1 / n) for n in (6, 2, 1, 1))


@kernel
def _exp(x: np.float32) -> np.float32:
    """Close enough to exp(x) for a sigmoid or tanh of it to be right to 2e-6. Unlike that, it vectorises."""
    x = min(max(x, -_SATURATED), _SATURATED) * np.float32(0.5**_HALVINGS)
    value = np.float32(1 / 24)
    for coefficient in _TAYLOR:
        value = value * x + coefficient
    for _ in range(_HALVINGS):
        value *= value
    return value


@kernel
def step(
    inputs: ndarray,
    types: ndarray,
    recurrent: ndarray,
    places: ndarray,
    cells: ndarray,
    hidden: ndarray,
    out: ndarray,
    column: int,
) -> None:
    """Move the first `len(places)` rows of `cells` and `hidden` [rows, size] on by one token.

    Args:
        inputs: [types, 4 × size], each kind of token's share of the gates, in torch's order.
        types: [tokens], each token's row of `inputs`.
        recurrent: [rows, 4 × size], the share of the last hidden state.
        places: The token that each row reads now.
        out: [tokens, _], which gets the new hidden states from `column` on.
    """
    size = cells.shape[1]
    gates = np.empty(4 * size, np.float32)
    enter, forget, new, leave = (
        gates[:size],
        gates[size : 2 * size],
        gates[2 * size : 3 * size],
        gates[3 * size :],
    )
    for row, place in enumerate(places):
        own, earlier, cell, state = inputs[types[place]], recurrent[row], cells[row], hidden[row]
        for unit in range(4 * size):
            gates[unit] = own[unit] + earlier[unit]
        for unit in range(size):
            new[unit] *= _TWO
        for unit in range(4 * size):
            gates[unit] = _exp(gates[unit])
        # With e = exp(x), sigmoid(x) is e / (e + 1), and tanh(x / 2) is (e - 1) / (e + 1).
        for unit in range(size):
            added = enter[unit] * (new[unit] - _ONE) / ((enter[unit] + _ONE) * (new[unit] + _ONE))
            cell[unit] = cell[unit] * forget[unit] / (forget[unit] + _ONE) + added
        for unit in range(size):
            value = _exp(_TWO * cell[unit])
            state[unit] = leave[unit] * (value - _ONE) / ((leave[unit] + _ONE) * (value + _ONE))
        written = out[place, column : column + size]
        for unit in range(size):
            written[unit] = state[unit]
