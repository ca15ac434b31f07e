"""The built-in encoders, which turn token vectors into contextual states: BiLSTM, GRU, CNN and none."""

from typing import Any

import torch
from torch import Tensor, nn

from neuralseq.errors import ConfigError
from neuralseq.nn import fast_training
from neuralseq.nn.dropout import Dropout
from neuralseq.nn.parts import Encoder
from neuralseq.options import at_least
from neuralseq.registry import register


def run_rnn_float32(layer: nn.Module, inputs: Any, state: Any = None) -> Any:
    """Return `layer(inputs, state)`, computed in float32 even under autocast.

    Few processors have recurrent kernels for lower precision. On a GPU, autocast would run cuDNN's kernels
    in float16 even if bfloat16 was asked for, where small gradients vanish because the loss is not scaled.

    Args:
        layer: An `nn.LSTM` or `nn.GRU`.
        inputs: The layer's input, as a tensor or a `PackedSequence`.
        state: The layer's first state in float32, or None for zeros.
    """
    with torch.autocast(inputs.data.device.type, enabled=False):
        return layer(inputs.float(), state)


@register("none")
class NoEncoder(Encoder):
    """The identity encoder, which passes on each token's vector of `input_size` unchanged."""

    def __init__(self, *, input_size: int) -> None:
        super().__init__()
        self.output_size = input_size

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        return vectors


class RecurrentEncoder(Encoder):
    """A stack of bidirectional recurrent layers. A subclass chooses the `cell`.

    The backward direction reads each sentence reversed in place, so its padding still comes last. That
    does what a packed sequence does, and keeps the fused CPU kernel, which packing rules out.

    Args:
        input_size: The size of each token's input vector.
        size: The number of hidden units in each direction. The output has twice this size.
        layers: The number of stacked layers.
        dropout: The dropout rate between layers.
    """

    cell: type[nn.LSTM] | type[nn.GRU]

    def __init__(self, *, input_size: int, size: int, layers: int, dropout: float) -> None:
        super().__init__()
        if layers < 1:
            raise ConfigError(f"expected at least 1 layer in the encoder, got {layers}")
        self.output_size = 2 * size
        sizes = [input_size, *[2 * size] * (layers - 1)]
        self.rightward = nn.ModuleList(self.cell(width, size, batch_first=True) for width in sizes)
        self.leftward = nn.ModuleList(self.cell(width, size, batch_first=True) for width in sizes)
        self.dropout = Dropout(dropout)

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        """Return the last layer's states [batch, time, 2 * size], with the forward direction first.

        Args:
            vectors: [batch, time, input_size].
            mask: [batch, time], true at tokens.
        """
        for depth in range(len(self.rightward)):
            vectors = self._run_layer(depth, self.dropout(vectors) if depth else vectors, mask)
        return vectors

    def _run_layer(self, depth: int, vectors: Tensor, mask: Tensor) -> Tensor:
        """Return the states of both directions of layer number `depth`, for its input `vectors`."""
        index = torch.arange(mask.numel(), device=mask.device).view(mask.shape)
        mirrored = torch.where(mask, 2 * index[:, :1] + mask.sum(1, keepdim=True) - 1 - index, index)

        def reverse(values: Tensor) -> Tensor:
            """Reverse each sentence in `values` [batch, time, size], leaving its padding at the end."""
            return values.flatten(0, 1).index_select(0, mirrored.flatten()).view(values.shape)

        forward_states, _ = run_rnn_float32(self.rightward[depth], vectors)
        backward_states, _ = run_rnn_float32(self.leftward[depth], reverse(vectors))
        return torch.cat([forward_states, reverse(backward_states)], dim=2)


@register("bilstm")
class BiLSTM(RecurrentEncoder):
    """A bidirectional LSTM encoder."""

    cell = nn.LSTM

    def _run_layer(self, depth: int, vectors: Tensor, mask: Tensor) -> Tensor:
        if fast_training.is_applicable(self, vectors):
            from neuralseq.nn.fast_training.lstm import bilstm_layer

            return bilstm_layer(self.rightward[depth], self.leftward[depth], vectors, mask)
        return super()._run_layer(depth, vectors, mask)


@register("gru")
class GRU(RecurrentEncoder):
    """A bidirectional GRU encoder."""

    cell = nn.GRU


@register("cnn")
class CNN(Encoder):
    """An encoder of residual convolutions whose dilation doubles at each layer (Strubell et al. 2017).

    Args:
        input_size: The size of each token's input vector.
        size: The number of filters in each layer, which is also the size of the output.
        layers: The number of convolutional layers.
        width: The number of tokens that a filter reads.
        dropout: The dropout rate of each convolution's output.
    """

    def __init__(self, *, input_size: int, size: int, layers: int, width: int, dropout: float) -> None:
        super().__init__()
        self.output_size = at_least(1, "a cnn size", size)
        at_least(1, "a cnn width", width)
        self.projection = nn.Linear(input_size, size)
        self.norms = nn.ModuleList(nn.LayerNorm(size) for _ in range(layers))
        self.convolutions = nn.ModuleList(
            nn.Conv1d(size, size, width, padding="same", dilation=2**depth) for depth in range(layers)
        )
        self.dropout = Dropout(dropout)

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        states = self.projection(vectors)
        for norm, convolution in zip(self.norms, self.convolutions, strict=True):
            context = convolution((norm(states) * mask[..., None]).mT).mT
            states = states + self.dropout(context.relu())
        return states
