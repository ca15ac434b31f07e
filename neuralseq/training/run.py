"""One run: read the data, fit a model, save it and score it."""

import json
import logging
import time
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from pytorch_lightning import seed_everything

from neuralseq.corpus.segmentation import as_characters
from neuralseq.corpus.sentence import WORDS
from neuralseq.corpus.splitting import Splitter
from neuralseq.evaluation.scorer import evaluate
from neuralseq.model import ClassicalModel, Model, lookup
from neuralseq.nn.network import Network
from neuralseq.options import call
from neuralseq.plugins import import_plugins
from neuralseq.saving import load, save
from neuralseq.saving.store import load_splitter, redescribe_checkpoint
from neuralseq.tagging.segmenter import Segmenter
from neuralseq.training.fit import build_network, fit_network
from neuralseq.training.folder import RunFolder
from neuralseq.training.layers import choose_layers, segments_words
from neuralseq.training.settings import check_settings
from neuralseq.training.spelling import fit_corrector, load_detection_splits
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
    splitter = load_splitter(str(config["segmenter"])) if config["segmenter"] is not None else None
    if config["model"]["name"] == "noisy_channel":
        model, splits = _fit_corrector(config, splitter, folder)
    else:
        splits = _load_splits(config, splitter)
        model = _fit(config, splits, splitter, folder)
    if config["calibrate"] and splits.dev:
        model.calibrate(splits.dev)
        if folder.best.exists():
            redescribe_checkpoint(folder.best, model)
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


def _load_splits(config: dict[str, Any], splitter: Splitter | None) -> Splits:
    if "channel" in config:
        return load_detection_splits(config, splitter)
    needs_train = not config["model"].get("grammar")
    return load_splits(**config["data"], seed=config["seed"], needs_train=needs_train, splitter=splitter)


def _fit_corrector(
    config: dict[str, Any], splitter: Splitter | None, folder: RunFolder
) -> tuple[Model, Splits]:
    model, splits = fit_corrector(config, splitter)
    if splitter is not None:
        model.splitter = splitter
    folder.begin(config)
    return model, splits


def _fit(config: dict[str, Any], splits: Splits, splitter: Splitter | None, folder: RunFolder) -> Model:
    if segments_words(config):
        splits = splits.map(as_characters)
    targets, features = choose_layers(config, splits)
    if splits.train:
        sizes = (f"{count:,}" for count in (len(splits.train), sum(map(len, splits.train))))
        logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *sizes)
    model = _build(config, splits, targets, features)
    if isinstance(config["data"]["columns"], list):
        model.description["columns"] = config["data"]["columns"]
    if splitter is not None:
        model.splitter = splitter
    if isinstance(model, Network):
        fit_network(model, splits, config, folder)
    else:
        folder.begin(config)
    if folder.best.exists():  # There is none if validation was turned off, or never reached.
        return load(folder.best)
    return Segmenter(model) if WORDS in targets else model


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
