"""Reads a DocBin: checks its size, finds the layers that its Docs have, and cuts them into sentences."""

import zlib
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import ClassVar

from spacy.tokens import Doc, DocBin
from spacy.vocab import Vocab

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import DEFAULT_LAYER, DEPENDENCIES, LABEL, TREE, FileSource, Sentence
from neuralseq.errors import DataError
from neuralseq.formats.base import InputFile, WarningCollector, check_heads
from neuralseq.formats.spacy import annotations
from neuralseq.formats.spacy.attributes import ENTS, EXTENSION, GROUP, USUAL_LAYERS, holds_spans
from neuralseq.formats.spacy.segments import (
    Segment,
    guessed_starts,
    inner_positions,
    marked_starts,
    split_doc,
    word_positions,
)
from neuralseq.tokenizer.splitter import Splitter

LAYERS_KEY, DOCUMENT_KEY = "neuralseq_layers", "neuralseq_document"
"""The keys of `Doc.user_data` that hold the name of each attribute's layer, and the name of the document."""

_MAX_COMPRESSION = 200  # A DocBin takes about 100 bytes for each token, and shrinks by a factor of 10 to 50.
_PIECE = 1 << 20
_ONLY_KEPT = "not read, and only an output in the spacy format keeps"


@dataclass(frozen=True, slots=True)
class SpacySource(FileSource):
    """The location of a sentence in a DocBin, whose `line` is the number of the Doc.

    Attributes:
        number: The number of the sentence in the Doc, counted from 1.
        starts: The position of the first token of each sentence of the Doc.
        attributes: The attribute from which each layer of tags or spans was read.
        doc: The whole Doc as bytes. A `Doc` would take its vocabulary along to every worker process.
    """

    format: ClassVar[str] = "spacy"
    number: int
    starts: Sequence[int] = field(repr=False)
    attributes: Mapping[str, str] = field(repr=False)
    doc: bytes = field(repr=False)

    @property
    def alias(self) -> str | None:
        """The layer of entities, if that has another name and no other layer is called `tag`."""
        entities = (layer for layer, attribute in self.attributes.items() if attribute == ENTS)
        return None if DEFAULT_LAYER in self.attributes else next(entities, None)

    def __str__(self) -> str:
        return f"{self.name}, Doc {self.line}" + (f", sentence {self.number}" if self.starts[1:] else "")


def read_docbin(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of each Doc. They all have the layers of tags and spans that any Doc has."""
    with file.damage_reported("DocBin of spaCy"):
        data = _contents(file)
        docs = list(map(_checked, DocBin().from_bytes(data).get_docs(Vocab()))) if data else []
        attributes = _find_layers(docs)
    splitter = file.splitter or Splitter()
    for number, doc in enumerate(docs, 1):
        location = f"{file.name}, Doc {number}"
        with file.damage_reported("DocBin of spaCy"):
            _warn_of_unread(doc, attributes, location, warnings)
            name = doc.user_data.get(DOCUMENT_KEY)
            starts = _sentence_starts(doc, attributes, splitter, location, warnings)
            segments = split_doc(doc, starts, name if isinstance(name, str) else location)
            shared = [segment.start for segment in segments], attributes, doc.to_bytes(exclude=["tensor"])
            for count, segment in enumerate(segments, 1):
                segment.sentence.source = SpacySource(file.name, number, count, *shared)
            add_layers(doc, segments, attributes, file.limits, warnings)
        yield from (_with_default_layer(segment.sentence) for segment in segments)


def _with_default_layer(sentence: Sentence) -> Sentence:
    """Repeat the entities in the layer `tag`, which is the default target, if the sentence lacks that."""
    if (
        isinstance(sentence.source, SpacySource)
        and (alias := sentence.source.alias)
        and alias in sentence.tags
    ):
        sentence.tags[DEFAULT_LAYER] = list(sentence.tags[alias])
        sentence.spans[DEFAULT_LAYER] = list(sentence.spans[alias])
    return sentence


def add_layers(
    doc: Doc,
    segments: Sequence[Segment],
    attributes: Mapping[str, str],
    limits: Limits,
    warnings: WarningCollector,
) -> None:
    """Give the sentences of a Doc the layers in `attributes`, and their dependencies and classes."""
    for layer, attribute in attributes.items():
        annotations.get_layer(doc, segments, layer, attribute, limits)
    annotations.get_dependencies(doc, segments)
    for _, _, words, sentence in segments:
        if sentence.heads is not None:
            check_heads(sentence.heads, sentence.place, warnings)
        elif any(doc[word].has_dep() for word in words):
            warnings.add(sentence.place, "only some words have heads, so the dependencies are not read")
    if doc.cats:
        _add_classes(doc, segments, warnings)


# The file


def _contents(file: InputFile) -> bytes:
    """Return all the bytes of the file, after checking the size to which spaCy will unpack them."""
    data, limit = file.contents("a DocBin"), file.limits.line
    room = min(max(limit, _MAX_COMPRESSION * len(data)), 100 * limit + _PIECE)
    stream, rest = zlib.decompressobj(), data
    while rest and not stream.eof:
        room, rest = room - len(stream.decompress(rest, _PIECE)), stream.unconsumed_tail
        if room < 0:
            raise file.limits.error("line", file.name, "the DocBin unpacks to far more than its size")
    if stream.unused_data:  # spaCy would ignore it.
        raise DataError(f"{file.name} goes on after its end; DocBins cannot be joined, so name their folder")
    return data


def _checked(doc: Doc) -> Doc:
    """Return `doc` if its spans lie inside it. spaCy does not check that, and would read other memory."""
    for key, group in doc.spans.items():
        if not all(0 <= span.start <= span.end <= len(doc) for span in group):
            raise ValueError(f"a span of the group {key!r} lies outside its Doc")
    return doc


# Layers


def _find_layers(docs: Sequence[Doc]) -> dict[str, str]:
    """Return the attribute of each layer of tags or spans that any of the `docs` has.

    A layer has the name under which it was written. Otherwise it has the usual name of its attribute, or the
    attribute's own name if another layer has that.
    """
    written = {
        attribute: layer
        for doc in reversed(docs)
        for attribute, layer in dict(doc.user_data.get(LAYERS_KEY, {})).items()
        if isinstance(layer, str)
    }
    found = [name for name in USUAL_LAYERS if any(annotations.has_attribute(doc, name) for doc in docs)]
    entities = written.get(ENTS, USUAL_LAYERS[ENTS]) if ENTS in found else None
    for key in dict.fromkeys(key for doc in docs for key in doc.spans):
        owners = [doc for doc in docs if key in doc.spans]
        repeats = key == entities and all(annotations.repeats_entities(doc, key) for doc in owners)
        are_classes = key == LABEL and all(map(_has_sentence_classes, owners))
        if GROUP + key in written or not (repeats or are_classes):
            found.append(GROUP + key)
    found += dict.fromkeys(
        filter(None, (_extension(*item) for doc in docs for item in doc.user_data.items()))
    )

    names: dict[str, str] = {}
    for attribute in dict.fromkeys([*(name for name in written if name in found), *found]):
        layer = written.get(attribute) or USUAL_LAYERS.get(attribute) or attribute.partition(".")[2]
        is_reserved = layer in ("", DEPENDENCIES, TREE, LABEL) and attribute not in written
        names[attribute] = attribute if is_reserved or layer in names.values() else layer
    return {layer: attribute for attribute, layer in names.items()}


def _extension(key: object, value: object) -> str | None:
    """Return the attribute that an item of `Doc.user_data` belongs to, if it is a token's tag."""
    match key, value:
        case ("._.", str(name), int(), None), str():
            return EXTENSION + name
    return None


def _warn_of_unread(
    doc: Doc, attributes: Mapping[str, str], location: str, warnings: WarningCollector
) -> None:
    """Warn of the annotation that sentences cannot hold. `attributes` are those that are read."""
    spans = [*doc.ents, *chain(*(doc.spans[key] for key in doc.spans if GROUP + key in attributes.values()))]
    if any(span.kb_id or span.id for span in spans):
        warnings.add(location, f"the identifiers of spans (kb_id and id) are {_ONLY_KEPT} them")
    others = (item for item in doc.user_data.items() if item[0] not in (LAYERS_KEY, DOCUMENT_KEY))
    if any(value is not None and not _extension(key, value) for key, value in others):
        warnings.add(location, f"user data other than the tags of tokens is {_ONLY_KEPT} it")
    words = word_positions(doc)
    if any(bisect_left(words, span.start) == bisect_left(words, span.end) for span in spans):
        warnings.add(location, f"a span without words is {_ONLY_KEPT} it")


def _sentence_starts(
    doc: Doc, attributes: Mapping[str, str], splitter: Splitter, location: str, warnings: WarningCollector
) -> set[int]:
    """Return the positions at which the sentences of `doc` start. None is inside a span or an arc."""
    if doc.cats and not doc.has_annotation("SENT_START"):
        return set()  # The class is that of the whole text.
    words = word_positions(doc)
    ranges = [(min(arc), max(arc) + 1) for arc in annotations.get_heads(doc).items()]
    for layer, attribute in attributes.items():
        for span in annotations.get_spans(doc, layer, attribute) if holds_spans(attribute) else ():
            if (first := bisect_left(words, span.start)) < (last := bisect_left(words, span.end)):
                ranges.append((words[first], words[last - 1] + 1))
    marked, inner = marked_starts(doc), inner_positions(ranges, len(doc))
    if marked & inner:
        warnings.add(location, "a span or an arc crosses the end of a sentence, so the sentences are joined")
    return (marked | guessed_starts(doc, splitter)) - inner


def _has_sentence_classes(doc: Doc) -> bool:
    """Return whether the span group `label` has only classes of `doc.cats`, as `set_cats` leaves it."""
    return all(span.label_ in doc.cats for span in doc.spans[LABEL])


def _add_classes(doc: Doc, segments: Sequence[Segment], warnings: WarningCollector) -> None:
    """Give each sentence its own class if the Doc has that, and otherwise the one class of `doc.cats`."""
    sentences = [segment.sentence for segment in segments]
    own = annotations.by_sentence(annotations.get_group(doc, LABEL), segments)
    if len(sentences) > 1 and any(own) and _has_sentence_classes(doc):
        for sentence, spans in zip(sentences, own, strict=True):
            sentence.label = spans[0].label if spans else None
        return
    best, *others = sorted(doc.cats, key=doc.cats.__getitem__, reverse=True)
    score, runner_up = doc.cats[best], doc.cats[others[0]] if others else 0
    are_exclusive = sum(doc.cats.values()) < 1.001
    if not (score > runner_up if are_exclusive else score >= 0.5 > runner_up):
        warnings.add(sentences[0].place, "the cats name no class or several, so they give no label")
        return
    if len(sentences) > 1:
        warnings.add(sentences[0].place, "the Doc has several sentences, and each gets the class of the Doc")
    for sentence in sentences:
        sentence.label = str(best)
