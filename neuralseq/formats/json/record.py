"""From one JSON object to a sentence."""

from dataclasses import dataclass
from typing import Any, ClassVar

from neuralseq.corpus.dependencies import tree_error
from neuralseq.corpus.limits import UNLIMITED, Limits
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.schemes import BIO, read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, TREE, FileSource, Sentence
from neuralseq.corpus.span import Span, can_nest
from neuralseq.corpus.tree import Tree, escape
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector, offsets_fit
from neuralseq.formats.brackets import BracketError, add_tree, parse_tree, unescape
from neuralseq.formats.json.characters import Marked, Ranges, add_words_and_spans
from neuralseq.formats.json.keys import RESERVED_KEYS, Keys, is_layer_key, is_spans_key, layer_of
from neuralseq.formats.json.shapes import Mark, Record, is_confidence, marks_of
from neuralseq.formats.writing import check_lengths

_TOKEN_OFFSETS = (
    "beside a list of tokens, spans count tokens, with the end exclusive; for character offsets give "
    '"text" without "tokens"'
)


@dataclass(frozen=True, slots=True)
class JsonSource(FileSource):
    """`text` is the object as it was written, and `record` its number in a JSON array."""

    format: ClassVar[str] = "jsonl"
    text: str
    record: int | None = None

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}" + (f", record {self.record}" if self.record else "")


def parse_record(
    record: Record, source: JsonSource, notes: WarningCollector, limits: Limits = UNLIMITED
) -> tuple[Sentence, Keys]:
    """For a record whose spans count tokens."""
    tree = _parsed_tree(record.get(TREE), source, limits)
    sentence = Sentence(_tokens(record, tree, source), source=source)
    _add_offsets(sentence, record, notes)
    return _with_layers(sentence, Keys(), record, tree, notes, limits)


def parse_marked(
    record: Record,
    marked: Marked,
    words: Ranges,
    source: JsonSource,
    notes: WarningCollector,
    limits: Limits = UNLIMITED,
) -> tuple[Sentence, Keys]:
    """For a record whose spans count characters."""
    sentence = Sentence([], source=source)
    add_words_and_spans(sentence, marked, words, notes)
    rest = {key: value for key, value in record.items() if value != [] and key not in marked.keys.values()}
    tree = _parsed_tree(record.get(TREE), source, limits)
    sentence, keys = _with_layers(sentence, Keys(spans=dict(marked.keys)), rest, tree, notes, limits)
    if marked.is_unknown:
        notes.add(str(source), f"no annotation was accepted, so the tags are unknown ({UNKNOWN})")
        sentence.spans.pop(DEFAULT_LAYER, None)
        keys.spans.pop(DEFAULT_LAYER, None)
        sentence.tags[DEFAULT_LAYER] = [UNKNOWN] * len(sentence)
    return sentence, keys


def _with_layers(
    sentence: Sentence, keys: Keys, record: Record, tree: Tree | None, notes: WarningCollector, limits: Limits
) -> tuple[Sentence, Keys]:
    for key, value in record.items():
        if key not in RESERVED_KEYS and value is not None:
            _add_layer(sentence, keys, key, value, notes)
    limits.check(sentence)  # Now, as the tags of spans take the length times the depth.
    for layer, spans in sentence.spans.items():
        if not can_nest(spans):
            continue
        if layer not in sentence.tags:
            sentence.tags[layer] = BIO.write(spans, len(sentence))
        elif set(read_spans(sentence.tags[layer])) != set(spans):
            notes.add(sentence.place, f"{keys.tags[layer]!r} and {keys.spans[layer]!r} mark different spans")
    _add_dependencies(sentence, record)
    if type(label := record.get(LABEL)) in (str, int):
        sentence.label = str(label)
    if tree is not None:
        add_tree(sentence, _over_tokens(tree, sentence))
    if isinstance(confidences := record.get("confidences"), dict):
        sentence.confidences = {
            name: values
            for name, values in confidences.items()
            if isinstance(values, list) and all(map(is_confidence, values))
        }
    return check_lengths(sentence), keys


def _is_list_of(value: Any, *types: type) -> bool:
    return isinstance(value, list) and all(type(item) in types for item in value)


def _tokens(record: Record, tree: Tree | None, source: JsonSource) -> list[str]:
    tokens = record.get("tokens", record.get("words"))
    if tokens is None and tree is not None:
        return list(tree.tokens)
    if not _is_list_of(tokens, str):
        raise DataError(f'{source}: expected "tokens" as a list of strings, or "text" as a string')
    return list(tokens or ())


def _add_offsets(sentence: Sentence, record: Record, notes: WarningCollector) -> None:
    text, offsets, start = record.get("text"), record.get("offsets"), record.get("text_start") or 0
    if not isinstance(text, str) or not isinstance(offsets, list):
        return
    if type(start) is int and all(_is_list_of(pair, int) and len(pair) == 2 for pair in offsets):
        sentence.text, sentence.offsets, sentence.text_start = text, list(map(tuple, offsets)), start
    if not offsets_fit(sentence):
        notes.add(sentence.place, '"offsets" do not lead to the tokens in "text", and are passed over')
        sentence.text, sentence.offsets, sentence.text_start = None, None, 0


def _parsed_tree(value: Any, source: JsonSource, limits: Limits) -> Tree | None:
    if not isinstance(value, str) or not value.strip():
        return None
    try:
        return parse_tree(value, limits)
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


def _add_layer(sentence: Sentence, keys: Keys, key: str, value: Any, notes: WarningCollector) -> None:
    layer, is_layer = layer_of(key), is_layer_key(key)
    if is_layer and value and _is_list_of(value, int):
        notes.add(sentence.place, f"{key!r} holds numbers, which are read as the names of tags")
        value = [str(item) for item in value]
    if _is_list_of(value, str) and len(value) == len(sentence) and (value or not is_spans_key(key)):
        _claim(keys.tags, layer, key, sentence)
        sentence.tags[layer] = list(value)
    elif _is_list_of(value, str) and (value or (is_layer and key.endswith(("tag", "tags")))):
        message = f"{key!r} does not have one item for each token"
        if is_layer:
            raise DataError(f"{sentence.place}: {message}: {len(value)} for {len(sentence)}")
        notes.add(sentence.place, f"{message}, so it is no layer")
    elif isinstance(value, list) and (is_layer or all(map(marks_of, value))):
        _claim(keys.spans, layer, key, sentence)
        sentence.spans[layer] = [span for item in value for span in _spans(item, sentence)]
    elif is_layer:
        notes.add(sentence.place, f"{key!r} is not a list, so it is no layer")


def _claim(keys: dict[str, str], layer: str, key: str, sentence: Sentence) -> None:
    if keys.setdefault(layer, key) != key:
        raise DataError(f"{sentence.place}: {keys[layer]!r} and {key!r} both give the layer {layer!r}")


def _spans(item: Any, sentence: Sentence) -> list[Span]:
    marks = marks_of(item)
    if marks is None:
        raise DataError(f"{sentence.place}: expected a span with a start, an end and a label, found {item!r}")
    return [_span(mark, sentence) for mark in marks]


def _span(mark: Mark, sentence: Sentence) -> Span:
    prefix = f"{sentence.place}: the span {mark.start} to {mark.end} ({mark.label})"
    if not 0 <= mark.start < mark.end <= len(sentence):
        raise DataError(f"{prefix} does not fit {len(sentence)} tokens; {_TOKEN_OFFSETS}")
    span = sentence.span(mark.start, mark.end, mark.label, mark.confidence, mark.suggestions)
    covered = " ".join(sentence.tokens[span.start : span.end])
    spellings = ("".join(text.split()) for text in (covered, sentence.text_of(span)))
    if mark.text is not None and "".join(mark.text.split()) not in spellings:
        raise DataError(f"{prefix} covers {covered!r}, but its text is {mark.text!r}; {_TOKEN_OFFSETS}")
    return span


def _add_dependencies(sentence: Sentence, record: Record) -> None:
    heads, relations = record.get("heads"), record.get("relations")
    if heads is None:  # Without heads, "relations" are some other task's.
        return
    if not _is_list_of(heads, int) or not (relations is None or _is_list_of(relations, str)):
        raise DataError(f'{sentence.place}: expected "heads" as whole numbers and "relations" as strings')
    sentence.heads, sentence.relations = heads, relations
    check_lengths(sentence)
    if fault := tree_error(heads):
        raise DataError(f"{sentence.place}: {fault}")
