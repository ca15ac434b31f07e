"""The layers of a model in spaCy's terms: their attributes, their labels and their scores."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from spacy.pipeline.dep_parser import parser_score
from spacy.pipeline.spancat import spancat_score
from spacy.pipeline.textcat import textcat_score
from spacy.scorer import Scorer, get_ner_prf
from spacy.tokens import Token
from spacy.training import Example

from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, LABEL, TREE
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats.spacy.annotations import ROOT
from neuralseq.formats.spacy.attributes import (
    ENTS,
    EXTENSION,
    GROUP,
    USUAL_LAYERS,
    LayerKind,
    choose_attributes,
    fits,
    holds_spans,
)
from neuralseq.model import Model, head_descriptions, span_layers

logger = logging.getLogger(__name__)

DEP, CATS = "dep", "cats"
"""The attributes of the layers `dependencies` and `label`, which cannot be chosen."""

_ATTRIBUTE = re.compile("|".join([*USUAL_LAYERS, f"{re.escape(GROUP)}.+", f"{re.escape(EXTENSION)}.+"]))


def check_attributes(chosen: Mapping[str, str]) -> None:
    """Raise a `ConfigError` if the config key `layers` names something that is not an attribute."""
    for layer, attribute in chosen.items():
        if not _ATTRIBUTE.fullmatch(attribute):
            hint = did_you_mean(attribute, [*USUAL_LAYERS, f"{GROUP}KEY", f"{EXTENSION}NAME"])
            raise ConfigError(f"layers: unknown attribute {attribute!r} for the layer {layer!r}; {hint}")


def kinds_of(model: Model) -> dict[str, LayerKind]:
    """Return the kind of each target of `model`, with the labels that its description lists."""
    kinds = {layer: LayerKind(layer in (TREE, CORRECTION)) for layer in model.targets}
    for head in head_descriptions(model):
        if "inner_relations" in head:
            kinds[head["layer"]] = LayerKind(False, [ROOT, *head["inner_relations"]])
        elif head.get("layer") in kinds and (labels := head.get("tags") or head.get("labels")):
            kinds[head["layer"]] = LayerKind(False, labels)
    return kinds | {layer.name: LayerKind(True, layer.labels) for layer in span_layers(model)}


def target_attributes(model: Model, chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the attribute to which each target of `model` is written, given the config key `layers`."""
    kinds = kinds_of(model)
    heads = {head["layer"] for head in model.description.get("heads", ()) if "labels" in head}
    fixed = {DEPENDENCIES: DEP} | ({LABEL: CATS} if LABEL in heads else {})
    fixed = {layer: attribute for layer, attribute in fixed.items() if layer in kinds}
    known = [layer for layer in (*model.targets, *model.features) if layer not in fixed]
    for layer, attribute in chosen.items():
        if layer not in known:
            raise ConfigError(
                f"layers: the model has no tags or spans {layer!r}; {did_you_mean(layer, known)}"
            )
        if layer in kinds and holds_spans(attribute) != kinds[layer].has_spans:
            what, example = ("spans", GROUP) if kinds[layer].has_spans else ("tags", EXTENSION)
            raise ConfigError(
                f"layers: {attribute} cannot hold the {what} of {layer!r}; try {example}{layer}"
            )
    own = {layer: attribute for layer, attribute in chosen.items() if layer in kinds}
    if len(set(own.values())) < len(own):
        raise ConfigError(f"layers: each layer needs an attribute of its own, got {own}")
    attributes = choose_attributes(kinds, fixed | own)
    for layer, attribute in attributes.items():
        if refused := [label for label in kinds[layer].labels if not fits(label, attribute)]:
            logger.warning(
                "spaCy's %s cannot be %s, so it is left unset there", attribute, ", ".join(refused[:5])
            )
    return attributes


def feature_attributes(model: Model, chosen: Mapping[str, str]) -> dict[str, list[str]]:
    """Return, for each feature of `model`, the attributes from which it may be read, the best first."""

    def usual(layer: str) -> list[str]:
        own = [choose_attributes({layer: LayerKind(False)}, {})[layer], GROUP + layer]
        return [ENTS, *own] if layer == "ner" else own

    return {layer: [chosen[layer]] if layer in chosen else usual(layer) for layer in model.features}


def declare_extensions(attributes: Mapping[str, str]) -> None:
    """Register with spaCy each extension of tokens that is among the `attributes` of some layers."""
    for attribute in attributes.values():
        name = attribute.removeprefix(EXTENSION)
        if name != attribute and not Token.has_extension(name):
            Token.set_extension(name, default=None)


def score_layer(examples: Sequence[Example], attribute: str, labels: Sequence[str]) -> dict[str, Any]:
    """Return the scores that spaCy's own component for `attribute` reports. `labels` are the layer's."""
    if attribute == ENTS:
        return get_ner_prf(examples)
    if attribute == DEP:
        return parser_score(examples)
    if attribute == CATS:
        return textcat_score(examples, labels=labels)
    if attribute.startswith(GROUP):
        return spancat_score(examples, spans_key=attribute.removeprefix(GROUP))
    if attribute.startswith(EXTENSION):
        name = attribute.removeprefix(EXTENSION)
        return Scorer.score_token_attr(examples, name, getter=lambda token, _: token._.get(name))
    if attribute != "morph":
        return Scorer.score_token_attr(examples, attribute)
    scorers = (Scorer.score_token_attr, Scorer.score_token_attr_per_feat)
    found = [score(examples, attribute, getter=lambda token, _: token.morph.key) for score in scorers]
    return found[0] | found[1]
