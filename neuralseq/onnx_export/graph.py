"""Writing an ONNX graph one operator at a time.

Graphs are written and not traced, so they are the same under every version of torch, and no size of an
example batch can slip into them.
"""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor, nn

from neuralseq.errors import ModelError

Value = str
"""The name of a tensor in the graph."""
Operand = Value | Tensor | int | list[int]

_OPSET = helper.make_opsetid("", 17)  # The first with LayerNormalization.
_MOST_BYTES = 2_000_000_000  # Protocol Buffers stop at 2 GiB.


class Graph:
    def __init__(self) -> None:
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[Value, np.ndarray] = {}
        self._serial = count()

    def input(self, name: str, *shape: str | int) -> Value:
        """Declare an input of integers. A named size may differ from one run to the next."""
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.INT64, shape))
        return name

    def output(self, name: str, value: Value, *shape: str | int) -> None:
        self._nodes.append(helper.make_node("Identity", [value], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, TensorProto.INT64, shape))

    def __call__(self, operator: str, *operands: Operand, **attributes: Any) -> Value:
        return self.several(1, operator, *operands, **attributes)[0]

    def several(self, results: int, operator: str, *operands: Operand, **attributes: Any) -> list[Value]:
        """Apply an operator that has several `results`. Tensors and numbers become constants."""
        inputs = [operand if isinstance(operand, Value) else self._constant(operand) for operand in operands]
        outputs = [self._name(operator) for _ in range(results)]
        self._nodes.append(helper.make_node(operator, inputs, outputs, **attributes))
        return outputs

    def linear(self, layer: nn.Linear, values: Value) -> Value:
        return self("Add", self("MatMul", values, layer.weight.float().T), layer.bias.float())

    def scan(
        self,
        step: Callable[..., Sequence[Value]],
        states: Sequence[Value],
        sequences: Sequence[Value],
        *,
        backward: bool = False,
    ) -> Value:
        """Loop along the first axis of `sequences`, and stack the results in their order.

        `step(*states, *items)` returns the next states, then one result.
        """
        outer, self._nodes = self._nodes, []
        arguments = [self._name("argument") for _ in (*states, *sequences)]
        returned = [self("Identity", value) for value in step(*arguments)]
        untyped = helper.make_empty_tensor_value_info
        body = helper.make_graph(self._nodes, "step", [*map(untyped, arguments)], [*map(untyped, returned)])
        self._nodes = outer
        return self.several(
            len(returned),
            "Scan",
            *states,
            *sequences,
            body=body,
            num_scan_inputs=len(sequences),
            scan_input_directions=[int(backward)] * len(sequences),
            scan_output_directions=[int(backward)],
        )[-1]

    def serialise(self) -> bytes:
        if (size := sum(array.nbytes for array in self._constants.values())) > _MOST_BYTES:
            raise ModelError(
                f"cannot export {size / 1e9:.1f} GB of weights: an ONNX file holds {_MOST_BYTES / 1e9:g} GB; "
                "train with a smaller file of vectors"
            )
        constants = [numpy_helper.from_array(array, name) for name, array in self._constants.items()]
        graph = helper.make_graph(self._nodes, "tagger", self._inputs, self._outputs, constants)
        # The oldest file version that can hold the graph, as runtimes refuse any newer than they know.
        model = helper.make_model_gen_version(graph, opset_imports=[_OPSET], producer_name="neuralseq")
        return model.SerializeToString()

    def _constant(self, value: Tensor | int | list[int]) -> Value:
        array = value.numpy(force=True) if isinstance(value, Tensor) else np.array(value, np.int64)
        self._constants[name := self._name("constant")] = array
        return name

    def _name(self, kind: str) -> Value:
        return f"_{kind}_{next(self._serial)}"
