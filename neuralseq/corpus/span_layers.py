"""Finding the tag layers of a corpus that mark spans, reading those spans, and warning of faulty tags."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Protocol, runtime_checkable

from neuralseq.corpus.notation import STANDARD, Notation, are_bare, detect_notation, standard_tags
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
from neuralseq.corpus.sentence import FileSource, Sentence, token_location
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError

logger = logging.getLogger(__name__)

# A layer with a larger share of tags that are not span tags is taken to hold plain labels, with no warning.
_MAX_STRAY_SHARE = 0.25
_SCHEME_SAMPLE_SIZE = 500  # About how many sentences are used to detect a layer's tag scheme.


@runtime_checkable
class _OffersPlainLabels(Protocol):
    """The source of a sentence whose reader has the option `plain_labels`."""

    @property
    def plain_labels(self) -> bool:
        """Whether the user gave the option."""


@dataclass(frozen=True, slots=True)
class TaggedSource(FileSource):
    """The location of a sentence in a file of tags, whose reader has looked at how the file writes them."""

    @property
    def notations(self) -> Mapping[str, Notation]:
        """The notation of each layer whose first tags mark spans."""
        raise NotImplementedError

    @property
    def plain_labels(self) -> bool:
        """Whether the user asked that only tags in the standard notation be read as spans."""
        raise NotImplementedError


def in_file_notation(sentence: Sentence) -> Sentence:
    """Return the sentence with the tags of its predicted spans in the notation of the file it came from."""
    if not isinstance(sentence.source, TaggedSource):
        return sentence
    changed = {
        layer: list(map(notation.write, sentence.tags[layer]))
        for layer, notation in sentence.source.notations.items()
        if notation != STANDARD and layer in sentence.predicted and layer in sentence.tags
        # A model that learned the file's tags as plain labels predicts them as they are written.
        if all(map(is_span_tag, sentence.tags[layer]))
    }
    return replace(sentence, tags=sentence.tags | changed) if changed else sentence


def add_spans(sentences: Sequence[Sentence]) -> None:
    """Fill in `Sentence.spans`, in place, for each layer whose tags are span tags in all the sentences.

    Spans that a sentence already has are kept. Faulty tags are logged as a warning.
    """
    for layer in dict.fromkeys(name for sentence in sentences for name in sentence.tags):
        tagged = [sentence for sentence in sentences if layer in sentence.tags]
        scheme = layer_scheme(tagged, layer)
        if scheme is not None:
            if are_bare({tag for sentence in tagged for tag in sentence.tags[layer]}):
                logger.info(
                    "%s: layer %r is mostly O, so each run of another label is read as a span; to keep plain "
                    "labels, give --plain-labels, or in training data.plain_labels=true",
                    tagged[0].place,
                    layer,
                )
            for sentence in tagged:
                if layer not in sentence.spans:
                    spans = certain_spans(sentence.tags[layer])
                    if sentence.offsets is not None:
                        spans = [sentence.span(span.start, span.end, span.label) for span in spans]
                    sentence.spans[layer] = spans
        if warning := span_tag_warning(tagged, layer, scheme):
            logger.warning("%s", warning)


def layer_scheme(sentences: Sequence[Sentence], layer: str) -> Scheme | None:
    """Return the tag scheme of `layer`, detected from a sample, or None if its tags do not mark spans."""
    sequences = [sentence.tags.get(layer, []) for sentence in sentences]
    written = set().union(*sequences)
    tags = {member for tag in written for member in candidates(tag)}
    if not all(map(is_span_tag, tags)):
        source = sentences[0].source
        if isinstance(source, _OffersPlainLabels) and source.plain_labels:
            return None
        # Bare labels are read as spans only where the user can turn that off.
        allows_bare = isinstance(source, _OffersPlainLabels)
        if not detect_notation(chain.from_iterable(sequences), allows_bare=allows_bare):
            return None
        sequences, tags = [list(standard_tags(row)) for row in sequences], set(standard_tags(list(tags)))
    marked = [row for row in sequences if row.count(OUTSIDE) < len(row)]
    # Trying every scheme on every sentence would take longer than reading the file.
    sample = marked[:: max(1, len(marked) // _SCHEME_SAMPLE_SIZE)]
    return detect_scheme(map(_certain_tags, sample), others=tags)


def scheme_of_prefixes(tags: Sequence[str], sentence: Sentence) -> Scheme:
    """Return the tag scheme of one sentence's tags, judged by their prefixes alone. BIO is preferred.

    Args:
        tags: The tags, which may be partial. If they fit no scheme, a `DataError` is raised.
        sentence: The sentence that they belong to, whose location starts the error message.
    """
    members = [member for tag in standard_tags(tags) for member in candidates(tag)]
    scheme = detect_scheme([], others=members) if members else BIO
    if scheme is None:
        raise DataError(f"{sentence.place}: expected span tags of one scheme, got {' '.join(tags)}")
    return scheme


def scorable_spans(predicted: Sentence, gold: Sentence, layer: str) -> tuple[set[Span], set[Span]]:
    """Return the predicted and the gold spans of `layer`, without those in or beside partial gold tags."""
    predicted_spans, gold_spans = (
        set(side.spans[layer] if layer in side.spans else read_spans(side.tags.get(layer, ())))
        for side in (predicted, gold)
    )
    gold_tags = gold.tags.get(layer, ())
    return filter_certain_spans(predicted_spans, gold_tags), filter_certain_spans(gold_spans, gold_tags)


def _certain_tags(tags: Sequence[str]) -> Sequence[str]:
    """Return the tags with `O` in place of each partial tag, and of each span that touches a partial tag."""
    if not any_partial(tags):
        return tags
    known, outer = [OUTSIDE] * len(tags), unstack(tags)[0]
    for span in read_spans(outer):
        if is_span_certain(span, tags):
            known[span.start : span.end] = outer[span.start : span.end]
    return known


def span_tag_warning(sentences: Sequence[Sentence], layer: str, scheme: Scheme | None) -> str | None:
    """Return a warning about a layer's faulty span tags, or None if there is nothing to report.

    Args:
        sentences: Sentences that all have the layer.
        layer: The name of the tag layer.
        scheme: The layer's tag scheme, under which ill-formed spans are counted. If it is None, the warning
            is about the few tags that prevent the layer from being read as spans.
    """
    if scheme is None:
        return _stray_tag_warning(sentences, layer)
    locations = list(_ill_formed_locations(sentences, layer, scheme))
    if not locations:
        return None
    return (
        f"{locations[0]}: layer {layer!r} has {len(locations):,} ill-formed {scheme.name.upper()} "
        f"span{'s, the first' if len(locations) > 1 else ','} here; read as conlleval reads them"
    )


def _ill_formed_locations(sentences: Sequence[Sentence], layer: str, scheme: Scheme) -> Iterator[str]:
    """Yield the file and line of each span of `layer` that is not tagged as `scheme` would tag it."""
    for sentence in sentences:
        for tags in unstack(_certain_tags(sentence.tags[layer])):
            spans = read_spans(tags)
            well_formed = scheme.write(spans, len(tags))
            if well_formed != tags:
                for span in spans:
                    if tags[span.start : span.end] != well_formed[span.start : span.end]:
                        yield token_location(sentence, span.start)


def _stray_tag_warning(sentences: Sequence[Sentence], layer: str) -> str | None:
    """Return a warning if `layer` would mark spans but for a few tags of another kind, or else None."""
    counts = Counter(tag for sentence in sentences for tag in sentence.tags[layer] if not is_partial(tag))
    span_tags = {tag for tag in counts if tag != OUTSIDE and is_span_tag(tag)}
    if not any(split_tag(tag)[1] for tag in span_tags):
        return None
    strays = counts.keys() - span_tags - {OUTSIDE}
    unlabelled = [tag for tag in counts if tag in strays or not split_tag(tag)[1]]
    has_begin = any(tag.startswith("B-") for tag in span_tags)
    if has_begin and unlabelled == [counts.most_common(1)[0][0]] != [OUTSIDE]:
        return (
            f"{sentences[0].place}: layer {layer!r} has span tags and {unlabelled[0]!r}, but no O, so it is "
            f"read as plain labels; if {unlabelled[0]!r} marks the tokens outside spans, replace it with O"
        )
    if not strays:
        # All tags are span tags, but no single scheme has all their prefixes. Blame the rarest prefix.
        prefixes = Counter(split_tag(tag)[0] for tag in counts.elements() if tag in span_tags)
        strays = {tag for tag in span_tags if split_tag(tag)[0] == prefixes.most_common()[-1][0]}
    total = sum(counts[tag] for tag in strays)
    if not total or total > max(1, _MAX_STRAY_SHARE * counts.total()):
        return None
    sentence, position = next(
        (sentence, position)
        for sentence in sentences
        for position, tag in enumerate(sentence.tags[layer])
        if tag in strays
    )
    return (
        f"{token_location(sentence, position)}: the tag {sentence.tags[layer][position]!r} does not fit the "
        f"span tags of layer {layer!r} ({total:,} such tags), so the layer is read as plain labels"
    )
