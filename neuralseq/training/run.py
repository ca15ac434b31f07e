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

from neuralseq.errors import ConfigError
from neuralseq.evaluation.scorer import evaluate
from neuralseq.formats.splits import Splits
from neuralseq.plugins import import_plugins
from neuralseq.saving.store import load, redescribe_checkpoint, save
from neuralseq.training.fit import Observer, devices_to_start
from neuralseq.training.folder import RunFolder, refuse_pipes
from neuralseq.training.processes import is_writer, leave_group, run_on_each_device
from neuralseq.training.recipes import Recipe, recipe_for
from neuralseq.training.settings import check_settings

logger = logging.getLogger(__name__)


def run(settings: DictConfig, observer: Observer | None = None, *, tested: bool = True) -> dict[str, Any]:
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
            run_on_each_device(partial(_work, tested=tested), config, devices)
        else:
            try:
                _work(config, observer, tested=tested)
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
    return _recipe(config).checked_splits()


def score_test(folder: RunFolder) -> dict[str, Any] | None:
    """The test scores that a finished run would have had if it had been `tested`."""
    config = resolve(cast(DictConfig, OmegaConf.load(folder.config)))
    recipe, model = _recipe(config), load(folder.path)
    gold = recipe.test_split(model)
    return evaluate(model, gold, **config["scoring"]) if gold else None


def _work(config: dict[str, Any], observer: Observer | None = None, *, tested: bool = True) -> None:
    folder, started = RunFolder(Path(config["out"])), time.perf_counter()
    recipe = _recipe(config)
    seed_everything(config["seed"], verbose=False)
    model, splits = recipe.fit(folder, observer)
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


def _recipe(config: dict[str, Any]) -> Recipe:
    import_plugins(config["plugins"])
    return recipe_for(config)
