"""Tag schemes (IO, IOB1, BIO, BIOES, BILOU and BMES): ways to write spans as one tag per token.

A token inside nested spans has a stacked tag, with the outermost span first: `I-ORG|B-LOC`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from neuralseq.corpus.notation import OUTSIDE as OUTSIDE
from neuralseq.corpus.notation import STACK as STACK
from neuralseq.corpus.notation import are_bare, standard_tags
from neuralseq.corpus.span import Span, in_order, levels
from neuralseq.errors import ConfigError, did_you_mean

_OPENERS = frozenset("BSU")
_CLOSERS = frozenset("ELSU")
_PREFIXES = frozenset("BIMELSU")


@lru_cache(maxsize=4096)
def split_tag(tag: str) -> tuple[str, str]:
    """Split a tag into prefix and label: `B-creative-work` gives ("B", "creative-work"), `O` ("O", "")."""
    prefix, _, label = tag.partition("-")
    return prefix, label


def is_span_tag(tag: str) -> bool:
    """Return whether `tag` is `O`, a prefix of any scheme with an optional label, or a stack of such tags."""
    if STACK in tag:
        parts = tag.split(STACK)
        if all(map(is_span_tag, parts)):
            return True
        if any(part in ("", "?", "_") or part[0] == "{" for part in parts):
            return False  # This is a malformed stack of tags, not one label that contains a bar.
    prefix, label = split_tag(tag)
    return tag == OUTSIDE or (prefix in _PREFIXES and (tag == prefix or bool(label.strip("-"))))


@lru_cache(maxsize=4096)
def _split_stacked(tag: str) -> tuple[str, ...]:
    """Split a stacked tag into one tag per level. A label that merely contains a bar is not split."""
    parts = tuple(tag.split(STACK))
    return parts if all(map(is_span_tag, parts)) else (tag,)


def unstack(tags: Sequence[str]) -> list[Sequence[str]]:
    """Split a sentence's span tags into one sequence per level of nesting, the outermost first.

    The tags may be in any notation, and the result is in the standard one.
    """
    return _unstack_standard(standard_tags(tags))


def _unstack_standard(tags: Sequence[str]) -> list[Sequence[str]]:
    """Do the work of `unstack` for tags in the standard notation."""
    if STACK not in "".join(tags):
        return [tags]
    return [list(level) for level in zip_longest(*map(_split_stacked, tags), fillvalue=OUTSIDE)]


def stack(rows: Sequence[Sequence[str]]) -> list[str]:
    """Join one tag sequence per level of nesting into stacked tags. This is the inverse of `unstack`."""
    tags = [STACK.join(parts) for parts in zip(*rows, strict=True)]
    for _ in rows[1:]:
        tags = [tag.removesuffix(STACK + OUTSIDE) for tag in tags]
    return tags


def continues(before: str, after: str) -> bool:
    """Return whether two adjacent tags, in any scheme, are read as parts of the same span."""
    (left, left_label), (right, right_label) = split_tag(before), split_tag(after)
    return left in _PREFIXES - _CLOSERS and right in _PREFIXES - _OPENERS and left_label == right_label


def read_spans(tags: Sequence[str]) -> list[Span]:
    """Return the spans that a sentence's tags mark, in reading order. The tags may be in any scheme.

    Ill-formed sequences are read as conlleval reads them: a tag that cannot continue a span starts a new one.
    """
    rows = unstack(tags)
    return _read_level(rows[0]) if len(rows) == 1 else in_order(s for row in rows for s in _read_level(row))


def _read_level(tags: Sequence[str]) -> list[Span]:
    """Return the spans that unstacked tags mark, read as conlleval reads them."""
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
    """A tag scheme, defined by the prefix that a token gets at each position in a span.

    Attributes:
        name: The scheme's name in lower case, such as "bioes".
        first: The prefix of the first token of a span of several tokens.
        middle: The prefix of the tokens between the first and the last.
        last: The prefix of the last token of a span of several tokens.
        single: The prefix of a span of one token.
        adjacent: The prefix of a span's first token if it directly follows a span with the same label. Only
            IOB1 has one, `B`.
    """

    name: str
    first: str
    middle: str
    last: str
    single: str
    adjacent: str | None = None

    @staticmethod
    def named(name: str) -> "Scheme":
        """Return the scheme with this name, such as "bio", or raise a `ConfigError`."""
        if name not in SCHEMES:
            raise ConfigError(f"unknown tag scheme {name!r}; {did_you_mean(name, SCHEMES)}")
        return SCHEMES[name]

    @property
    def prefixes(self) -> set[str]:
        """The prefixes that the scheme's tags have, without `O`."""
        return {self.adjacent or self.first, self.first, self.middle, self.last, self.single}

    @property
    def marks_starts(self) -> bool:
        """Whether every span opens with a prefix of its own. In IO and IOB1, a span may open with `I`."""
        return self.first != self.middle

    def write(self, spans: Iterable[Span], length: int) -> list[str]:
        """Return the tags of a sentence of `length` tokens with these spans, which may nest but not cross."""
        rows = [self._write_level(level, length) for level in levels(spans) or [[]]]
        return rows[0] if len(rows) == 1 else stack(rows)

    def _write_level(self, spans: Sequence[Span], length: int) -> list[str]:
        """Return `length` tags for spans that are in reading order and do not overlap."""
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
        """Return only the well-formed spans: those tagged exactly as this scheme would tag them."""
        if are_bare(set(tags)):  # Without prefixes, no sequence is ill-formed.
            return read_spans(tags)
        kept = []
        for row in unstack(tags):
            spans = _read_level(row)
            expected = self._write_level(spans, len(row))
            kept += [s for s in spans if list(row[s.start : s.end]) == expected[s.start : s.end]]
        return in_order(kept)

    def tags(self, labels: Iterable[str]) -> list[str]:
        """Return the tag set for spans with these labels, with `O` first."""
        prefixes = dict.fromkeys((self.adjacent or self.first, self.middle, self.last, self.single))
        return [OUTSIDE, *(_join(prefix, label) for label in labels for prefix in prefixes)]

    def tags_at(self, label: str, opens: bool, closes: bool) -> list[str]:
        """Return the tags that a token may have at one position in a span.

        Args:
            label: The span's label.
            opens: Whether the token is the first of the span.
            closes: Whether the token is the last of the span.
        """
        prefix = (self.single if closes else self.first) if opens else (self.last if closes else self.middle)
        return [_join(each, label) for each in (prefix, opens and self.adjacent) if each]

    def table(self, tags: Sequence[str]) -> list[list[bool]]:
        """Return the allowed transitions between `tags`, as booleans of shape [tags + 2, tags].

        Row i says which tags may follow tag i. The second-to-last row says which tags may start a sentence,
        and the last row which may end it.
        """
        rows = [[self.allows(before, after) for after in tags] for before in (*tags, OUTSIDE)]
        return [*rows, [self.allows(tag, OUTSIDE) for tag in tags]]

    def allows(self, before: str, after: str) -> bool:
        """Return whether the tag `after` may follow the tag `before`. Pass `O` for a sentence's edge."""
        (left, left_label), (right, right_label) = split_tag(before), split_tag(after)
        is_open = left != OUTSIDE and left not in _CLOSERS
        is_continued = is_open and left_label == right_label
        if right in (OUTSIDE, self.first, self.single):
            return not (is_open and self.last in _CLOSERS)
        return is_continued


def _join(prefix: str, label: str) -> str:
    """Return the tag with this prefix and label, such as `B-LOC`, or the prefix if the label is empty."""
    return f"{prefix}-{label}" if label else prefix


IO = Scheme("io", "I", "I", "I", "I")
IOB1 = Scheme("iob1", "I", "I", "I", "I", adjacent="B")
BIO = Scheme("bio", "B", "I", "I", "B")
BIOES = Scheme("bioes", "B", "I", "E", "S")
BILOU = Scheme("bilou", "B", "I", "L", "U")
BMES = Scheme("bmes", "B", "M", "E", "S")
SCHEMES = {scheme.name: scheme for scheme in (IO, IOB1, BIO, BIOES, BILOU, BMES)}


def detect_scheme(sequences: Iterable[Sequence[str]], others: Iterable[str] = ()) -> Scheme | None:
    """Return the scheme under which the most spans are well-formed, or None if the tags do not mark spans.

    One tag that is not a span tag is enough to return None, so a part-of-speech tag set that includes a tag
    such as `S-N` is not mistaken for spans.

    Args:
        sequences: The tags of each sentence, in the standard notation.
        others: More tags whose prefixes the scheme must have. Their spans are not counted.
    """
    sequences = [row for sequence in sequences for row in _unstack_standard(sequence)]
    tags = {tag for sequence in sequences for tag in sequence}.union(*_unstack_standard(list(others)))
    if not tags or not all(map(is_span_tag, tags)):
        return None
    prefixes = {split_tag(tag)[0] for tag in tags} - {OUTSIDE}
    candidates = [s for s in (BIO, IO, IOB1, BIOES, BILOU, BMES) if prefixes <= s.prefixes]
    if len(candidates) <= 1:
        return candidates[0] if candidates else None
    marked = [sequence for sequence in sequences if any(tag != OUTSIDE for tag in sequence)]
    return max(candidates, key=lambda scheme: sum(len(scheme.read_strictly(tags)) for tags in marked))
