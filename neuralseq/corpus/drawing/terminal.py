"""Sentences as text for a terminal."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence

from neuralseq.corpus.drawing.colours import painted
from neuralseq.corpus.drawing.layout import arc_rows
from neuralseq.corpus.drawing.text import cells, escape_controls
from neuralseq.corpus.drawing.view import Arc, Mark, TreeView, View, nesting_groups, running_text
from neuralseq.corpus.span import Span

Paint = Callable[[str, str], str]
"""Gives text the colour of a label."""

_UP, _DOWN, _LEFT, _RIGHT = 1, 2, 4, 8
_LINES = " │││─╯╮┤─╰╭├─┴┬┼"  # By the sum of the ways in which a line leaves the cell.
_INDENT = 3


def draw(view: View, *, colour: bool = False, width: int | None = None) -> str:
    """Lines that wrap between tokens at `width` columns, which is by default the terminal's."""
    width = width or shutil.get_terminal_size().columns
    paint: Paint = painted if colour else lambda text, label: text
    lines = [] if view.label is None else [paint(f"label: {escape_controls(view.label)}", view.label)]
    for layer, spans in view.spans.items():
        name = f"{escape_controls(layer)}: " if len(view.spans) > 1 else ""
        for group in nesting_groups(spans):
            lines += _wrapped([(name, cells(name)), *_marked(view, group, paint)], width)
    # Some terminals reverse right-to-left text and some do not, so no row of tags could match both.
    if view.arcs or (view.tags and view.right_to_left):
        lines += _listed(view, width, paint)
    elif view.needs_table:
        lines += _tagged(view, width, paint)
    if view.tree:
        lines += _outline(view.tree, width, paint)
    return "\n".join(line.rstrip(" ") for line in lines)


def _wrapped(pieces: Iterable[tuple[str, int]], width: int) -> Iterator[str]:
    """Lines of pieces, each of which comes with its width, as it may hold colour codes."""
    line, used = "", 0
    for text, size in pieces:
        if used and used + size > width:
            yield line
            line, used = "", 0
        if used or text != " ":
            line, used = line + text, used + size
    yield line


def _marked(view: View, spans: Sequence[Span], paint: Paint) -> Iterator[tuple[str, int]]:
    """`[New York LOC]`, in pieces that keep each bracket with its token."""
    text, size, is_complete = "", 0, True
    around: list[str] = []
    for item in running_text(view, spans):
        if is_complete and (isinstance(item, str) or item[0] is Mark.OPEN):
            yield text, size
            text, size = "", 0
        if isinstance(item, str):
            plain = escape_controls(item)
        elif item[0] is Mark.OPEN:
            around.append(item[1].label)
            plain = "["
        else:
            plain = f" {escape_controls(item[1].label)}]"
        text += paint(plain, around[-1]) if around and plain.strip() else plain
        size += cells(plain)
        is_complete = isinstance(item, str) or item[0] is Mark.CLOSE
        if is_complete and not isinstance(item, str):
            around.pop()
    yield text, size


def _padded(text: str, width: int) -> str:
    return text + " " * (width - cells(text))


def _tagged(view: View, width: int, paint: Paint) -> Iterator[str]:
    """Each token above its tags, in blocks that fit the width."""
    lines, used = [""] * (1 + len(view.tags)), 0
    for column in zip(view.tokens, *view.tags.values(), strict=True):
        token, *tags = texts = [escape_controls(text) for text in column]
        size = max(map(cells, texts))
        if used and used + size > width:
            yield from [*lines, ""] if tags else lines
            lines, used = [""] * len(lines), 0
        shown = [token, *(paint(tag, tag) for tag in tags)]
        for row, text in enumerate(texts):
            lines[row] += shown[row] + " " * (size - cells(text) + 1)
        used += size + 1
    yield from lines


def _listed(view: View, width: int, paint: Paint) -> Iterator[str]:
    """A line for each token, which comes last so that its script cannot disturb the columns."""
    relations = [[arc.relation for arc in view.arcs]] if view.arcs else []
    columns = [[escape_controls(text) for text in column] for column in (*relations, *view.tags.values())]
    sizes = [max(map(cells, column)) for column in columns]
    margins = _arrows(view.arcs, width // 2) if view.arcs else [""] * len(view.tokens)
    for margin, token, *texts in zip(margins, view.tokens, *columns, strict=True):
        labels = (paint(_padded(text, size), text) for text, size in zip(texts, sizes, strict=True))
        yield margin + "  ".join([*labels, escape_controls(token)])


def _arrows(arcs: Sequence[Arc], room: int) -> list[str]:
    """The arcs down a margin, or where they need more `room`, the numbers of each word and its head."""
    heights = arc_rows(arcs)
    if (size := 2 * max(heights) - 1) + 3 > room:
        digits = len(str(len(arcs)))
        return [f"{a.word + 1:{digits}} ← {0 if a.head is None else a.head + 1:<{digits}}  " for a in arcs]
    grid = [[0] * size for _ in arcs]
    # The tallest first, so that where two cross the upright passes over, and does not look like a fork.
    for arc, height in sorted(zip(arcs, heights, strict=True), key=lambda pair: -pair[1]):
        (top, bottom), column = arc.ends, size - 2 * height + 1
        for row in range(top + 1, bottom):
            grid[row][column] = _UP | _DOWN
        for row, way in ((top, _DOWN), (bottom, _UP)):
            grid[row][column] |= _RIGHT | (way if top < bottom else 0)
            grid[row][column + 1 :] = [ways | _LEFT | _RIGHT for ways in grid[row][column + 1 :]]
    return ["".join(_LINES[ways] for ways in row) + "─> " for row in grid]


def _outline(tree: TreeView, width: int, paint: Paint) -> Iterator[str]:
    """A line for each node or chain of only children; or brackets, for a tree that is too deep for that."""
    lines = []
    pending: list[tuple[int | str, str, str]] = [(0, "", "")]  # A node or token, its margin, its children's.
    while pending:
        item, margin, indent = pending.pop()
        if len(margin) > width - 4 * _INDENT:
            words = escape_controls(tree.brackets).split(" ")
            yield from _wrapped(((text, cells(text)) for word in words for text in (word, " ")), width)
            return
        labels, below = [], [item]
        while len(below) == 1 and isinstance(place := below[0], int):
            labels.append(escape_controls(tree.nodes[place].label))
            below = _below(tree, place)
        token = [escape_controls(str(below.pop()))] if len(below) == 1 else []
        lines.append(margin + " ".join([*(paint(label, label) for label in labels if label), *token]))
        for number, child in enumerate(reversed(below)):
            branch, stem = ("├─ ", "│  ") if number else ("╰─ ", " " * _INDENT)
            pending.append((child, indent + branch, indent + stem))
    yield from lines


def _below(tree: TreeView, place: int) -> list[int | str]:
    """A node's children, and between them the tokens that hang from the node itself."""
    found: list[int | str] = []
    position = tree.nodes[place].start
    for child in tree.children[place]:
        found += [*tree.tokens[position : tree.nodes[child].start], child]
        position = tree.nodes[child].end
    return [*found, *tree.tokens[position : tree.nodes[place].end]]
