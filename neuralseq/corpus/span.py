"""A labelled stretch of tokens: an entity, a chunk, or a node of a tree."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Span:
    """Tokens `start` to `end` (exclusive). Two spans are equal whatever their confidences."""

    start: int
    end: int
    label: str
    confidence: float | None = field(default=None, compare=False)
