"""Finding which layers of a corpus mark spans, and what is wrong with their tags."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence

from neuralseq.corpus.formats.base import token_place
from neuralseq.corpus.schemes import OUTSIDE, Scheme, detect_scheme, is_span_tag, read_spans, split_tag
from neuralseq.corpus.sentence import Sentence

logger = logging.getLogger(__name__)

_MOST_STRAYS = 0.25
_VOTERS = 500


def add_spans(sentences: Sequence[Sentence]) -> None:
    """Fill in `spans` for each layer whose tags mark spans throughout, and warn of faulty tags.

    Spans that a sentence already has are kept.
    """
    for layer in dict.fromkeys(name for sentence in sentences for name in sentence.tags):
        tagged = [sentence for sentence in sentences if layer in sentence.tags]
        scheme = layer_scheme(tagged, layer)
        if scheme is not None:
            for sentence in tagged:
                if layer not in sentence.spans:
                    sentence.spans[layer] = read_spans(sentence.tags[layer])
        if fault := span_fault(tagged, layer, scheme):
            logger.warning("%s", fault)


def layer_scheme(sentences: Sequence[Sentence], layer: str) -> Scheme | None:
    sequences = [sentence.tags[layer] for sentence in sentences]
    marked = [tags for tags in sequences if tags.count(OUTSIDE) < len(tags)]
    if len(marked) <= _VOTERS:
        return detect_scheme(sequences)
    # Trying every scheme on every sentence would take longer than reading the file. A spread of them
    # settles the vote, so long as each distinct tag is among them.
    examples = {tag: tags for tags in marked for tag in tags}
    return detect_scheme([*examples.values(), *marked[:: len(marked) // _VOTERS]])


def span_fault(sentences: Sequence[Sentence], layer: str, scheme: Scheme | None) -> str | None:
    """A message about the ill-formed spans of a layer, or about the tags that keep it from having spans."""
    if scheme is None:
        return _strays(sentences, layer)
    places = list(_ill_formed(sentences, layer, scheme))
    if not places:
        return None
    return (
        f"{places[0]}: layer {layer!r} has {len(places):,} ill-formed {scheme.name.upper()} "
        f"span{'s, the first' if len(places) > 1 else ','} here; read as conlleval reads them"
    )


def _ill_formed(sentences: Sequence[Sentence], layer: str, scheme: Scheme) -> Iterator[str]:
    for sentence in sentences:
        tags = sentence.tags[layer]
        spans = read_spans(tags)
        proper = scheme.write(spans, len(tags))
        if proper != tags:
            for span in spans:
                if tags[span.start : span.end] != proper[span.start : span.end]:
                    yield token_place(sentence, span.start)


def _strays(sentences: Sequence[Sentence], layer: str) -> str | None:
    counts = Counter(tag for sentence in sentences for tag in sentence.tags[layer])
    marks = {tag for tag in counts if tag != OUTSIDE and is_span_tag(tag)}
    if not any(split_tag(tag)[1] for tag in marks):
        return None
    strays = counts.keys() - marks - {OUTSIDE}
    if not strays:
        # Every tag has a span's prefix, but no one scheme has them all: the rarest is the suspect.
        prefixes = Counter(split_tag(tag)[0] for tag in counts.elements() if tag in marks)
        strays = {tag for tag in marks if split_tag(tag)[0] == prefixes.most_common()[-1][0]}
    total = sum(counts[tag] for tag in strays)
    if total > max(1, _MOST_STRAYS * counts.total()):
        return None
    sentence, position = next(
        (sentence, position)
        for sentence in sentences
        for position, tag in enumerate(sentence.tags[layer])
        if tag in strays
    )
    return (
        f"{token_place(sentence, position)}: the tag {sentence.tags[layer][position]!r} does not fit the "
        f"span tags of layer {layer!r} ({total:,} such in all), so the layer is read as plain labels"
    )
