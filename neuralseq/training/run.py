"""One run: read the data, fit a model, save it and score it."""

import json
import logging
import time
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from pytorch_lightning import seed_everything

from neuralseq.evaluation.scorer import evaluate
from neuralseq.model import ClassicalModel, Model, lookup
from neuralseq.nn.network import Network
from neuralseq.options import call
from neuralseq.plugins import import_plugins
from neuralseq.saving import save
from neuralseq.training.fit import build_network, fit_network
from neuralseq.training.folder import RunFolder
from neuralseq.training.layers import choose_layers
from neuralseq.training.settings import check_settings
from neuralseq.training.splits import Splits, load_splits

logger = logging.getLogger(__name__)


def train(settings: DictConfig) -> dict[str, Any]:
    """Do the run that `settings` describe, and return what it writes to `metrics.json`."""
    config = cast(dict[str, Any], OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
    check_settings(config)
    folder = RunFolder(Path(config["out"]))
    folder.check(config)
    if config["resume"] and folder.metrics.exists():
        logger.info("The run in %s has already finished", folder.path)
        return json.loads(folder.metrics.read_bytes())

    import_plugins(config["plugins"])
    started = time.perf_counter()
    seed_everything(config["seed"], verbose=False)
    splits = load_splits(
        **config["data"], seed=config["seed"], needs_train=not config["model"].get("grammar")
    )
    targets, features = choose_layers(config, splits)
    if splits.train:
        sizes = (f"{count:,}" for count in (len(splits.train), sum(map(len, splits.train))))
        logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *sizes)

    model = _build(config, splits, targets, features)
    if isinstance(config["data"]["columns"], list):
        model.description["columns"] = config["data"]["columns"]
    if isinstance(model, Network):
        model = fit_network(model, splits, config, folder)
    else:
        folder.begin(config)
    save(model, folder.model, overwrite=True)
    metrics = {}
    for name, gold in (("dev", splits.dev), ("test", splits.test)):
        if gold:
            logger.info("Scoring %s %s sentences", f"{len(gold):,}", name)
            metrics[name] = evaluate(model, gold, **config["scoring"])
    summary = {**metrics, "seconds": round(time.perf_counter() - started, 1)}
    folder.finish(summary)
    logger.info("Saved the run in %s", folder.path)
    return summary


def _build(config: dict[str, Any], splits: Splits, targets: list[str], features: list[str]) -> Model:
    """A network that is still to be trained, or a classical model that is already fitted."""
    name = config["model"]["name"]
    kind = lookup(Model, name)  # type: ignore[type-abstract]
    if not issubclass(kind, ClassicalModel):
        return build_network(config, splits.train, targets, features)
    options = {key: value for key, value in config["model"].items() if key not in ("name", "layer")}
    if config["vectors"] is not None:
        options["vectors"] = str(config["vectors"])
    return call(kind.fit, name, options, splits.train, targets, features)
