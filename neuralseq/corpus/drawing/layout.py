"""Where things go: columns wide enough for their labels, and rows in which nothing collides."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

from neuralseq.corpus.drawing.view import Arc, TreeView


def rows(intervals: Sequence[tuple[int, int]], size: int) -> list[int]:
    """A row from 1 for each half-open interval, beyond those of all the shorter ones that it overlaps."""
    tops, found = [0] * size, [0] * len(intervals)
    # From the last, so that of two equal intervals the earlier is the outer.
    for place in sorted(range(len(intervals) - 1, -1, -1), key=lambda i: intervals[i][1] - intervals[i][0]):
        start, end = intervals[place]
        found[place] = max(tops[start:end], default=0) + 1
        tops[start:end] = [found[place]] * (end - start)
    return found


def arc_rows(arcs: Sequence[Arc]) -> list[int]:
    """Arcs that only meet at a word share a row. One with no head is in the last."""
    found = rows([arc.ends for arc in arcs], len(arcs))
    last = max((row for row, arc in zip(found, arcs, strict=True) if arc.head is not None), default=0) + 1
    return [last if arc.head is None else row for row, arc in zip(found, arcs, strict=True)]


def node_heights(tree: TreeView) -> list[int]:
    """The most nodes on a way down from each node, itself included."""
    heights = [1] * len(tree.nodes)
    for place in reversed(range(len(heights))):
        heights[place] += max((heights[child] for child in tree.children[place]), default=0)
    return heights


def column_edges(widths: Sequence[float], needs: Iterable[tuple[int, int, float]]) -> list[float]:
    """The edges of columns of at least these `widths`, where each (start, end, width) has its room too."""
    widths = list(widths)
    for start, end, width in sorted(needs, key=lambda need: need[1] - need[0]):
        if end > start and (lack := width - sum(widths[start:end])) > 0:
            widths[start:end] = [old + lack / (end - start) for old in widths[start:end]]
    return list(accumulate(widths, initial=0))
