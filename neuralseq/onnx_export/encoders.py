"""Each encoder as a graph, from vectors [time, batch, input_size] to states [time, batch, output_size]."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from onnx import TensorProto
from torch import Tensor, nn

from neuralseq.nn.encoders import CNN, GRU, BiLSTM, NoEncoder, RecurrentEncoder
from neuralseq.onnx_export.graph import Graph, Value

# Where each of ONNX's gates is among torch's, and the attributes that make the two cells the same.
_CELLS: dict[str, tuple[list[int], dict[str, int]]] = {
    "LSTM": ([0, 3, 1, 2], {}),
    "GRU": ([1, 0, 2], {"linear_before_reset": 1}),
}


class Padding(NamedTuple):
    lengths: Value  # [batch]
    mask: Value  # [time, batch, 1], true at tokens


def recur(graph: Graph, layers: Sequence[Any], inputs: Value, lengths: Value = "") -> list[Value]:
    """All states [time, 2, batch, size] and the last [2, batch, size] of a recurrent layer run each way.

    `layers` is one bidirectional layer of torch's, or a rightward and a leftward one.
    """
    cell, size = layers[0].mode, layers[0].hidden_size
    gates, attributes = _CELLS[cell]

    def reorder(weights: Sequence[Tensor]) -> Tensor:
        return torch.stack(list(weights)).float().unflatten(1, (-1, size))[:, gates].flatten(1, 2)

    directions = [weights for layer in layers for weights in layer.all_weights]
    input_weights, state_weights, *biases = map(reorder, zip(*directions, strict=True))
    operands = inputs, input_weights, state_weights, torch.cat(biases, dim=1), lengths
    return graph.several(2, cell, *operands, direction="bidirectional", hidden_size=size, **attributes)


def _none(graph: Graph, encoder: NoEncoder, vectors: Value, padding: Padding) -> Value:
    return vectors


def _recurrent(graph: Graph, encoder: RecurrentEncoder, vectors: Value, padding: Padding) -> Value:
    lengths = graph("Cast", padding.lengths, to=TensorProto.INT32)
    for layers in zip(encoder.rightward, encoder.leftward, strict=True):
        states, _ = recur(graph, layers, vectors, lengths)
        vectors = graph("Reshape", graph("Transpose", states, perm=[0, 2, 1, 3]), [0, 0, encoder.output_size])
    return vectors


def _cnn(graph: Graph, encoder: CNN, vectors: Value, padding: Padding) -> Value:
    states = graph.linear(encoder.projection, vectors)
    for norm, convolution in zip(encoder.norms, encoder.convolutions, strict=True):
        assert isinstance(norm, nn.LayerNorm)
        assert isinstance(convolution, nn.Conv1d)
        normal = graph("LayerNormalization", states, norm.weight.float(), norm.bias.float(), epsilon=norm.eps)
        context = _convolve(graph, convolution, graph("Where", padding.mask, normal, torch.tensor(0.0)))
        states = graph("Add", states, graph("Relu", context))
    return states


def _convolve(graph: Graph, layer: nn.Conv1d, values: Value) -> Value:
    reach = layer.dilation[0] * (layer.kernel_size[0] - 1)
    responses = graph(
        "Conv",
        graph("Transpose", values, perm=[1, 2, 0]),
        *(parameter.float() for parameter in layer.parameters()),
        dilations=layer.dilation,
        pads=[reach // 2, reach - reach // 2],
    )
    return graph("Transpose", responses, perm=[2, 0, 1])


ENCODERS: dict[type, Callable[[Graph, Any, Value, Padding], Value]] = {
    BiLSTM: _recurrent,
    GRU: _recurrent,
    CNN: _cnn,
    NoEncoder: _none,
}
