"""Decoding in ONNX: for each kind of tag head, a function from the encoder's states to the best tags.

A path of tag ids is [time, batch, 1]. After the end of its sentence it holds the *boundary* tag, whose id is
one more than the head's last.
"""

from collections.abc import Callable
from typing import Any

import torch
from onnx import TensorProto

from neuralseq.onnx_export.graph import Graph, Value
from neuralseq.tagging.heads import CRFHead, SoftmaxHead
from neuralseq.tagging.tagset import TagSet

_PADDING = -1  # The tag id at padding in the graph's output.


def _softmax(graph: Graph, head: SoftmaxHead, states: Value, mask: Value) -> Value:
    """Add a softmax head, and return the path [time, batch, 1] of each token's best tag.

    `states` is the encoder's output [time, batch, size], and `mask` [time, batch, 1] is true at tokens.
    """
    best = graph("ArgMax", graph.linear(head.emissions, states), axis=2)
    return graph("Where", mask, best, len(head.tagset))


def _viterbi(graph: Graph, head: CRFHead, states: Value, mask: Value) -> Value:
    """Add a CRF head with Viterbi decoding, and return the best path [time, batch, 1].

    `states` is the encoder's output [time, batch, size], and `mask` [time, batch, 1] is true at tokens. As in
    the model's own Viterbi, scores are added in float64, and the lowest tag id wins a tie.
    """
    crf, boundary = head.crf, len(head.tagset)
    scores = torch.vstack([crf.transitions, crf.start_transitions, crf.end_transitions]).cpu().double()
    transitions, start, end = (scores + head.tagset.transition_penalties).split([boundary, 1, 1])
    # [to, from], where ending the sentence is a transition to the boundary tag.
    transition_scores = torch.cat([transitions.T, end])
    emissions = graph("Cast", graph.linear(head.emissions, states), to=TensorProto.DOUBLE)
    column = graph("Shape", mask, start=1)  # The shape [batch, 1].

    def advance(arriving: Value, emission: Value) -> list[Value]:
        """Read one token's `emission` scores, and return the best score of each next tag with backpointers.

        `arriving` [batch, tags] is the best score of a path up to each tag of this token, before emission.
        """
        best = graph("Unsqueeze", graph("Add", arriving, emission), [1])
        leaving = graph("Add", best, transition_scores)  # [batch, to, from]
        pointers = graph("ArgMax", leaving, axis=2)
        top = graph("Flatten", graph("GatherElements", leaving, pointers, axis=2))
        return [graph("Slice", top, [0], [boundary], [1]), graph("Flatten", pointers)]

    def backtrace(following: Value, pointers: Value, is_token: Value) -> list[Value]:
        """Return the tag before `following`, twice: as the loop's next state and as its result."""
        tag = graph("Where", is_token, graph("GatherElements", pointers, following, axis=1), boundary)
        return [tag, tag]

    # The backpointers [time, batch, to]: a token's best tag for each next tag. Those at padding are not used.
    pointers = graph.scan(advance, [graph("Expand", start, column)], [emissions])
    return graph.scan(backtrace, [graph("Expand", boundary, column)], [pointers, mask], backward=True)


def output_tags(graph: Graph, tagset: TagSet, path: Value) -> tuple[Value, list[str]]:
    """Add the conversion of a head's path to the tags that a user sees, with spans in the BIO scheme.

    Args:
        graph: The graph to add to.
        tagset: The head's tags, in the scheme that it was trained with.
        path: [time, batch, 1], the ids of those tags.

    Returns:
        The output ids [batch, time], with -1 at padding, and the tag that each id stands for.
    """
    path, boundary = graph("Transpose", graph("Squeeze", path, [2])), len(tagset)
    if tagset.scheme is None:
        return graph("Gather", [*range(boundary), _PADDING], path), tagset.tags
    # A token's BIO tag depends only on its own tag and the previous one, so a table can do the conversion.
    contexts = [*([before] for before in range(boundary)), []]
    rows = [[tagset.decode([*context, tag])[-1] for tag in range(boundary)] for context in contexts]
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = torch.tensor([[*map(names.index, row), _PADDING] for row in rows])
    before = graph("Slice", graph("Pad", path, [0, 1, 0, 0], boundary), [0], [-1], [1])
    return graph("Gather", table.flatten(), graph("Add", graph("Mul", before, boundary + 1), path)), names


HEADS: dict[type, Callable[[Graph, Any, Value, Value], Value]] = {CRFHead: _viterbi, SoftmaxHead: _softmax}
