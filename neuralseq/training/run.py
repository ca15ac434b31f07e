"""One run: read the data, fit a model, save it and score it."""

import json
import logging
import time
from contextlib import nullcontext
from functools import partial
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
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.tagging.segmenter import Segmenter
from neuralseq.training.building import build
from neuralseq.training.fit import Observer, devices_to_start, fit_network
from neuralseq.training.folder import RunFolder, refuse_pipes
from neuralseq.training.layers import choose_layers, segments_words
from neuralseq.training.processes import is_writer, leave_group, run_on_each_device
from neuralseq.training.settings import check_settings
from neuralseq.training.spelling import fit_corrector, load_detection_splits
from neuralseq.training.spelling_data import load_corrector_data, with_errors
from neuralseq.training.splits import Splits, load_splits

logger = logging.getLogger(__name__)


def train(settings: DictConfig, observer: Observer | None = None, *, tested: bool = True) -> dict[str, Any]:
    """Do the run that `settings` describe, and return what it writes to `metrics.json`.

    That is nothing on any node but the first. The `observer` is heard only in a run of one process. A run
    that is not `tested` leaves its test data to `score_test`.
    """
    config = resolve(settings)
    folder, writes = RunFolder(Path(config["out"])), is_writer(config)
    with folder.claimed() if writes else nullcontext():
        if writes:
            folder.check(config)
        if config["resume"] and folder.metrics.exists():
            logger.info("The run in %s has already finished", folder.path)
        elif devices := devices_to_start(config):
            refuse_pipes(config, "a run on several devices")
            run_on_each_device(partial(_run, tested=tested), config, devices)
        else:
            try:
                _run(config, observer, tested=tested)
            finally:
                leave_group()  # Or the other nodes would wait for one that has failed.
        return json.loads(folder.metrics.read_bytes()) if writes else {}


def resolve(settings: DictConfig) -> dict[str, Any]:
    """The settings as plain data, checked."""
    try:
        config = cast(dict[str, Any], OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    check_settings(config)
    return config


def read_data(config: dict[str, Any]) -> Splits:
    """The splits, refused for whatever the run itself would refuse them."""
    import_plugins(config["plugins"])
    if _corrects_spelling(config):
        return load_corrector_data(config, _splitter(config))[0]
    splits = _load_splits(config, _splitter(config))
    choose_layers(config, _as_learned(config, splits))
    return splits


def score_test(folder: RunFolder) -> dict[str, Any] | None:
    """The test scores that a finished run would have had if it had been `tested`."""
    config = resolve(cast(DictConfig, OmegaConf.load(folder.config)))
    splits, model = read_data(config), load(folder.path)
    gold = (
        with_errors(splits, "test", model.channel, config) if isinstance(model, NoisyChannel) else splits.test
    )
    return evaluate(model, gold, **config["scoring"]) if gold else None


def _run(config: dict[str, Any], observer: Observer | None = None, *, tested: bool = True) -> None:
    folder, started = RunFolder(Path(config["out"])), time.perf_counter()
    import_plugins(config["plugins"])
    seed_everything(config["seed"], verbose=False)
    splitter = _splitter(config)
    if _corrects_spelling(config):
        model, splits = _fit_corrector(config, splitter, folder)
    else:
        splits = _load_splits(config, splitter)
        model = _fit(config, _as_learned(config, splits), splitter, folder, observer)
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
    for name, gold in (("dev", splits.dev), ("test", splits.test if tested else [])):
        if gold:
            logger.info("Scoring %s %s sentences", f"{len(gold):,}", name)
            metrics[name] = evaluate(model, gold, **config["scoring"])
    folder.finish({**metrics, "seconds": round(time.perf_counter() - started, 1)})
    logger.info("Saved the run in %s", folder.path)


def _corrects_spelling(config: dict[str, Any]) -> bool:
    return config["model"]["name"] == "noisy_channel"


def _splitter(config: dict[str, Any]) -> Splitter | None:
    return None if config["segmenter"] is None else load_splitter(str(config["segmenter"]))


def _load_splits(config: dict[str, Any], splitter: Splitter | None) -> Splits:
    if "channel" in config:
        return load_detection_splits(config, splitter)
    needs_train = not config["model"].get("grammar")
    return load_splits(**config["data"], seed=config["seed"], needs_train=needs_train, splitter=splitter)


def _as_learned(config: dict[str, Any], splits: Splits) -> Splits:
    """A segmenter's tagger learns from characters, but the segmenter is scored on the words."""
    return splits.map(as_characters) if segments_words(config) else splits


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
