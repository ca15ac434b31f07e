"""Building an ONNX graph one operator at a time.

Graphs are written and not traced, so they are the same under every version of torch, and the sizes of an
example batch cannot become constants in them.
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
"""An operator's input. Anything but a `Value` becomes a constant of the graph."""

_OPSET = helper.make_opsetid("", 17)  # The first opset with LayerNormalization.
_MOST_BYTES = 2_000_000_000  # A Protocol Buffers message is limited to 2 GiB.


class Graph:
    """An ONNX graph under construction. Calling it adds an operator, as in `graph("Add", x, y)`."""

    def __init__(self) -> None:
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[Value, np.ndarray] = {}
        self._serial = count()

    def input(self, name: str, *shape: str | int) -> Value:
        """Declare an int64 input of the graph, and return its value.

        Args:
            name: The input's name.
            *shape: Each dimension's size, or a name for a size that may differ from one run to the next.
        """
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.INT64, shape))
        return name

    def output(self, name: str, value: Value, *shape: str | int) -> None:
        """Declare `value` as the int64 output `name`. Each size in `shape` is a number or a name."""
        self._nodes.append(helper.make_node("Identity", [value], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, TensorProto.INT64, shape))

    def __call__(self, operator: str, *operands: Operand, **attributes: Any) -> Value:
        """Add the ONNX `operator` with the given `operands` and `attributes`, and return its one result."""
        return self.several(1, operator, *operands, **attributes)[0]

    def several(self, results: int, operator: str, *operands: Operand, **attributes: Any) -> list[Value]:
        """Add an operator that has several results, and return them.

        Args:
            results: The number of results.
            operator: The name of an ONNX operator, such as "LSTM".
            *operands: Its inputs. Tensors, numbers and lists become constants.
            **attributes: Its ONNX attributes.
        """
        inputs = [operand if isinstance(operand, Value) else self._constant(operand) for operand in operands]
        outputs = [self._name(operator) for _ in range(results)]
        self._nodes.append(helper.make_node(operator, inputs, outputs, **attributes))
        return outputs

    def linear(self, layer: nn.Linear, values: Value) -> Value:
        """Add the linear `layer`, applied to the last dimension of `values`, and return its result."""
        return self("Add", self("MatMul", values, layer.weight.float().T), layer.bias.float())

    def scan(
        self,
        step: Callable[..., Sequence[Value]],
        states: Sequence[Value],
        sequences: Sequence[Value],
        *,
        backward: bool = False,
    ) -> Value:
        """Add a loop over the first dimension of `sequences`, and return the stacked results of its steps.

        Args:
            step: The loop's body. `step(*states, *items)` returns the next states, followed by one result.
            states: The initial values of the states that one step passes to the next.
            sequences: The values to loop over. A step gets one item of each.
            backward: Whether to loop from the last item to the first. The results are in the order of
                `sequences` either way.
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
        """Return the contents of the ONNX file, or raise a `ModelError` if the weights do not fit in one."""
        if (size := sum(array.nbytes for array in self._constants.values())) > _MOST_BYTES:
            raise ModelError(
                f"cannot export {size / 1e9:.1f} GB of weights: an ONNX file holds {_MOST_BYTES / 1e9:g} GB; "
                "train with a smaller file of vectors"
            )
        constants = [numpy_helper.from_array(array, name) for name, array in self._constants.items()]
        graph = helper.make_graph(self._nodes, "tagger", self._inputs, self._outputs, constants)
        # Write the oldest file version that can hold the graph, as a runtime refuses versions newer than it.
        model = helper.make_model_gen_version(graph, opset_imports=[_OPSET], producer_name="neuralseq")
        return model.SerializeToString()

    def _constant(self, value: Tensor | int | list[int]) -> Value:
        """Store `value` as a constant of the graph, and return its name. Python integers become int64."""
        array = value.numpy(force=True) if isinstance(value, Tensor) else np.array(value, np.int64)
        self._constants[name := self._name("constant")] = array
        return name

    def _name(self, kind: str) -> Value:
        """Return a new, unique name for a value, with `kind` in it to help a reader of the graph."""
        return f"_{kind}_{next(self._serial)}"
