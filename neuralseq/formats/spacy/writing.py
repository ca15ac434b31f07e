"""Writes sentences as a DocBin. Those that were read from one go back into their own Docs."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import groupby

from spacy.tokens import Doc, DocBin
from spacy.vocab import Vocab

from neuralseq.corpus.dependencies import forest_error, several_roots
from neuralseq.corpus.limits import UNLIMITED
from neuralseq.corpus.partial import UNKNOWN, any_partial
from neuralseq.corpus.schemes import read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, DEPENDENCIES, LABEL, TREE, Sentence
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import DataError
from neuralseq.formats.base import WarningCollector, without_stale_text
from neuralseq.formats.offsets import with_offsets
from neuralseq.formats.spacy import annotations
from neuralseq.formats.spacy.attributes import (
    ENTS,
    USUAL_LAYERS,
    LayerKind,
    choose_attributes,
    fits,
    holds_spans,
)
from neuralseq.formats.spacy.reading import DOCUMENT_KEY, LAYERS_KEY, SpacySource, add_layers
from neuralseq.formats.spacy.segments import Segment, is_word, make_doc, mark_starts, split_doc
from neuralseq.formats.writing import check_writable, tag_layers, warn_dropped

_NOT_EMPTY = re.compile(".+", re.DOTALL)


def docbin_of(sentences: Iterable[Sentence], warnings: WarningCollector) -> DocBin:
    """Return a DocBin with a Doc for each document of the `sentences`, or for each sentence without one."""
    corpus = list(map(_own_copy, sentences))
    kinds = _find_kinds(corpus)
    classes = sorted({sentence.label for sentence in corpus if sentence.label is not None})
    docbin, vocab = DocBin(store_user_data=True), Vocab()
    for _, grouped in groupby(corpus, _doc_key):
        own = list(grouped)
        drafts = _original_doc(own, vocab, warnings) or _new_docs(own, vocab, warnings)
        for doc, segments, originals in drafts:
            _update(doc, segments, originals, kinds, classes, warnings)
            docbin.add(doc)
    return docbin


def _own_copy(sentence: Sentence) -> Sentence:
    """Return a copy whose layers can be changed, without the layer `tag` if that only repeats a column."""
    sentence = copy(without_stale_text(sentence))
    sentence.tags, sentence.spans = dict(sentence.tags), dict(sentence.spans)
    if DEFAULT_LAYER in sentence.tags.keys() - tag_layers(sentence, WarningCollector()).keys():
        del sentence.tags[DEFAULT_LAYER]
        sentence.spans.pop(DEFAULT_LAYER, None)
    return sentence


def _find_kinds(corpus: Sequence[Sentence]) -> dict[str, LayerKind]:
    """Return the kind of each layer, and add the spans that tags mark to the sentences, in place."""
    kinds = {}
    for layer in dict.fromkeys(layer for sentence in corpus for layer in (*sentence.tags, *sentence.spans)):
        tagged = [sentence for sentence in corpus if layer in sentence.tags]
        if any(layer in sentence.spans for sentence in corpus) or layer_scheme(tagged, layer):
            for sentence in tagged:
                if layer not in sentence.spans or any_partial(sentence.tags[layer]):
                    sentence.spans[layer] = read_spans(sentence.tags[layer])
            kinds[layer] = LayerKind(True, {span.label for s in corpus for span in s.spans.get(layer, ())})
        else:
            kinds[layer] = LayerKind(False, {tag for sentence in tagged for tag in sentence.tags[layer]})
    return kinds


# The Docs

_Draft = tuple[Doc, list[Segment], list[Sentence]]
"""A Doc, the segments with the sentences to write into it, and the sentences that it holds so far."""


def _doc_key(sentence: Sentence) -> object:
    """Return a value that is equal for the sentences of one Doc, or of one document."""
    if isinstance(source := sentence.source, SpacySource):
        return source.name, source.line, source.doc
    return sentence.document or id(sentence)


def _original_doc(sentences: Sequence[Sentence], vocab: Vocab, warnings: WarningCollector) -> list[_Draft]:
    """Return the Doc that the sentences were read from, unless they are no longer exactly its sentences."""
    if not isinstance(source := sentences[0].source, SpacySource):
        return []
    if len(sentences) == len(source.starts):
        doc = Doc(vocab).from_bytes(source.doc)
        segments = split_doc(doc, source.starts, "")
        originals = [segment.sentence for segment in segments]
        if [sentence.tokens for sentence in originals] == [sentence.tokens for sentence in sentences]:
            add_layers(doc, segments, source.attributes, UNLIMITED, WarningCollector())
            pairs = zip(segments, sentences, strict=True)
            return [(doc, [segment._replace(sentence=sentence) for segment, sentence in pairs], originals)]
    warnings.add(
        sentences[0].place, "the Doc's tokens or sentences have changed, so only its layers are kept"
    )
    return []


def _new_docs(document: Sequence[Sentence], vocab: Vocab, warnings: WarningCollector) -> Iterator[_Draft]:
    """Yield Docs with the tokens of one document.

    A sentence with a class gets its own Doc, as spaCy classifies whole Docs. A Doc also ends where the layers
    change, because a parse or a span group is taken to cover all of it.
    """

    def key(sentence: Sentence) -> object:
        return id(sentence) if sentence.label is not None or not sentence.tokens else set(sentence.layers)

    for _, grouped in groupby(document, key):
        sentences = list(grouped)
        doc, segments = make_doc(vocab, *_joined(sentences, warnings))
        doc.has_unknown_spaces = not any(map(_has_spacing, sentences))
        if sentences[0].document is not None:
            doc.user_data[DOCUMENT_KEY] = sentences[0].document
        yield doc, segments, [Sentence(sentence.tokens) for sentence in sentences]


def _has_spacing(sentence: Sentence) -> bool:
    """Return whether the sentence, or the file that it came from, says where its spaces are."""
    if len(sentence) < 2:
        return sentence.text is not None
    return with_offsets(sentence, "").text == with_offsets(sentence, " ").text


def _joined(sentences: Sequence[Sentence], warnings: WarningCollector) -> tuple[str, list[Sentence]]:
    """Return the text of the sentences joined by spaces, and copies of them with offsets in that text."""
    pieces: list[str] = []
    placed: list[Sentence] = []
    length = done = 0  # The length of the new text, and the end of the last token in its own text.
    for sentence in sentences:
        check_writable(_NOT_EMPTY, sentence.tokens, sentence, "spacy")
        if not all(map(is_word, sentence.tokens)):
            warnings.add(sentence.place, "a token of whitespace loses its labels, and will not read back")
        own = copy(with_offsets(sentence))
        gap = " " if placed and own.text_start != done else ""  # Sentences of one raw text may touch.
        text, offsets, done = own.text or "", [], own.text_start
        for token, (start, end) in zip(own.tokens, own.offsets or (), strict=True):
            if start < done:
                warnings.add(sentence.place, "a multiword token is replaced by its words in the text")
            between = text[done - own.text_start : start - own.text_start]
            gap += " " if start < done else _as_gap(between, sentence, warnings)
            pieces += gap, token
            offsets.append((length + len(gap), length + len(gap) + len(token)))
            length, done, gap = offsets[-1][1], end, ""
        after = _as_gap(text[done - own.text_start :], sentence, warnings)
        if len(placed) + 1 == len(sentences):
            pieces.append(after)
        own.offsets = offsets
        placed.append(own)
    return "".join(pieces), placed


def _as_gap(text: str, sentence: Sentence, warnings: WarningCollector) -> str:
    """Return the `text` beside a token of `sentence`, or a space if spaCy would take it for another word."""
    if not (text and is_word(text)):
        return text
    warnings.add(sentence.place, "text that is in no token is left out, as a Doc cannot hold it")
    return " "


# Their layers


def _update(
    doc: Doc,
    segments: Sequence[Segment],
    originals: Sequence[Sentence],
    kinds: Mapping[str, LayerKind],
    classes: Collection[str],
    warnings: WarningCollector,
) -> None:
    """Write into a Doc the layers that were predicted, or that differ from those that it holds.

    Args:
        doc: The Doc, which is written to.
        segments: Its segments, with the sentences to write.
        originals: The same sentences as the Doc holds them so far.
        kinds: The kind of each layer of tags or spans in the whole output.
        classes: The classes of sentences in the whole output.
        warnings: Receives a warning for whatever the Doc cannot hold.
    """
    sentences = [segment.sentence for segment in segments]
    predicted = {layer for sentence in sentences for layer in sentence.predicted}
    changed = predicted.union(*map(_changed_layers, sentences, originals))
    source = sentences[0].source
    before = source.attributes if isinstance(source, SpacySource) else {}
    present = {layer: kind for layer, kind in kinds.items() if any(layer in s.layers for s in sentences)}
    attributes = _attributes(present, before, predicted)
    if changed:
        mark_starts(doc, segments)
    for layer in before.keys() - present.keys():
        annotations.set_layer(doc, segments, layer, before[layer])  # This clears it.
    for layer, attribute in attributes.items():
        if layer in changed or attribute != before.get(layer):
            _warn_of_losses(sentences, layer, attribute, warnings)
            annotations.set_layer(doc, segments, layer, attribute)
    if changed:
        doc.user_data[LAYERS_KEY] = {attributes[layer]: layer for layer in present}
    if DEPENDENCIES in changed:
        for sentence in sentences:
            _check_parse(sentence, warnings)
        annotations.set_dependencies(doc, segments)
    if LABEL in changed and LABEL not in kinds:
        has_class = any(sentence.label is not None for sentence in sentences)
        doc.cats = dict.fromkeys([*doc.cats, *classes], 0.0) if has_class else {}
        annotations.set_cats(doc, segments)
    for sentence in sentences:
        warn_dropped(sentence, [TREE] if sentence.tree is not None else [], warnings, "spacy")


def _attributes(
    kinds: Mapping[str, LayerKind], before: Mapping[str, str], predicted: Collection[str]
) -> dict[str, str]:
    """Return the attribute of each layer in `kinds`.

    A layer keeps the attribute that it had `before`. But the `predicted` layers have the first choice of
    spaCy's own attributes, and a layer that loses one moves to a span group or an extension.
    """
    same = {
        layer: name
        for layer, name in before.items()
        if layer in kinds and holds_spans(name) == kinds[layer].has_spans
    }
    custom = {layer: name for layer, name in same.items() if name not in USUAL_LAYERS}
    chosen = choose_attributes({layer: kinds[layer] for layer in kinds if layer in predicted}, custom)
    kept = {layer: name for layer, name in same.items() if name not in chosen.values()}
    return choose_attributes(kinds, kept | chosen)


def _changed_layers(sentence: Sentence, original: Sentence) -> Iterator[str]:
    """Yield the names of the layers in which two sentences differ."""
    for layer in {*sentence.tags, *sentence.spans, *original.tags, *original.spans}:
        new, old = ((each.tags.get(layer), each.spans.get(layer)) for each in (sentence, original))
        # Tags may mark spans that the reader of the Doc has not listed.
        if new[0] != old[0] or (new[1] != old[1] and (old[1] is not None or old[0] is None)):
            yield layer
    if (sentence.heads, sentence.relations) != (original.heads, original.relations):
        yield DEPENDENCIES
    if sentence.label != original.label:
        yield LABEL


def _warn_of_losses(
    sentences: Sequence[Sentence], layer: str, attribute: str, warnings: WarningCollector
) -> None:
    """Warn of the tags of `layer` that `attribute` cannot hold."""
    is_annotated = any(tag != UNKNOWN for sentence in sentences for tag in sentence.tags.get(layer, ()))
    for sentence in sentences if is_annotated else ():
        tags = set(sentence.tags.get(layer, ()))
        known = list(tags - {UNKNOWN})
        if attribute == ENTS and any_partial(known):
            loss = "a set of possible tags is written as missing"
        elif attribute != ENTS and holds_spans(attribute) and any_partial(list(tags)):
            loss = "unknown tags are written as O, since a span group cannot mark them"
        elif not all(fits(tag, attribute) for tag in known):
            loss = f"a tag that spaCy does not allow in {attribute} is written as missing"
        else:
            continue
        warnings.add(sentence.place, f"in layer {layer!r}, {loss}")


def _check_parse(sentence: Sentence, warnings: WarningCollector) -> None:
    """Raise a `DataError` if the heads form no trees, and warn if spaCy will change their roots."""
    heads = sentence.heads or []
    if problem := forest_error(heads):
        raise DataError(f"{sentence.place}: {problem}")
    if several_roots(heads):
        warnings.add(sentence.place, "there are several roots, and spaCy takes each for a sentence")
    pairs = zip(heads, sentence.relations or (), strict=False)
    if any(not head and relation.upper() != annotations.ROOT for head, relation in pairs):
        warnings.add(sentence.place, f"the relation of the root is written as {annotations.ROOT}")
