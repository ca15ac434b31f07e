"""From one JSON object to a sentence."""

import re
from dataclasses import dataclass
from typing import Any, ClassVar

from neuralseq.corpus.dependencies import tree_fault
from neuralseq.corpus.formats.base import DEFAULT_LAYER, FileSource, Notes, split_words
from neuralseq.corpus.formats.layers import check_lengths
from neuralseq.corpus.formats.tree_layers import add_tree
from neuralseq.corpus.formats.tree_parser import BracketError, parse_tree, unescape
from neuralseq.corpus.schemes import BIO, read_spans
from neuralseq.corpus.sentence import LABEL, TREE, Sentence
from neuralseq.corpus.span import Span, can_nest
from neuralseq.corpus.tree import Tree, escape
from neuralseq.errors import DataError

SPANS_SUFFIX = "_spans"
RESERVED_KEYS = ("tokens", "words", "text", "heads", "relations", "confidences", "alternatives", "entropies")
_DEFAULT_LAYER_KEYS = ("tags", "spans", "entities")
# Under these keys a list that is no layer is a mistake. Under others it is the user's own business.
_LAYER_KEY = re.compile(r"(\w+_)?(tags?|spans)|entities|ner|[ux]?pos")
_LABEL_KEYS = ("label", "type", "entity_type")
_TOKEN_OFFSETS = "spans count tokens, with the end exclusive; character offsets are not supported"


@dataclass(frozen=True, slots=True)
class JsonSource(FileSource):
    """`text` is the object as it was written, and `record` its number in a JSON array."""

    format: ClassVar[str] = "jsonl"
    text: str
    record: int | None = None

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}" + (f", record {self.record}" if self.record else "")


@dataclass
class Keys:
    """The key under which a record has each layer's tags, and each layer's spans."""

    tags: dict[str, str]
    spans: dict[str, str]


def layer_of(key: str) -> str:
    return DEFAULT_LAYER if key in _DEFAULT_LAYER_KEYS else key.removesuffix(SPANS_SUFFIX)


def parse_record(record: Any, source: JsonSource, notes: Notes) -> tuple[Sentence, Keys]:
    if not isinstance(record, dict):
        raise DataError(f'{source}: expected an object such as {{"tokens": [...]}}, found {source.text[:40]}')
    tree = _parsed_tree(record.get(TREE), source)
    sentence, keys = Sentence(_tokens(record, tree, source), source=source), Keys({}, {})
    for key, value in record.items():
        if key not in RESERVED_KEYS and value is not None:
            _add_layer(sentence, keys, key, value, notes)
    if any(sentence.spans.values()) and "tokens" not in record and "words" not in record:
        raise DataError(f'{source}: there are spans but no "tokens"; {_TOKEN_OFFSETS}')
    for layer, spans in sentence.spans.items():
        if not can_nest(spans):
            continue
        if layer not in sentence.tags:
            sentence.tags[layer] = BIO.write(spans, len(sentence))
        elif set(read_spans(sentence.tags[layer])) != set(spans):
            notes.add(str(source), f"{keys.tags[layer]!r} and {keys.spans[layer]!r} mark different spans")
    _add_dependencies(sentence, record)
    if type(label := record.get(LABEL)) in (str, int):
        sentence.label = str(label)
    if tree is not None:
        add_tree(sentence, _over_tokens(tree, sentence))
    if isinstance(confidences := record.get("confidences"), dict):
        sentence.confidences = {
            name: values for name, values in confidences.items() if _is_list_of(values, int, float)
        }
    return check_lengths(sentence), keys


def _is_list_of(value: Any, *types: type) -> bool:
    return isinstance(value, list) and all(type(item) in types for item in value)


def _tokens(record: dict[str, Any], tree: Tree | None, source: JsonSource) -> list[str]:
    tokens = record.get("tokens", record.get("words"))
    if tokens is None and tree is not None:
        return list(tree.tokens)
    if tokens is None and isinstance(record.get("text"), str):
        return split_words(re.sub("[\r\n]", " ", record["text"]))
    if not _is_list_of(tokens, str):
        raise DataError(f'{source}: expected "tokens" as a list of strings, or "text" as a string')
    return list(tokens or ())


def _parsed_tree(value: Any, source: JsonSource) -> Tree | None:
    if not isinstance(value, str) or not value.strip():
        return None
    try:
        return parse_tree(value)
    except BracketError as error:
        raise DataError(f'{source}: "{TREE}" is not a bracketed tree: {error}') from None


def _over_tokens(tree: Tree, sentence: Sentence) -> Tree:
    """The record's own tokens stand, whether they have `(` or `-LRB-`."""
    if len(tree.tokens) != len(sentence):
        raise DataError(f"{sentence.place}: {len(sentence)} tokens, but {len(tree.tokens)} in {TREE!r}")
    for leaf, token in zip(tree.tokens, sentence.tokens, strict=True):
        if leaf != token and leaf != unescape(escape(token)):
            raise DataError(f"{sentence.place}: the tree has {leaf!r} where the tokens have {token!r}")
    return Tree(tuple(sentence.tokens), tree.nodes)


def _add_layer(sentence: Sentence, keys: Keys, key: str, value: Any, notes: Notes) -> None:
    layer, is_layer_key = layer_of(key), bool(_LAYER_KEY.fullmatch(key))
    if is_layer_key and value and _is_list_of(value, int):
        notes.add(sentence.place, f"{key!r} holds numbers, which are read as the names of tags")
        value = [str(item) for item in value]
    if _is_list_of(value, str) and len(value) == len(sentence) and (value or not _is_spans_key(key)):
        _claim(keys.tags, layer, key, sentence)
        sentence.tags[layer] = list(value)
    elif _is_list_of(value, str) and (value or (is_layer_key and key.endswith(("tag", "tags")))):
        message = f"{key!r} does not have one item for each token"
        if is_layer_key:
            raise DataError(f"{sentence.place}: {message}: {len(value)} for {len(sentence)}")
        notes.add(sentence.place, f"{message}, so it is no layer")
    elif isinstance(value, list) and (is_layer_key or all(map(_span_fields, value))):
        _claim(keys.spans, layer, key, sentence)
        sentence.spans[layer] = [_span(item, sentence) for item in value]
    elif is_layer_key:
        notes.add(sentence.place, f"{key!r} is not a list, so it is no layer")


def _is_spans_key(key: str) -> bool:
    return key.endswith(("spans", "entities"))


def _claim(keys: dict[str, str], layer: str, key: str, sentence: Sentence) -> None:
    if keys.setdefault(layer, key) != key:
        raise DataError(f"{sentence.place}: {keys[layer]!r} and {key!r} both give the layer {layer!r}")


def _span_fields(item: Any) -> tuple[int, int, str] | None:
    if isinstance(item, dict):
        edges = item.get("span", [item.get("start"), item.get("end")])
        label = next((item[key] for key in _LABEL_KEYS if key in item), None)
        item = [*edges, label] if isinstance(edges, list) else None
    match item:
        # pandas writes a column of whole numbers as 0.0 once it has held a gap.
        case [int() | float() as start, int() | float() as end, str(label)] if start % 1 == end % 1 == 0:
            return int(start), int(end), label
    return None


def _span(item: Any, sentence: Sentence) -> Span:
    fields = _span_fields(item)
    if fields is None:
        raise DataError(f"{sentence.place}: expected a span with a start, an end and a label, found {item!r}")
    start, end, label = fields
    details = item if isinstance(item, dict) else {}
    prefix = f"{sentence.place}: the span {start} to {end} ({label})"
    if not 0 <= start < end <= len(sentence):
        raise DataError(f"{prefix} does not fit {len(sentence)} tokens; {_TOKEN_OFFSETS}")
    covered, text = " ".join(sentence.tokens[start:end]), details.get("text")
    if isinstance(text, str) and "".join(text.split()) != "".join(covered.split()):
        raise DataError(f"{prefix} covers {covered!r}, but its text is {text!r}; {_TOKEN_OFFSETS}")
    confidence = details.get("confidence")
    return Span(start, end, label, confidence if isinstance(confidence, int | float) else None)


def _add_dependencies(sentence: Sentence, record: dict[str, Any]) -> None:
    heads, relations = record.get("heads"), record.get("relations")
    if heads is None:  # Without heads, "relations" are some other task's.
        return
    if not _is_list_of(heads, int) or not (relations is None or _is_list_of(relations, str)):
        raise DataError(f'{sentence.place}: expected "heads" as whole numbers and "relations" as strings')
    sentence.heads, sentence.relations = heads, relations
    check_lengths(sentence)
    if fault := tree_fault(heads):
        raise DataError(f"{sentence.place}: {fault}")
