"""What a drawing of a sentence shows, whatever it is drawn in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from neuralseq.corpus.drawing.text import is_right_to_left
from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.schemes import OUTSIDE, is_span_tag, read_spans, split_tag
from neuralseq.corpus.sentence import DEPENDENCIES, LABEL, PRETERMINALS, TREE, Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.corpus.tree import Tree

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
class View:
    """The layers to draw: those that were predicted, or else all, but none that repeats another.

    Attributes:
        gaps: What comes before each token in running text.
        arcs: One for each token, or none.
    """

    tokens: Sequence[str]
    gaps: Sequence[str]
    right_to_left: bool
    spans: dict[str, list[Span]]
    tags: dict[str, list[str]]
    arcs: list[Arc]
    tree: Tree | None
    label: str | None

    @staticmethod
    def of(sentence: Sentence) -> "View":
        names = [name for name in sentence.layers if name in sentence.predicted] or sentence.layers
        tree = sentence.tree if TREE in names and sentence.tokens else None
        spans: dict[str, list[Span]] = {}
        tags: dict[str, list[str]] = {}
        for name in names:
            column = sentence.tags.get(name, [])
            if (found := _spans(sentence, name)) is not None:
                if found not in spans.values():
                    spans[name] = found
            elif set(column) - {BLANK} and column not in tags.values():
                tags[name] = column
        if tree and tags.get(PRETERMINALS) == tree.tags:
            del tags[PRETERMINALS]
        arcs = _arcs(sentence) if DEPENDENCIES in names else []
        # A layer without spans is bare text, which is worth its room only if nothing else is drawn.
        if tags or arcs or tree or any(spans.values()):
            spans = {name: found for name, found in spans.items() if found}
        return View(
            tokens=sentence.tokens,
            gaps=gaps_of(sentence),
            right_to_left=is_right_to_left(sentence.tokens),
            spans=spans,
            tags=tags,
            arcs=arcs,
            tree=tree,
            label=sentence.label if LABEL in names else None,
        )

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


def gaps_of(sentence: Sentence) -> list[str]:
    """What comes before each token: as in the raw text, with any run of white space as one blank."""
    if sentence.text is None or sentence.offsets is None:
        between = [" "] * (len(sentence) - 1)
    else:
        text, shift = sentence.text, sentence.text_start
        between = [text[end - shift : start - shift] for (_, end), (start, _) in pairwise(sentence.offsets)]
    return ["", *(" " if gap.isspace() else gap for gap in between)][: len(sentence)]


def _spans(sentence: Sentence, layer: str) -> list[Span] | None:
    """None if the layer is better shown tag by tag."""
    tags = sentence.tags.get(layer, [])
    if any(map(is_partial, tags)):
        return None
    if layer in sentence.spans:
        return in_order(sentence.spans[layer])
    # A sentence from a stream has no spans yet.
    if tags and all(tag == OUTSIDE or (is_span_tag(tag) and split_tag(tag)[1]) for tag in tags):
        return in_order(read_spans(tags))
    return None


def _arcs(sentence: Sentence) -> list[Arc]:
    heads = sentence.heads or []
    relations = sentence.relations or [BLANK] * len(heads)
    return [
        Arc(head - 1 if 0 < head <= len(sentence) else None, word, "" if relation == BLANK else relation)
        for word, (head, relation) in enumerate(zip(heads, relations, strict=True))
    ]
