"""Sentences as SVG: arcs or a tree above the tokens, tags and spans below them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from neuralseq.corpus.drawing.canvas import INK, Canvas, element, text_width
from neuralseq.corpus.drawing.colours import colour_of
from neuralseq.corpus.drawing.layout import arc_rows, column_edges, node_heights, rows
from neuralseq.corpus.drawing.view import BLANK, Arc, TreeView, View
from neuralseq.corpus.span import Span

# In pixels.
_TOKEN_FONT, _LABEL_FONT = 16, 11
_TOKEN_ROW, _TAG_ROW, _SPAN_ROW, _ARC_ROW, _TREE_ROW = 28, 16, 22, 22, 34
_PADDING, _CORNER = 14, 7


def document(views: Iterable[View]) -> str:
    """A whole SVG document, with the views from top to bottom."""
    return element((canvas for view in views for canvas in _canvases(view)), on_paper=True) + "\n"


def _canvases(view: View) -> Iterator[Canvas]:
    if view.label is not None:
        canvas = Canvas(_room(view.label) + 2, _SPAN_ROW, view.right_to_left)
        _labelled_box(canvas, 1, canvas.width - 1, 1, view.label)
        yield canvas
    if view.spans or view.needs_table:
        yield token_table(view, [span for spans in view.spans.values() for span in spans])
    if view.tree:
        yield tree_diagram(view, view.tree)


def token_table(view: View, spans: Sequence[Span] = ()) -> Canvas:
    """The tokens, with their arcs and tags and with `spans`."""
    needs = [(span.start, span.end, _room(span.label)) for span in spans]
    needs += [(i, i + 1, _room(tag)) for tags in view.tags.values() for i, tag in enumerate(tags)]
    # An arc runs from the middle of one column to the middle of another, so each of them lends it half.
    needs += [(arc.ends[0], arc.ends[1] + 1, _arc_room(arc)) for arc in view.arcs]
    edges = column_edges(_token_widths(view), needs)
    middles = [(start + end) / 2 for start, end in pairwise(edges)]
    heights = arc_rows(view.arcs)
    depths = rows([(span.start, span.end) for span in spans], len(view.tokens))

    tokens_top = max(heights, default=0) * _ARC_ROW + (_TAG_ROW if heights else 0)
    spans_top = tokens_top + _TOKEN_ROW + len(view.tags) * _TAG_ROW
    canvas = Canvas(edges[-1], spans_top + max(depths, default=0) * _SPAN_ROW + 2, view.right_to_left)
    for arc, height in zip(view.arcs, heights, strict=True):
        _arc(canvas, arc, middles, tokens_top, tokens_top - height * _ARC_ROW)
    _tokens(canvas, view, middles, tokens_top)
    for row, tags in enumerate(view.tags.values()):
        for middle, tag in zip(middles, tags, strict=True):
            if tag != BLANK:
                canvas.text(middle, tokens_top + _TOKEN_ROW + row * _TAG_ROW + _LABEL_FONT, tag, _LABEL_FONT)
    for span, depth in zip(spans, depths, strict=True):
        top = spans_top + (depth - 1) * _SPAN_ROW + 2
        _labelled_box(canvas, edges[span.start] + 2, edges[span.end] - 2, top, span.label)
    return canvas


def tree_diagram(view: View, tree: TreeView) -> Canvas:
    """Nodes of one height cover different tokens, so labels that stay over their own cannot collide."""
    needs = [(node.start, node.end, _room(node.label)) for node in tree.nodes]
    edges = column_edges(_token_widths(view), needs)
    middles = [(start + end) / 2 for start, end in pairwise(edges)]
    heights, children = node_heights(tree), tree.children
    # An unlabelled bracket around all is no node.
    first = 0 if tree.nodes[0].label or len(children[0]) != 1 else 1
    tokens_top = heights[first] * _TREE_ROW - 4
    canvas = Canvas(edges[-1], tokens_top + _TOKEN_ROW, view.right_to_left)
    _tokens(canvas, view, middles, tokens_top)

    tips: dict[int, tuple[float, float]] = {}
    bare = set(range(len(middles)))
    for place in reversed(range(first, len(tree.nodes))):
        node = tree.nodes[place]
        own = sorted(bare.intersection(range(node.start, node.end))) if bare else []
        bare.difference_update(own)
        below = [*(tips[child] for child in children[place]), *((middles[i], tokens_top + 2) for i in own)]
        half = _room(node.label) / 2
        x = min(max((min(below)[0] + max(below)[0]) / 2, edges[node.start] + half), edges[node.end] - half)
        y = (heights[first] - heights[place]) * _TREE_ROW + 1
        tips[place] = x, y
        if tree.is_syntactic:
            canvas.text(x, y + 13, node.label, _LABEL_FONT + 1)
        else:
            _labelled_box(canvas, x - half, x + half, y, node.label)
        for tip in below:
            # Down to the next row and then straight, so that no branch runs through a deeper one.
            canvas.line("M", (x, y + _SPAN_ROW - 4), "L", (tip[0], min(tip[1], y + _TREE_ROW)), tip)
    return canvas


def _room(label: str) -> float:
    return text_width(label, _LABEL_FONT) + _PADDING


def _arc_room(arc: Arc) -> float:
    return _room(arc.relation) * (1 if arc.head is None else 2)


def _token_widths(view: View) -> list[float]:
    return [text_width(token, _TOKEN_FONT) + _PADDING for token in view.tokens]


def _tokens(canvas: Canvas, view: View, middles: Sequence[float], top: float) -> None:
    for middle, token in zip(middles, view.tokens, strict=True):
        canvas.text(middle, top + _TOKEN_FONT + 4, token, _TOKEN_FONT, right_to_left=canvas.mirrored)


def _labelled_box(canvas: Canvas, start: float, end: float, top: float, label: str) -> None:
    canvas.box(start, end, top, _SPAN_ROW - 4, colour_of(label))
    canvas.text((start + end) / 2, top + 13, label, _LABEL_FONT)


def _arc(canvas: Canvas, arc: Arc, middles: Sequence[float], bottom: float, top: float) -> None:
    start = end = middles[arc.word]
    tip = (end, bottom - 6)
    if arc.head is None:
        canvas.line("M", (end, top), "L", tip)
    else:
        way = 1 if arc.word > arc.head else -1
        start = middles[arc.head] + 6 * way  # Beside the arrow that arrives at the head.
        rise = ("L", (start, top + _CORNER), "Q", (start, top), (start + way * _CORNER, top))
        fall = ("L", (end - way * _CORNER, top), "Q", (end, top), (end, top + _CORNER))
        canvas.line("M", (start, bottom), *rise, *fall, "L", tip)
    canvas.line("M", (end, bottom), "L", (end - 2.5, bottom - 6), (end + 2.5, bottom - 6), "Z", fill=INK)
    canvas.text((start + end) / 2, top - 4, arc.relation, _LABEL_FONT)
