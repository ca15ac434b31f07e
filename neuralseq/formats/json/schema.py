"""The keys of a JSON record, and the shapes that spans have in the exports of annotation tools.

The tools are doccano, Prodigy, spaCy and Label Studio. Label Studio calls a record a task, and a span a
region.
"""

import re
from dataclasses import dataclass, field
from typing import Any

from neuralseq.corpus.sentence import DEFAULT_LAYER
from neuralseq.errors import DataError
from neuralseq.formats.standoff.spans import RawSpan

SPANS_SUFFIX = "_spans"
DOCUMENT, MULTIWORD_TOKENS = "document", "multiword_tokens"
RESERVED_KEYS = (
    *("tokens", "words", "text", "offsets", "text_start", "heads", "relations"),
    *("confidences", "certainty", "k_best", "entropies", MULTIWORD_TOKENS),
)
_DEFAULT_LAYER_KEYS = ("tags", "spans", "entities")
_LAYER_KEY = re.compile(r"(\w+_)?(tags?|spans)|entities|ner|[ux]?pos")

Record = dict[str, Any]

_OFFSET_KEYS = (("start", "end"), ("start_offset", "end_offset"))
LABEL_KEYS = ("label", "labels", "type", "entity_type", "label_type", "category", "tag", "entity")
TOOL_KEYS = ("label", "labels", "ents", "annotations")
"""The keys under which annotation tools keep the spans of the layer `tag`."""
_MODEL_VERSION = "neuralseq"
"""The `model_version` of the predictions that this package writes into a Label Studio task."""


# Keys


@dataclass
class LayerKeys:
    """The keys under which one record stores its layers: `tags` and `spans` each map a layer to its key."""

    tags: dict[str, str] = field(default_factory=dict)
    spans: dict[str, str] = field(default_factory=dict)


def layer_of(key: str) -> str:
    """Return the name of the layer that a key holds: `ner` for `ner_spans`, or `tag` for `entities`."""
    return DEFAULT_LAYER if key in _DEFAULT_LAYER_KEYS else key.removesuffix(SPANS_SUFFIX)


def is_layer_key(key: str) -> bool:
    """Return whether a key, such as `ner` or `pos_tags`, is expected to hold a layer.

    A malformed list under such a key is reported. Under any other key it is the user's own data.
    """
    return bool(_LAYER_KEY.fullmatch(key))


def is_spans_key(key: str) -> bool:
    """Return whether the name of a key says that it holds spans."""
    return key.endswith(("spans", "entities"))


def raw_text(record: Record) -> str | None:
    """Return the raw text of a record, or None.

    It is usually under `text`. Old doccano exports have it under `data`, and Label Studio has it inside
    `data` under any name.
    """
    data = record.get("data")
    candidates = [record.get("text"), data]
    if isinstance(data, dict):
        strings = [value for value in data.values() if isinstance(value, str)]
        candidates += [data.get("text"), *(strings if len(strings) == 1 else ())]
    return next((text for text in candidates if isinstance(text, str)), None)


def raw_tokens(record: Record) -> Any:
    """Return the unchecked value that a record has under `tokens` or else `words`, or None."""
    return record.get("tokens", record.get("words"))


def is_list_of(value: Any, *types: type) -> bool:
    """Return whether `value` is a list whose items have exactly these types, so that a bool is not an int."""
    return isinstance(value, list) and all(type(item) in types for item in value)


def objects(value: Any) -> list[Record]:
    """Return the JSON objects in a list, or an empty list if `value` is not a list."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


# Reading spans


def parse_spans(item: Any) -> list[RawSpan] | None:
    """Parse one JSON item as a span, and return a `RawSpan` for each of its labels.

    The item is `[start, end, label]`, or an object with the keys of any supported tool. For anything else the
    result is None.
    """
    details = item if isinstance(item, dict) else {}
    if details:
        keys = next((keys for keys in _OFFSET_KEYS if keys[0] in item), _OFFSET_KEYS[0])
        offsets = item.get("span", [item.get(key) for key in keys])
        label = next((item[key] for key in LABEL_KEYS if key in item), None)
        item = [*offsets, label] if isinstance(offsets, list) else None
    match item:
        # pandas writes whole numbers as floats, such as 0.0, if their column has had a missing value.
        case [int() | float() as start, int() | float() as end, label] if start % 1 == end % 1 == 0:
            # Early doccano exports have a label's number where later ones have its name.
            label = str(label) if "start_offset" in details and type(label) is int else label
            labels = label if isinstance(label, list) and details else [label]
            if labels and all(isinstance(name, str) for name in labels):
                text, confidence = details.get("text"), details.get("confidence", details.get("score"))
                text = text if isinstance(text, str) else None
                confidence = confidence if is_confidence(confidence) else None
                return [
                    RawSpan(
                        int(start), int(end), name.strip() or name, text, confidence, _suggestions(details)
                    )
                    for name in labels
                ]
    return None


def require_spans(item: Any, location: object) -> list[RawSpan]:
    """Parse one JSON item like `parse_spans`, but raise a `DataError` at `location` if it is not a span."""
    if (found := parse_spans(item)) is None:
        raise DataError(f"{location}: expected a span with a start, an end and a label, found {item!r:.200}")
    return found


def _suggestions(details: Record) -> tuple[tuple[str, float], ...]:
    """Return the (text, probability) pairs under a span's `suggestions` key, skipping malformed ones."""
    pairs = ((item.get("text"), item.get("probability")) for item in objects(details.get("suggestions")))
    return tuple(
        (text, probability or 0.0)
        for text, probability in pairs
        if isinstance(text, str) and is_confidence(probability)
    )


def is_confidence(value: Any) -> bool:
    """Return whether a JSON value can be a confidence: a float, or the integer 0 or 1."""
    return isinstance(value, float) or value in (0, 1)


# Label Studio


def is_label_studio(record: Record) -> bool:
    """Return whether a record is a task in Label Studio's full JSON export."""
    return "text" not in record and isinstance(record.get("data"), dict)


def is_label_studio_min(record: Record) -> bool:
    """Return whether a record is in Label Studio's JSON-MIN, which has no key for spans if there are none."""
    return "annotation_id" in record


def task_annotations(task: Record) -> list[Record]:
    """Return the annotations of a Label Studio task that were not skipped, with any ground truth first.

    If there are none, the list holds the last prediction that this package wrote, if any.
    """
    given = [item for item in objects(task.get("annotations")) if not item.get("was_cancelled")]
    own = [item for item in objects(task.get("predictions")) if item.get("model_version") == _MODEL_VERSION]
    return sorted(given, key=lambda item: not item.get("ground_truth")) or own[-1:]


def _is_span_region(region: Record) -> bool:
    """Return whether a Label Studio region is a labelled span.

    Unsupported types such as `hypertextlabels` count too, so that they raise an error and are not read as "no
    entities".
    """
    value = region.get("value")
    return str(region.get("type")).endswith("labels") or (isinstance(value, dict) and "labels" in value)


def task_spans(annotation: Record) -> list[Any]:
    """Return the span regions of a Label Studio annotation, as items that `parse_spans` accepts."""
    regions = filter(_is_span_region, objects(annotation.get("result")))
    return [
        {**value, "score": region.get("score")} if isinstance(value := region.get("value"), dict) else region
        for region in regions
    ]


def set_task_spans(task: Record, raw_spans: list[RawSpan]) -> None:
    """Replace the spans of the task's first annotation in place, or add a prediction if it has none."""
    if not task_annotations(task):
        task["predictions"] = [*objects(task.get("predictions")), {"model_version": _MODEL_VERSION}]
    annotation = task_annotations(task)[0]
    old = objects(annotation.get("result"))
    example = next(filter(_is_span_region, old), {})
    names = {"from_name": example.get("from_name", "label"), "to_name": example.get("to_name", "text")}
    annotation["result"] = [region for region in old if not _is_span_region(region)] + [
        {**names, "type": "labels", "value": _label_studio_span(raw)}
        | ({} if raw.confidence is None else {"score": raw.confidence})
        for raw in raw_spans
    ]


def _label_studio_span(raw: RawSpan) -> Record:
    """Return a span as the JSON object that Label Studio uses."""
    return {"start": raw.start, "end": raw.end, "text": raw.text, "labels": [raw.label]}


# Writing spans


def format_spans(record: Record, key: str, raw_spans: list[RawSpan]) -> list[Any]:
    """Return spans as JSON items, in the same shape as the spans that `record[key]` holds.

    If it holds none, the shape is that of the annotation tool that uses this key.
    """
    old = record.get(key) if isinstance(record.get(key), list) else None
    example = old[0] if old else _default_example(record, key)
    if not isinstance(example, dict):
        return [[raw.start, raw.end, raw.label] for raw in raw_spans]
    if "labels" in example:
        items = [_label_studio_span(raw) for raw in raw_spans]
    else:
        start, end = _OFFSET_KEYS["start_offset" in example]
        label = next((name for name in LABEL_KEYS if name in example), "label")
        items = [{start: raw.start, end: raw.end, label: raw.label, "text": raw.text} for raw in raw_spans]
    if "id" in example:
        _assign_ids(items, raw_spans, objects(old))
    return [
        item if raw.confidence is None else {**item, "confidence": raw.confidence}
        for item, raw in zip(items, raw_spans, strict=True)
    ]


def _default_example(record: Record, key: str) -> Record | list[Any]:
    """Return a stand-in span with the shape that is usual under `key`: a list for triples, or an object."""
    if is_label_studio_min(record):
        return {"labels": []}
    if key == "annotations" or (key == "entities" and "relations" in record):
        return {"id": 0, "start_offset": 0}
    return [] if key in ("label", "labels", "entities") else {}


def _assign_ids(items: list[Record], raw_spans: list[RawSpan], old: list[Record]) -> None:
    """Set the `id` of each JSON item in place. `raw_spans` are the same spans, in the same order.

    A span that is among the `old` items keeps its id, so that no relation ends up pointing at another span.
    """
    ids = {(raw.start, raw.end, raw.label): item.get("id") for item in old for raw in parse_spans(item) or ()}
    first_free = 1 + max((number for number in ids.values() if isinstance(number, int)), default=-1)
    for new, (item, raw) in enumerate(zip(items, raw_spans, strict=True), first_free):
        item["id"] = ids.get((raw.start, raw.end, raw.label), new)
