"""Finding which layers of a corpus mark spans, and what is wrong with their tags."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence

from neuralseq.corpus.partial import (
    any_partial,
    candidates,
    certain_spans,
    filter_certain_spans,
    is_partial,
    is_span_certain,
)
from neuralseq.corpus.schemes import (
    BIO,
    OUTSIDE,
    Scheme,
    detect_scheme,
    is_span_tag,
    read_spans,
    split_tag,
    unstack,
)
from neuralseq.corpus.sentence import Sentence, token_location
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError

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
                    spans = certain_spans(sentence.tags[layer])
                    if sentence.offsets is not None:
                        spans = [sentence.span(span.start, span.end, span.label) for span in spans]
                    sentence.spans[layer] = spans
        if fault := span_tag_warning(tagged, layer, scheme):
            logger.warning("%s", fault)


def layer_scheme(sentences: Sequence[Sentence], layer: str) -> Scheme | None:
    sequences = [sentence.tags.get(layer, []) for sentence in sentences]
    written = set().union(*sequences)
    tags = {member for tag in written for member in candidates(tag)}
    if not all(map(is_span_tag, tags)):
        return None
    marked = [row for row in sequences if row.count(OUTSIDE) < len(row)]
    # Trying every scheme on every sentence would take longer than reading the file.
    voters = marked[:: max(1, len(marked) // _VOTERS)]
    return detect_scheme(map(_settled_part, voters), others=tags)


def scheme_of_prefixes(tags: Sequence[str], sentence: Sentence) -> Scheme:
    """For tags too few to vote: BIO, unless they have the prefixes of another scheme."""
    members = [member for tag in tags for member in candidates(tag)]
    scheme = detect_scheme([], others=members) if members else BIO
    if scheme is None:
        raise DataError(f"{sentence.place}: expected span tags of one scheme, got {' '.join(tags)}")
    return scheme


def scorable_spans(predicted: Sentence, gold: Sentence, layer: str) -> tuple[set[Span], set[Span]]:
    """The predicted and the gold spans, but for those that partial gold tags leave in doubt."""
    guesses, truths = (
        set(side.spans[layer] if layer in side.spans else read_spans(side.tags.get(layer, ())))
        for side in (predicted, gold)
    )
    return filter_certain_spans(guesses, gold.tags.get(layer, ())), filter_certain_spans(
        truths, gold.tags.get(layer, ())
    )


def _settled_part(tags: Sequence[str]) -> Sequence[str]:
    """The tags with `O` for the partial ones, and for any span that touches one."""
    if not any_partial(tags):
        return tags
    known, outer = [OUTSIDE] * len(tags), unstack(tags)[0]
    for span in read_spans(outer):
        if is_span_certain(span, tags):
            known[span.start : span.end] = outer[span.start : span.end]
    return known


def span_tag_warning(sentences: Sequence[Sentence], layer: str, scheme: Scheme | None) -> str | None:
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
        for tags in unstack(_settled_part(sentence.tags[layer])):
            spans = read_spans(tags)
            proper = scheme.write(spans, len(tags))
            if proper != tags:
                for span in spans:
                    if tags[span.start : span.end] != proper[span.start : span.end]:
                        yield token_location(sentence, span.start)


def _strays(sentences: Sequence[Sentence], layer: str) -> str | None:
    counts = Counter(tag for sentence in sentences for tag in sentence.tags[layer] if not is_partial(tag))
    marks = {tag for tag in counts if tag != OUTSIDE and is_span_tag(tag)}
    if not any(split_tag(tag)[1] for tag in marks):
        return None
    strays = counts.keys() - marks - {OUTSIDE}
    if not strays:
        # Every tag has a span's prefix, but no one scheme has them all: the rarest is the suspect.
        prefixes = Counter(split_tag(tag)[0] for tag in counts.elements() if tag in marks)
        strays = {tag for tag in marks if split_tag(tag)[0] == prefixes.most_common()[-1][0]}
    total = sum(counts[tag] for tag in strays)
    if not total or total > max(1, _MOST_STRAYS * counts.total()):
        return None
    sentence, position = next(
        (sentence, position)
        for sentence in sentences
        for position, tag in enumerate(sentence.tags[layer])
        if tag in strays
    )
    return (
        f"{token_location(sentence, position)}: the tag {sentence.tags[layer][position]!r} does not fit the "
        f"span tags of layer {layer!r} ({total:,} such in all), so the layer is read as plain labels"
    )
