"""Converts the JSON of other tools to the usual record, which has a `text` and a list of spans."""

from typing import Any

from neuralseq.errors import DataError
from neuralseq.formats.json.schema import LABEL_KEYS, TOOL_KEYS, Record, raw_text

_TEXT_KEYS = ("content", "sentence", "originalText", "utterance")
_SPAN_LISTS = (*TOOL_KEYS, "entities", "spans")
# LUIS has `startPos`. With the others, corpora differ in whether the end is inclusive.
_OFFSET_KEYS = (
    *(("start", "end"), ("begin", "end"), ("start_idx", "end_idx"), ("start_index", "end_index")),
    *(
        ("startIndex", "endIndex"),
        ("start_pos", "end_pos"),
        ("startPos", "endPos"),
        ("start_char", "end_char"),
    ),
)
_WRAPPER_DEPTH = 2


def unwrap(value: Any, location: object) -> list[Any] | None:
    """Return the records that an object wraps, as in `{"classes": [...], "annotations": [...]}`, or None.

    Raises:
        DataError: If the object has several lists of records. They may be splits, which must not be mixed.
    """
    if not isinstance(value, dict) or _has_sentence(value):
        return None
    lists = _record_lists(value, _WRAPPER_DEPTH)
    if len(lists) > 1:
        raise DataError(f"{location}: {' and '.join(map(repr, lists))} hold records; give each its own file")
    return next(iter(lists.values()), None)


def _record_lists(wrapper: Record, depth: int) -> dict[str, list[Any]]:
    """Return the lists of records in an object by their keys, looking `depth` levels of objects deep."""
    lists: dict[str, list[Any]] = {}
    for key, value in wrapper.items():
        if isinstance(value, dict) and depth > 1:
            lists |= {f"{key}.{inner}": items for inner, items in _record_lists(value, depth - 1).items()}
        # The NER Annotator writes null for a text that was skipped.
        elif isinstance(value, list) and (items := [item for item in value if item is not None]):
            first = as_record(items[0])
            if isinstance(first, dict) and _has_sentence(first) and not _has_offsets(first):
                lists[key] = items
    return lists


def _has_sentence(record: Record) -> bool:
    """Return whether an object has a text, tokens or a tree."""
    has_text = raw_text(record) is not None or any(isinstance(record.get(key), str) for key in _TEXT_KEYS)
    return has_text or any(key in record for key in ("tokens", "words", "tree"))


def _has_offsets(item: Record) -> bool:
    """Return whether an object has a start and an end, and no spans, which makes it a span itself."""
    return any(a in item and b in item for a, b in _OFFSET_KEYS) and not item.keys() & {"entities", "spans"}


def as_record(value: Any) -> Any:
    """Return a JSON value as the usual record. A value that is usual already, or unknown, is not changed."""
    match value:
        case [str(text), dict(annotations)]:  # spaCy's training pair.
            value = {"text": text, **annotations}
    if not isinstance(value, dict) or "tokens" in value or "words" in value or "tree" in value:
        return value
    if raw_text(value) is None:
        name = next((key for key in _TEXT_KEYS if isinstance(value.get(key), str)), None)
        value = {"text" if key == name else key: item for key, item in value.items()}
    if not isinstance(text := value.get("text"), str):
        return value
    record = {key: _usual_spans(item, text) if key in _SPAN_LISTS else item for key, item in value.items()}
    if "label" not in record and (spans := _dataturks_spans(record.get("annotation"), text)) is not None:
        record = {key: item for key, item in record.items() if key != "annotation"} | {"label": spans}
    return record


def _usual_spans(value: Any, text: str) -> Any:
    """Return the value of a key that holds spans, with each span in the usual shape."""
    if isinstance(value, list):
        return [_usual_span(item, text) if isinstance(item, dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    spans = []
    for label, mentions in value.items():  # CLUENER has {label: {text: [[start, inclusive end], ...]}}.
        if not isinstance(mentions, dict) or not all(isinstance(pairs, list) for pairs in mentions.values()):
            return value
        for mention, pairs in mentions.items():
            for pair in pairs:
                if not isinstance(pair, list) or len(pair) != 2:
                    return value
                spans.append(
                    _usual_span({"start": pair[0], "end": pair[1], "label": label, "text": mention}, text)
                )
    return spans


def _usual_span(item: Record, text: str) -> Record:
    """Return a span object with the keys `start` and `end`, and with an exclusive end.

    An end is inclusive if the object quotes the text up to it, under any key but that of its label.
    """
    keys = next((keys for keys in _OFFSET_KEYS if all(type(item.get(key)) is int for key in keys)), None)
    if keys is None:
        return item
    start, end = item[keys[0]], item[keys[1]]
    label = next((key for key in LABEL_KEYS if key in item), None)
    quotes = [value for key, value in item.items() if key != label and isinstance(value, str) and value]
    is_inclusive = keys[0] == "startPos" or text[start : end + 1] in quotes
    end += is_inclusive and text[start:end] not in quotes and end < len(text)
    return {key: value for key, value in item.items() if key not in keys} | {"start": start, "end": end}


def _dataturks_spans(annotations: Any, text: str) -> list[Record] | None:
    """Return the spans of Dataturks' `annotation`, whose items have `label` and `points`, or else None."""
    if not isinstance(annotations, list):
        return None
    spans = []
    for item in annotations:
        points = item.get("points") if isinstance(item, dict) else None
        if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
            return None
        spans += [_usual_span({**point, "label": item.get("label")}, text) for point in points]
    return spans
