"""Tag schemes: the ways to write spans as one tag a token.

Nested spans stack their tags, the outermost first: `I-ORG|B-LOC`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from neuralseq.corpus.span import Span, in_order, levels
from neuralseq.errors import ConfigError, did_you_mean

OUTSIDE = "O"
STACK = "|"
_OPENERS = frozenset("BSU")
_CLOSERS = frozenset("ELSU")
_PREFIXES = frozenset("BIMELSU")


@lru_cache(maxsize=4096)
def split_tag(tag: str) -> tuple[str, str]:
    """`B-creative-work` is ("B", "creative-work"), and a bare `B` or `O` has the label ""."""
    prefix, _, label = tag.partition("-")
    return prefix, label


def is_span_tag(tag: str) -> bool:
    if STACK in tag:
        levels = tag.split(STACK)
        if all(map(is_span_tag, levels)):
            return True
        if any(level in ("", "?", "_") or level[0] == "{" for level in levels):
            return False  # A faulty stack, and not a label with a bar in it.
    prefix, label = split_tag(tag)
    return tag == OUTSIDE or (prefix in _PREFIXES and (tag == prefix or bool(label.strip("-"))))


@lru_cache(maxsize=4096)
def _stacked(tag: str) -> tuple[str, ...]:
    parts = tuple(tag.split(STACK))
    return parts if all(map(is_span_tag, parts)) else (tag,)


def unstack(tags: Sequence[str]) -> list[Sequence[str]]:
    """The tags of each level of nesting, the outermost first."""
    if STACK not in "".join(tags):
        return [tags]
    return [list(level) for level in zip_longest(*map(_stacked, tags), fillvalue=OUTSIDE)]


def stack(rows: Sequence[Sequence[str]]) -> list[str]:
    """The reverse of `unstack`."""
    tags = [STACK.join(parts) for parts in zip(*rows, strict=True)]
    for _ in rows[1:]:
        tags = [tag.removesuffix(STACK + OUTSIDE) for tag in tags]
    return tags


def continues(before: str, after: str) -> bool:
    """Whether two neighbouring tags are read as parts of one span."""
    (left, left_label), (right, right_label) = split_tag(before), split_tag(after)
    return left in _PREFIXES - _CLOSERS and right in _PREFIXES - _OPENERS and left_label == right_label


def read_spans(tags: Sequence[str]) -> list[Span]:
    """The spans of tags in any scheme, read as conlleval does: a tag that cannot go on a span opens one."""
    rows = unstack(tags)
    return _read_level(tags) if len(rows) == 1 else in_order(s for row in rows for s in _read_level(row))


def _read_level(tags: Sequence[str]) -> list[Span]:
    spans = []
    start, current = 0, None
    for position, tag in enumerate(tags):
        prefix, label = split_tag(tag)
        inside = prefix in _PREFIXES
        if current is not None and (not inside or prefix in _OPENERS or label != current):
            spans.append(Span(start, position, current))
            current = None
        if inside and current is None:
            start, current = position, label
        if prefix in _CLOSERS:
            spans.append(Span(start, position + 1, label))
            current = None
    if current is not None:
        spans.append(Span(start, len(tags), current))
    return spans


@dataclass(frozen=True)
class Scheme:
    """The prefix that a token takes at each place in a span.

    `adjacent` is for IOB1, which writes `B` only where a span touches an earlier one of the same label.
    """

    name: str
    first: str
    middle: str
    last: str
    single: str
    adjacent: str | None = None

    @staticmethod
    def named(name: str) -> "Scheme":
        if name not in SCHEMES:
            raise ConfigError(f"unknown tag scheme {name!r}; {did_you_mean(name, SCHEMES)}")
        return SCHEMES[name]

    def write(self, spans: Iterable[Span], length: int) -> list[str]:
        """Tags for spans that do not cross."""
        rows = [self._write_level(level, length) for level in levels(spans) or [[]]]
        return rows[0] if len(rows) == 1 else stack(rows)

    def _write_level(self, spans: Sequence[Span], length: int) -> list[str]:
        tags = [OUTSIDE] * length
        previous = None
        for span in spans:
            size = span.end - span.start
            prefixes = [self.single] if size == 1 else [self.first, *[self.middle] * (size - 2), self.last]
            if self.adjacent and previous and (previous.end, previous.label) == (span.start, span.label):
                prefixes[0] = self.adjacent
            tags[span.start : span.end] = [_join(prefix, span.label) for prefix in prefixes]
            previous = span
        return tags

    def read_strictly(self, tags: Sequence[str]) -> list[Span]:
        """Only the spans that are tagged just as this scheme would tag them."""
        kept = []
        for row in unstack(tags):
            spans = _read_level(row)
            proper = self._write_level(spans, len(row))
            kept += [
                span for span in spans if list(row[span.start : span.end]) == proper[span.start : span.end]
            ]
        return in_order(kept)

    def tags(self, labels: Iterable[str]) -> list[str]:
        """Every tag that spans with these labels may need."""
        prefixes = dict.fromkeys((self.adjacent or self.first, self.middle, self.last, self.single))
        return [OUTSIDE, *(_join(prefix, label) for label in labels for prefix in prefixes)]

    def tags_at(self, label: str, opens: bool, closes: bool) -> list[str]:
        """The tags that a token may have at this place in a span."""
        prefix = (self.single if closes else self.first) if opens else (self.last if closes else self.middle)
        return [_join(each, label) for each in (prefix, opens and self.adjacent) if each]

    def table(self, tags: Sequence[str]) -> list[list[bool]]:
        """[tags + 2, tags]: what may follow each tag, then what may come first, then what may come last."""
        rows = [[self.allows(before, after) for after in tags] for before in (*tags, OUTSIDE)]
        return [*rows, [self.allows(tag, OUTSIDE) for tag in tags]]

    def allows(self, before: str, after: str) -> bool:
        """Whether one tag may follow another. Both edges of a sentence count as `O`."""
        (left, left_label), (right, right_label) = split_tag(before), split_tag(after)
        is_open = left != OUTSIDE and left not in _CLOSERS
        goes_on = is_open and left_label == right_label
        if right in (OUTSIDE, self.first, self.single):
            return not (is_open and self.last in _CLOSERS)
        return goes_on


def _join(prefix: str, label: str) -> str:
    return f"{prefix}-{label}" if label else prefix


IO = Scheme("io", "I", "I", "I", "I")
IOB1 = Scheme("iob1", "I", "I", "I", "I", adjacent="B")
BIO = Scheme("bio", "B", "I", "I", "B")
BIOES = Scheme("bioes", "B", "I", "E", "S")
BILOU = Scheme("bilou", "B", "I", "L", "U")
BMES = Scheme("bmes", "B", "M", "E", "S")
SCHEMES = {scheme.name: scheme for scheme in (IO, IOB1, BIO, BIOES, BILOU, BMES)}


def detect_scheme(sequences: Iterable[Sequence[str]], others: Iterable[str] = ()) -> Scheme | None:
    """The scheme under which most spans are well formed, or None if the tags do not mark spans.

    A single tag that is no span tag rules spans out, so a part-of-speech tag such as `S-N` among
    others is safe. `others` are tags that the scheme must have, but which have no vote.
    """
    sequences = [row for sequence in sequences for row in unstack(sequence)]
    tags = {tag for sequence in sequences for tag in sequence}.union(*unstack(list(others)))
    if not tags or not all(map(is_span_tag, tags)):
        return None
    prefixes = {split_tag(tag)[0] for tag in tags} - {OUTSIDE}
    candidates = [s for s in (BIO, IO, IOB1, BIOES, BILOU, BMES) if prefixes <= set(s.tags([""]))]
    if len(candidates) <= 1:
        return candidates[0] if candidates else None
    marked = [sequence for sequence in sequences if any(tag != OUTSIDE for tag in sequence)]
    return max(candidates, key=lambda scheme: sum(len(scheme.read_strictly(tags)) for tags in marked))
