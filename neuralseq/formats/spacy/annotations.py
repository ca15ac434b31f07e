"""Copies one layer at a time from a spaCy Doc to the sentences of its segments, or back.

What spaCy calls missing is the tag `?` in a sentence. A `Span` that a function here takes or returns counts
the tokens of the Doc, and not those of a sentence.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np
from spacy import tokens as spacy_tokens
from spacy.tokens import Doc, SpanGroup, Token

from neuralseq.corpus.limits import UNLIMITED, Limits
from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.schemes import OUTSIDE
from neuralseq.corpus.sentence import CORRECTION, LABEL, Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.formats.spacy.attributes import ENTS, EXTENSION, GROUP, fits, holds_spans
from neuralseq.formats.spacy.segments import Segment, is_word, word_positions
from neuralseq.formats.standoff.spans import add_span_tags

ROOT = "ROOT"
"""spaCy's relation for the root of a sentence."""
_ANY_RELATION = "dep"
_SCORES = "scores"  # The key under which spaCy's spancat keeps the probabilities of a group's spans.
# spaCy's trained pipelines give these tags to whitespace.
_WHITESPACE_TAGS = {"tag": "_SP", "pos": "SPACE", "morph": "_"}


def has_attribute(doc: Doc, attribute: str) -> bool:
    """Return whether `doc` has the span group `attribute`, or else a value of `attribute` for any word."""
    if attribute.startswith(GROUP):
        return attribute.removeprefix(GROUP) in doc.spans
    if attribute == ENTS:
        return any(token.ent_iob and is_word(token.text) for token in doc)
    return any(_get_tag(token, attribute) and is_word(token.text) for token in doc)


def get_layer(
    doc: Doc, segments: Sequence[Segment], layer: str, attribute: str, limits: Limits = UNLIMITED
) -> None:
    """Copy an attribute of `doc` to a layer of its sentences. Spans that do not cross also get BIO tags.

    Args:
        doc: The Doc.
        segments: Its segments, whose sentences are written to.
        layer: The name of the layer.
        attribute: The name of the attribute.
        limits: The limits against which a sentence with spans is checked.
    """
    if not holds_spans(attribute):
        for _, _, words, sentence in segments:
            sentence.tags[layer] = [_get_tag(doc[word], attribute) or UNKNOWN for word in words]
        return
    is_missing = attribute != ENTS and not has_attribute(doc, attribute)
    found = by_sentence(get_spans(doc, layer, attribute), segments)
    for (_, _, words, sentence), spans in zip(segments, found, strict=True):
        own = Sentence(sentence.tokens, spans={layer: spans}, source=sentence.source)
        add_span_tags(own, limits)
        sentence.spans[layer] = spans
        if layer in own.tags and layer != CORRECTION:
            are_missing = (is_missing or (attribute == ENTS and not doc[word].ent_iob) for word in words)
            pairs = zip(own.tags[layer], are_missing, strict=True)
            sentence.tags[layer] = [UNKNOWN if missing and tag == OUTSIDE else tag for tag, missing in pairs]


def set_layer(doc: Doc, segments: Sequence[Segment], layer: str, attribute: str) -> None:
    """Replace an attribute of `doc` by a layer of its sentences. The arguments are those of `get_layer`.

    Entities that are nested or have confidences are also kept in the span group that is named after their
    layer. Others are not, because spaCy does not update a group when it merges tokens.
    """
    tags = {
        word: tag
        for _, _, words, sentence in segments
        for word, tag in zip(words, sentence.tags.get(layer, ()), strict=False)
    }
    if not holds_spans(attribute):
        _set_tags(doc, attribute, tags)
        return
    spans = in_doc(segments, layer)
    missing = {
        word
        for _, _, words, sentence in segments
        for word in words
        if layer not in sentence.spans or is_partial(tags.get(word, OUTSIDE))
    }
    key = layer if attribute == ENTS else attribute.removeprefix(GROUP)
    if attribute == ENTS:
        set_entities(doc, spans, missing)
        if key not in doc.spans and outermost(spans) == spans and all(s.confidence is None for s in spans):
            return
    if missing and len(missing) == sum(len(segment.words) for segment in segments):
        doc.spans.pop(key, None)
    else:
        set_group(doc, key, spans)


# Tags


def extension_key(name: str, token: Token) -> tuple[str, str, int, None]:
    """Return the key of `Doc.user_data` under which spaCy keeps a token's value of the extension `name`."""
    return "._.", name, token.idx, None


def is_missing_tag(tag: str, token: str) -> bool:
    """Return whether `tag` says that nothing is known. A question mark may have `?` as its lemma."""
    return tag == UNKNOWN and UNKNOWN not in token


def _get_tag(token: Token, attribute: str) -> str:
    """Return a token's value of `attribute`, or "" if it is missing."""
    if attribute.startswith(EXTENSION):
        value = token.doc.user_data.get(extension_key(attribute.removeprefix(EXTENSION), token))
        return value if isinstance(value, str) else ""
    if attribute != "morph":
        return getattr(token, f"{attribute}_")
    # Universal Dependencies sorts features without regard to case, and spaCy does not.
    features = sorted(str(token.morph).split("|"), key=lambda feature: feature.lower().partition("="))
    return "|".join(features) or "_" * token.has_morph()


def _set_tags(doc: Doc, attribute: str, tags: dict[int, str]) -> None:
    """Set `attribute` to the `tags`, by position. A tag that spaCy would refuse becomes a missing value."""
    for token in doc:
        tag = tags.get(token.i, "")
        if not is_word(token.text):
            tag = token.text if attribute == "lemma" else _WHITESPACE_TAGS.get(attribute, "")
        if is_missing_tag(tag, token.text) or not fits(tag, attribute):
            tag = ""
        if attribute == "morph":
            token.set_morph(tag or None)
        elif not attribute.startswith(EXTENSION):
            setattr(token, f"{attribute}_", tag)
        elif tag:
            doc.user_data[extension_key(attribute.removeprefix(EXTENSION), token)] = tag
        else:
            doc.user_data.pop(extension_key(attribute.removeprefix(EXTENSION), token), None)


# Spans


def get_spans(doc: Doc, layer: str, attribute: str) -> list[Span]:
    """Return the spans of `attribute`. Entities come with their nested spans, if `layer` has any."""
    if attribute != ENTS:
        return get_group(doc, attribute.removeprefix(GROUP))
    return get_group(doc, layer) if repeats_entities(doc, layer) else get_entities(doc)


def get_entities(doc: Doc) -> list[Span]:
    """Return `doc.ents`."""
    return [Span(entity.start, entity.end, entity.label_) for entity in doc.ents]


def get_group(doc: Doc, key: str) -> list[Span]:
    """Return the spans of `doc.spans[key]` in reading order, with their scores. A missing group has none."""
    if (group := doc.spans.get(key)) is None:
        return []
    scores = np.ravel(group.attrs.get(_SCORES, ()))
    has_scores = scores.dtype.kind == "f" and len(scores) == len(group)
    pairs = zip(group, scores.tolist() if has_scores else [None] * len(group), strict=True)
    return in_order(Span(span.start, span.end, span.label_, score) for span, score in pairs)


def repeats_entities(doc: Doc, key: str) -> bool:
    """Return whether `doc` has the span group `key`, and its outermost spans are exactly `doc.ents`."""
    return key in doc.spans and outermost(get_group(doc, key)) == get_entities(doc)


def outermost(spans: Iterable[Span]) -> list[Span]:
    """Return the spans that `doc.ents` can hold: those that have a label and overlap no earlier span."""
    kept: list[Span] = []
    for span in in_order(spans):
        if span.label and (not kept or kept[-1].end <= span.start):
            kept.append(span)
    return kept


def by_sentence(spans: Iterable[Span], segments: Sequence[Segment]) -> list[list[Span]]:
    """Return each sentence's part of the `spans`, counted in its own tokens and without whitespace."""
    found: list[list[Span]] = [[] for _ in segments]
    for span in spans:
        first = bisect_right(segments, span.start, key=attrgetter("start")) - 1
        for number in range(first, bisect_left(segments, span.end, key=attrgetter("start"))):
            _, _, words, sentence = segments[number]
            start, end = bisect_left(words, span.start), bisect_left(words, span.end)
            if start < end:
                found[number].append(sentence.span(start, end, span.label, span.confidence))
    return [in_order(dict.fromkeys(own)) for own in found]


def in_doc(segments: Sequence[Segment], layer: str) -> list[Span]:
    """Return the spans of a layer of all the sentences, counted in the tokens of their Doc."""
    return [
        Span(words[span.start], words[span.end - 1] + 1, span.label, span.confidence)
        for _, _, words, sentence in segments
        for span in sentence.spans.get(layer, ())
    ]


def set_group(doc: Doc, key: str, spans: Sequence[Span]) -> None:
    """Replace `doc.spans[key]`. If all the spans have confidences, they become the scores of the group."""
    group = SpanGroup(doc, name=key, spans=[_spacy_span(doc, span) for span in spans])
    scores = [span.confidence for span in spans]
    if None not in scores:
        group.attrs[_SCORES] = np.array(scores, np.float32)
    doc.spans[key] = group


def set_entities(doc: Doc, spans: Iterable[Span], missing: Collection[int] = ()) -> None:
    """Replace `doc.ents` by the outermost `spans`. An entity that stays keeps its identifiers.

    Args:
        doc: The Doc, which is written to.
        spans: The entities, which may be nested.
        missing: The positions at which a token outside the entities is missing, instead of `O`.
    """
    earlier = dict(zip(get_entities(doc), doc.ents, strict=True))
    entities = [earlier.get(span) or _spacy_span(doc, span) for span in outermost(spans)]
    free = set(range(len(doc))).difference(*(range(entity.start, entity.end) for entity in entities))
    unknown = free.intersection(missing)
    blocked = (free - unknown).intersection(blocked_positions(doc))
    doc.from_array(["ENT_ID", "ENT_KB_ID"], np.zeros((len(doc), 2), np.uint64))
    doc.set_ents(
        entities, missing=[doc[n : n + 1] for n in unknown], blocked=[doc[n : n + 1] for n in blocked]
    )


def blocked_positions(doc: Doc) -> Iterator[int]:
    """Yield the positions of the tokens that must stay outside every entity. spaCy marks them with `B`."""
    return (token.i for token in doc if token.ent_iob_ == "B" and not token.ent_type)


def _spacy_span(doc: Doc, span: Span) -> spacy_tokens.Span:
    """Return `span` as a span of spaCy."""
    return spacy_tokens.Span(doc, span.start, span.end, span.label)


# Dependencies


def get_heads(doc: Doc) -> dict[int, int]:
    """Return the position of the head of each word that has one. A root is its own head.

    spaCy's parser may attach a word to whitespace. Its head is then the nearest word above it, if any.
    """
    words, heads = set(word_positions(doc)), {token.i: token.head.i for token in doc if token.has_dep()}
    for position in heads.keys() - words:
        path = set()
        while position not in words and position not in path:
            path.add(position)
            position = heads.get(position, position)
        heads |= dict.fromkeys(path, position)
    above = {
        word: head if head in words else heads.get(head, word)
        for word, head in heads.items()
        if word in words
    }
    return {word: head if head in words else word for word, head in above.items()}


def get_dependencies(doc: Doc, segments: Sequence[Segment]) -> None:
    """Give heads and relations to each sentence whose words all have them. No arc may leave its segment."""
    heads = get_heads(doc)
    for _, _, words, sentence in segments:
        if words and all(word in heads for word in words):
            sentence.heads = [
                0 if heads[word] == word else bisect_left(words, heads[word]) + 1 for word in words
            ]
            sentence.relations = ["root" if doc[word].dep_ == ROOT else doc[word].dep_ for word in words]


def set_dependencies(doc: Doc, segments: Sequence[Segment]) -> None:
    """Replace the parse of `doc`. Whitespace depends on the word before it, or else on the word after it."""
    arcs = np.zeros((len(doc), 2), np.uint64)
    for start, end, words, sentence in segments:
        if sentence.heads is None or start == end:
            continue
        relations = sentence.relations or [_ANY_RELATION] * len(words)
        own = dict(zip(words, zip(sentence.heads, relations, strict=True), strict=True))
        latest = words[0] if words else start
        for position in range(start, end):
            head, relation = latest, _ANY_RELATION
            if position in own:
                number, relation = own[position]
                head, latest = words[number - 1] if number else position, position
            label = doc.vocab.strings.add(ROOT if head == position else relation or _ANY_RELATION)
            arcs[position] = (head - position) % 2**64, label  # spaCy keeps the distance, without a sign.
    doc.from_array(["HEAD", "DEP"], arcs)


# The classes of sentences


def set_cats(doc: Doc, segments: Sequence[Segment], classes: Collection[str] = ()) -> None:
    """Add the mean probability of each class to `doc.cats`, and keep each sentence's class in a span group.

    Args:
        doc: The Doc, which is written to.
        segments: Its segments. A label without a confidence has the probability 1.
        classes: All the classes, if they are known. A model gives the probability of only the best one, so
            the others share the rest equally.
    """
    spans = [
        Span(start, end, sentence.label, next(iter(sentence.confidences.get(LABEL, ())), None))
        for start, end, _, sentence in segments
        if sentence.label is not None
    ]
    cats = dict.fromkeys([*classes, *(span.label for span in spans)], 0.0)
    for span in spans:
        probability = 1.0 if span.confidence is None else span.confidence
        cats[span.label] += probability / len(spans)
        for other in set(classes) - {span.label}:
            cats[other] += (1 - probability) / (len(classes) - 1) / len(spans)
    doc.cats.update(cats)
    set_group(doc, LABEL, [span for span in spans if span.start < span.end])
