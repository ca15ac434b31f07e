"""Converts JSON records to sentences."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, ClassVar

from neuralseq.corpus.limits import UNLIMITED, Limits, batches
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.schemes import read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, TREE, FileSource, Sentence
from neuralseq.corpus.span import Span, can_nest
from neuralseq.corpus.tree import Tree, escape
from neuralseq.errors import DataError
from neuralseq.formats.base import InputFile, WarningCollector, check_heads, offsets_match
from neuralseq.formats.brackets import BracketError, add_tree, parse_tree, unescape
from neuralseq.formats.json.characters import MarkedRecord, parse_marked_text
from neuralseq.formats.json.dialects import (
    as_record,
    has_inclusive_ends,
    refuse_spacy_2,
    unwrap,
    with_exclusive_ends,
)
from neuralseq.formats.json.schema import (
    DOCUMENT,
    MULTIWORD_TOKENS,
    RESERVED_KEYS,
    LayerKeys,
    Record,
    is_confidence,
    is_layer_key,
    is_list_of,
    is_spans_key,
    layer_of,
    parse_spans,
    raw_tokens,
    require_spans,
)
from neuralseq.formats.standoff.aligner import Aligner
from neuralseq.formats.standoff.spans import Offsets, RawSpan, add_span_tags, add_words_and_spans
from neuralseq.formats.writing import check_lengths
from neuralseq.tokenizer.splitter import BATCH_SIZE, WhitespaceSplitter

_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_DOCUMENT_KEYS = (DOCUMENT, "document_id", "doc_id", "doc_key")
_OFFSETS_HINT = (
    "beside a list of tokens, spans count tokens, with the end exclusive; for character offsets give "
    '"text" without "tokens"'
)


@dataclass(frozen=True, slots=True)
class JsonSource(FileSource):
    """The location of a JSON record.

    Attributes:
        text: The original text of the record.
        record: Its number in a JSON array.
        is_utf16: Whether its offsets count UTF-16 code units, and must be written back that way.
        plain_labels: Whether the user asked that only tags in the standard notation be read as spans.
    """

    format: ClassVar[str] = "jsonl"
    text: str
    record: int | None = None
    is_utf16: bool = False
    plain_labels: bool = False

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}" + (f", record {self.record}" if self.record else "")


def read_records(
    values: Iterable[tuple[Any, JsonSource]], file: InputFile, warnings: WarningCollector
) -> Iterator[Sentence]:
    """Yield a sentence for each record. Records that have only raw text are tokenised in batches."""
    aligner, limits = Aligner(file, warnings), file.limits
    if file.plain_labels:
        values = ((value, replace(source, plain_labels=True)) for value, source in values)
    records = _with_exclusive_ends(_records(values), warnings)
    entries = ((record, parse_marked_text(record, source, warnings), source) for record, source in records)
    for batch in batches(entries, BATCH_SIZE, lambda entry: len(entry[2].text)):
        aligner.check([marked for _, marked, _ in batch if marked])
        given = [_own_words(record, marked, limits) if marked else None for record, marked, _ in batch]
        texts = [
            marked.text
            for (_, marked, _), words in zip(batch, given, strict=True)
            if marked and words is None
        ]
        found = iter(aligner.words(texts))
        for (record, marked, source), own in zip(batch, given, strict=True):
            if marked is None:
                sentence, _ = parse_token_record(record, source, warnings, limits)
            else:
                words, origin = next(found) if own is None else own, replace(source, is_utf16=marked.is_utf16)
                sentence, _ = parse_text_record(record, marked, words, origin, warnings, limits)
            yield sentence


def checked_value(value: Any, source: JsonSource, file: InputFile) -> tuple[Any, JsonSource]:
    """Return a value and its source, after checking its depth and that it has no unpaired surrogate."""
    text, limits = source.text, file.limits
    if text.count("[") + text.count("{") > limits.depth and _depth(value) > limits.depth:
        raise limits.error("depth", source)
    if _SURROGATE_ESCAPE.search(text):
        try:
            json.dumps(value, ensure_ascii=False).encode()
        except UnicodeEncodeError as error:
            half = error.object[error.start]
            raise DataError(f"{source}: {half!a} is half of a character; was an emoji cut in two?") from None
    return value, source


def _depth(value: Any) -> int:
    """Return how deeply the lists and objects of a JSON value are nested, without recursion."""
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, list | dict)]:
        depth += 1
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]
    return depth


def _records(values: Iterable[tuple[Any, JsonSource]]) -> Iterator[tuple[Record, JsonSource]]:
    """Yield the record that each JSON value is, or the records that it wraps, each with its source."""
    for value, source in values:
        entries: Iterable[tuple[Any, JsonSource]] = [(value, source)]
        if wrapped := unwrap(value, source):
            numbered = enumerate(wrapped, 1)
            entries = ((item, replace(source, text=json.dumps(item), record=n)) for n, item in numbered)
        for item, origin in entries:
            record = as_record(item)
            if not isinstance(record, dict):
                raise DataError(
                    f'{origin}: expected an object such as {{"tokens": [...]}}, found {origin.text[:40]}'
                )
            refuse_spacy_2(record, origin)
            yield record, origin


def _with_exclusive_ends(
    records: Iterator[tuple[Record, JsonSource]], warnings: WarningCollector
) -> Iterator[tuple[Record, JsonSource]]:
    """Yield the records, converted if the first ones show that the ends of token spans are inclusive."""
    groups = batches(records, BATCH_SIZE, lambda entry: len(entry[1].text))
    first = next(groups, [])
    is_inclusive = has_inclusive_ends([record for record, _ in first])
    if is_inclusive:
        message = "spans that end where they start show that ends are inclusive; they are made exclusive"
        warnings.add(first[0][1].name, message)
    for record, source in chain(first, chain.from_iterable(groups)):
        if is_inclusive:
            record = with_exclusive_ends(record)
            source = replace(source, text=json.dumps(record))
        yield record, source


def _own_words(record: Record, marked: MarkedRecord, limits: Limits) -> Offsets | None:
    """Return the offsets of the words if the record decides them, or None if the tokenizer must.

    They are its token objects, or the whitespace-separated words if it has a list with one tag for each.
    """
    if marked.tokens is not None:
        return marked.words
    limits.check_text(marked.text, marked.source)
    lengths = {
        len(value)
        for key, value in record.items()
        if isinstance(value, list)
        and all(isinstance(item, str | int) for item in value)
        and (len(value) > 1 or is_layer_key(key))
    }
    if not lengths:
        return None
    [words] = WhitespaceSplitter().words([marked.text])
    return words if len(words) in lengths else None


def parse_token_record(
    record: Record, source: JsonSource, warnings: WarningCollector, limits: Limits = UNLIMITED
) -> tuple[Sentence, LayerKeys]:
    """Convert a record that has a list of tokens or a tree, and whose span offsets count tokens.

    Args:
        record: The JSON object.
        source: Where the record was read.
        warnings: Receives warnings about keys that are ignored or inconsistent.
        limits: The size limits of the sentence.

    Returns:
        The sentence, and the keys under which its layers were found.
    """
    tree = _parse_tree(record.get(TREE), source, limits)
    sentence = Sentence(_tokens(record, tree, source), source=source)
    _add_offsets(sentence, record, warnings)
    _add_multiword_tokens(sentence, record, warnings)
    return _with_layers(sentence, LayerKeys(), record, tree, warnings, limits)


def parse_text_record(
    record: Record,
    marked: MarkedRecord,
    words: Offsets,
    source: JsonSource,
    warnings: WarningCollector,
    limits: Limits = UNLIMITED,
) -> tuple[Sentence, LayerKeys]:
    """Convert a record that has raw text, and whose span offsets count characters.

    Args:
        record: The JSON object.
        marked: Its text and spans, from `parse_marked_text` and converted.
        words: The (start, end) character offsets of the words of the text.
        source: Where the record was read.
        warnings: Receives warnings about split words, and about keys that are ignored or inconsistent.
        limits: The size limits of the sentence.

    Returns:
        The sentence, and the keys under which its layers were found.
    """
    sentence = Sentence([], text=marked.text, source=source)
    add_words_and_spans(sentence, words, marked.spans, warnings)
    rest = {key: value for key, value in record.items() if value != [] and key not in marked.keys.values()}
    tree = _parse_tree(record.get(TREE), source, limits)
    sentence, keys = _with_layers(sentence, LayerKeys(spans=dict(marked.keys)), rest, tree, warnings, limits)
    if marked.is_unknown:
        warnings.add(str(source), f"no annotation was accepted, so the tags are unknown ({UNKNOWN})")
        sentence.spans.pop(DEFAULT_LAYER, None)
        keys.spans.pop(DEFAULT_LAYER, None)
        sentence.tags[DEFAULT_LAYER] = [UNKNOWN] * len(sentence)
    return sentence, keys


def _with_layers(
    sentence: Sentence,
    keys: LayerKeys,
    record: Record,
    tree: Tree | None,
    warnings: WarningCollector,
    limits: Limits,
) -> tuple[Sentence, LayerKeys]:
    """Add the record's tags, spans, dependencies, label and confidences, and `tree`, to a tokenised sentence.

    `sentence` and `keys` are updated in place and returned. Spans that do not cross also get BIO tags.
    """
    for key, value in record.items():
        if key not in RESERVED_KEYS and value is not None:
            _add_layer(sentence, keys, key, value, warnings)
    add_span_tags(sentence, limits)
    for layer, spans in sentence.spans.items():
        if layer in keys.tags and can_nest(spans) and set(read_spans(sentence.tags[layer])) != set(spans):
            warnings.add(
                sentence.place, f"{keys.tags[layer]!r} and {keys.spans[layer]!r} mark different spans"
            )
    _add_dependencies(sentence, record, warnings)
    names = (record.get(key) for key in _DOCUMENT_KEYS)
    sentence.document = next((str(name) for name in names if type(name) in (str, int)), None)
    if type(label := record.get(LABEL)) in (str, int):
        sentence.label = str(label)
    if tree is not None:
        add_tree(sentence, _with_sentence_tokens(tree, sentence))
    if isinstance(confidences := record.get("confidences"), dict):
        sentence.confidences = {
            name: values
            for name, values in confidences.items()
            if isinstance(values, list) and all(map(is_confidence, values))
        }
    return check_lengths(sentence), keys


def _tokens(record: Record, tree: Tree | None, source: JsonSource) -> list[str]:
    """Return the record's `tokens` or `words`, or else the leaves of its tree."""
    tokens = raw_tokens(record)
    if tokens is None and tree is not None:
        return list(tree.tokens)
    if not is_list_of(tokens, str):
        hint = f"; rename the key that holds them (the keys are {list(record)!r:.200})" * (tokens is None)
        raise DataError(f'{source}: expected "tokens" as a list of strings, or "text" as a string{hint}')
    return list(tokens or ())


def _add_offsets(sentence: Sentence, record: Record, warnings: WarningCollector) -> None:
    """Copy the record's `text` and `offsets` to the sentence, or warn if they do not match its tokens."""
    text, offsets, start = record.get("text"), record.get("offsets"), record.get("text_start") or 0
    if not isinstance(text, str) or not isinstance(offsets, list):
        return
    if type(start) is int and all(is_list_of(pair, int) and len(pair) == 2 for pair in offsets):
        sentence.text, sentence.offsets, sentence.text_start = text, list(map(tuple, offsets)), start
    if not offsets_match(sentence):
        warnings.add(sentence.place, '"offsets" do not match the tokens in "text", and are ignored')
        sentence.text, sentence.offsets, sentence.text_start = None, None, 0


def _add_multiword_tokens(sentence: Sentence, record: Record, warnings: WarningCollector) -> None:
    """Copy the record's `multiword_tokens` to the sentence, or warn if they do not fit its tokens."""
    items = record.get(MULTIWORD_TOKENS) or []
    spans = []
    for item in items if isinstance(items, list) else [items]:
        match item:
            case {"start": int(start), "end": int(end), "text": str(form)} if (
                0 <= start < end - 1 < len(sentence)
            ):
                spans.append(Span(start, end, form))
            case _:
                warnings.add(sentence.place, f'"{MULTIWORD_TOKENS}" do not fit the tokens, and are ignored')
                return
    sentence.multiword_tokens = tuple(spans)


def _parse_tree(value: Any, source: JsonSource, limits: Limits) -> Tree | None:
    """Parse the value of a record's `tree` key. Return None if it is blank or is not a string."""
    if not isinstance(value, str) or not value.strip():
        return None
    try:
        return parse_tree(value, limits)
    except BracketError as error:
        raise DataError(f'{source}: "{TREE}" is not a bracketed tree: {error}') from None


def _with_sentence_tokens(tree: Tree, sentence: Sentence) -> Tree:
    """Check that the tree's leaves match the sentence's tokens, and return the tree with those tokens.

    The record's own spelling of a token is kept, whether it is `(` or `-LRB-`.
    """
    if len(tree.tokens) != len(sentence):
        raise DataError(f"{sentence.place}: {len(sentence)} tokens, but {len(tree.tokens)} in {TREE!r}")
    for leaf, token in zip(tree.tokens, sentence.tokens, strict=True):
        if leaf != token and leaf != unescape(escape(token)):
            raise DataError(f"{sentence.place}: the tree has {leaf!r} where the tokens have {token!r}")
    return Tree(tuple(sentence.tokens), tree.nodes)


def _add_layer(sentence: Sentence, keys: LayerKeys, key: str, value: Any, warnings: WarningCollector) -> None:
    """Add one entry of a record to the sentence if it holds tags or spans, and note its key in `keys`."""
    layer, is_layer = layer_of(key), is_layer_key(key)
    if is_layer and value and is_list_of(value, int):
        warnings.add(sentence.place, f"{key!r} holds numbers, which are read as the names of tags")
        value = [str(item) for item in value]
    if is_list_of(value, str) and len(value) == len(sentence) and (value or not is_spans_key(key)):
        _record_key(keys.tags, layer, key, sentence)
        sentence.tags[layer] = list(value)
    elif is_list_of(value, str) and (value or (is_layer and key.endswith(("tag", "tags")))):
        message = f"{key!r} does not have one item for each token"
        if is_layer:
            raise DataError(f"{sentence.place}: {message}: {len(value)} for {len(sentence)}")
        warnings.add(sentence.place, f"{message}, so it is not read as a layer")
    elif isinstance(value, list) and (is_layer or all(map(parse_spans, value))):
        _record_key(keys.spans, layer, key, sentence)
        raw_spans = (raw for item in value for raw in require_spans(item, sentence.place))
        sentence.spans[layer] = [_checked_span(raw, sentence) for raw in raw_spans]
    elif is_layer:
        warnings.add(sentence.place, f"{key!r} is not a list, so it is not read as a layer")


def _record_key(keys: dict[str, str], layer: str, key: str, sentence: Sentence) -> None:
    """Set `keys[layer] = key`, or raise a `DataError` if another key already holds this layer."""
    if keys.setdefault(layer, key) != key:
        raise DataError(f"{sentence.place}: {keys[layer]!r} and {key!r} both give the layer {layer!r}")


def _checked_span(raw: RawSpan, sentence: Sentence) -> Span:
    """Return a raw span as a span of the sentence, after checking its token offsets and its stated text."""
    prefix = f"{sentence.place}: the span {raw.start} to {raw.end} ({raw.label})"
    if not 0 <= raw.start < raw.end <= len(sentence):
        raise DataError(f"{prefix} does not fit {len(sentence)} tokens; {_OFFSETS_HINT}")
    span = sentence.span(raw.start, raw.end, raw.label, raw.confidence, raw.suggestions)
    covered = " ".join(sentence.tokens[span.start : span.end])
    unspaced = ("".join(text.split()) for text in (covered, sentence.text_of(span)))
    if raw.text is not None and "".join(raw.text.split()) not in unspaced:
        raise DataError(f"{prefix} covers {covered!r}, but its text is {raw.text!r}; {_OFFSETS_HINT}")
    return span


def _add_dependencies(sentence: Sentence, record: Record, warnings: WarningCollector) -> None:
    """Copy the record's `heads` and `relations` to the sentence, and check that they form trees."""
    heads, relations = record.get("heads"), record.get("relations")
    if heads is None:  # Without heads, "relations" belong to another task, such as relation extraction.
        return
    if not is_list_of(heads, int) or not (relations is None or is_list_of(relations, str)):
        raise DataError(f'{sentence.place}: expected "heads" as whole numbers and "relations" as strings')
    sentence.heads, sentence.relations = heads, relations
    check_lengths(sentence)
    check_heads(heads, sentence.place, warnings)
