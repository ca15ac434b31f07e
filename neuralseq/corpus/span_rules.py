"""A gazetteer as rules: phrases whose spans are fixed before a tagger decodes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from neuralseq.corpus.gazetteer import Gazetteer, Match
from neuralseq.corpus.notation import any_of
from neuralseq.corpus.partial import UNKNOWN, candidates
from neuralseq.corpus.schemes import OUTSIDE, Scheme, continues
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.span_layers import scheme_of_prefixes
from neuralseq.errors import ConfigError, did_you_mean


class SpanLayer(NamedTuple):
    """A model's layer of spans: its `name`, its `labels`, and the tag `scheme` in which it was learned."""

    name: str
    labels: list[str]
    scheme: Scheme


class SpanRules:
    """Turns the matches of some phrases into `Sentence.fixed` tags, around which a model then decodes.

    A rule applies to each layer that has its label. A rule with the label `O` keeps its tokens outside every
    span, in the layers of the other rules, or in all layers if there are no others.

    Args:
        phrases: The label of each phrase. A phrase matches only text that has its capitals.
        layers: The model's layers of spans.
        locations: The file and line of each phrase, for error messages.

    Raises:
        ConfigError: If the model predicts no spans, or lacks a label.
    """

    def __init__(
        self,
        phrases: Mapping[str, str],
        layers: Sequence[SpanLayer],
        locations: Mapping[str, str] | None = None,
    ) -> None:
        if not layers:
            raise ConfigError("rules need a tagger of spans, such as named entities; this model is not one")
        known = dict.fromkeys([*(label for layer in layers for label in layer.labels), OUTSIDE])
        for phrase, label in phrases.items():
            if not (isinstance(phrase, str) and isinstance(label, str) and phrase.strip()):
                raise ConfigError(f"rules: expected a phrase and a label, got {phrase!r:.80}: {label!r:.80}")
            if label not in known:
                raise ConfigError(
                    f"{(locations or {}).get(phrase, 'rules')}: the model has no label {label!r}, "
                    f"which is given for {phrase!r:.80}; {did_you_mean(label, list(known))}"
                )
        self.phrases, used = dict(phrases), set(phrases.values())
        self._gazetteers = [
            (layer, Gazetteer(p for p, label in phrases.items() if label == OUTSIDE or label in layer.labels))
            for layer in [layer for layer in layers if used.intersection(layer.labels)] or layers
        ]

    def fixed_tags(self, sentence: Sentence) -> dict[str, list[str]]:
        """Return the sentence's own fixed tags, with those of each match that does not contradict them."""
        fixed = dict(sentence.fixed)
        for layer, gazetteer in self._gazetteers:
            own = fixed.get(layer.name, [UNKNOWN] * len(sentence))
            matches = list(gazetteer.matches(sentence.tokens, need_capitals=True))
            if matches and len(own) == len(sentence):  # Decoding reports a wrong number of tags.
                fixed[layer.name] = self._add(matches, layer, own, scheme_of_prefixes(own, sentence))
        return fixed

    def _add(self, matches: Iterable[Match], layer: SpanLayer, own: list[str], scheme: Scheme) -> list[str]:
        """Return the `own` fixed tags of `layer` with `matches` added in the same tag `scheme`."""
        tags, spans, padded = list(own), [], [OUTSIDE, *own, OUTSIDE]
        for start, end, entry, _ in matches:
            label = self.phrases[entry]
            written = scheme.write([] if label == OUTSIDE else [Span(0, end - start, label)], end - start)
            if (
                set(own[start:end]) == {UNKNOWN}
                and _are_apart(candidates(padded[start]), written[:1], scheme)
                and _are_apart(written[-1:], candidates(padded[end + 1]), scheme)
            ):
                tags[start:end] = written
                spans += [] if label == OUTSIDE else [Span(start, end, label)]
        # An unknown neighbour could become part of a span, so it is limited to the tags that cannot.
        free, every = {n for n, tag in enumerate(tags) if tag == UNKNOWN}, scheme.tags(layer.labels)
        for span in spans:
            joining = {span.end: [tag for tag in every if continues(tags[span.end - 1], tag)]}
            if not layer.scheme.marks_starts:
                joining = dict.fromkeys((span.start - 1, span.end), scheme.tags([span.label])[1:])
            for n in free.intersection(joining):
                options = [tag for tag in candidates(tags[n]) or every if tag not in joining[n]]
                tags[n] = any_of(options)
        return tags


def _are_apart(left: Collection[str], right: Collection[str], scheme: Scheme) -> bool:
    """Return whether each tag of `right` may follow each tag of `left` without continuing its span."""
    return all(scheme.allows(*pair) and not continues(*pair) for pair in product(left, right))
