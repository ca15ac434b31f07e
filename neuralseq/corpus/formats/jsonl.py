"""JSON Lines: one object a sentence. A JSON array of such objects is read too."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import Any

from neuralseq.corpus.formats.base import DEFAULT_LAYER, Document, Fit, Format, Notes
from neuralseq.corpus.formats.json_record import (
    RESERVED_KEYS,
    SPANS_SUFFIX,
    JsonSource,
    Keys,
    layer_of,
    parse_record,
)
from neuralseq.corpus.formats.layers import whole_sentence_layers
from neuralseq.corpus.formats.tree_layers import brackets
from neuralseq.corpus.sentence import LABEL, PRETERMINALS, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError

_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:')
_BETWEEN_RECORDS = re.compile(r"[\s,]*")
# JSON lets these stand unescaped, but many programs take them for line ends.
_LINE_SEPARATORS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def recognise(head: list[str]) -> Fit:
    return Fit.CERTAIN if _START.match("\n".join(head[:20])) else Fit.NO


def read(document: Document, notes: Notes) -> Iterator[Sentence]:
    for record, source in _records(document):
        yield parse_record(record, source, notes)[0]


def _records(document: Document) -> Iterator[tuple[Any, JsonSource]]:
    lines = iter(document)
    filled = ((number, line.removeprefix("\ufeff").strip()) for number, line in lines if line.strip())
    for position, (number, line) in enumerate(filled):
        if position == 0 and (line.startswith("[") or line == "{"):
            yield from _whole_text_records(
                "\n".join(chain([line], (text for _, text in lines))), number, document
            )
            return
        try:
            record = json.loads(line)
        except json.JSONDecodeError as error:
            raise _invalid(error, number, document) from None
        yield record, JsonSource(document.name, number, line)


def _whole_text_records(text: str, first_line: int, document: Document) -> Iterator[tuple[Any, JsonSource]]:
    """The objects of an array, or objects laid out over several lines."""
    decoder, is_array = json.JSONDecoder(), text.startswith("[")
    line, counted, end = first_line, 0, int(is_array)
    for number in count(1):
        gap = _BETWEEN_RECORDS.match(text, end)
        start = gap.end() if gap else end
        if text[start : start + 1] == ("]" if is_array else "") and not text[start + 1 :].strip():
            return
        try:
            record, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise _invalid(error, first_line + error.lineno - 1, document) from None
        line, counted = line + text.count("\n", counted, start), start
        yield record, JsonSource(document.name, line, text[start:end], number)


def _invalid(error: json.JSONDecodeError, line: int, document: Document) -> DataError:
    return document.error(line, f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}")


def write(sentences: Iterable[Sentence], notes: Notes) -> Iterator[str]:
    for sentence in sentences:
        yield json.dumps(_record(sentence), ensure_ascii=False).translate(_LINE_SEPARATORS) + "\n"


def _record(sentence: Sentence) -> dict[str, Any]:
    """The record that the sentence was read from, if any, brought up to date."""
    record: dict[str, Any] = {}
    original, keys = Sentence([]), Keys({}, {})
    if isinstance(sentence.source, JsonSource):
        record = json.loads(sentence.source.text)
        original, keys = parse_record(record, sentence.source, Notes())
    if sentence.tree != original.tree:  # What only the old tree held now needs a key of its own.
        original.label = original.label if LABEL in record else None
        if PRETERMINALS not in keys.tags | keys.spans:
            original.tags.pop(PRETERMINALS, None)
    record["words" if "words" in record and "tokens" not in record else "tokens"] = sentence.tokens
    for layer in keys.tags.keys() - sentence.tags.keys():
        del record[keys.tags[layer]]
    for layer in keys.spans.keys() - sentence.spans.keys():
        del record[keys.spans[layer]]

    for layer in filter(lambda layer: _has_own_key(layer, sentence), {**sentence.tags, **sentence.spans}):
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

    alternatives = {
        layer: [{"tags": tags, "probability": probability} for tags, probability in paths]
        for layer, paths in sentence.alternatives.items()
    }
    others = {
        "heads": (sentence.heads, original.heads),
        "relations": (sentence.relations, original.relations),
        "confidences": (sentence.confidences or None, original.confidences or None),
        "alternatives": (alternatives or None, None),
        "entropies": (sentence.entropies or None, None),
    }
    for key, (value, old) in others.items():
        if value is not None:
            record[key] = value
        elif old is not None:
            del record[key]
    _update_tree_and_label(record, sentence, original)
    return record


def _update_tree_and_label(record: dict[str, Any], sentence: Sentence, original: Sentence) -> None:
    """Unchanged values stay as they were written: a tree with its traces, a label as an integer."""
    tree = sentence.tree and Tree(tuple(sentence.tokens), sentence.tree.nodes)
    for key, value, old in ((TREE, tree, original.tree), (LABEL, sentence.label, original.label)):
        if value is None:
            if old is not None and key not in sentence.tags:
                record.pop(key, None)
        elif value != old or key in sentence.predicted:
            record[key] = brackets(value, sentence) if isinstance(value, Tree) else value


def _has_own_key(layer: str, sentence: Sentence) -> bool:
    if layer == layer_of(layer) and layer not in (*RESERVED_KEYS, *whole_sentence_layers(sentence)):
        return True
    if layer in sentence.tags and sentence.tags[layer] == sentence.tags.get(DEFAULT_LAYER):
        return False  # As with a spreadsheet's column `tags`, which is the layer `tag` as well.
    raise DataError(f"{sentence.place}: a layer cannot be called {layer!r} in jsonl, where that key is taken")


def _span(span: Span, sentence: Sentence) -> dict[str, Any]:
    text = " ".join(sentence.tokens[span.start : span.end])
    fields = {"start": span.start, "end": span.end, "label": span.label, "text": text}
    return fields if span.confidence is None else {**fields, "confidence": span.confidence}


FORMAT = Format("jsonl", (".jsonl", ".ndjson", ".json"), recognise, read, write)
