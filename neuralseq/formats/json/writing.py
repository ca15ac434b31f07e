"""Converts a sentence to one JSON record.

A sentence that was read from JSON is written by updating its original record. The record is parsed again into
an `original` sentence, and only the layers that differ from it or were predicted are replaced.
"""

import json
from bisect import bisect_left, bisect_right

from neuralseq.corpus.schemes import is_span_tag, read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, PRETERMINALS, TREE, Sentence, extent
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector, without_stale_text
from neuralseq.formats.brackets import format_tree
from neuralseq.formats.json import schema
from neuralseq.formats.json.characters import MarkedRecord, parse_marked_text
from neuralseq.formats.json.dialects import as_record
from neuralseq.formats.json.records import JsonSource, parse_text_record, parse_token_record
from neuralseq.formats.json.schema import (
    DOCUMENT,
    MULTIWORD_TOKENS,
    RESERVED_KEYS,
    SPANS_SUFFIX,
    LayerKeys,
    Record,
    layer_of,
)
from neuralseq.formats.standoff.spans import RawSpan, utf16_offsets
from neuralseq.formats.writing import whole_sentence_layers


def to_record(sentence: Sentence) -> Record:
    """Return the JSON object for a sentence: its original record brought up to date, or else a new one."""
    sentence, source = without_stale_text(sentence), sentence.source
    if not isinstance(source, JsonSource):
        return _update_token_record({}, sentence, Sentence([]), LayerKeys())
    record = as_record(json.loads(source.text))
    marked = parse_marked_text(record, source, WarningCollector())
    if marked is None:
        return _update_token_record(record, sentence, *parse_token_record(record, source, WarningCollector()))
    if sentence.offsets is None or sentence.text != marked.text:  # The record's offsets are out of date.
        rest = {key: value for key, value in record.items() if key not in marked.keys.values()}
        return _update_token_record(rest, sentence, Sentence([]), LayerKeys())
    marked.convert(is_utf16=source.is_utf16)
    original, keys = parse_text_record(
        record, marked, marked.words or sentence.offsets, source, WarningCollector()
    )
    return _update_text_record(record, marked, sentence, original, keys)


def _update_token_record(record: Record, sentence: Sentence, original: Sentence, keys: LayerKeys) -> Record:
    """Write a sentence into a record whose span offsets count tokens, and return the record.

    Args:
        record: The original JSON object, or an empty one. It is written to.
        sentence: The sentence to write.
        original: The sentence that `record` describes, or an empty sentence.
        keys: The keys under which `record` stores its layers.
    """
    record["words" if "words" in record and "tokens" not in record else "tokens"] = sentence.tokens
    if original.offsets is not None and sentence.offsets != original.offsets:
        del record["offsets"]
        record.pop("text_start", None)
    if sentence.offsets is not None:
        record |= {"text": sentence.text, "offsets": sentence.offsets}
        record |= {"text_start": sentence.text_start} if sentence.text_start else {}
    if sentence.multiword_tokens:
        record[MULTIWORD_TOKENS] = [
            {"start": span.start, "end": span.end, "text": span.label} for span in sentence.multiword_tokens
        ]
    elif original.multiword_tokens:
        del record[MULTIWORD_TOKENS]
    _drop_stale_layers(record, sentence, original, keys)
    for layer in _layers_with_keys(sentence):
        is_changed = layer in sentence.predicted or sentence.tokens != original.tokens
        tags, spans = sentence.tags.get(layer), sentence.spans.get(layer)
        if tags is not None and (is_changed or tags != original.tags.get(layer)):
            # If the key with the layer's name holds its spans, the tags take it and the spans get a new key.
            if keys.spans.get(layer) == layer and layer not in keys.tags:
                del keys.spans[layer]
            record[keys.tags.get(layer, layer)] = tags
            is_changed = True
        if spans is not None and (is_changed or spans != original.spans.get(layer)):
            record[keys.spans.get(layer, layer + SPANS_SUFFIX)] = [
                _span_object(span, sentence) for span in spans
            ]
    _update_other_keys(record, sentence, original)
    return record


def _update_text_record(
    record: Record, marked: MarkedRecord, sentence: Sentence, original: Sentence, keys: LayerKeys
) -> Record:
    """Write a sentence into a record whose span offsets count characters, and return the record.

    Tokens are added only if tags, heads or a tree refer to them. They are written as objects, so that the
    spans still count characters when the record is read back.

    Args:
        record: The original JSON object. It is written to.
        marked: The text and spans of `record`.
        sentence: The sentence to write.
        original: The sentence that `record` describes.
        keys: The keys under which `record` stores its layers.
    """
    _drop_stale_layers(record, sentence, original, keys)
    units = utf16_offsets(marked.text) if marked.is_utf16 else range(len(marked.text) + 1)
    offsets = [(units[start], units[end]) for start, end in sentence.offsets or ()]
    needs_tokens = bool(sentence.heads or sentence.tree or sentence.k_best)
    for layer in _layers_with_keys(sentence):
        tags, spans = sentence.tags.get(layer), sentence.spans.get(layer)
        is_same = tags == original.tags.get(layer) and spans == original.spans.get(layer)
        if is_same and layer not in sentence.predicted:
            continue
        if spans is None and all(map(is_span_tag, tags or ())):
            spans = read_spans(tags or ())
        if layer in keys.tags or spans is None:
            record[keys.tags.get(layer, layer)], needs_tokens = tags, True
        if spans is not None:
            raw_spans = [
                RawSpan(*extent(offsets, s.start, s.end), s.label, sentence.text_of(s), s.confidence)
                for s in spans
            ]
            _set_spans(record, layer, marked.keys.get(layer, layer + SPANS_SUFFIX), raw_spans)
        elif layer in marked.keys and marked.keys[layer] != layer:
            record.pop(marked.keys[layer], None)
    has_tokens = marked.words == sentence.offsets
    if needs_tokens and not has_tokens:
        record["tokens"] = [
            {"text": token, "start": start, "end": end, "id": number}
            for number, (token, (start, end)) in enumerate(zip(sentence.tokens, offsets, strict=True))
        ]
    _update_other_keys(record, sentence, original)
    if sentence.confidences != original.confidences and not (needs_tokens or has_tokens):
        record.pop("confidences", None)
    return record


def _set_spans(record: Record, layer: str, key: str, raw_spans: list[RawSpan]) -> None:
    """Store a layer's character spans in the record under `key`, in the shape that its tool uses."""
    if schema.is_label_studio(record) and layer == DEFAULT_LAYER:
        schema.set_task_spans(record, raw_spans)
        return
    record[key] = schema.format_spans(record, key, raw_spans)
    if key == "spans" and record.get("tokens"):  # Prodigy's spans name their first and last tokens too.
        starts = [token.get("start", 0) for token in record["tokens"]]
        for item, raw in zip(record[key], raw_spans, strict=True):
            if isinstance(item, dict):
                item["token_start"] = bisect_right(starts, raw.start) - 1
                item["token_end"] = bisect_left(starts, raw.end) - 1


def _drop_stale_layers(record: Record, sentence: Sentence, original: Sentence, keys: LayerKeys) -> None:
    """Delete the keys of the layers that the sentence no longer has.

    If the tree has changed, the tags and label that came from the old tree are also removed from `original`,
    so that they count as changed and are written.
    """
    if sentence.tree != original.tree:  # A label or tags that only the old tree held now need their own keys.
        original.label = original.label if LABEL in record else None
        if PRETERMINALS not in keys.tags | keys.spans:
            original.tags.pop(PRETERMINALS, None)
    for layer in keys.tags.keys() - sentence.tags.keys():
        del record[keys.tags[layer]]
    for layer in keys.spans.keys() - sentence.spans.keys():
        if not (schema.is_label_studio(record) and layer in sentence.tags):
            record.pop(keys.spans[layer], None)


def _update_other_keys(record: Record, sentence: Sentence, original: Sentence) -> None:
    """Set or delete the record's dependencies, confidences, k-best lists, entropies, tree and label.

    The document is added if the record does not name it yet, and has no other use for the key.
    """
    k_best = {
        layer: [{"tags": tags, "probability": probability} for tags, probability in paths]
        for layer, paths in sentence.k_best.items()
    }
    others = {
        "heads": (sentence.heads, original.heads),
        "relations": (sentence.relations, original.relations),
        "confidences": (sentence.confidences or None, original.confidences or None),
        "certainty": (sentence.certainty if sentence.predicted else None, None),
        "k_best": (k_best or None, None),
        "entropies": (sentence.entropies or None, None),
    }
    for key, (value, old) in others.items():
        if value is not None:
            record[key] = value
        elif old is not None:
            del record[key]
    _update_tree_and_label(record, sentence, original)
    if sentence.document not in (None, original.document) and type(record.get(DOCUMENT, "")) in (str, int):
        record[DOCUMENT] = sentence.document


def _update_tree_and_label(record: Record, sentence: Sentence, original: Sentence) -> None:
    """Set or delete the record's tree and label, if they changed or were predicted.

    Unchanged values keep their original form: a tree keeps its traces, and a label stays an integer. The
    tree that a parser gives an empty sentence is left out, because brackets cannot express it.
    """
    tree = Tree(tuple(sentence.tokens), sentence.tree.nodes) if sentence.tree and sentence.tokens else None
    for key, value, old in ((TREE, tree, original.tree), (LABEL, sentence.label, original.label)):
        if value is None:
            if old is not None and key not in sentence.tags:
                record.pop(key, None)
        elif value != old or key in sentence.predicted:
            record[key] = format_tree(value, sentence) if isinstance(value, Tree) else value


def _layers_with_keys(sentence: Sentence) -> list[str]:
    """Return the names of the layers of tags or spans that are written under keys of their own."""
    return [layer for layer in {**sentence.tags, **sentence.spans} if _has_own_key(layer, sentence)]


def _has_own_key(layer: str, sentence: Sentence) -> bool:
    """Return whether a layer's name is free for use as a key.

    If the name is reserved, the result is False for a copy of the layer `tag`, and otherwise a `DataError`.
    """
    if layer == layer_of(layer) and layer not in (*RESERVED_KEYS, *whole_sentence_layers(sentence)):
        return True
    if layer in sentence.tags and sentence.tags[layer] == sentence.tags.get(DEFAULT_LAYER):
        return False  # For example, a CSV column `tags` is also the layer `tag`, and is written as that.
    raise DataError(f"{sentence.place}: a layer cannot be called {layer!r} in jsonl, where that key is taken")


def _span_object(span: Span, sentence: Sentence) -> Record:
    """Return a span as a JSON object with its token offsets, label, text and whatever else is known."""
    fields = {"start": span.start, "end": span.end, "label": span.label, "text": sentence.text_of(span)}
    if sentence.offsets is not None:
        fields["start_char"], fields["end_char"] = extent(sentence.offsets, span.start, span.end)
    if span.suggestions:
        fields["suggestions"] = [
            {"text": text, "probability": probability} for text, probability in span.suggestions
        ]
    return fields if span.confidence is None else {**fields, "confidence": span.confidence}
