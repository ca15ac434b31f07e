"""Reads the spans of JSON records whose offsets count characters, as annotation tools export them."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.corpus.span import in_order
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector
from neuralseq.formats.json import schema
from neuralseq.formats.json.schema import RESERVED_KEYS, RawSpan, Record, is_layer_key, is_spans_key, layer_of

Offsets = list[tuple[int, int]]

_TOOL_KEYS = ("label", "labels", "ents", "annotations")
_OFFSETS_HINT = "in a record without a list of tokens, spans count characters, with the end exclusive"


@dataclass
class MarkedText:
    """A record's raw text and its spans, with offsets that have been checked and that count code points.

    Attributes:
        text: The raw text.
        words: The (start, end) offsets of the record's own tokens, or None if the text must be tokenised.
        spans: The spans of each layer.
        keys: The key of the record that holds each layer of `spans`.
        is_unknown: Whether the annotator skipped or rejected the record, so that its tags are unknown.
        is_utf16: Whether the record's offsets counted UTF-16 code units, and must be written back that way.
    """

    text: str
    words: Offsets | None
    spans: dict[str, list[RawSpan]]
    keys: dict[str, str]
    is_unknown: bool
    is_utf16: bool


def parse_marked_text(record: Record, location: str, warnings: WarningCollector) -> MarkedText | None:
    """Return the text and the character spans of a record, or None if its offsets count tokens.

    Offsets count characters if the record has raw text, and has either token objects or no tokens and no
    tree.

    Args:
        record: The JSON object.
        location: The file and line of the record, for messages.
        warnings: Receives warnings about converted offsets and ignored annotations.
    """
    text, tokens = schema.raw_text(record), record.get("tokens", record.get("words"))
    has_objects = bool(tokens) and isinstance(tokens, list) and all(isinstance(item, dict) for item in tokens)
    if text is None or not (has_objects or (tokens is None and not record.get("tree"))):
        return None
    lists, is_unknown = _span_lists(record, location, warnings)
    raw_spans = {layer: _parse_items(items, location) for layer, (_, items) in lists.items()}
    words = [_parse_token(item, location) for item in tokens or ()]
    is_utf16 = _is_utf16(text, [*words, *(raw for layer in raw_spans.values() for raw in layer)])
    if is_utf16:
        warnings.add(location, "the spans' texts show that offsets count UTF-16 units, which are converted")
        units = utf16_offsets(text)
        words = [_from_utf16(word, units) for word in words]
        raw_spans = {layer: [_from_utf16(raw, units) for raw in found] for layer, found in raw_spans.items()}
    return MarkedText(
        text,
        _token_offsets(words, text, location) if has_objects else None,
        {layer: [_trim(raw, text, location) for raw in found] for layer, found in raw_spans.items()},
        {layer: key for layer, (key, _) in lists.items()},
        is_unknown,
        is_utf16,
    )


def _span_lists(
    record: Record, location: str, warnings: WarningCollector
) -> tuple[dict[str, tuple[str, list[Any]]], bool]:
    """Return the key and the JSON items of each layer of spans, and whether the record's tags are unknown."""
    lists: dict[str, tuple[str, list[Any]]] = {}
    is_unknown = record.get("answer") in ("reject", "ignore")
    if schema.is_label_studio(record):
        annotations = schema.task_annotations(record)
        if len(annotations) > 1:
            warnings.add(location, "a task has several annotations; the ground truth or the first is read")
        if annotations:
            lists[DEFAULT_LAYER] = ("annotations", schema.task_spans(annotations[0]))
        is_unknown = "annotations" in record and not annotations
        record = {key: value for key, value in record.items() if key != "annotations"}
    for key, value in record.items():
        if key not in RESERVED_KEYS and _holds_spans(key, value):
            layer = DEFAULT_LAYER if key in _TOOL_KEYS else layer_of(key)
            other, items = lists.get(layer, (key, []))
            if items and value:
                raise DataError(f"{location}: {other!r} and {key!r} both give the layer {layer!r}")
            lists[layer] = (other, items) if items else (key, value)
    if not lists and schema.is_label_studio_min(record) and record["annotation_id"] not in (None, ""):
        lists[DEFAULT_LAYER] = ("label", [])
    elif not lists and record.get("answer") == "accept":
        lists[DEFAULT_LAYER] = ("spans", [])
    return lists, is_unknown


def _holds_spans(key: str, value: Any) -> bool:
    """Return whether a record's entry is a list of spans. For an empty list, the name of the key decides."""
    if not isinstance(value, list):
        return False
    if not value:
        return key in _TOOL_KEYS or is_spans_key(key) or key == "ner"
    if key in _TOOL_KEYS or is_layer_key(key):
        return any(isinstance(item, list | dict) for item in value)
    return all(map(schema.parse_spans, value))


def _parse_items(items: list[Any], location: str) -> list[RawSpan]:
    """Parse JSON items as spans, skipping those that an annotator rejected. Raise for a malformed item."""
    raw_spans = []
    for item in items:
        found = schema.parse_spans(item)
        if found is None:
            raise DataError(
                f"{location}: expected a span with a start, an end and a label, found {item!r:.200}"
            )
        if not (isinstance(item, dict) and item.get("answer") == "reject"):
            raw_spans += found
    return raw_spans


def _parse_token(item: Record, location: str) -> RawSpan:
    """Parse a token object as a span with the label "token", so that its offsets get the same checks."""
    found = schema.parse_spans({**item, "label": "token"})
    if found is None:
        raise DataError(f"{location}: expected a token with a start and an end, found {item!r:.200}")
    return found[0]


def utf16_offsets(text: str) -> list[int]:
    """Return a table from each offset in code points to the offset in UTF-16 units, which JavaScript uses."""
    return list(accumulate((1 + (character > "\uffff") for character in text), initial=0))


def _from_utf16(raw: RawSpan, units: list[int]) -> RawSpan:
    """Convert a span's offsets from UTF-16 units to code points, with the table from `utf16_offsets`."""
    return replace(raw, start=bisect_left(units, raw.start), end=bisect_left(units, raw.end))


def _is_utf16(text: str, raw_spans: Sequence[RawSpan]) -> bool:
    """Return whether the spans match their stated texts only if their offsets count UTF-16 units."""
    if all(_text_matches(raw, text) for raw in raw_spans) or max(text, default="") <= "\uffff":
        return False
    units = utf16_offsets(text)
    return all(raw.start >= 0 and _text_matches(_from_utf16(raw, units), text) for raw in raw_spans)


def _text_matches(raw: RawSpan, text: str) -> bool:
    """Return whether a span's offsets select its stated text, apart from spacing. True if none is stated."""
    if raw.text is None:
        return True
    covered = text[raw.start : raw.end]
    # Label Studio writes a line end within a span as a backslash and an n.
    is_same = raw.text.split() == covered.split() or raw.text == covered.replace("\n", "\\n")
    return is_same and raw.end <= len(text)


def _trim(raw: RawSpan, text: str, location: str) -> RawSpan:
    """Check a span against the raw text, and return it without whitespace at either end."""
    prefix = f"{location}: the span {raw.start} to {raw.end} ({raw.label})"
    covered = text[raw.start : raw.end]
    if not 0 <= raw.start < raw.end <= len(text):
        raise DataError(f"{prefix} does not fit {len(text)} characters; {_OFFSETS_HINT}")
    if not _text_matches(raw, text):
        raise DataError(f"{prefix} covers {covered!r}, but its text is {raw.text!r}; {_OFFSETS_HINT}")
    if covered.isspace():
        raise DataError(f"{prefix} covers only whitespace; {_OFFSETS_HINT}")
    start = raw.end - len(covered.lstrip())
    return replace(raw, start=start, end=start + len(covered.strip()))


def _token_offsets(tokens: list[RawSpan], text: str, location: str) -> Offsets:
    """Check a record's tokens and return their (start, end) offsets, skipping spaCy's whitespace tokens."""
    words = [_trim(token, text, location) for token in tokens if not text[token.start : token.end].isspace()]
    for before, after in pairwise(words):
        if after.start < before.end:
            raise DataError(f"{location}: the token at {after.start} overlaps the previous token")
    return [(word.start, word.end) for word in words]


def add_words_and_spans(
    sentence: Sentence, marked: MarkedText, words: Offsets, warnings: WarningCollector
) -> None:
    """Set the text, tokens, offsets and spans of a sentence, converting character spans to token spans.

    Where a span starts or ends inside a word, the word is split there, so that no span is lost.

    Args:
        sentence: The sentence to fill in. It is written to.
        marked: The raw text and its spans.
        words: The (start, end) character offsets of the words.
        warnings: Receives warnings about split words and duplicate spans.
    """
    text, raw_spans = marked.text, [raw for layer in marked.spans.values() for raw in layer]
    starts, ends = {start for start, _ in words}, {end for _, end in words}
    if missing := [raw for raw in raw_spans if raw.start not in starts or raw.end not in ends]:
        for raw in missing:
            span = f"the span {raw.start} to {raw.end} ({raw.label}, {text[raw.start : raw.end]!r})"
            warnings.add(
                f"{sentence.place}, {span}", "an offset misses a token boundary, so the token is cut there"
            )
        words = _split_words_at(text, words, missing)
    sentence.text, sentence.offsets = text, words
    sentence.tokens = [text[start:end] for start, end in words]
    first = [start for start, _ in words]
    for layer, found in marked.spans.items():
        spans = dict.fromkeys(
            sentence.span(bisect_left(first, m.start), bisect_left(first, m.end), m.label, m.confidence)
            for m in found
        )
        if len(spans) < len(found):  # A duplicate would otherwise be a span nested in itself.
            warnings.add(sentence.place, "a span that is marked twice is read once")
        sentence.spans[layer] = in_order(spans)


def _split_words_at(text: str, words: Offsets, raw_spans: list[RawSpan]) -> Offsets:
    """Return the offsets of the words after splitting them wherever a span starts or ends.

    Text next to a span boundary that is in no word becomes a token too.
    """
    starts = [start for start, _ in words]
    boundaries = {boundary for raw in raw_spans for boundary in (raw.start, raw.end)}
    pieces = []
    for start, end in pairwise(sorted(boundaries.union(*words))):
        word = bisect_right(starts, start) - 1
        is_in_word, covered = word >= 0 and start < words[word][1], text[start:end]
        if covered.strip() and (is_in_word or start in boundaries or end in boundaries):
            pieces.append((end - len(covered.lstrip()), start + len(covered.rstrip())))
    return pieces
