"""`Aligner`, which turns the marked texts of one file into tokenised sentences with spans."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from neuralseq.corpus.sentence import Sentence, Source
from neuralseq.formats.base import InputFile, OffsetUnit, WarningCollector
from neuralseq.formats.lines import setting
from neuralseq.formats.standoff.spans import (
    MarkedText,
    Offsets,
    RawSpan,
    add_span_tags,
    add_words_and_spans,
    in_code_points,
    span_error,
    trimmed,
    utf16_offsets,
)
from neuralseq.tokenizer.splitter import Splitter, WhitespaceSplitter

# The scripts that have no spaces between words: Thai, Lao, Myanmar, Khmer, kana and Han.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3041-\u30ff\u3400-\u9fff\uf900-\ufaff"
_UNSPACED += "\uff66-\uff9f\U00020000-\U0003ffff"
_UNSPACED_RUN = re.compile(f"[{_UNSPACED}]+")
_LONGER_THAN_A_WORD = re.compile(
    "[\u3041-\u3096\u3400-\u9fff]{12}|[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]{40}"
)
_ASTRAL = re.compile("[\U00010000-\U0010ffff]")
_LINE = re.compile("[^\r\n\ufeff][^\r\n]*")


class Aligner:
    """Aligns the character spans of one file with tokens.

    Two things are decided for the whole file, from the texts seen so far. One is whether offsets count code
    points or UTF-16 units. The other is whether the text lacks spaces between words, as Chinese does. Its
    characters are then the tokens, because tokens that were cut at the spans would give the spans away.

    Args:
        file: The input file, for its tokenizer, limits and unit of offsets.
        warnings: Receives warnings about converted or ambiguous offsets, and about split words.
    """

    def __init__(self, file: InputFile, warnings: WarningCollector) -> None:
        self._file, self._warnings = file, warnings
        self._splitter = file.splitter or Splitter()
        self._utf16_advantage = 0  # How many more edges of spans fit words as UTF-16 than as code points.
        self._by_characters = False

    def check(self, batch: Sequence[MarkedText], unit: OffsetUnit | None = None) -> None:
        """`convert` some texts in place. The unit of their offsets is detected, unless it is known."""
        unit = unit or self._file.offsets
        readings = [None if unit else _Readings.of(marked) for marked in batch]
        self._utf16_advantage += sum(reading.utf16_advantage for reading in readings if reading)
        for marked, reading in zip(batch, readings, strict=True):
            # Without readings the unit changes no span, but predicted spans are written back in it.
            is_utf16 = unit == "utf16" if unit else self._utf16_advantage > 0
            marked.convert(is_utf16=self._choose(reading, marked) if reading else is_utf16)
            self._by_characters |= self._file.splitter is None and _is_unspaced(marked)

    def _choose(self, readings: "_Readings", marked: MarkedText) -> bool:
        """Return whether the offsets of a text count UTF-16 units. Warn if they do, or if they may."""
        as_points, as_units = readings.code_points, readings.utf16
        if as_points is None or as_units is None:
            is_utf16 = as_units is not None
        else:
            is_utf16 = self._utf16_advantage > 0
            if not self._utf16_advantage and as_points != as_units:
                pair = next(pair for pair in zip(as_points, as_units, strict=True) if pair[0] != pair[1])
                first, second = (marked.text[start:end] for start, end in pair)
                self._warnings.add(
                    f"{marked.source} ({first!r} in code points, {second!r} in UTF-16)",
                    "offsets after an emoji fit both as code points and as UTF-16 units, and are read as "
                    f"code points; if they are UTF-16, give {setting('offsets', 'utf16')}",
                )
        if is_utf16:
            message = "the spans show that offsets count UTF-16 units, which are converted"
            self._warnings.add(
                str(marked.source), f"{message}; if not, give {setting('offsets', 'code_points')}"
            )
        return is_utf16

    def words(self, texts: Sequence[str]) -> list[Offsets]:
        """Return the (start, end) offsets of the tokens of each text."""
        found = self._splitter.words(texts) if texts else []
        return list(map(_characters, texts, found)) if self._by_characters else found

    def sentences(
        self,
        marked: MarkedText,
        source_at: Callable[[int], Source],
        *,
        is_one_sentence: bool = False,
        is_counted: bool = False,
    ) -> Iterator[Sentence]:
        """Check a text of any length, and yield its sentences. Their offsets count from its start.

        A line end always ends a sentence, and the tokenizer finds the others. No sentence ends inside a span.

        Args:
            marked: The text and its spans. It is converted in place.
            source_at: Returns the source of the sentence that starts at a character offset.
            is_one_sentence: Whether the file says that the text is one sentence.
            is_counted: Whether the reader has counted the offsets itself, so that they are in code points.
        """
        self.check([marked], "code_points" if is_counted else None)
        text, limits = marked.text, self._file.limits
        ranges = [trimmed(text, 0, len(text))] if is_one_sentence else self._sentence_ranges(text)
        ranges = _merged([*ranges, *((raw.start, raw.end) for raw in marked.all_spans())])
        sentences = [Sentence([], text=text[a:b], text_start=a, source=source_at(a)) for a, b in ranges]
        spans: list[dict[str, list[RawSpan]]] = [{layer: [] for layer in marked.spans} for _ in ranges]
        for layer, found in marked.spans.items():
            for raw in found:
                spans[bisect_right(ranges, (raw.start, len(text))) - 1][layer].append(raw)
        for sentence in sentences:
            limits.check_text(sentence.text or "", sentence.source)
        all_words = self.words([sentence.text or "" for sentence in sentences])
        for sentence, words, own in zip(sentences, all_words, spans, strict=True):
            add_words_and_spans(sentence, words, own, self._warnings)
            add_span_tags(sentence, limits)
            if sentence.tokens:
                yield sentence

    def _sentence_ranges(self, text: str) -> Offsets:
        """Return the offsets of the sentences of each line. Text that is split at spaces has one a line."""
        lines = list(_LINE.finditer(text))
        if isinstance(self._splitter, WhitespaceSplitter):
            return [trimmed(text, *line.span()) for line in lines]
        return [
            (line.start() + a, line.start() + b)
            for line in lines
            for a, b in self._splitter.sentences(line[0])
        ]


class _Readings:
    """The two ways to read the offsets of a text that has characters beyond U+FFFF, such as emoji.

    Attributes:
        code_points: The offsets of the spans if they count code points, or None if they cannot.
        utf16: The same if they count UTF-16 units, converted to code points.
        utf16_advantage: The evidence for UTF-16, which is negative if it is for code points.
    """

    def __init__(self, text: str, raw_spans: list[RawSpan]) -> None:
        units = utf16_offsets(text)
        halves = {offset for raw in raw_spans for offset in (raw.start, raw.end)}.difference(units)
        self.code_points = _fitted(text, raw_spans)
        self.utf16 = None if halves else _fitted(text, in_code_points(raw_spans, units))
        self.utf16_advantage = 0
        for sign, offsets in ((1, self.code_points), (-1, self.utf16)):
            edges = (_is_inside_word(text, edge) for span in offsets or () for edge in span)
            self.utf16_advantage += sign * (2 * len(raw_spans) + 1 if offsets is None else sum(edges))

    @classmethod
    def of(cls, marked: MarkedText) -> "_Readings | None":
        """Return the readings of a text, or None if no offset lies after a character beyond U+FFFF."""
        if not (astral := _ASTRAL.search(marked.text)):
            return None
        tokens = (
            raw for raw in marked.tokens or () if not (raw.text or marked.text[raw.start : raw.end]).isspace()
        )
        raw_spans = [raw for raw in (*tokens, *marked.all_spans()) if raw.end > astral.start()]
        return cls(marked.text, raw_spans) if raw_spans else None


def _fitted(text: str, raw_spans: list[RawSpan]) -> Offsets | None:
    """Return the trimmed offsets of the spans, or None if any of them does not fit the text."""
    if any(span_error(raw, text) for raw in raw_spans):
        return None
    return [trimmed(text, raw.start, raw.end) for raw in raw_spans]


def _is_inside_word(text: str, offset: int) -> bool:
    """Return whether an offset lies between two letters or digits of a script that has spaces."""
    pair = text[max(0, offset - 1) : offset + 1]
    is_alphanumeric = all(unicodedata.category(character)[0] in "LMN" for character in pair)
    return len(pair) == 2 and is_alphanumeric and not _UNSPACED_RUN.search(pair)


def _is_unspaced(marked: MarkedText) -> bool:
    """Return whether an annotated text shows that it has no spaces between its words."""
    if not marked.spans or marked.tokens is not None or marked.text.isascii():
        return False
    pairs = (marked.text[edge - 1 : edge + 1] for raw in marked.all_spans() for edge in (raw.start, raw.end))
    is_cut = any(len(pair) == 2 and _UNSPACED_RUN.fullmatch(pair) for pair in pairs)
    return is_cut or bool(_LONGER_THAN_A_WORD.search(marked.text))


def _characters(text: str, words: Offsets) -> Offsets:
    """Split the words so that each character of an unspaced script is a token, with its combining marks."""
    pieces: Offsets = []
    for start, end in words:
        cuts = {
            cut
            for run in _UNSPACED_RUN.finditer(text, start, end)
            for cut in range(run.start(), run.end() + 1)
        }
        inner = (cut for cut in cuts if start < cut < end and unicodedata.category(text[cut])[0] != "M")
        pieces += pairwise([start, *sorted(inner), end])
    return pieces


def _merged(ranges: Offsets) -> Offsets:
    """Return the ranges in order, with those that overlap joined and without empty ones."""
    merged: Offsets = []
    for start, end in sorted(ranges):
        if merged and start < merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        elif start < end:
            merged.append((start, end))
    return merged
