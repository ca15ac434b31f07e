"""One run: read the data, fit a model, save it and score it."""

import json
import logging
import time
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from pytorch_lightning import seed_everything

from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.errors import ConfigError
from neuralseq.evaluation.scorer import evaluate
from neuralseq.files import write_json
from neuralseq.saving import save
from neuralseq.training.fit import build_network, fit_network
from neuralseq.training.folder import RunFolder
from neuralseq.training.settings import check_numbers
from neuralseq.training.splits import Splits, load_splits

logger = logging.getLogger(__name__)


def train(settings: DictConfig) -> dict[str, Any]:
    """Do the run that `settings` describe, and return what it writes to `metrics.json`."""
    config = cast(dict[str, Any], OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
    check_numbers(config)
    folder = RunFolder(Path(config["out"]))
    folder.check(config)
    if config["resume"] and folder.metrics.exists():
        logger.info("The run in %s has already finished", folder.path)
        return json.loads(folder.metrics.read_bytes())

    started = time.perf_counter()
    seed_everything(config["seed"], verbose=False)
    splits = load_splits(**config["data"], seed=config["seed"])
    targets, features = _layers(config, splits)
    sizes = len(splits.train), sum(map(len, splits.train))
    logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *(f"{n:,}" for n in sizes))

    network = build_network(config, splits.train, targets, features)
    if isinstance(config["data"]["columns"], list):
        network.description["columns"] = config["data"]["columns"]
    model = fit_network(network, splits, config, folder)
    save(model, folder.model, overwrite=True)
    metrics = {
        name: evaluate(model, gold, **config["scoring"])
        for name, gold in (("dev", splits.dev), ("test", splits.test))
        if gold
    }
    summary = {**metrics, "seconds": round(time.perf_counter() - started, 1)}
    write_json(folder.metrics, summary)
    logger.info("Saved the run in %s", folder.path)
    return summary


def _layers(config: dict[str, Any], splits: Splits) -> tuple[list[str], list[str]]:
    """The layers to learn and those that the input brings, checked against all the data."""
    targets, features = _names(config["target"]), _names(config["features"])
    if "parser" in config:
        tags = "upos" not in features and all("upos" in sentence.tags for sentence in splits.train)
        targets = _names([*(targets or ["upos"] * tags), DEPENDENCIES])
    elif DEPENDENCIES in targets:
        raise ConfigError("only a parser learns dependencies; choose model=chen_manning or model=biaffine")
    targets = targets or [_default_target(config["data"]["columns"], splits.train[0].layers)]
    for layer in set(targets) & set(features):
        raise ConfigError(f"layer {layer!r} is both a target and a feature, which would give the answer away")
    splits.require(targets, "is the target")
    splits.require(features, "is named in features")
    for layer in features:
        if any(layer not in sentence.tags for sentence in splits.train):
            raise ConfigError(f"layer {layer!r} cannot be a feature, as it is not one tag a token")
    return targets, features


def _default_target(columns: object, layers: list[str]) -> str:
    last_column = [name for name in columns if name in layers][-1:] if isinstance(columns, list) else []
    return next((name for name in ("tag", *last_column, "upos") if name in layers), "tag")


def _names(value: str | list[str] | None) -> list[str]:
    names = [] if value is None else value if isinstance(value, list) else [value]
    return list(dict.fromkeys(map(str, names)))
