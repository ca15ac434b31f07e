"""The ways to put token vectors in context."""

from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor, nn

from neuralseq.errors import ConfigError
from neuralseq.nn.dropout import Dropout
from neuralseq.nn.parts import Encoder
from neuralseq.registry import register


def run_rnn_float32(layer: nn.Module, inputs: Any) -> Any:
    """Run a recurrent layer without autocast on the CPU, where few processors have the kernels for it."""
    with torch.autocast("cpu", enabled=False):
        return layer(inputs.float())


@register("none")
class NoEncoder(Encoder):
    """Leaves each token's vector as it is."""

    def __init__(self, *, input_size: int) -> None:
        super().__init__()
        self.output_size = input_size

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        return vectors


class RecurrentEncoder(Encoder):
    """`layers` of `size` units each way, with `dropout` between them.

    The backward direction reads each sentence reversed in place, so its padding still comes last. That
    does what a packed sequence does, and keeps the fused CPU kernel, which packing rules out.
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

    def forward(self, vectors: Tensor, mask: Tensor, first_layer: int = 0) -> Tensor:
        index = torch.arange(mask.numel(), device=mask.device).view(mask.shape)
        mirrored = torch.where(mask, 2 * index[:, :1] + mask.sum(1, keepdim=True) - 1 - index, index)

        def reverse(values: Tensor) -> Tensor:
            return values.flatten(0, 1).index_select(0, mirrored.flatten()).view(values.shape)

        for depth in range(first_layer, len(self.rightward)):
            rightward, leftward = self.rightward[depth], self.leftward[depth]
            vectors = self.dropout(vectors) if depth else vectors
            vectors = torch.cat(
                [
                    run_rnn_float32(rightward, vectors)[0],
                    reverse(run_rnn_float32(leftward, reverse(vectors))[0]),
                ],
                dim=2,
            )
        return vectors


@register("bilstm")
class BiLSTM(RecurrentEncoder):
    cell = nn.LSTM

    def for_inference(self, vectors: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        if not vectors.is_cpu or vectors.dtype != torch.float32 or torch.is_autocast_enabled("cpu"):
            return super().for_inference(vectors)
        from neuralseq.nn.fast_inference.lstm import PrecomputedBiLSTM

        first = PrecomputedBiLSTM(
            (cast(nn.LSTM, self.rightward[0]), cast(nn.LSTM, self.leftward[0])), vectors
        )
        if len(self.rightward) == 1:
            return first
        return lambda types, mask: self(first(types, mask), mask, first_layer=1)


@register("gru")
class GRU(RecurrentEncoder):
    """It reads both ways, as the LSTM does."""

    cell = nn.GRU


@register("cnn")
class CNN(Encoder):
    """Residual convolutions whose dilation doubles at each layer (Strubell et al. 2017)."""

    def __init__(self, *, input_size: int, size: int, layers: int, width: int, dropout: float) -> None:
        super().__init__()
        self.output_size = size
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
