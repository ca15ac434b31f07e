"""A labelled stretch of tokens: an entity, a chunk, or a node of a tree."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Span:
    """Tokens `start` to `end` (exclusive). Two spans are equal if they cover the same with the same label.

    Attributes:
        label: The type of an entity or phrase; for a spelling error, what was meant.
        confidence: The model's probability of the whole span, if it was predicted.
        start_char: Where it starts in the input, if the sentence has `offsets`.
        end_char: The character after its last, likewise.
        suggestions: For a spelling error, the choices with their probabilities, the best first.
    """

    start: int
    end: int
    label: str
    confidence: float | None = field(default=None, compare=False)
    start_char: int | None = field(default=None, compare=False)
    end_char: int | None = field(default=None, compare=False)
    suggestions: tuple[tuple[str, float], ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self.__slots__)
        return f"Span({', '.join(f'{name}={value!r}' for name, value in values if value not in (None, ()))})"


def levels(spans: Iterable[Span]) -> list[list[Span]]:
    """The outermost spans, then those directly inside them, and so on; each level is in reading order.

    Of two spans over the same tokens, the earlier is the outer. A `ValueError` names two that cross.
    """
    found: list[list[Span]] = []
    around: list[Span] = []
    for span in in_order(spans):
        while around and around[-1].end <= span.start:
            around.pop()
        if around and around[-1].end < span.end:
            raise ValueError(f"{around[-1]} and {span} overlap, and neither is inside the other")
        if len(around) == len(found):
            found.append([])
        found[len(around)].append(span)
        around.append(span)
    return found


def in_order(spans: Iterable[Span]) -> list[Span]:
    """In reading order, each span before those inside it."""
    return sorted(spans, key=lambda span: (span.start, -span.end))


def can_nest(spans: Iterable[Span]) -> bool:
    """Whether no two spans cross, so that tags can hold them."""
    try:
        levels(spans)
    except ValueError:
        return False
    return True
