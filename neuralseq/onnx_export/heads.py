"""Each tag head as a graph, from states [time, batch, size] to a path of tags [time, batch, 1].

Past its sentence's end a path holds the *edge*, which is numbered as one tag more than the head has.
"""

from collections.abc import Callable
from typing import Any

import torch
from onnx import TensorProto

from neuralseq.onnx_export.graph import Graph, Value
from neuralseq.tagging.heads import CRFHead, SoftmaxHead
from neuralseq.tagging.tagset import TagSet

_PADDING = -1


def _softmax(graph: Graph, head: SoftmaxHead, states: Value, mask: Value) -> Value:
    best = graph("ArgMax", graph.linear(head.emissions, states), axis=2)
    return graph("Where", mask, best, len(head.tagset))


def _viterbi(graph: Graph, head: CRFHead, states: Value, mask: Value) -> Value:
    """As in the kernel, scores add up in float64, and the lowest tag wins a tie."""
    crf, edge = head.crf, len(head.tagset)
    scores = torch.vstack([crf.transitions, crf.start_transitions, crf.end_transitions]).cpu().double()
    transitions, start, end = (scores + head.tagset.transition_penalties).split([edge, 1, 1])
    moves = torch.cat([transitions.T, end])  # [to, from], where to end is to move to the edge
    emissions = graph("Cast", graph.linear(head.emissions, states), to=TensorProto.DOUBLE)
    column = graph("Shape", mask, start=1)  # batch, 1

    def advance(arriving: Value, emission: Value) -> list[Value]:
        best = graph("Unsqueeze", graph("Add", arriving, emission), [1])
        leaving = graph("Add", best, moves)  # [batch, to, from]
        pointers = graph("ArgMax", leaving, axis=2)
        top = graph("Flatten", graph("GatherElements", leaving, pointers, axis=2))
        return [graph("Slice", top, [0], [edge], [1]), graph("Flatten", pointers)]

    def retrace(following: Value, pointers: Value, is_token: Value) -> list[Value]:
        tag = graph("Where", is_token, graph("GatherElements", pointers, following, axis=1), edge)
        return [tag, tag]

    # [time, batch, to]: a token's best tag for each that may follow. Those in the padding are never used.
    pointers = graph.scan(advance, [graph("Expand", start, column)], [emissions])
    return graph.scan(retrace, [graph("Expand", edge, column)], [pointers, mask], backward=True)


def decode(graph: Graph, tagset: TagSet, path: Value) -> tuple[Value, list[str]]:
    """The tags that a user sees, spans being in BIO: their numbers [batch, time], and their names."""
    path, edge = graph("Transpose", graph("Squeeze", path, [2])), len(tagset)
    if tagset.scheme is None:
        return graph("Gather", [*range(edge), _PADDING], path), tagset.tags
    # A token's tag in BIO depends only on its own and the one before, so a table can stand for the tag set.
    contexts = [*([before] for before in range(edge)), []]
    rows = [[tagset.decode([*context, tag])[-1] for tag in range(edge)] for context in contexts]
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = torch.tensor([[*map(names.index, row), _PADDING] for row in rows])
    before = graph("Slice", graph("Pad", path, [0, 1, 0, 0], edge), [0], [-1], [1])
    return graph("Gather", table.flatten(), graph("Add", graph("Mul", before, edge + 1), path)), names


HEADS: dict[type, Callable[[Graph, Any, Value, Value], Value]] = {CRFHead: _viterbi, SoftmaxHead: _softmax}
