"""Partial annotation: the tag `?` stands for any tag, and `{NOUN,VERB}` for one of those two."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from neuralseq.corpus.notation import members_of, standard_tags
from neuralseq.corpus.schemes import OUTSIDE, Scheme, continues, is_span_tag, read_spans, split_tag, unstack
from neuralseq.corpus.span import Span

UNKNOWN = "?"
"""The tag of a token that has not been annotated, and so may have any tag."""


class Role(NamedTuple):
    """A token's position in its span, independent of the tag scheme.

    Attributes:
        label: The span's label.
        opens: Whether the token is the first of the span.
        closes: Whether the token is the last of the span.
    """

    label: str
    opens: bool
    closes: bool


@lru_cache(maxsize=4096)
def candidates(tag: str) -> tuple[str, ...]:
    """Return the tags that a possibly partial `tag` stands for. An empty tuple means any tag."""
    if len(tag) > 2 and tag[0] == "{" and tag[-1] == "}":
        return members_of(tag)
    return () if tag == UNKNOWN else (tag,)


def is_partial(tag: str) -> bool:
    """Return whether `tag` is `?` or a set such as `{NOUN,VERB}`."""
    return candidates(tag) != (tag,)


def any_partial(tags: Sequence[str]) -> bool:
    """Return whether any of the tags is `?` or a set such as `{NOUN,VERB}`."""
    return any(map(is_partial, set(tags)))


def are_span_tags(tags: Iterable[str]) -> bool:
    """Return whether some tags are known, and all of those (members of sets too) are span tags."""
    members = {member for tag in tags for member in candidates(tag)}
    return bool(members) and all(map(is_span_tag, members))


def certain_spans(tags: Sequence[str]) -> list[Span]:
    """Return the spans that a sentence's tags mark, no matter how its partial tags are filled in."""
    spans = read_spans(tags)
    if not any_partial(tags):
        return spans
    outer = [OUTSIDE, *unstack(tags)[0], OUTSIDE]

    def may_grow(span: Span) -> bool:
        """Return whether a partial tag next to the span could be a part of it."""
        inside = (f"I-{span.label}",)
        before, first, last, after = (outer[n] for n in (span.start, span.start + 1, span.end, span.end + 1))
        if is_partial(before) and any(continues(tag, first) for tag in candidates(before) or inside):
            return True
        return is_partial(after) and any(continues(last, tag) for tag in candidates(after) or inside)

    return [span for span in spans if not may_grow(span)]


def is_span_certain(span: Span, tags: Sequence[str]) -> bool:
    """Return whether the sentence's `tags` are fully known inside `span` and on the token at each side."""
    return not any_partial(tags[max(span.start - 1, 0) : span.end + 1])


def filter_certain_spans(spans: set[Span], tags: Sequence[str]) -> set[Span]:
    """Return the spans that neither contain nor touch a partial tag among the sentence's `tags`."""
    return {span for span in spans if is_span_certain(span, tags)} if any_partial(tags) else spans


def roles(tags: Sequence[str], scheme: Scheme) -> Iterator[set[Role | None]]:
    """Yield the set of roles that each token may have. None is outside any span; an empty set allows all.

    Args:
        tags: A sentence's tags for one level of nesting. They may be partial.
        scheme: The tag scheme in which they are written.
    """
    options = [(OUTSIDE,), *map(candidates, standard_tags(tags)), (OUTSIDE,)]
    for before, here, after in zip(options, options[1:], options[2:], strict=False):
        yield {role for tag in here for role in _roles(before, tag, after, scheme)}


@lru_cache(maxsize=4096)
def _roles(before: tuple[str, ...], tag: str, after: tuple[str, ...], scheme: Scheme) -> list[Role | None]:
    """Return the roles that a token with the known `tag` may have. None is outside any span.

    `before` and `after` are the candidate tags of the previous and the next token. Empty means any tag.
    """
    if tag == OUTSIDE:
        return [None]
    label = split_tag(tag)[1]

    def boundary_options(pairs: list[tuple[str, str]]) -> set[bool]:
        """Return the possible answers to "is there a span boundary here?" for these pairs of adjacent tags.

        If every pair is ill-formed, there is a boundary.
        """
        return {not continues(*pair) for pair in pairs if continues(*pair) or scheme.allows(*pair)} or {True}

    anything = scheme.tags([label])
    opens = boundary_options([(other, tag) for other in before or anything])
    closes = boundary_options([(tag, other) for other in after or anything])
    return [Role(label, first, last) for first in opens for last in closes]
