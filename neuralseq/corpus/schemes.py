"""Tag schemes: the ways to write spans as one tag a token."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError, choices

OUTSIDE = "O"
_OPENERS = frozenset("BSU")
_CLOSERS = frozenset("ELSU")
_PREFIXES = frozenset("BIMELSU")


@lru_cache(maxsize=4096)
def split_tag(tag: str) -> tuple[str, str]:
    """`B-creative-work` is ("B", "creative-work"), and a bare `B` or `O` has the label ""."""
    prefix, _, label = tag.partition("-")
    return prefix, label


def is_span_tag(tag: str) -> bool:
    prefix, label = split_tag(tag)
    return tag == OUTSIDE or (prefix in _PREFIXES and (tag == prefix or bool(label.strip("-"))))


def read_spans(tags: Sequence[str]) -> list[Span]:
    """The spans of tags in any scheme, read as conlleval does: a tag that cannot go on a span opens one."""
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
            raise ConfigError(f"unknown tag scheme {name!r}; {choices(name, SCHEMES)}")
        return SCHEMES[name]

    def write(self, spans: Iterable[Span], length: int) -> list[str]:
        """Tags for spans that do not overlap."""
        tags = [OUTSIDE] * length
        previous = None
        for span in sorted(spans, key=lambda span: span.start):
            if previous and span.start < previous.end:
                raise ValueError(f"one tag a token cannot hold both {previous} and {span}")
            size = span.end - span.start
            prefixes = [self.single] if size == 1 else [self.first, *[self.middle] * (size - 2), self.last]
            if self.adjacent and previous and (previous.end, previous.label) == (span.start, span.label):
                prefixes[0] = self.adjacent
            tags[span.start : span.end] = [_join(prefix, span.label) for prefix in prefixes]
            previous = span
        return tags

    def read_strictly(self, tags: Sequence[str]) -> list[Span]:
        """Only the spans that are tagged just as this scheme would tag them."""
        spans = read_spans(tags)
        proper = self.write(spans, len(tags))
        return [span for span in spans if list(tags[span.start : span.end]) == proper[span.start : span.end]]

    def tags(self, labels: Iterable[str]) -> list[str]:
        """Every tag that spans with these labels may need."""
        prefixes = dict.fromkeys((self.adjacent or self.first, self.middle, self.last, self.single))
        return [OUTSIDE, *(_join(prefix, label) for label in labels for prefix in prefixes)]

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


def detect_scheme(sequences: Iterable[Sequence[str]]) -> Scheme | None:
    """The scheme under which most spans are well formed, or None if the tags do not mark spans.

    A single tag that is no span tag rules spans out, so a part-of-speech tag such as `S-N` among
    others is safe.
    """
    sequences = list(sequences)
    tags = {tag for sequence in sequences for tag in sequence}
    if not tags or not all(map(is_span_tag, tags)):
        return None
    prefixes = {split_tag(tag)[0] for tag in tags} - {OUTSIDE}
    candidates = [s for s in (BIO, IO, IOB1, BIOES, BILOU, BMES) if prefixes <= set(s.tags([""]))]
    if len(candidates) <= 1:
        return candidates[0] if candidates else None
    marked = [sequence for sequence in sequences if any(tag != OUTSIDE for tag in sequence)]
    return max(candidates, key=lambda scheme: sum(len(scheme.read_strictly(tags)) for tags in marked))
