"""Records whose spans count characters, as labelling tools export them."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.corpus.span import in_order
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector
from neuralseq.formats.json import shapes
from neuralseq.formats.json.keys import RESERVED_KEYS, is_layer_key, is_spans_key, layer_of
from neuralseq.formats.json.shapes import Mark, Record

Ranges = list[tuple[int, int]]

_TOOLS_KEYS = ("label", "labels", "ents", "annotations")
_RULE = "in a record without a list of tokens, spans count characters, with the end exclusive"


@dataclass
class Marked:
    """A record's text and spans, with offsets that have been checked and count code points.

    Attributes:
        words: The record's own tokens, if it has them.
        keys: The key that holds each layer of `marks`.
        is_unknown: Whether the annotator skipped or rejected the record.
    """

    text: str
    words: Ranges | None
    marks: dict[str, list[Mark]]
    keys: dict[str, str]
    is_unknown: bool
    is_utf16: bool


def marked_text(record: Record, place: str, notes: WarningCollector) -> Marked | None:
    """None for a record whose spans count tokens."""
    text, tokens = shapes.raw_text(record), record.get("tokens", record.get("words"))
    has_objects = bool(tokens) and isinstance(tokens, list) and all(isinstance(item, dict) for item in tokens)
    if text is None or not (has_objects or (tokens is None and not record.get("tree"))):
        return None
    lists, is_unknown = _span_lists(record, place, notes)
    marks = {layer: _marks(items, place) for layer, (_, items) in lists.items()}
    words = [_token(item, place) for item in tokens or ()]
    is_utf16 = _is_utf16(text, [*words, *(mark for layer in marks.values() for mark in layer)])
    if is_utf16:
        notes.add(place, "the offsets count UTF-16 units, as the texts of the spans show, and are converted")
        units = utf16_offsets(text)
        words = [_from_utf16(word, units) for word in words]
        marks = {layer: [_from_utf16(mark, units) for mark in found] for layer, found in marks.items()}
    return Marked(
        text,
        _ranges(words, text, place) if has_objects else None,
        {layer: [_trimmed(mark, text, place) for mark in found] for layer, found in marks.items()},
        {layer: key for layer, (key, _) in lists.items()},
        is_unknown,
        is_utf16,
    )


def _span_lists(
    record: Record, place: str, notes: WarningCollector
) -> tuple[dict[str, tuple[str, list[Any]]], bool]:
    """Each layer's key and items, and whether they are to be disregarded."""
    lists: dict[str, tuple[str, list[Any]]] = {}
    is_unknown = record.get("answer") in ("reject", "ignore")
    if shapes.is_task(record):
        annotations = shapes.task_annotations(record)
        if len(annotations) > 1:
            notes.add(place, "of a task's several annotations, the ground truth or else the first is read")
        if annotations:
            lists[DEFAULT_LAYER] = ("annotations", shapes.task_spans(annotations[0]))
        is_unknown = "annotations" in record and not annotations
        record = {key: value for key, value in record.items() if key != "annotations"}
    for key, value in record.items():
        if key not in RESERVED_KEYS and _holds_spans(key, value):
            layer = DEFAULT_LAYER if key in _TOOLS_KEYS else layer_of(key)
            other, items = lists.get(layer, (key, []))
            if items and value:
                raise DataError(f"{place}: {other!r} and {key!r} both give the layer {layer!r}")
            lists[layer] = (other, items) if items else (key, value)
    if not lists and shapes.is_minimal_task(record) and record["annotation_id"] not in (None, ""):
        lists[DEFAULT_LAYER] = ("label", [])
    elif not lists and record.get("answer") == "accept":
        lists[DEFAULT_LAYER] = ("spans", [])
    return lists, is_unknown


def _holds_spans(key: str, value: Any) -> bool:
    if not isinstance(value, list):
        return False
    if not value:
        return key in _TOOLS_KEYS or is_spans_key(key) or key == "ner"
    if key in _TOOLS_KEYS or is_layer_key(key):
        return any(isinstance(item, list | dict) for item in value)
    return all(map(shapes.marks_of, value))


def _marks(items: list[Any], place: str) -> list[Mark]:
    marks = []
    for item in items:
        found = shapes.marks_of(item)
        if found is None:
            raise DataError(f"{place}: expected a span with a start, an end and a label, found {item!r:.200}")
        if not (isinstance(item, dict) and item.get("answer") == "reject"):
            marks += found
    return marks


def _token(item: Record, place: str) -> Mark:
    found = shapes.marks_of({**item, "label": "token"})
    if found is None:
        raise DataError(f"{place}: expected a token with a start and an end, found {item!r:.200}")
    return found[0]


def utf16_offsets(text: str) -> list[int]:
    """For each offset in code points, the same in the units that JavaScript counts."""
    return list(accumulate((1 + (character > "\uffff") for character in text), initial=0))


def _from_utf16(mark: Mark, units: list[int]) -> Mark:
    return replace(mark, start=bisect_left(units, mark.start), end=bisect_left(units, mark.end))


def _is_utf16(text: str, marks: Sequence[Mark]) -> bool:
    if all(_agrees(mark, text) for mark in marks) or max(text, default="") <= "\uffff":
        return False
    units = utf16_offsets(text)
    return all(mark.start >= 0 and _agrees(_from_utf16(mark, units), text) for mark in marks)


def _agrees(mark: Mark, text: str) -> bool:
    if mark.text is None:
        return True
    covered = text[mark.start : mark.end]
    # Label Studio writes a line end within a span as a backslash and an n.
    is_same = mark.text.split() == covered.split() or mark.text == covered.replace("\n", "\\n")
    return is_same and mark.end <= len(text)


def _trimmed(mark: Mark, text: str, place: str) -> Mark:
    prefix = f"{place}: the span {mark.start} to {mark.end} ({mark.label})"
    covered = text[mark.start : mark.end]
    if not 0 <= mark.start < mark.end <= len(text):
        raise DataError(f"{prefix} does not fit {len(text)} characters; {_RULE}")
    if not _agrees(mark, text):
        raise DataError(f"{prefix} covers {covered!r}, but its text is {mark.text!r}; {_RULE}")
    if covered.isspace():
        raise DataError(f"{prefix} covers only blanks; {_RULE}")
    start = mark.end - len(covered.lstrip())
    return replace(mark, start=start, end=start + len(covered.strip()))


def _ranges(tokens: list[Mark], text: str, place: str) -> Ranges:
    """spaCy makes tokens of line ends and runs of spaces, which are no words."""
    words = [_trimmed(token, text, place) for token in tokens if not text[token.start : token.end].isspace()]
    for before, after in pairwise(words):
        if after.start < before.end:
            raise DataError(f"{place}: the token at {after.start} starts before the one before it has ended")
    return [(word.start, word.end) for word in words]


def add_words_and_spans(sentence: Sentence, marked: Marked, words: Ranges, notes: WarningCollector) -> None:
    """Where a span starts or ends inside a word, the word is cut there, so that no span is lost."""
    text, marks = marked.text, [mark for layer in marked.marks.values() for mark in layer]
    starts, ends = {start for start, _ in words}, {end for _, end in words}
    if missing := [mark for mark in marks if mark.start not in starts or mark.end not in ends]:
        for mark in missing:
            span = f"the span {mark.start} to {mark.end} ({mark.label}, {text[mark.start : mark.end]!r})"
            notes.add(
                f"{sentence.place}, {span}", "an offset misses a token boundary, so the token is cut there"
            )
        words = _cut(text, words, missing)
    sentence.text, sentence.offsets = text, words
    sentence.tokens = [text[start:end] for start, end in words]
    first = [start for start, _ in words]
    for layer, found in marked.marks.items():
        spans = dict.fromkeys(
            sentence.span(bisect_left(first, m.start), bisect_left(first, m.end), m.label, m.confidence)
            for m in found
        )
        if len(spans) < len(found):  # Kept, it would be a span nested in itself.
            notes.add(sentence.place, "a span that is marked twice is read once")
        sentence.spans[layer] = in_order(spans)


def _cut(text: str, words: Ranges, marks: list[Mark]) -> Ranges:
    """The words in pieces. A span's edge that is in no word gets a token too."""
    starts = [start for start, _ in words]
    edges = {edge for mark in marks for edge in (mark.start, mark.end)}
    pieces = []
    for start, end in pairwise(sorted(edges.union(*words))):
        word = bisect_right(starts, start) - 1
        is_in_word, covered = word >= 0 and start < words[word][1], text[start:end]
        if covered.strip() and (is_in_word or start in edges or end in edges):
            pieces.append((end - len(covered.lstrip()), start + len(covered.rstrip())))
    return pieces
