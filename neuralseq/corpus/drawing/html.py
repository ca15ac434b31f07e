"""Drawing sentences as HTML.

Styles are inline and text inherits its colour, so the result fits into any page or theme.
"""

from collections.abc import Iterable, Iterator, Sequence

from neuralseq.corpus.drawing.canvas import Canvas, element
from neuralseq.corpus.drawing.svg import token_table, tree_diagram
from neuralseq.corpus.drawing.text import colour_of, escape
from neuralseq.corpus.drawing.view import BLANK, Mark, View, nesting_groups, running_text
from neuralseq.corpus.span import Span

DOCTYPE = "<!DOCTYPE html>"
_LOAD_NOTHING = "default-src 'none'; style-src 'unsafe-inline'"
_PAGE_STYLE = """\
:root{color-scheme:light dark}
body{font:16px/1.5 system-ui,sans-serif;max-width:80em;margin:2em auto;padding:0 1em}
.neuralseq{border-bottom:1px solid #8883}
"""
_SMALL = "font-size:11px;line-height:1.4"
_MAX_PADDED_LEVELS = 8  # The boxes of spans grow no taller beyond this many levels of nesting.


def fragment(view: View) -> str:
    """Return one `<div>` that draws a sentence, for a notebook or a page."""
    parts = [] if view.label is None else [_label(view.label, view.confidence)]
    for layer, spans in view.spans.items():
        name = layer if len(view.spans) > 1 else ""
        parts += [_text_with_spans(view, group, name) for group in nesting_groups(spans)]
    if view.arcs:
        parts.append(_scrolling(token_table(view)))
    elif view.needs_table:
        parts.append(_tag_table(view))
    if view.tree:
        parts.append(_scrolling(tree_diagram(view, view.tree)))
    direction = "rtl" if view.right_to_left else "ltr"
    style = "display:grid;gap:.6em;padding:.6em 0;text-align:start"
    return f'<div class="neuralseq" dir="{direction}" style="{style}">{"".join(parts)}</div>'


def page(title: str, body: Iterable[str], style: str = "") -> Iterator[str]:
    """Yield the pieces of a self-contained HTML page.

    Args:
        title: The page's title, as plain text.
        body: The pieces of HTML that make up the body.
        style: CSS to add to the default style.
    """
    yield (
        f'{DOCTYPE}\n<html>\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_LOAD_NOTHING}">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>{escape(title)}</title>\n<style>\n{_PAGE_STYLE}{style}</style>\n</head>\n<body>\n"
    )
    for piece in body:
        yield piece + "\n"
    yield "</body>\n</html>\n"


def _box_style(label: str, padding: int = 1) -> str:
    """Return the CSS of a box in the colour of `label`, with a vertical `padding` in pixels."""
    colour = colour_of(label)
    border = f"border:1px solid {colour};border-radius:5px"
    return f"background:{colour}30;color:inherit;{border};padding:{padding}px 4px"


def _label(label: str, confidence: float | None) -> str:
    """Return the HTML of a sentence's class label, with its confidence if there is one."""
    figure = "" if confidence is None else f" {confidence:.2f}"
    return f'<div><bdi style="{_box_style(label)}"><b>{escape(label)}</b>{figure}</bdi></div>'


def _text_with_spans(view: View, spans: Sequence[Span], name: str) -> str:
    """Return the HTML of the sentence's text with a box around each span, taller than the boxes inside it.

    Args:
        view: The tokens and the gaps between them.
        spans: Spans in reading order that do not cross.
        name: The layer's name to show as a caption, or "" for none.
    """
    pieces, tallest = [], 0
    # For each open span: the index of its opening tag in `pieces`, and the levels of nesting inside it.
    open_spans: list[tuple[int, int]] = []
    for item in running_text(view, spans):
        if isinstance(item, str):
            pieces.append(escape(item))
        elif item[0] is Mark.OPEN:
            open_spans.append((len(pieces), 0))
            pieces.append("")
        else:
            span, (index, inside) = item[1], open_spans.pop()
            hint = "" if span.confidence is None else f' title="confidence {span.confidence:.2f}"'
            # Isolate the span, so that a name with another writing direction does not reorder the line.
            box = _box_style(span.label, 1 + 3 * inside)
            pieces[index] = f'<mark{hint} style="{box};unicode-bidi:isolate">'
            label = f'<b style="{_SMALL};margin-inline:4px 1px"><bdi>{escape(span.label)}</bdi></b>'
            pieces.append(f"&#8288;{label}</mark>")
            tallest = max(tallest, inside)
            if open_spans:
                outer_index, outer_levels = open_spans[-1]
                open_spans[-1] = outer_index, min(max(outer_levels, inside + 1), _MAX_PADDED_LEVELS)
    caption = f'<bdi style="{_SMALL};opacity:.65">{escape(name)}</bdi>&ensp;' if name else ""
    style = f"line-height:calc(2em + {6 * tallest}px);overflow-wrap:anywhere"
    return f'<div style="{style}">{caption}{"".join(pieces)}</div>'


def _tag_table(view: View) -> str:
    """Return the HTML that shows each token above its tags, in rows that wrap."""
    columns = []
    for position, token in enumerate(view.tokens):
        tags = "".join(_tag(layer, tags[position]) for layer, tags in view.tags.items())
        columns.append(f"<div>{escape(token.strip(' ')) or '&nbsp;'}{tags}</div>")
    style = f"display:flex;flex-wrap:wrap;gap:{'.6em .7em' if view.tags else '0 .4em'};text-align:center"
    return f'<div style="{style}">{"".join(columns)}</div>'


def _tag(layer: str, tag: str) -> str:
    """Return the HTML of one token's tag, with the name of its `layer` as a tooltip."""
    if tag == BLANK:
        return f'<div style="{_SMALL};margin-top:2px">&nbsp;</div>'
    style = f"{_SMALL};margin-top:2px;padding:0 3px;border-radius:3px;background:{colour_of(tag)}38"
    return f'<div dir="auto" title="{escape(layer)}" style="{style}">{escape(tag)}</div>'


def _scrolling(canvas: Canvas) -> str:
    """Return the canvas as SVG inside a `<div>` that scrolls horizontally."""
    return f'<div style="overflow-x:auto">{element([canvas])}</div>'
