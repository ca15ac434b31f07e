"""Any tree as a binary one, with nothing lost."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from neuralseq.corpus.span import Span


class BinaryNode(NamedTuple):
    """`labels` is a unary chain from the top down, and is empty on a node that binarising added."""

    start: int
    split: int  # Where the right child starts; `end` on a leaf.
    end: int
    labels: tuple[str, ...]


def binarise(nodes: Iterable[Span], length: int) -> list[BinaryNode]:
    """The 2 × length - 1 nodes, parents before children. Siblings are grouped from the right."""
    chains: dict[tuple[int, int], tuple[str, ...]] = defaultdict(tuple)
    ends = [[start + 1] for start in range(length)]
    for node in nodes:
        chains[node.start, node.end] += (node.label,)
        ends[node.start].append(node.end)
    # Going down the tree meets the spans with one start from the longest to the shortest.
    ends = [sorted(set(group)) for group in ends]
    binary, pending = [], [(0, length)]
    while pending:
        start, end = pending.pop()
        while ends[start][-1] >= end > start + 1:
            ends[start].pop()
        split = ends[start][-1]
        binary.append(BinaryNode(start, split, end, chains[start, end]))
        if end - start > 1:
            pending += [(split, end), (start, split)]
    return binary


def balanced(length: int) -> list[BinaryNode]:
    """The unlabelled tree that halves every span."""
    nodes, pending = [], [(0, length)]
    while pending:
        start, end = pending.pop()
        split = (start + end + 1) // 2
        nodes.append(BinaryNode(start, split, end, ()))
        if end - start > 1:
            pending += [(split, end), (start, split)]
    return nodes
