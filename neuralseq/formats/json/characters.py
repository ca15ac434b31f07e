"""Reads the spans of JSON records whose offsets count characters, as annotation tools export them."""

from dataclasses import dataclass, field
from typing import Any

from neuralseq.corpus.sentence import DEFAULT_LAYER, Source
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector
from neuralseq.formats.json import schema
from neuralseq.formats.json.schema import (
    RESERVED_KEYS,
    TOOL_KEYS,
    Record,
    is_layer_key,
    is_spans_key,
    layer_of,
)
from neuralseq.formats.standoff.spans import MarkedText, RawSpan


@dataclass
class MarkedRecord(MarkedText):
    """A record's raw text and its spans.

    Attributes:
        keys: The key of the record that holds each layer of `spans`.
        is_unknown: Whether the annotator skipped or rejected the record, so that its tags are unknown.
    """

    keys: dict[str, str] = field(default_factory=dict)
    is_unknown: bool = False


def parse_marked_text(record: Record, source: Source, warnings: WarningCollector) -> MarkedRecord | None:
    """Return the text and the unchecked character spans of a record, or None if its offsets count tokens.

    Offsets count characters if the record has raw text, and has either token objects or no tokens and no
    tree.

    Args:
        record: The JSON object.
        source: Where the record was read.
        warnings: Receives warnings about ignored annotations.
    """
    text, tokens, location = schema.raw_text(record), schema.raw_tokens(record), str(source)
    has_objects = bool(tokens) and schema.is_list_of(tokens, dict)
    if text is None or not (has_objects or (tokens is None and not record.get("tree"))):
        return None
    lists, is_unknown = _span_lists(record, location, warnings)
    return MarkedRecord(
        text,
        {layer: _parse_items(items, location) for layer, (_, items) in lists.items()},
        source,
        [_parse_token(item, location) for item in tokens] if has_objects else None,
        keys={layer: key for layer, (key, _) in lists.items()},
        is_unknown=is_unknown,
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
            layer = DEFAULT_LAYER if key in TOOL_KEYS else layer_of(key)
            other, items = lists.get(layer, (key, []))
            if items and value:
                raise DataError(f"{location}: {other!r} and {key!r} both give the layer {layer!r}")
            lists[layer] = (other, items) if items else (key, value)
        elif key in (*TOOL_KEYS, "annotation") and value and isinstance(value, dict):
            warnings.add(location, f"{key!r} is not a list of spans, so it is not read")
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
        return key in TOOL_KEYS or is_spans_key(key) or key == "ner"
    if key in TOOL_KEYS or is_layer_key(key):
        return any(isinstance(item, list | dict) for item in value)
    return all(map(schema.parse_spans, value))


def _parse_items(items: list[Any], location: str) -> list[RawSpan]:
    """Parse JSON items as spans, skipping those that an annotator rejected. Raise for a malformed item."""
    raw_spans = []
    for item in items:
        found = schema.require_spans(item, location)
        if not (isinstance(item, dict) and item.get("answer") == "reject"):
            raw_spans += found
    return raw_spans


def _parse_token(item: Record, location: str) -> RawSpan:
    """Parse a token object as a span with the label "token", so that its offsets get the same checks."""
    found = schema.parse_spans({**item, "label": "token"})
    if found is None:
        raise DataError(f"{location}: expected a token with a start and an end, found {item!r:.200}")
    return found[0]
