"""Spans whose offsets count characters: checking them against their text, and converting them to tokens."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, pairwise

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.sentence import Sentence, Source
from neuralseq.corpus.span import can_nest, in_order
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector

Offsets = list[tuple[int, int]]

_OFFSETS_HINT = "spans count the characters of the text from 0, with the end exclusive"


@dataclass(frozen=True, slots=True)
class RawSpan:
    """A span as a file gives it. Its offsets count tokens or characters, and may not be checked yet.

    Attributes:
        start: The offset of the first token or character.
        end: The offset after the last token or character.
        label: The type of the span.
        text: The text that the file says the span covers.
        confidence: The probability that a model gave the span.
        suggestions: Candidate spelling corrections, each with its probability.
        source: The line that gives the span, if it is not the line of the text.
    """

    start: int
    end: int
    label: str
    text: str | None = None
    confidence: float | None = None
    suggestions: tuple[tuple[str, float], ...] = ()
    source: Source | None = None


@dataclass
class MarkedText:
    """A raw text with spans whose offsets count characters.

    Attributes:
        text: The raw text.
        spans: The spans of each layer. A text that is not annotated has no layers.
        source: Where the text was read.
        tokens: The file's own tokens as spans, or None if the text must be tokenised.
        is_utf16: Whether the file's offsets count UTF-16 code units. `convert` sets it.
    """

    text: str
    spans: dict[str, list[RawSpan]]
    source: Source
    tokens: list[RawSpan] | None = None
    is_utf16: bool = False

    def all_spans(self) -> Iterator[RawSpan]:
        """Yield the spans of every layer."""
        return chain.from_iterable(self.spans.values())

    @property
    def words(self) -> Offsets | None:
        """The (start, end) offsets of the file's own tokens, or None if it gives none."""
        return None if self.tokens is None else [(token.start, token.end) for token in self.tokens]

    def convert(self, *, is_utf16: bool) -> None:
        """Check the spans and tokens in place, and make their offsets count code points.

        Whitespace is removed from the edges of each span and its label. Tokens of whitespace are left out.

        Args:
            is_utf16: Whether the offsets count UTF-16 code units now.

        Raises:
            DataError: If a span is outside the text, is blank or does not cover the text that it states.
        """
        self.is_utf16, text = is_utf16, self.text
        units = utf16_offsets(text) if is_utf16 else None
        for layer, found in self.spans.items():
            self.spans[layer] = [self._checked(raw) for raw in in_code_points(found, units)]
        if self.tokens is not None:
            tokens = in_code_points(self.tokens, units)
            self.tokens = [self._checked(raw) for raw in tokens if not text[raw.start : raw.end].isspace()]
            for before, after in pairwise(self.tokens):
                if after.start < before.end:
                    raise DataError(f"{self.source}: the token at {after.start} overlaps the previous token")

    def _checked(self, raw: RawSpan) -> RawSpan:
        """Return the trimmed span, or raise a `DataError` if it does not fit the text."""
        prefix = f"{raw.source or self.source}: the span {raw.start} to {raw.end} ({raw.label})"
        if problem := span_error(raw, self.text):
            raise DataError(f"{prefix} {problem}; {_OFFSETS_HINT}")
        if not raw.label.strip():
            raise DataError(f"{prefix} has no label")
        start, end = trimmed(self.text, raw.start, raw.end)
        return replace(raw, start=start, end=end, label=raw.label.strip())


def utf16_offsets(text: str) -> list[int]:
    """Return a table from each offset in code points to the offset in UTF-16 units, which JavaScript uses."""
    return list(accumulate((1 + (character > "\uffff") for character in text), initial=0))


def in_code_points(raw_spans: Iterable[RawSpan], units: Sequence[int] | None) -> list[RawSpan]:
    """Convert spans from UTF-16 units with the table from `utf16_offsets`. Without a table they are kept.

    An offset that is outside the text stays outside it.
    """
    if units is None:
        return list(raw_spans)
    return [
        replace(raw, start=min(raw.start, bisect_left(units, raw.start)), end=bisect_left(units, raw.end))
        for raw in raw_spans
    ]


def trimmed(text: str, start: int, end: int) -> tuple[int, int]:
    """Return the offsets of a part of `text` without the whitespace at its edges."""
    covered = text[start:end]
    start += len(covered) - len(covered.lstrip())
    return start, start + len(covered.strip())


def span_error(raw: RawSpan, text: str) -> str | None:
    """Return why a span does not fit `text`, to complete the sentence "the span ...", or None if it fits."""
    covered = text[raw.start : raw.end]
    if not 0 <= raw.start < raw.end <= len(text):
        return f"does not fit {len(text)} characters"
    if raw.text is not None and not _is_same_text(raw.text, covered):
        return f"covers {covered!r}, but its text is {raw.text!r}"
    return "covers only whitespace" if covered.isspace() else None


def _is_same_text(stated: str, covered: str) -> bool:
    """Return whether a span's stated text is the text that it covers, apart from what tools replace.

    Label Studio writes a line end as a backslash and an n, and PubTator writes a quote as a space.
    """
    return (
        stated == covered.replace("\n", "\\n")
        or stated.replace('"', " ").split() == covered.replace('"', " ").split()
    )


def add_words_and_spans(
    sentence: Sentence, words: Offsets, spans: Mapping[str, list[RawSpan]], warnings: WarningCollector
) -> None:
    """Set the tokens, offsets and spans of a sentence, converting character spans to token spans.

    Where a span starts or ends inside a word, the word is split there, so that no span is lost.

    Args:
        sentence: A sentence that has its `text` and `text_start`. It is written to.
        words: The (start, end) offsets of the words in the sentence's text.
        spans: The checked spans of each layer, with offsets that count from the start of the whole input.
        warnings: Receives warnings about split words and duplicate spans.
    """
    text, shift = sentence.text or "", sentence.text_start
    starts, ends = {start for start, _ in words}, {end for _, end in words}
    boundaries: set[int] = set()
    for raw in chain.from_iterable(spans.values()):
        start, end = raw.start - shift, raw.end - shift
        if start not in starts or end not in ends:
            boundaries.update((start, end))
            span = f"the span {raw.start} to {raw.end} ({raw.label}, {text[start:end]!r})"
            message = "an offset misses a token boundary, so the token is cut there"
            warnings.add(f"{raw.source or sentence.place}, {span}", message)
    words = _split_words_at(text, words, boundaries) if boundaries else words
    sentence.tokens = [text[start:end] for start, end in words]
    sentence.offsets = [(start + shift, end + shift) for start, end in words]
    first = [start for start, _ in sentence.offsets]
    for layer, found in spans.items():
        distinct = dict.fromkeys(
            sentence.span(bisect_left(first, m.start), bisect_left(first, m.end), m.label, m.confidence)
            for m in found
        )
        if len(distinct) < len(found):  # A duplicate would otherwise be a span nested in itself.
            warnings.add(sentence.place, "a span that is marked twice is read once")
        sentence.spans[layer] = in_order(distinct)


def _split_words_at(text: str, words: Offsets, boundaries: set[int]) -> Offsets:
    """Return the offsets of the words after splitting them at each of the `boundaries`.

    Text next to a boundary that is in no word becomes a token too.
    """
    starts, pieces = [start for start, _ in words], []
    for start, end in pairwise(sorted(boundaries.union(*words))):
        word = bisect_right(starts, start) - 1
        is_in_word = word >= 0 and start < words[word][1]
        if text[start:end].strip() and (is_in_word or start in boundaries or end in boundaries):
            pieces.append(trimmed(text, start, end))
    return pieces


def add_span_tags(sentence: Sentence, limits: Limits) -> None:
    """Give BIO tags to each layer of the sentence that has only spans, unless its spans cross."""
    limits.check(sentence)  # Check first, because the tags of nested spans take length x depth in memory.
    for layer, spans in sentence.spans.items():
        if layer not in sentence.tags and can_nest(spans):
            sentence.tags[layer] = BIO.write(spans, len(sentence))
