"""A BiLSTM layer for prediction on a CPU, which multiplies each distinct input by the weights only once."""

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.nn.tables import tabulate
from neuralseq.structures.kernels.lstm import step


class SharedInputs:
    """Both directions of one layer, over tokens that are drawn from `vectors` [types, input_size]."""

    def __init__(self, directions: tuple[nn.LSTM, nn.LSTM], vectors: Tensor) -> None:
        self.size = directions[0].hidden_size
        weights = [dict(lstm.named_parameters()) for lstm in directions]
        vectors = nn.functional.pad(vectors, (0, 1), value=1.0)  # For the biases.
        joined = (torch.column_stack([w["weight_ih_l0"], w["bias_ih_l0"] + w["bias_hh_l0"]]) for w in weights)
        self._inputs = [tabulate(vectors, weight).numpy() for weight in joined]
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
