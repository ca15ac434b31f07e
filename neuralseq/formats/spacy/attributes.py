"""The attribute of a spaCy Doc that holds each layer of tags or spans.

An attribute is named `ents`, `tag`, `pos`, `lemma` or `morph`, as in spaCy. Any other layer goes to
`spans.KEY`, which is the span group `doc.spans[KEY]`, or to `_.NAME`, which is the extension `token._.NAME`.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from spacy.parts_of_speech import IDS as UNIVERSAL_TAGS

from neuralseq.corpus.corrections import CORRECT, INCORRECT
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import CORRECTION, DEFAULT_LAYER, PRETERMINALS, TREE

ENTS = "ents"
GROUP, EXTENSION = "spans.", "_."
"""The prefixes of the attributes that are a span group and an extension of tokens."""
USUAL_LAYERS = {ENTS: DEFAULT_LAYER, "lemma": "lemma", "pos": "upos", "tag": "xpos", "morph": "feats"}
"""The layer that each of spaCy's own attributes is read as."""

_FEATURES = re.compile(r"_|[^=|]+=[^=|]+(\|[^=|]+=[^=|]+)*")
# If several layers suit one attribute, the earliest of these gets it.
_PREFERRED = ("upos", "xpos", PRETERMINALS, "ner", DEFAULT_LAYER)


class LayerKind(NamedTuple):
    """What decides the attribute of a layer: whether it `has_spans`, and those `labels` that are known."""

    has_spans: bool
    labels: Collection[str] = ()


def holds_spans(attribute: str) -> bool:
    """Return whether `attribute` holds spans, and not one tag for each token."""
    return attribute == ENTS or attribute.startswith(GROUP)


def fits(tag: str, attribute: str) -> bool:
    """Return whether spaCy accepts `tag` in `attribute`. It checks only `pos` and `morph`."""
    if attribute == "pos":
        return tag in UNIVERSAL_TAGS
    return attribute != "morph" or bool(_FEATURES.fullmatch(tag))


def choose_attributes(layers: Mapping[str, LayerKind], chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the attributes that are already `chosen`, and a different one for each of the other `layers`."""
    attributes = dict(chosen)
    others = (layer for layer in layers if layer not in chosen)
    for layer in sorted(others, key=lambda layer: (*_PREFERRED, layer).index(layer)):
        kind = layers[layer]
        free = (name for name in _suitable_attributes(layer, kind) if name not in attributes.values())
        attributes[layer] = next(free, (GROUP if kind.has_spans else EXTENSION) + layer)
    return attributes


def _suitable_attributes(layer: str, kind: LayerKind) -> list[str]:
    """Return those of spaCy's own attributes that could hold a layer, the best first."""
    labels = set(kind.labels) - {UNKNOWN}
    if kind.has_spans:
        are_phrases = "chunk" in layer.lower() or "NP" in labels
        return [] if are_phrases or layer in (CORRECTION, TREE) else [ENTS]
    if layer in (PRETERMINALS, DEFAULT_LAYER):
        if labels and labels <= {CORRECT, INCORRECT}:
            return []
        return ["pos", "tag"] if labels and all(fits(label, "pos") for label in labels) else ["tag"]
    if layer == "feats" and not all(fits(label, "morph") for label in labels):
        return []
    return [attribute for attribute, usual in USUAL_LAYERS.items() if usual == layer]
