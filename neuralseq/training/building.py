"""From a config to the model that it describes."""

import logging
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.sentence import Sentence
from neuralseq.model import ClassicalModel, Model
from neuralseq.nn.network import Network
from neuralseq.options import call_checked
from neuralseq.registry import lookup
from neuralseq.training.layers import own_layers

logger = logging.getLogger(__name__)


def build(
    config: dict[str, Any], corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]
) -> Model:
    """A network that is still to be trained, or a classical model that is already fitted."""
    name = config["model"]["name"]
    kind = lookup(Model, name)  # type: ignore[type-abstract]
    if not issubclass(kind, ClassicalModel):
        return _network(config, corpus, targets, features)
    options = {key: value for key, value in config["model"].items() if key not in ("name", "layer")}
    if config["vectors"] is not None:
        options["vectors"] = str(config["vectors"])
    return call_checked(kind.fit, name, options, corpus, targets, features)


def _network(
    config: dict[str, Any], corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]
) -> Network:
    embedders = [options for options in config["embedders"].values() if options is not None]
    embedders += [{**config["feature_embedder"], "layer": layer} for layer in features]
    if config["vectors"] is not None:
        embedders.append({**config["vector_embedder"], "path": str(config["vectors"])})
    encoder = dict(config["encoder"])
    if encoder.pop("unless_features", False) and features:
        logger.info("The input brings tags, so there is no encoder; encoder=bilstm would add one")
        encoder = {"name": "none"}
    own, options = own_layers(config), {key: value for key, value in config["model"].items() if key != "name"}
    heads = [{**own.get(layer, config["head"]), "layer": layer} for layer in targets]
    parts = {"embedders": embedders, "encoder": encoder, "heads": heads}
    return call_checked(Network.for_corpus, "model", options | parts, corpus)
