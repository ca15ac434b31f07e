"""One run: read the data, fit a model, save it and score it."""

import json
import logging
import time
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pytorch_lightning import seed_everything

from neuralseq.corpus.segmentation import as_characters
from neuralseq.corpus.sentence import WORDS
from neuralseq.corpus.splitting import Splitter
from neuralseq.errors import ConfigError
from neuralseq.evaluation.scorer import evaluate
from neuralseq.model import Model
from neuralseq.nn.network import Network
from neuralseq.plugins import import_plugins
from neuralseq.saving import load, save
from neuralseq.saving.store import load_splitter, redescribe_checkpoint
from neuralseq.tagging.segmenter import Segmenter
from neuralseq.training.building import build
from neuralseq.training.fit import Observer, devices_to_start, fit_network
from neuralseq.training.folder import RunFolder
from neuralseq.training.layers import choose_layers, segments_words
from neuralseq.training.processes import is_writer, run_on_each_device
from neuralseq.training.settings import check_settings
from neuralseq.training.spelling import fit_corrector, load_detection_splits
from neuralseq.training.splits import Splits, load_splits

logger = logging.getLogger(__name__)


def train(settings: DictConfig, observer: Observer | None = None) -> dict[str, Any]:
    """Do the run that `settings` describe, and return what it writes to `metrics.json`.

    That is nothing on any node but the first. The `observer` is heard only in a run of one process.
    """
    config = resolve(settings)
    folder = RunFolder(Path(config["out"]))
    if is_writer(config):
        folder.check(config)
    if config["resume"] and folder.metrics.exists():
        logger.info("The run in %s has already finished", folder.path)
    elif devices := devices_to_start(config):
        run_on_each_device(_run, config, devices)
    else:
        _run(config, observer)
    return json.loads(folder.metrics.read_bytes()) if is_writer(config) else {}


def resolve(settings: DictConfig) -> dict[str, Any]:
    """The settings as plain data, checked."""
    try:
        config = cast(dict[str, Any], OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    check_settings(config)
    return config


def score_test(config: dict[str, Any], folder: RunFolder) -> dict[str, Any] | None:
    """The scores of a finished run on the test data that `config` names, if it names any."""
    if config["data"]["test"] is None:
        return None
    model = load(folder.path)
    data = {key: value for key, value in config["data"].items() if key not in ("errors", "bigrams")}
    splits = load_splits(
        **data | {"train": None, "dev": None}, seed=0, needs_train=False, splitter=model.splitter
    )
    return evaluate(model, splits.test, **config["scoring"])


def _run(config: dict[str, Any], observer: Observer | None = None) -> None:
    folder, started = RunFolder(Path(config["out"])), time.perf_counter()
    import_plugins(config["plugins"])
    seed_everything(config["seed"], verbose=False)
    splitter = load_splitter(str(config["segmenter"])) if config["segmenter"] is not None else None
    if config["model"]["name"] == "noisy_channel":
        model, splits = _fit_corrector(config, splitter, folder)
    else:
        splits = _load_splits(config, splitter)
        model = _fit(config, splits, splitter, folder, observer)
    if not is_writer(config):
        return
    if folder.best.exists():  # There is none if validation was turned off, or never reached.
        model = load(folder.best)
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
    folder.finish({**metrics, "seconds": round(time.perf_counter() - started, 1)})
    logger.info("Saved the run in %s", folder.path)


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


def _fit(
    config: dict[str, Any],
    splits: Splits,
    splitter: Splitter | None,
    folder: RunFolder,
    observer: Observer | None,
) -> Model:
    if segments_words(config):
        splits = splits.map(as_characters)
    targets, features = choose_layers(config, splits)
    if splits.train:
        sizes = (f"{count:,}" for count in (len(splits.train), sum(map(len, splits.train))))
        logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *sizes)
    model = build(config, splits.train, targets, features)
    if isinstance(config["data"]["columns"], list):
        model.description["columns"] = config["data"]["columns"]
    if splitter is not None:
        model.splitter = splitter
    if isinstance(model, Network):
        fit_network(model, splits, config, folder, observer)
    else:
        folder.begin(config)
    return Segmenter(model) if WORDS in targets else model
