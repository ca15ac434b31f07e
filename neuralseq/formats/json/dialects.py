"""Converts the JSON of other tools to the usual record, which has `tokens` or a `text`, and its layers."""

from collections.abc import Iterator, Sequence
from typing import Any

from neuralseq.corpus.partial import UNKNOWN
from neuralseq.errors import DataError
from neuralseq.formats.json.schema import (
    LABEL_KEYS,
    TOOL_KEYS,
    Record,
    is_layer_key,
    is_list_of,
    objects,
    parse_spans,
    raw_text,
    raw_tokens,
)

_TEXT_KEYS = ("content", "sentence", "originalText", "utterance")
_TOKEN_KEYS = ("sentence", "token", "text")
_SPAN_LISTS = (*TOOL_KEYS, "entities", "spans")
# LUIS has `startPos`. With the others, corpora differ in whether the end is inclusive.
_OFFSET_KEYS = (
    ("start", "end"),
    ("begin", "end"),
    ("start_idx", "end_idx"),
    ("start_index", "end_index"),
    ("startIndex", "endIndex"),
    ("start_pos", "end_pos"),
    ("startPos", "endPos"),
    ("start_char", "end_char"),
)
_WRAPPER_DEPTH = 2
# With inclusive ends, a span of one token ends where it starts. A smaller share of such spans is a fault.
_ONE_TOKEN_SHARE = 0.1


def unwrap(value: Any, location: object) -> list[Any] | None:
    """Return the records that an object wraps, as in `{"classes": [...], "annotations": [...]}`, or None.

    Raises:
        DataError: If the object has several lists of records. They may be splits, which must not be mixed.
    """
    if not isinstance(value, dict) or _has_sentence(value):
        return None
    if sentences := _dygie_sentences(value) or _spacy_sentences(value):
        return sentences
    lists = _record_lists(value, _WRAPPER_DEPTH)
    if len(lists) > 1:
        raise DataError(f"{location}: {' and '.join(map(repr, lists))} hold records; give each its own file")
    return next(iter(lists.values()), None)


def _is_tokens(value: Any) -> bool:
    """Return whether a JSON value is a list of words, and not of sentences or paragraphs."""
    return is_list_of(value, str) and 2 * sum(len(item.split()) > 1 for item in value) <= len(value)


def _dygie_sentences(document: Record) -> list[Record]:
    """Return a record for each sentence of a document of DyGIE, as in SciERC, or else nothing.

    Its spans count the tokens of the whole document, and their ends are inclusive.
    """
    sentences = document.get("sentences")
    if not isinstance(sentences, list) or not all(map(_is_tokens, sentences)):
        return []
    records: list[Record] = [{"tokens": tokens, "document": document.get("doc_key")} for tokens in sentences]
    entities, start = document.get("ner"), 0
    if entities is not None:
        if not isinstance(entities, list) or len(entities) != len(records):
            return []
        for record, spans in zip(records, entities, strict=True):
            record["entities"] = _shifted(spans, -start, 1 - start)
            start += len(record["tokens"])
    return records


def _spacy_sentences(document: Record) -> list[Record]:
    """Return a record for each sentence of a document in spaCy 2's training format, or else nothing.

    Its entities become the layer `tag`, and its `tag` the layer `pos`. Its heads are relative to the token.
    """
    records = []
    for paragraph in objects(document.get("paragraphs")):
        for sentence in objects(paragraph.get("sentences")):
            tokens = objects(sentence.get("tokens"))
            keys = [key for key in ("tag", "ner", "head", "dep") if tokens and all(key in t for t in tokens)]
            values = {key: [token[key] for token in tokens] for key in keys}
            record: Record = {
                "tokens": [token.get("orth") for token in tokens],
                "document": document.get("id"),
            }
            if "tag" in values:
                record["pos"] = values["tag"]
            if "ner" in values:
                record["tag"] = [UNKNOWN if tag == "-" else tag for tag in values["ner"]]
            if any(values.get("dep", ())) and "head" in values:
                heads = enumerate(values["head"], 1)
                record["heads"] = [n + head if type(head) is int and head else head for n, head in heads]
                record["relations"] = values["dep"]
            records.append(record)
    return records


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
        if name := next((key for key in _TEXT_KEYS if isinstance(value.get(key), str)), None):
            value = _renamed(value, name, "text")
        elif name := next((key for key in _TOKEN_KEYS if _is_tokens(value.get(key))), None):
            return _renamed(value, name, "tokens")
        else:
            value = _joined_pieces(value)
    if not isinstance(text := value.get("text"), str):
        return value
    record = {key: _usual_spans(item, text) if key in _SPAN_LISTS else item for key, item in value.items()}
    if record.keys().isdisjoint(_SPAN_LISTS):  # The spans may be under a name of the corpus's own.
        found = {key: _usual_spans(item, text) for key, item in record.items() if objects(item)}
        record |= {key: items for key, items in found.items() if all(map(parse_spans, items))}
    if "label" not in record and (spans := _dataturks_spans(record.get("annotation"), text)) is not None:
        record = {key: item for key, item in record.items() if key != "annotation"} | {"label": spans}
    return record


def _renamed(record: Record, old: str, new: str) -> Record:
    """Return the record with the key `old` renamed, in its place."""
    return {new if key == old else key: item for key, item in record.items()}


def _joined_pieces(record: Record) -> Record:
    """Return a record of Snips, whose `data` lists the pieces of its text, with a `text` and `entities`.

    Any other record is not changed.
    """
    pieces = objects(record.get("data"))
    is_piece = (
        isinstance(p.get("text"), str) and p.keys() <= {"text", "entity", "slot_name"} for p in pieces
    )
    if not pieces or pieces != record["data"] or not all(is_piece):
        return record
    spans, start = [], 0
    for piece in pieces:
        if label := piece.get("slot_name", piece.get("entity")):
            spans.append([start, start + len(piece["text"]), label])
        start += len(piece["text"])
    return _renamed(record, "data", "text") | {"text": "".join(p["text"] for p in pieces), "entities": spans}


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
    if not is_list_of(annotations, dict):
        return None
    spans = []
    for item in annotations:
        points = item.get("points")
        if not is_list_of(points, dict):
            return None
        spans += [_usual_span({**point, "label": item.get("label")}, text) for point in points]
    return spans


def refuse_spacy_2(record: Record, source: object) -> None:
    """Raise a `DataError` for the `heads` and `deps` of spaCy 2, which would be misread."""
    heads, labels = record.get("heads"), record.get("deps")
    if isinstance(heads, list) and isinstance(labels, list):
        roots = [n for n, label in enumerate(labels) if str(label).lower() == "root"]
        # In spaCy, heads count from 0 and a root is its own head.
        loops, zeros = [n for n, h in enumerate(heads) if h == n], [n for n, h in enumerate(heads) if h == 0]
        if loops and roots == loops != zeros:
            raise DataError(
                f'{source}: these are the "heads" and "deps" of spaCy 2, which are not read; give "tokens", '
                '"relations", and "heads" that count from 1 with 0 for the root, or use CoNLL-U'
            )


# Token spans with inclusive ends


def _token_spans(record: Record) -> Iterator[tuple[str, list[Any]]]:
    """Yield each key that holds a layer of token spans, with its items."""
    if is_list_of(raw_tokens(record), str):
        yield from ((key, v) for key, v in record.items() if is_layer_key(key) and isinstance(v, list))


def has_inclusive_ends(records: Sequence[Record]) -> bool:
    """Return whether the token spans of some records can only have inclusive ends.

    That is so if several of them end where they start, and none ends at the length of its sentence.
    """
    spans = [
        (raw, len(raw_tokens(record)))
        for record in records
        for _, items in _token_spans(record)
        for item in items
        if not isinstance(item, str)
        for raw in parse_spans(item) or ()
    ]
    empty = sum(raw.start == raw.end for raw, _ in spans)
    return empty >= max(2, _ONE_TOKEN_SHARE * len(spans)) and all(raw.end < size for raw, size in spans)


def with_exclusive_ends(record: Record) -> Record:
    """Return a record whose token spans have inclusive ends, with 1 added to each end."""
    return record | {key: _shifted(items, 0, 1) for key, items in _token_spans(record)}


def _shifted(spans: Any, by_start: int, by_end: int) -> Any:
    """Return a list of JSON spans with their starts and ends moved. Anything else is not changed."""

    def moved(item: Any) -> Any:
        """Return one span, as a triple or as an object, with its offsets moved."""
        found = parse_spans(item)
        if not found:
            return item
        start, end = found[0].start + by_start, found[0].end + by_end
        if isinstance(item, list):
            return [start, end, item[2]]
        rest = {
            key: value for key, value in item.items() if key not in ("span", "start_offset", "end_offset")
        }
        return rest | {"start": start, "end": end}

    return list(map(moved, spans)) if isinstance(spans, list) else spans
