"""Drawing sentences as SVG, with arcs or a tree above the tokens, and tags and spans below them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from neuralseq.corpus.drawing.canvas import INK, Canvas, element, text_width
from neuralseq.corpus.drawing.text import colour_of
from neuralseq.corpus.drawing.view import BLANK, Arc, TreeView, View, arc_rows, assign_rows
from neuralseq.corpus.span import Span

# Font sizes, row heights and spacing, in pixels.
_TOKEN_FONT, _LABEL_FONT = 16, 11
_TOKEN_ROW, _TAG_ROW, _SPAN_ROW, _ARC_ROW, _TREE_ROW = 28, 16, 22, 22, 34
_PADDING, _CORNER = 14, 7


def document(views: Iterable[View]) -> str:
    """Return a whole SVG document that draws the views from top to bottom."""
    return element((canvas for view in views for canvas in _canvases(view)), standalone=True) + "\n"


def _canvases(view: View) -> Iterator[Canvas]:
    """Yield the pictures of one sentence: those it has of a class label, annotated tokens and a tree."""
    if view.label is not None:
        canvas = Canvas(_label_width(view.label) + 2, _SPAN_ROW, view.right_to_left)
        _draw_labelled_box(canvas, 1, canvas.width - 1, 1, view.label)
        yield canvas
    if view.spans or view.needs_table:
        yield token_table(view, [span for spans in view.spans.values() for span in spans])
    if view.tree:
        yield tree_diagram(view, view.tree)


def token_table(view: View, spans: Sequence[Span] = ()) -> Canvas:
    """Draw the tokens in a row, with their dependency arcs above, and their tags and `spans` below."""
    minimums = [(span.start, span.end, _label_width(span.label)) for span in spans]
    minimums += [(i, i + 1, _label_width(tag)) for tags in view.tags.values() for i, tag in enumerate(tags)]
    # An arc runs from the middle of one column to the middle of another, so it spans half of each.
    minimums += [(arc.ends[0], arc.ends[1] + 1, _arc_width(arc)) for arc in view.arcs]
    edges = _column_edges(_token_widths(view), minimums)
    middles = [(start + end) / 2 for start, end in pairwise(edges)]
    heights = arc_rows(view.arcs)
    depths = assign_rows([(span.start, span.end) for span in spans], len(view.tokens))

    tokens_top = max(heights, default=0) * _ARC_ROW + (_TAG_ROW if heights else 0)
    spans_top = tokens_top + _TOKEN_ROW + len(view.tags) * _TAG_ROW
    canvas = Canvas(edges[-1], spans_top + max(depths, default=0) * _SPAN_ROW + 2, view.right_to_left)
    for arc, height in zip(view.arcs, heights, strict=True):
        _draw_arc(canvas, arc, middles, tokens_top, tokens_top - height * _ARC_ROW)
    _draw_tokens(canvas, view, middles, tokens_top)
    for row, tags in enumerate(view.tags.values()):
        for middle, tag in zip(middles, tags, strict=True):
            if tag != BLANK:
                canvas.text(middle, tokens_top + _TOKEN_ROW + row * _TAG_ROW + _LABEL_FONT, tag, _LABEL_FONT)
    for span, depth in zip(spans, depths, strict=True):
        top = spans_top + (depth - 1) * _SPAN_ROW + 2
        _draw_labelled_box(canvas, edges[span.start] + 2, edges[span.end] - 2, top, span.label)
    return canvas


def tree_diagram(view: View, tree: TreeView) -> Canvas:
    """Draw a constituency tree above the tokens of `view`.

    Nodes of the same height cover different tokens, and each label stays above its own tokens, so labels
    cannot collide.
    """
    minimums = [(node.start, node.end, _label_width(node.label)) for node in tree.nodes]
    edges = _column_edges(_token_widths(view), minimums)
    middles = [(start + end) / 2 for start, end in pairwise(edges)]
    heights, children = _node_heights(tree), tree.children
    # An unlabelled bracket around the whole tree is not drawn.
    first = 0 if tree.nodes[0].label or len(children[0]) != 1 else 1
    tokens_top = heights[first] * _TREE_ROW - 4
    canvas = Canvas(edges[-1], tokens_top + _TOKEN_ROW, view.right_to_left)
    _draw_tokens(canvas, view, middles, tokens_top)

    tips: dict[int, tuple[float, float]] = {}  # By node: the point at which the branch from its parent ends.
    bare = set(range(len(middles)))  # The tokens that are not yet attached to a node.
    for index in reversed(range(first, len(tree.nodes))):
        node = tree.nodes[index]
        own = sorted(bare.intersection(range(node.start, node.end))) if bare else []
        bare.difference_update(own)
        below = [*(tips[child] for child in children[index]), *((middles[i], tokens_top + 2) for i in own)]
        half = _label_width(node.label) / 2
        x = min(max((min(below)[0] + max(below)[0]) / 2, edges[node.start] + half), edges[node.end] - half)
        y = (heights[first] - heights[index]) * _TREE_ROW + 1
        tips[index] = x, y
        if tree.is_syntactic:
            canvas.text(x, y + 13, node.label, _LABEL_FONT + 1)
        else:
            _draw_labelled_box(canvas, x - half, x + half, y, node.label)
        for tip in below:
            # A branch slants down to the next row and then goes straight, so that it crosses no deeper one.
            canvas.line("M", (x, y + _SPAN_ROW - 4), "L", (tip[0], min(tip[1], y + _TREE_ROW)), tip)
    return canvas


def _node_heights(tree: TreeView) -> list[int]:
    """Return each node's height: the number of nodes on the longest path down from it, itself included."""
    heights = [1] * len(tree.nodes)
    for index in reversed(range(len(heights))):
        heights[index] += max((heights[child] for child in tree.children[index]), default=0)
    return heights


def _column_edges(widths: Sequence[float], minimums: Iterable[tuple[int, int, float]]) -> list[float]:
    """Return the x coordinates of the edges of columns that are wide enough for their labels.

    Args:
        widths: The minimum width of each column.
        minimums: (start, end, width) triples. Each is a minimum total width for the columns from `start`
            to `end` (exclusive).
    """
    widths = list(widths)
    for start, end, width in sorted(minimums, key=lambda minimum: minimum[1] - minimum[0]):
        if end > start and (shortfall := width - sum(widths[start:end])) > 0:
            widths[start:end] = [old + shortfall / (end - start) for old in widths[start:end]]
    return list(accumulate(widths, initial=0))


def _label_width(label: str) -> float:
    """Return the width in pixels that a label needs, with its padding."""
    return text_width(label, _LABEL_FONT) + _PADDING


def _arc_width(arc: Arc) -> float:
    """Return the width in pixels that the columns under an arc need, so that its relation fits."""
    return _label_width(arc.relation) * (1 if arc.head is None else 2)


def _token_widths(view: View) -> list[float]:
    """Return the width in pixels that each token needs, with its padding."""
    return [text_width(token, _TOKEN_FONT) + _PADDING for token in view.tokens]


def _draw_tokens(canvas: Canvas, view: View, middles: Sequence[float], top: float) -> None:
    """Draw the tokens centred on the x coordinates `middles`, in a row that starts at y = `top`."""
    for middle, token in zip(middles, view.tokens, strict=True):
        canvas.text(middle, top + _TOKEN_FONT + 4, token, _TOKEN_FONT, right_to_left=canvas.mirrored)


def _draw_labelled_box(canvas: Canvas, start: float, end: float, top: float, label: str) -> None:
    """Draw `label` in a box of its colour, from x = `start` to x = `end`, with its top at y = `top`."""
    canvas.box(start, end, top, _SPAN_ROW - 4, colour_of(label))
    canvas.text((start + end) / 2, top + 13, label, _LABEL_FONT)


def _draw_arc(canvas: Canvas, arc: Arc, middles: Sequence[float], bottom: float, top: float) -> None:
    """Draw a labelled arrow from a head to its dependent, or a vertical arrow if there is no head.

    Args:
        canvas: The canvas to draw on.
        arc: The arc.
        middles: The x coordinate of the centre of each token.
        bottom: The y coordinate of the arc's two ends.
        top: The y coordinate of the arc's horizontal part.
    """
    start = end = middles[arc.word]
    tip = (end, bottom - 6)
    if arc.head is None:
        canvas.line("M", (end, top), "L", tip)
    else:
        direction = 1 if arc.word > arc.head else -1
        start = middles[arc.head] + 6 * direction  # Start beside the arrow that points at the head.
        rise = ("L", (start, top + _CORNER), "Q", (start, top), (start + direction * _CORNER, top))
        fall = ("L", (end - direction * _CORNER, top), "Q", (end, top), (end, top + _CORNER))
        canvas.line("M", (start, bottom), *rise, *fall, "L", tip)
    canvas.line("M", (end, bottom), "L", (end - 2.5, bottom - 6), (end + 2.5, bottom - 6), "Z", fill=INK)
    canvas.text((start + end) / 2, top - 4, arc.relation, _LABEL_FONT)
