"""Drawing sentences as text for a terminal."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence

from neuralseq.corpus.drawing.text import ansi_coloured, display_width, padded
from neuralseq.corpus.drawing.view import Arc, Mark, TreeView, View, arc_rows, nesting_groups, running_text
from neuralseq.corpus.span import Span
from neuralseq.messages import escape_controls

Paint = Callable[[str, str], str]
"""A function of a text and a label that returns the text in the label's colour."""

_UP, _DOWN, _LEFT, _RIGHT = 1, 2, 4, 8
_LINES = " │││─╯╮┤─╰╭├─┴┬┼"  # Indexed by the sum of the directions in which lines leave the cell.
_INDENT = 3


def draw(view: View, *, colour: bool = False, width: int | None = None) -> str:
    """Return a sentence and its layers as lines of text.

    Args:
        view: What to draw.
        colour: Whether to colour the labels with ANSI escape codes.
        width: The number of columns at which lines wrap, between tokens. By default, the terminal's width.
    """
    width = width or shutil.get_terminal_size().columns
    paint: Paint = ansi_coloured if colour else lambda text, label: text
    lines = [] if view.label is None else [paint(f"label: {escape_controls(view.label)}", view.label)]
    for layer, spans in view.spans.items():
        name = f"{escape_controls(layer)}: " if len(view.spans) > 1 else ""
        for group in nesting_groups(spans):
            lines += _wrapped([(name, display_width(name)), *_text_with_spans(view, group, paint)], width)
    # Some terminals reverse right-to-left text and some do not, so no row of tags could match both.
    if view.arcs or (view.tags and view.right_to_left):
        lines += _token_lines(view, width, paint)
    elif view.needs_table:
        lines += _tag_table(view, width, paint)
    if view.tree:
        lines += _outline(view.tree, width, paint)
    return "\n".join(line.rstrip(" ") for line in lines)


def _wrapped(pieces: Iterable[tuple[str, int]], width: int) -> Iterator[str]:
    """Join (text, display width) pieces into lines of at most `width` columns, never splitting a piece.

    Each piece comes with its width because its text may contain colour codes.
    """
    line, used = "", 0
    for text, size in pieces:
        if used and used + size > width:
            yield line
            line, used = "", 0
        if used or text != " ":
            line, used = line + text, used + size
    yield line


def _text_with_spans(view: View, spans: Sequence[Span], paint: Paint) -> Iterator[tuple[str, int]]:
    """Yield the text with bracketed spans, such as `[New York LOC]`, as (text, display width) pieces.

    A bracket is in the same piece as its token, so that a line never breaks between them.
    """
    text, size, is_complete = "", 0, True
    open_labels: list[str] = []
    for item in running_text(view, spans):
        if is_complete and (isinstance(item, str) or item[0] is Mark.OPEN):
            yield text, size
            text, size = "", 0
        if isinstance(item, str):
            plain = escape_controls(item)
        elif item[0] is Mark.OPEN:
            open_labels.append(item[1].label)
            plain = "["
        else:
            plain = f" {escape_controls(item[1].label)}]"
        text += paint(plain, open_labels[-1]) if open_labels and plain.strip() else plain
        size += display_width(plain)
        is_complete = isinstance(item, str) or item[0] is Mark.CLOSE
        if is_complete and not isinstance(item, str):
            open_labels.pop()
    yield text, size


def _tag_table(view: View, width: int, paint: Paint) -> Iterator[str]:
    """Yield lines that show each token above its tags, in blocks of at most `width` columns."""
    lines, used = [""] * (1 + len(view.tags)), 0
    for column in zip(view.tokens, *view.tags.values(), strict=True):
        token, *tags = texts = [escape_controls(text) for text in column]
        size = max(map(display_width, texts))
        if used and used + size > width:
            yield from [*lines, ""] if tags else lines
            lines, used = [""] * len(lines), 0
        shown = [token, *(paint(tag, tag) for tag in tags)]
        for row, text in enumerate(texts):
            lines[row] += shown[row] + " " * (size - display_width(text) + 1)
        used += size + 1
    yield from lines


def _token_lines(view: View, width: int, paint: Paint) -> Iterator[str]:
    """Yield one line per token, with its dependency arc, its relation, its tags and the token itself.

    The token comes last, so that its script cannot disturb the alignment of the columns.
    """
    relations = [[arc.relation for arc in view.arcs]] if view.arcs else []
    columns = [[escape_controls(text) for text in column] for column in (*relations, *view.tags.values())]
    sizes = [max(map(display_width, column)) for column in columns]
    margins = _arrows(view.arcs, width // 2) if view.arcs else [""] * len(view.tokens)
    for margin, token, *texts in zip(margins, view.tokens, *columns, strict=True):
        labels = (paint(padded(text, size), text) for text, size in zip(texts, sizes, strict=True))
        yield margin + "  ".join([*labels, escape_controls(token)])


def _arrows(arcs: Sequence[Arc], max_width: int) -> list[str]:
    """Return the left margin of each token's line, in which the dependency arcs are drawn.

    If the arcs need more than `max_width` columns, the margin has the numbers of the word and its head.
    """
    heights = arc_rows(arcs)
    if (size := 2 * max(heights) - 1) + 3 > max_width:
        digits = len(str(len(arcs)))
        return [f"{a.word + 1:{digits}} ← {0 if a.head is None else a.head + 1:<{digits}}  " for a in arcs]
    grid = [[0] * size for _ in arcs]
    # Draw the tallest arcs first, so that at a crossing the vertical line is on top and makes no junction.
    for arc, height in sorted(zip(arcs, heights, strict=True), key=lambda pair: -pair[1]):
        (top, bottom), column = arc.ends, size - 2 * height + 1
        for row in range(top + 1, bottom):
            grid[row][column] = _UP | _DOWN
        for row, direction in ((top, _DOWN), (bottom, _UP)):
            grid[row][column] |= _RIGHT | (direction if top < bottom else 0)
            grid[row][column + 1 :] = [directions | _LEFT | _RIGHT for directions in grid[row][column + 1 :]]
    return ["".join(_LINES[directions] for directions in row) + "─> " for row in grid]


def _outline(tree: TreeView, width: int, paint: Paint) -> Iterator[str]:
    """Yield a tree as an indented outline, with one line per node or unary chain.

    A tree that is too deep for `width` columns is written in Penn brackets instead.
    """
    lines = []
    # Each entry is a node's index or a token, the prefix of its line, and the prefix of its children's lines.
    pending: list[tuple[int | str, str, str]] = [(0, "", "")]
    while pending:
        item, margin, indent = pending.pop()
        if len(margin) > width - 4 * _INDENT:
            words = escape_controls(tree.brackets).split(" ")
            pieces = (text for word in words for text in (word, " "))
            yield from _wrapped(((text, display_width(text)) for text in pieces), width)
            return
        labels, below = [], [item]
        while len(below) == 1 and isinstance(index := below[0], int):
            labels.append(escape_controls(tree.nodes[index].label))
            below = _children_and_tokens(tree, index)
        token = [escape_controls(str(below.pop()))] if len(below) == 1 else []
        lines.append(margin + " ".join([*(paint(label, label) for label in labels if label), *token]))
        for number, child in enumerate(reversed(below)):
            branch, stem = ("├─ ", "│  ") if number else ("╰─ ", " " * _INDENT)
            pending.append((child, indent + branch, indent + stem))
    yield from lines


def _children_and_tokens(tree: TreeView, index: int) -> list[int | str]:
    """Return, from left to right, the indices of a node's children and the tokens directly under the node."""
    found: list[int | str] = []
    position = tree.nodes[index].start
    for child in tree.children[index]:
        found += [*tree.tokens[position : tree.nodes[child].start], child]
        position = tree.nodes[child].end
    return [*found, *tree.tokens[position : tree.nodes[index].end]]
