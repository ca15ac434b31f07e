"""What a drawing of a sentence shows, whatever it is drawn in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from neuralseq.corpus.drawing.text import is_right_to_left
from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.schemes import OUTSIDE, is_span_tag, read_spans, split_tag
from neuralseq.corpus.span import Span, in_order

BLANK = "_"


@dataclass(frozen=True, slots=True)
class Arc:
    """Positions are counted from 0. The root's arc, and one from outside the sentence, has no `head`."""

    head: int | None
    word: int
    relation: str

    @property
    def ends(self) -> tuple[int, int]:
        other = self.word if self.head is None else self.head
        return min(other, self.word), max(other, self.word)


@dataclass(frozen=True, slots=True)
class TreeView:
    """What a drawing needs of a `Tree`, under the same names. `brackets` is all of it on one line."""

    tokens: Sequence[str]
    nodes: Sequence[Span]
    children: list[list[int]]
    is_syntactic: bool
    brackets: str


@dataclass(frozen=True, slots=True)
class View:
    """Tokens, and the layers to draw over them.

    Attributes:
        gaps: What comes before each token in running text. Only spans are drawn in that.
        arcs: One for each token, or none.
        confidence: That of `label`.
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
        """With each layer as tags or as spans, whichever shows it better, and none that repeats another."""
        spans: dict[str, list[Span]] = {}
        tags: dict[str, list[str]] = {}
        for name in {**self.tags, **self.spans}:
            column = self.tags.get(name, [])
            if (found := _as_spans(column, self.spans.get(name))) is not None:
                if found not in spans.values():
                    spans[name] = found
            elif set(column) - {BLANK} and column not in tags.values():
                tags[name] = column
        # A layer without spans is bare text, which is worth its room only if nothing else is drawn.
        if tags or self.arcs or self.tree or any(spans.values()):
            spans = {name: found for name, found in spans.items() if found}
        return replace(self, tags=tags, spans=spans)

    @property
    def right_to_left(self) -> bool:
        return is_right_to_left(self.tokens)

    @property
    def needs_table(self) -> bool:
        """Whether to set the tokens apart in columns: for tags or arcs, or as nothing else shows them."""
        return bool(self.tags or self.arcs or not (self.spans or self.tree))


class Mark(Enum):
    OPEN = auto()
    CLOSE = auto()


def running_text(view: View, spans: Sequence[Span]) -> Iterator[str | tuple[Mark, Span]]:
    """The gaps and tokens, and between them the ends of `spans`, which nest and are in order."""
    waiting = list(reversed(spans))
    around: list[Span] = []
    for position, (gap, token) in enumerate(zip(view.gaps, view.tokens, strict=True)):
        yield gap
        while waiting and waiting[-1].start <= position:
            around.append(waiting.pop())
            yield Mark.OPEN, around[-1]
        yield token
        while around and (around[-1].end <= position + 1 or position + 1 == len(view.tokens)):
            yield Mark.CLOSE, around.pop()


def nesting_groups(spans: Sequence[Span]) -> list[list[Span]]:
    """Spans in order, parted so that no two of a group cross. There is always one group."""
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
    """None if the layer is better shown tag by tag."""
    if any(map(is_partial, tags)):
        return None
    if spans is not None:
        return in_order(spans)
    # A sentence from a stream has no spans yet.
    if tags and all(tag == OUTSIDE or (is_span_tag(tag) and split_tag(tag)[1]) for tag in tags):
        return in_order(read_spans(tags))
    return None


def arcs_of(heads: Sequence[int], relations: Sequence[str] | None) -> list[Arc]:
    """`heads` count from 1."""
    return [
        Arc(head - 1 if 0 < head <= len(heads) else None, word, "" if relation == BLANK else relation)
        for word, (head, relation) in enumerate(zip(heads, relations or [BLANK] * len(heads), strict=True))
    ]
