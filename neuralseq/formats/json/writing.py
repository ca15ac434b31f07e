"""From a sentence to one JSON object."""

import json
from bisect import bisect_left, bisect_right
from dataclasses import replace

from neuralseq.corpus.schemes import is_span_tag, read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, PRETERMINALS, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector, offsets_fit
from neuralseq.formats.brackets import brackets
from neuralseq.formats.json import shapes
from neuralseq.formats.json.characters import Marked, marked_text, utf16_offsets
from neuralseq.formats.json.keys import RESERVED_KEYS, SPANS_SUFFIX, Keys, layer_of
from neuralseq.formats.json.record import JsonSource, parse_marked, parse_record
from neuralseq.formats.json.shapes import Mark, Record
from neuralseq.formats.writing import whole_sentence_layers


def to_record(sentence: Sentence) -> Record:
    """The record that the sentence was read from, if any, brought up to date."""
    source = sentence.source
    if sentence.offsets is not None and not offsets_fit(sentence):
        sentence = replace(sentence, text=None, offsets=None)
    if not isinstance(source, JsonSource):
        return _counting_tokens({}, sentence, Sentence([]), Keys())
    record = shapes.as_record(json.loads(source.text))
    marked = marked_text(record, str(source), WarningCollector())
    if marked is None:
        return _counting_tokens(record, sentence, *parse_record(record, source, WarningCollector()))
    if sentence.offsets is None or sentence.text != marked.text:  # The record's offsets no longer hold.
        rest = {key: value for key, value in record.items() if key not in marked.keys.values()}
        return _counting_tokens(rest, sentence, Sentence([]), Keys())
    original, keys = parse_marked(
        record, marked, marked.words or sentence.offsets, source, WarningCollector()
    )
    return _counting_characters(record, marked, sentence, original, keys)


def _counting_tokens(record: Record, sentence: Sentence, original: Sentence, keys: Keys) -> Record:
    record["words" if "words" in record and "tokens" not in record else "tokens"] = sentence.tokens
    if original.offsets is not None and sentence.offsets != original.offsets:
        del record["offsets"]
        record.pop("text_start", None)
    if sentence.offsets is not None:
        record |= {"text": sentence.text, "offsets": sentence.offsets}
        record |= {"text_start": sentence.text_start} if sentence.text_start else {}
    _drop_stale_layers(record, sentence, original, keys)
    for layer in _layers_with_keys(sentence):
        is_changed = layer in sentence.predicted or sentence.tokens != original.tokens
        tags, spans = sentence.tags.get(layer), sentence.spans.get(layer)
        if tags is not None and (is_changed or tags != original.tags.get(layer)):
            # A key that is taken holds the layer's spans, which then move to a key of their own.
            if keys.spans.get(layer) == layer and layer not in keys.tags:
                del keys.spans[layer]
            record[keys.tags.get(layer, layer)] = tags
            is_changed = True
        if spans is not None and (is_changed or spans != original.spans.get(layer)):
            record[keys.spans.get(layer, layer + SPANS_SUFFIX)] = [_span(span, sentence) for span in spans]
    _update_the_rest(record, sentence, original)
    return record


def _counting_characters(
    record: Record, marked: Marked, sentence: Sentence, original: Sentence, keys: Keys
) -> Record:
    """Tokens are added only if something refers to them, and as objects: spans still count characters."""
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
            marks = [
                Mark(offsets[s.start][0], offsets[s.end - 1][1], s.label, sentence.text_of(s), s.confidence)
                for s in spans
            ]
            _set_marks(record, layer, marked.keys.get(layer, layer + SPANS_SUFFIX), marks)
        elif layer in marked.keys and marked.keys[layer] != layer:
            record.pop(marked.keys[layer], None)
    has_tokens = marked.words == sentence.offsets
    if needs_tokens and not has_tokens:
        record["tokens"] = [
            {"text": token, "start": start, "end": end, "id": number}
            for number, (token, (start, end)) in enumerate(zip(sentence.tokens, offsets, strict=True))
        ]
    _update_the_rest(record, sentence, original)
    if sentence.confidences != original.confidences and not (needs_tokens or has_tokens):
        record.pop("confidences", None)
    return record


def _set_marks(record: Record, layer: str, key: str, marks: list[Mark]) -> None:
    if shapes.is_task(record) and layer == DEFAULT_LAYER:
        shapes.set_task_spans(record, marks)
        return
    record[key] = shapes.spelt_like(record, key, marks)
    if key == "spans" and record.get("tokens"):  # Prodigy's spans name their first and last tokens too.
        starts = [token.get("start", 0) for token in record["tokens"]]
        for item, mark in zip(record[key], marks, strict=True):
            if isinstance(item, dict):
                item["token_start"] = bisect_right(starts, mark.start) - 1
                item["token_end"] = bisect_left(starts, mark.end) - 1


def _drop_stale_layers(record: Record, sentence: Sentence, original: Sentence, keys: Keys) -> None:
    if sentence.tree != original.tree:  # What only the old tree held now needs a key of its own.
        original.label = original.label if LABEL in record else None
        if PRETERMINALS not in keys.tags | keys.spans:
            original.tags.pop(PRETERMINALS, None)
    for layer in keys.tags.keys() - sentence.tags.keys():
        del record[keys.tags[layer]]
    for layer in keys.spans.keys() - sentence.spans.keys():
        if not (shapes.is_task(record) and layer in sentence.tags):
            record.pop(keys.spans[layer], None)


def _update_the_rest(record: Record, sentence: Sentence, original: Sentence) -> None:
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


def _update_tree_and_label(record: Record, sentence: Sentence, original: Sentence) -> None:
    """Unchanged values stay as they were written: a tree with its traces, a label as an integer."""
    tree = sentence.tree and Tree(tuple(sentence.tokens), sentence.tree.nodes)
    for key, value, old in ((TREE, tree, original.tree), (LABEL, sentence.label, original.label)):
        if value is None:
            if old is not None and key not in sentence.tags:
                record.pop(key, None)
        elif value != old or key in sentence.predicted:
            record[key] = brackets(value, sentence) if isinstance(value, Tree) else value


def _layers_with_keys(sentence: Sentence) -> list[str]:
    return [layer for layer in {**sentence.tags, **sentence.spans} if _has_own_key(layer, sentence)]


def _has_own_key(layer: str, sentence: Sentence) -> bool:
    if layer == layer_of(layer) and layer not in (*RESERVED_KEYS, *whole_sentence_layers(sentence)):
        return True
    if layer in sentence.tags and sentence.tags[layer] == sentence.tags.get(DEFAULT_LAYER):
        return False  # As with a spreadsheet's column `tags`, which is the layer `tag` as well.
    raise DataError(f"{sentence.place}: a layer cannot be called {layer!r} in jsonl, where that key is taken")


def _span(span: Span, sentence: Sentence) -> Record:
    fields = {"start": span.start, "end": span.end, "label": span.label, "text": sentence.text_of(span)}
    if sentence.offsets is not None:
        fields |= {
            "start_char": sentence.offsets[span.start][0],
            "end_char": sentence.offsets[span.end - 1][1],
        }
    if span.suggestions:
        fields["suggestions"] = [{"text": text, "probability": chance} for text, chance in span.suggestions]
    return fields if span.confidence is None else {**fields, "confidence": span.confidence}
