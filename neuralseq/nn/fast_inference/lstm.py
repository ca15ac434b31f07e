"""The first layer of a BiLSTM for prediction on a CPU, with its input products precomputed.

An LSTM's gates are the sum of two matrix products: one of the token's vector, and one of the previous hidden
state. The first is computed here once for each distinct token. At each time step torch computes the second,
and a Numba kernel does the rest. The reference implementation is `RecurrentEncoder.forward`.
"""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor, nn

from neuralseq.jit import kernel
from neuralseq.nn.encoders import BiLSTM
from neuralseq.nn.fast_inference.tables import linear_huge_pages

_ONE, _TWO = np.float32(1), np.float32(2)
_SATURATED = np.float32(18)  # Beyond this, a sigmoid is 0 or 1 to the precision of float32.
_HALVINGS = 5
_TAYLOR = tuple(np.float32(1 / n) for n in (6, 2, 1, 1))


@kernel
def _exp(x: np.float32) -> np.float32:
    """Approximate exp(x), closely enough that a sigmoid or tanh made from it is correct to 2e-6.

    It squares a Taylor series of exp(x / 32) five times. Unlike the library's exp, this can be vectorised.
    """
    x = min(max(x, -_SATURATED), _SATURATED) * np.float32(0.5**_HALVINGS)
    value = np.float32(1 / 24)
    for coefficient in _TAYLOR:
        value = value * x + coefficient
    for _ in range(_HALVINGS):
        value *= value
    return value


@kernel
def _lstm_step(
    inputs: ndarray,
    type_ids: ndarray,
    recurrent: ndarray,
    tokens: ndarray,
    cells: ndarray,
    hidden: ndarray,
    out: ndarray,
    column: int,
) -> None:
    """Advance one direction of an LSTM by one token, in the first `len(tokens)` sentences of a batch.

    Args:
        inputs: [types, 4 * size], each distinct token's term of the gates, with the biases. The gates are in
            torch's order: input, forget, candidate, output.
        type_ids: [batch * time], each token's row in `inputs`.
        recurrent: [batch, 4 * size], the previous hidden state's term of the gates.
        tokens: For each sentence that has not ended, the index in `type_ids` of the token to read now.
        cells: [batch, size], the cell states. Written to.
        hidden: [batch, size], the hidden states. Written to.
        out: [batch * time, 2 * size], the layer's output. The new hidden states are written to rows `tokens`.
        column: The first column of `out` to write: 0 for the forward direction, `size` for the backward.
    """
    size = cells.shape[1]
    gates = np.empty(4 * size, np.float32)
    input_gate, forget_gate = gates[:size], gates[size : 2 * size]
    candidate, output_gate = gates[2 * size : 3 * size], gates[3 * size :]
    for row, token in enumerate(tokens):
        from_input, from_state = inputs[type_ids[token]], recurrent[row]
        cell, state = cells[row], hidden[row]
        for unit in range(4 * size):
            gates[unit] = from_input[unit] + from_state[unit]
        for unit in range(size):
            candidate[unit] *= _TWO
        for unit in range(4 * size):
            gates[unit] = _exp(gates[unit])
        # With e = exp(x), sigmoid(x) is e / (e + 1), and tanh(x / 2) is (e - 1) / (e + 1).
        for unit in range(size):
            gate, value = input_gate[unit], candidate[unit]
            added = gate * (value - _ONE) / ((gate + _ONE) * (value + _ONE))
            cell[unit] = cell[unit] * forget_gate[unit] / (forget_gate[unit] + _ONE) + added
        for unit in range(size):
            value = _exp(_TWO * cell[unit])
            state[unit] = output_gate[unit] * (value - _ONE) / ((output_gate[unit] + _ONE) * (value + _ONE))
        written = out[token, column : column + size]
        for unit in range(size):
            written[unit] = state[unit]


class PrecomputedBiLSTM:
    """Both directions of a BiLSTM's first layer, for inputs that are all rows of one table of vectors.

    Args:
        encoder: The encoder whose first layer is computed.
        vectors: [types, input_size], the vector of each distinct token, in float32 on the CPU.
    """

    def __init__(self, encoder: BiLSTM, vectors: Tensor) -> None:
        self.size = encoder.output_size // 2
        weights = [dict(lstm.named_parameters()) for lstm in (encoder.rightward[0], encoder.leftward[0])]
        vectors = nn.functional.pad(vectors, (0, 1), value=1.0)  # A constant 1 multiplies the biases.
        joined = (torch.column_stack([w["weight_ih_l0"], w["bias_ih_l0"] + w["bias_hh_l0"]]) for w in weights)
        self._inputs = [linear_huge_pages(vectors, weight).numpy() for weight in joined]
        self._recurrent = [w["weight_hh_l0"].T.contiguous() for w in weights]

    def __call__(self, type_ids: Tensor, mask: Tensor) -> Tensor:
        """Return the layer's states [batch, time, 2 * size]. Padding is skipped, and its states are 0.

        Args:
            type_ids: [batch, time], each token's row in the table of vectors.
            mask: [batch, time], true at tokens.
        """
        (batch, time), lengths = mask.shape, mask.sum(1).numpy()
        # Sorting the longest first makes the sentences that have not yet ended a prefix of the rows.
        rows = np.argsort(-lengths, kind="stable")
        running = (lengths[:, None] > np.arange(time)).sum(0).tolist()
        out, flat_ids = np.zeros((batch * time, 2 * self.size), np.float32), type_ids.numpy().ravel()
        for direction, start in enumerate((rows * time, rows * time + lengths[rows] - 1)):
            inputs, weights = self._inputs[direction], self._recurrent[direction]
            hidden, recurrent = torch.zeros(batch, self.size), torch.zeros(batch, 4 * self.size)
            cells = np.zeros((batch, self.size), np.float32)
            states, products = hidden.numpy(), recurrent.numpy()  # The kernel's views of the same memory.
            for t, count in enumerate(running):
                if t:
                    torch.mm(hidden[:count], weights, out=recurrent[:count])
                tokens = start[:count] + (-t if direction else t)
                _lstm_step(inputs, flat_ids, products, tokens, cells, states, out, direction * self.size)
        return torch.from_numpy(out).view(batch, time, -1)
