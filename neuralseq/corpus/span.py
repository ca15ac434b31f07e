"""`Span`, a labelled range of tokens, and functions that sort spans by position and nesting."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Span:
    """A labelled range of tokens: a named entity, a chunk, a node of a tree or a spelling error.

    Spans are immutable. Two spans are equal if they have the same `start`, `end` and `label`.

    Attributes:
        start: The position of the first token, counted from 0.
        end: The position after the last token.
        label: The type of the entity or phrase. For a spelling error, it is the corrected text.
        confidence: The model's probability of the whole span, if it was predicted.
        start_char: The offset of the span's first character in the input, if the sentence has `offsets`.
        end_char: The offset after the span's last character, if the sentence has `offsets`.
        suggestions: For a spelling error, the possible corrections with their probabilities, the best first.

    Example:
        >>> span = Span(2, 4, "LOC", confidence=0.9)
        >>> ["Ada", "left", "New", "York"][span.start : span.end]
        ['New', 'York']
        >>> span == Span(2, 4, "LOC")
        True
    """

    start: int
    end: int
    label: str
    confidence: float | None = field(default=None, compare=False)
    start_char: int | None = field(default=None, compare=False)
    end_char: int | None = field(default=None, compare=False)
    suggestions: tuple[tuple[str, float], ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self.__slots__}
        values["suggestions"] = self.suggestions or None
        shown = (f"{name}={value!r}" for name, value in values.items() if value is not None)
        return f"Span({', '.join(shown)})"


def levels(spans: Iterable[Span]) -> list[list[Span]]:
    """Group spans by depth of nesting: the outermost spans, then those directly inside them, and so on.

    Each level is in reading order. If two spans cover the same tokens, the earlier one is the outer one.

    Raises:
        ValueError: If two spans cross, that is, they overlap and neither contains the other.
    """
    found: list[list[Span]] = []
    enclosing: list[Span] = []
    for span in in_order(spans):
        while enclosing and enclosing[-1].end <= span.start:
            enclosing.pop()
        if enclosing and enclosing[-1].end < span.end:
            raise ValueError(f"{enclosing[-1]} and {span} overlap, and neither is inside the other")
        if len(enclosing) == len(found):
            found.append([])
        found[len(enclosing)].append(span)
        enclosing.append(span)
    return found


def in_order(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in reading order, with each span before the spans inside it."""
    return sorted(spans, key=lambda span: (span.start, -span.end))


def covered(spans: Iterable[Span]) -> set[int]:
    """Return the positions of the tokens that are inside any of the spans."""
    return {position for span in spans for position in range(span.start, span.end)}


def can_nest(spans: Iterable[Span]) -> bool:
    """Return whether no two spans cross, which is needed to write them as tags."""
    try:
        levels(spans)
    except ValueError:
        return False
    return True
