"""A whole network as one graph, and the vocabularies that number its inputs and name its outputs."""

from collections.abc import Mapping
from typing import Any, TypeVar

from neuralseq.errors import ModelError
from neuralseq.model import Description
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Part
from neuralseq.saving.exporting.embedders import EMBEDDERS
from neuralseq.saving.exporting.encoders import ENCODERS, Padding
from neuralseq.saving.exporting.graph import Graph, Value
from neuralseq.saving.exporting.heads import HEADS, decode

T = TypeVar("T")


def translate(network: Network) -> tuple[bytes, dict[str, Any]]:
    """The contents of the ONNX file, and the vocabularies as JSON data."""
    graph, description = Graph(), network.description
    positions = graph.input("positions", "batch", "time")
    padding = _padding(graph, positions, graph.input("lengths", "batch"))

    vectors, inputs = [], {}
    embedder: Any
    for index, (embedder, part) in enumerate(zip(network.embedders, description["embedders"], strict=True)):
        recipe = _find(EMBEDDERS, "embedder", embedder, part)
        name = f"{recipe.kind}_{index}"
        vectors.append(recipe.build(graph, embedder, name, positions))
        inputs[name] = {
            "kind": recipe.kind,
            **{option: part[option] for option in recipe.options},
            "numbers": {entry: embedder.vocabulary[entry] for entry in part[recipe.entries]},
        }

    joined = graph("Transpose", graph("Concat", *vectors, axis=2), perm=[1, 0, 2])
    encode = _find(ENCODERS, "encoder", network.encoder, description["encoder"])
    states = encode(graph, network.encoder, joined, padding)

    outputs = {}
    head: Any
    for index, (head, part) in enumerate(zip(network.heads, description["heads"], strict=True)):
        choose = _find(HEADS, "head", head, part)
        if head.inner is not None:
            raise ModelError(f"cannot export the head {part['name']!r}: it nests the spans of {head.layer!r}")
        numbers, tags = decode(graph, head.tagset, choose(graph, head, states, padding.mask))
        graph.output(name := f"tags_{index}", numbers, "batch", "time")
        outputs[name] = {"layer": head.layer, "tags": tags}
    return graph.serialise(), {"inputs": inputs, "outputs": outputs}


def _padding(graph: Graph, positions: Value, lengths: Value) -> Padding:
    steps = graph("Range", 0, graph("Gather", graph("Shape", positions), 1), 1)
    mask = graph("Less", graph("Unsqueeze", steps, [1, 2]), graph("Unsqueeze", lengths, [1]))
    return Padding(lengths, mask)


def _find(table: Mapping[type, T], kind: str, part: Part, description: Description) -> T:
    """By the exact class, since a subclass may compute something else."""
    if type(part) not in table:
        raise ModelError(
            f"cannot export the {kind} {description['name']!r} ({type(part).__name__}); "
            f"the {kind}s that can be are {', '.join(known.__name__ for known in table)}"
        )
    return table[type(part)]
