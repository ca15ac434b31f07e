"""A BiLSTM layer for prediction on a CPU, which multiplies each distinct input by the weights only once.

The part of an LSTM's step that is no matrix product.
"""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor, nn

from neuralseq.jit import kernel
from neuralseq.nn.fast_inference.tables import linear_huge_pages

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


class PrecomputedBiLSTM:
    """Both directions of one layer, over tokens that are drawn from `vectors` [types, input_size]."""

    def __init__(self, directions: tuple[nn.LSTM, nn.LSTM], vectors: Tensor) -> None:
        self.size = directions[0].hidden_size
        weights = [dict(lstm.named_parameters()) for lstm in directions]
        vectors = nn.functional.pad(vectors, (0, 1), value=1.0)  # For the biases.
        joined = (torch.column_stack([w["weight_ih_l0"], w["bias_ih_l0"] + w["bias_hh_l0"]]) for w in weights)
        self._inputs = [linear_huge_pages(vectors, weight).numpy() for weight in joined]
        self._recurrent = [w["weight_hh_l0"].T.contiguous() for w in weights]

    def __call__(self, types: Tensor, mask: Tensor) -> Tensor:
        """[batch, time, 2 × size], from each token's row of the vectors. Padding is skipped, and left 0."""
        (batch, time), lengths = mask.shape, mask.sum(1).numpy()
        # Longest first, so that the rows which are still running are always the first.
        rows = np.argsort(-lengths, kind="stable")
        running = (lengths[:, None] > np.arange(time)).sum(0).tolist()
        out, flat = np.zeros((batch * time, 2 * self.size), np.float32), types.numpy().ravel()
        starts = (rows * time, rows * time + lengths[rows] - 1)
        for way, (inputs, weights, start) in enumerate(
            zip(self._inputs, self._recurrent, starts, strict=True)
        ):
            hidden, recurrent = torch.zeros(batch, self.size), torch.zeros(batch, 4 * self.size)
            cells, states, products = (
                np.zeros((batch, self.size), np.float32),
                hidden.numpy(),
                recurrent.numpy(),
            )
            for t, count in enumerate(running):
                if t:
                    torch.mm(hidden[:count], weights, out=recurrent[:count])
                places = start[:count] + (-t if way else t)
                step(inputs, flat, products, places, cells, states, out, way * self.size)
        return torch.from_numpy(out).view(batch, time, -1)
