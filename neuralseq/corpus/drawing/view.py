"""What a drawing of a sentence shows and how it is laid out, independent of the output format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from neuralseq.corpus.drawing.text import is_right_to_left
from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.schemes import OUTSIDE, is_span_tag, read_spans, split_tag
from neuralseq.corpus.span import Span, in_order

BLANK = "_"
"""The tag or relation that stands for no value, as in CoNLL-U. It is not drawn."""


@dataclass(frozen=True, slots=True)
class Arc:
    """A dependency arc to draw.

    Attributes:
        head: The position of the head, counted from 0. It is None for the root, and for a head outside the
            sentence.
        word: The position of the dependent, counted from 0.
        relation: The arc's label.
    """

    head: int | None
    word: int
    relation: str

    @property
    def ends(self) -> tuple[int, int]:
        """The positions of the arc's left and right ends. They are equal if it has no head."""
        other = self.word if self.head is None else self.head
        return min(other, self.word), max(other, self.word)


@dataclass(frozen=True, slots=True)
class TreeView:
    """The attributes of a `Tree` that a drawing needs, with `brackets` for the tree as a Penn string."""

    tokens: Sequence[str]
    nodes: Sequence[Span]
    children: list[list[int]]
    is_syntactic: bool
    brackets: str


@dataclass(frozen=True, slots=True)
class View:
    """The tokens of a sentence, and the layers to draw over them.

    Attributes:
        tokens: The tokens.
        gaps: The text before each token. It is used only to draw spans in running text.
        tags: The layers to draw as one tag per token.
        spans: The layers to draw as spans.
        arcs: One dependency arc per token, or none at all.
        tree: The constituency tree.
        label: The class of the whole sentence.
        confidence: The model's probability of `label`.
    """

    tokens: Sequence[str]
    gaps: Sequence[str] = ()
    tags: dict[str, list[str]] = field(default_factory=dict)
    spans: dict[str, list[Span]] = field(default_factory=dict)
    arcs: Sequence[Arc] = ()
    tree: TreeView | None = None
    label: str | None = None
    confidence: float | None = None

    def tidied(self) -> "View":
        """Return a copy with each layer as either tags or spans, and without empty or duplicate layers."""
        spans: dict[str, list[Span]] = {}
        tags: dict[str, list[str]] = {}
        for name in {**self.tags, **self.spans}:
            column = self.tags.get(name, [])
            if (found := _as_spans(column, self.spans.get(name))) is not None:
                if found not in spans.values():
                    spans[name] = found
            elif set(column) - {BLANK} and column not in tags.values():
                tags[name] = column
        # A span layer with no spans would be drawn as bare text, so keep it only if nothing else is drawn.
        if tags or self.arcs or self.tree or any(spans.values()):
            spans = {name: found for name, found in spans.items() if found}
        return replace(self, tags=tags, spans=spans)

    @property
    def right_to_left(self) -> bool:
        """Whether the sentence is written from right to left."""
        return is_right_to_left(self.tokens)

    @property
    def needs_table(self) -> bool:
        """Whether to draw the tokens in columns: for tags or arcs, or because nothing else shows them."""
        return bool(self.tags or self.arcs or not (self.spans or self.tree))


class Mark(Enum):
    """The start or the end of a span in running text."""

    OPEN = auto()
    CLOSE = auto()


def running_text(view: View, spans: Sequence[Span]) -> Iterator[str | tuple[Mark, Span]]:
    """Yield the gaps and tokens in order, with a (mark, span) pair wherever a span opens or closes.

    Args:
        view: The tokens and the gaps before them.
        spans: Spans in reading order that do not cross.
    """
    waiting = list(reversed(spans))
    open_spans: list[Span] = []
    for position, (gap, token) in enumerate(zip(view.gaps, view.tokens, strict=True)):
        yield gap
        while waiting and waiting[-1].start <= position:
            open_spans.append(waiting.pop())
            yield Mark.OPEN, open_spans[-1]
        yield token
        while open_spans and (open_spans[-1].end <= position + 1 or position + 1 == len(view.tokens)):
            yield Mark.CLOSE, open_spans.pop()


def nesting_groups(spans: Sequence[Span]) -> list[list[Span]]:
    """Divide spans in reading order into one or more groups, so that no two spans of a group cross."""
    groups: list[list[Span]] = [[]]
    open_ends: list[list[int]] = [[]]
    for span in spans:
        for group, ends in zip(groups, open_ends, strict=True):
            while ends and ends[-1] <= span.start:
                ends.pop()
            if not ends or span.end <= ends[-1]:
                group.append(span)
                ends.append(span.end)
                break
        else:
            groups.append([span])
            open_ends.append([span.end])
    return groups


def _as_spans(tags: Sequence[str], spans: list[Span] | None) -> list[Span] | None:
    """Return the spans to draw for a layer with these `tags` and `spans`, or None to draw its tags."""
    if any(map(is_partial, tags)):
        return None
    if spans is not None:
        return in_order(spans)
    # A sentence from `stream` has span tags, but its `spans` are not filled in.
    if tags and all(tag == OUTSIDE or (is_span_tag(tag) and split_tag(tag)[1]) for tag in tags):
        return in_order(read_spans(tags))
    return None


def arcs_of(heads: Sequence[int], relations: Sequence[str] | None) -> list[Arc]:
    """Return one `Arc` per token, from `heads` (from 1, with 0 for the root) and their `relations`."""
    return [
        Arc(head - 1 if 0 < head <= len(heads) else None, word, "" if relation == BLANK else relation)
        for word, (head, relation) in enumerate(zip(heads, relations or [BLANK] * len(heads), strict=True))
    ]


def assign_rows(intervals: Sequence[tuple[int, int]], size: int) -> list[int]:
    """Return a row number, from 1, for each interval, higher than that of any shorter one that it overlaps.

    Args:
        intervals: (start, end) pairs, with the end exclusive.
        size: The number of positions, which no end exceeds.
    """
    tops, found = [0] * size, [0] * len(intervals)
    # Start from the last interval, so that the earlier of two equal intervals gets the outer row.
    for index in sorted(range(len(intervals) - 1, -1, -1), key=lambda i: intervals[i][1] - intervals[i][0]):
        start, end = intervals[index]
        found[index] = max(tops[start:end], default=0) + 1
        tops[start:end] = [found[index]] * (end - start)
    return found


def arc_rows(arcs: Sequence[Arc]) -> list[int]:
    """Return the row, from 1, in which to draw each token's arc, so that no two arcs in a row overlap.

    Arcs that only meet at a word may share a row. An arc with no head is in the highest row.
    """
    found = assign_rows([arc.ends for arc in arcs], len(arcs))
    last = max((row for row, arc in zip(found, arcs, strict=True) if arc.head is not None), default=0) + 1
    return [last if arc.head is None else row for row, arc in zip(found, arcs, strict=True)]
