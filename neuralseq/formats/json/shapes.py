"""Where labelling tools put a record's text and spans, and how they spell a span."""

from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]

_EDGE_KEYS = (("start", "end"), ("start_offset", "end_offset"))
_LABEL_KEYS = ("label", "labels", "type", "entity_type")
_MODEL_VERSION = "neuralseq"
"""What marks a prediction in a Label Studio task as one that was written here."""


@dataclass(frozen=True, slots=True)
class Mark:
    """A span as a record has it, before its offsets are checked."""

    start: int
    end: int
    label: str
    text: str | None = None
    confidence: float | None = None
    suggestions: tuple[tuple[str, float], ...] = ()


def marks_of(item: Any) -> list[Mark] | None:
    """A mark for each of an item's labels, or None if it is no span."""
    details = item if isinstance(item, dict) else {}
    if details:
        keys = next((keys for keys in _EDGE_KEYS if keys[0] in item), _EDGE_KEYS[0])
        edges = item.get("span", [item.get(key) for key in keys])
        label = next((item[key] for key in _LABEL_KEYS if key in item), None)
        item = [*edges, label] if isinstance(edges, list) else None
    match item:
        # pandas writes a column of whole numbers as 0.0 once it has held a gap.
        case [int() | float() as start, int() | float() as end, label] if start % 1 == end % 1 == 0:
            # Early doccano exports have a label's number where later ones have its name.
            label = str(label) if "start_offset" in details and type(label) is int else label
            labels = label if isinstance(label, list) and details else [label]
            if labels and all(isinstance(name, str) for name in labels):
                text, confidence = details.get("text"), details.get("confidence", details.get("score"))
                text = text if isinstance(text, str) else None
                confidence = confidence if is_confidence(confidence) else None
                return [
                    Mark(int(start), int(end), name, text, confidence, _suggestions(details))
                    for name in labels
                ]
    return None


def _suggestions(details: Record) -> tuple[tuple[str, float], ...]:
    pairs = ((item.get("text"), item.get("probability")) for item in _objects(details.get("suggestions")))
    return tuple(
        (text, chance or 0.0) for text, chance in pairs if isinstance(text, str) and is_confidence(chance)
    )


def is_confidence(value: Any) -> bool:
    return isinstance(value, float) or value in (0, 1)


def as_record(value: Any) -> Any:
    """spaCy's training pair `[text, {"entities": ...}]` is read as one object."""
    match value:
        case [str(text), dict(annotations)]:
            return {"text": text, **annotations}
    return value


def raw_text(record: Record) -> str | None:
    """doccano once called it `data`, and Label Studio keeps it in `data` under any name."""
    data = record.get("data")
    candidates = [record.get("text"), data]
    if isinstance(data, dict):
        strings = [value for value in data.values() if isinstance(value, str)]
        candidates += [data.get("text"), *(strings if len(strings) == 1 else ())]
    return next((text for text in candidates if isinstance(text, str)), None)


def is_task(record: Record) -> bool:
    """Whether this is Label Studio's full JSON."""
    return "text" not in record and isinstance(record.get("data"), dict)


def is_minimal_task(record: Record) -> bool:
    """Whether this is Label Studio's JSON-MIN, which leaves its key out where nothing was marked."""
    return "annotation_id" in record


def task_annotations(task: Record) -> list[Record]:
    """Those that were not skipped, with any ground truth first; failing them, a prediction written here."""
    given = [item for item in _objects(task.get("annotations")) if not item.get("was_cancelled")]
    own = [item for item in _objects(task.get("predictions")) if item.get("model_version") == _MODEL_VERSION]
    return sorted(given, key=lambda item: not item.get("ground_truth")) or own[-1:]


def _is_span(region: Record) -> bool:
    """Kinds such as `hypertextlabels` count, so that they are refused rather than read as no entities."""
    value = region.get("value")
    return str(region.get("type")).endswith("labels") or (isinstance(value, dict) and "labels" in value)


def task_spans(annotation: Record) -> list[Any]:
    regions = filter(_is_span, _objects(annotation.get("result")))
    return [
        {**value, "score": region.get("score")} if isinstance(value := region.get("value"), dict) else region
        for region in regions
    ]


def set_task_spans(task: Record, marks: list[Mark]) -> None:
    """Replace the spans that reading would find. A task without any gets a prediction."""
    if not task_annotations(task):
        task["predictions"] = [*_objects(task.get("predictions")), {"model_version": _MODEL_VERSION}]
    annotation = task_annotations(task)[0]
    old = _objects(annotation.get("result"))
    example = next(filter(_is_span, old), {})
    names = {"from_name": example.get("from_name", "label"), "to_name": example.get("to_name", "text")}
    annotation["result"] = [region for region in old if not _is_span(region)] + [
        {**names, "type": "labels", "value": _with_labels(mark)}
        | ({} if mark.confidence is None else {"score": mark.confidence})
        for mark in marks
    ]


def spelt_like(record: Record, key: str, marks: list[Mark]) -> list[Any]:
    """Spans spelt as those under `key` are, or else as the tool that uses such a key spells them."""
    old = record.get(key) if isinstance(record.get(key), list) else None
    example = old[0] if old else _usual_example(record, key)
    if not isinstance(example, dict):
        return [[mark.start, mark.end, mark.label] for mark in marks]
    if "labels" in example:
        items = [_with_labels(mark) for mark in marks]
    else:
        start, end = _EDGE_KEYS["start_offset" in example]
        label = next((name for name in _LABEL_KEYS if name in example), "label")
        items = [{start: m.start, end: m.end, label: m.label, "text": m.text} for m in marks]
    if "id" in example:
        _number(items, marks, _objects(old))
    return [
        item if mark.confidence is None else {**item, "confidence": mark.confidence}
        for item, mark in zip(items, marks, strict=True)
    ]


def _usual_example(record: Record, key: str) -> Record | list[Any]:
    if is_minimal_task(record):
        return {"labels": []}
    if key == "annotations" or (key == "entities" and "relations" in record):
        return {"id": 0, "start_offset": 0}
    return [] if key in ("label", "labels", "entities") else {}


def _number(items: list[Record], marks: list[Mark], old: list[Record]) -> None:
    """A span that was there keeps its id, so that no relation comes to point at another span."""
    ids = {(m.start, m.end, m.label): item.get("id") for item in old for m in marks_of(item) or ()}
    first_free = 1 + max((number for number in ids.values() if isinstance(number, int)), default=-1)
    for new, (item, mark) in enumerate(zip(items, marks, strict=True), first_free):
        item["id"] = ids.get((mark.start, mark.end, mark.label), new)


def _with_labels(mark: Mark) -> Record:
    return {"start": mark.start, "end": mark.end, "text": mark.text, "labels": [mark.label]}


def _objects(value: Any) -> list[Record]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
