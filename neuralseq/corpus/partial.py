"""Tags that are only partly known: `?` may be any tag, and `{NOUN,VERB}` is one of those two."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from neuralseq.corpus.schemes import OUTSIDE, Scheme, continues, is_span_tag, read_spans, split_tag, unstack
from neuralseq.corpus.span import Span

UNKNOWN = "?"


class Role(NamedTuple):
    """What a token is to the span that it is in, whatever the scheme."""

    label: str
    opens: bool
    closes: bool


@lru_cache(maxsize=4096)
def candidates(tag: str) -> tuple[str, ...]:
    """The tags that this one may stand for; none means any."""
    if len(tag) > 2 and tag[0] == "{" and tag[-1] == "}":
        return tuple(member.strip() for member in tag[1:-1].split(","))
    return () if tag == UNKNOWN else (tag,)


def is_partial(tag: str) -> bool:
    return candidates(tag) != (tag,)


def any_partial(tags: Sequence[str]) -> bool:
    return any(map(is_partial, set(tags)))


def are_span_tags(tags: Iterable[str]) -> bool:
    """Whether these, as far as they are known, are span tags; at least one must be known."""
    members = {member for tag in tags for member in candidates(tag)}
    return bool(members) and all(map(is_span_tag, members))


def certain_spans(tags: Sequence[str]) -> list[Span]:
    """The spans that are there however the partial tags are filled in."""
    spans = read_spans(tags)
    if not any_partial(tags):
        return spans
    outer = [OUTSIDE, *unstack(tags)[0], OUTSIDE]

    def may_grow(span: Span) -> bool:
        inside = (f"I-{span.label}",)
        before, first, last, after = (outer[n] for n in (span.start, span.start + 1, span.end, span.end + 1))
        if is_partial(before) and any(continues(tag, first) for tag in candidates(before) or inside):
            return True
        return is_partial(after) and any(continues(last, tag) for tag in candidates(after) or inside)

    return [span for span in spans if not may_grow(span)]


def is_span_certain(span: Span, tags: Sequence[str]) -> bool:
    """Whether the tags of a span, and of the tokens on either side, are all known."""
    return not any_partial(tags[max(span.start - 1, 0) : span.end + 1])


def filter_certain_spans(spans: set[Span], tags: Sequence[str]) -> set[Span]:
    return {span for span in spans if is_span_certain(span, tags)} if any_partial(tags) else spans


def roles(tags: Sequence[str], scheme: Scheme) -> Iterator[set[Role | None]]:
    """What each token may be, given unstacked `tags` in `scheme`. None is outside; no role means any."""
    options = [(OUTSIDE,), *map(candidates, tags), (OUTSIDE,)]
    for before, here, after in zip(options, options[1:], options[2:], strict=False):
        yield {role for tag in here for role in _roles(before, tag, after, scheme)}


@lru_cache(maxsize=4096)
def _roles(before: tuple[str, ...], tag: str, after: tuple[str, ...], scheme: Scheme) -> list[Role | None]:
    if tag == OUTSIDE:
        return [None]
    label = split_tag(tag)[1]

    def breaks(pairs: list[tuple[str, str]]) -> set[bool]:
        """Whether a span's edge may lie between the tags. Where they are ill-formed, it does."""
        return {not continues(*pair) for pair in pairs if continues(*pair) or scheme.allows(*pair)} or {True}

    anything = scheme.tags([label])
    opens = breaks([(other, tag) for other in before or anything])
    closes = breaks([(tag, other) for other in after or anything])
    return [Role(label, first, last) for first in opens for last in closes]
