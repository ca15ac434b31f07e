"""One run: read the data, fit a model, save it and score it."""

import json
import logging
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from pytorch_lightning import seed_everything

from neuralseq.config import Config
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.evaluation.scorer import evaluate, predictions, score
from neuralseq.formats.splits import Splits
from neuralseq.messages import show_messages
from neuralseq.model import Model, add_document_context, move, wrap
from neuralseq.nn.network import Network
from neuralseq.plugins import import_plugins
from neuralseq.recipe import Recipe, annotated_labels, choose_recipe
from neuralseq.saving.hub import HubName
from neuralseq.saving.store import load, save, update_checkpoint
from neuralseq.training.cluster import is_launched, is_main_process, joining
from neuralseq.training.fit import Observer, count_devices, fit_network, training_device
from neuralseq.training.folder import RunFolder, pin_commits, refuse_pipes
from neuralseq.training.overrides import compose_settings
from neuralseq.training.processes import destroy_process_group, run_on_each_device
from neuralseq.training.self_training import train_teacher

logger = logging.getLogger(__name__)


def train(*overrides: str, config_dir: str | os.PathLike[str] | None = None, verbose: bool = True) -> Model:
    """Train a model as the command `neuralseq train` does, and return it. The run is saved in `out`.

    Args:
        overrides: The command's arguments, each as one `key=value` string.
        config_dir: A folder of your own config groups, like the command's `--config-dir`.
        verbose: Whether to show progress on stderr. It goes to the logger `neuralseq` in any case.

    Example:
        >>> model = neuralseq.train("model=crf", "data.train=train.txt", "out=runs/crf")
    """
    settings = compose_settings(overrides, config_dir)
    if settings.get("search") or any(override.startswith("launcher=") for override in overrides):
        raise ConfigError(
            "train() does one run; for a search or a launcher, use the command `neuralseq train`"
        )
    settings.out = settings.out  # The default holds the time, which must be read only once.
    with show_messages() if verbose else nullcontext():
        run(settings)
    return load(str(settings.out))


def run(
    settings: DictConfig,
    observer: Observer | None = None,
    *,
    scores_test: bool = True,
    commits: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Do the run that the Hydra `settings` describe, and return the contents of its `metrics.json`.

    Args:
        settings: A composed config.
        observer: Is called after each epoch, but only in a run of one process.
        scores_test: Whether to score the test data. If not, `score_test` can do so later.
        commits: The commits to use of the models that the settings name on the Hub. By default they are the
            latest ones. A resumed run keeps those with which it began.

    Returns:
        The scores, or an empty dict in any process but the main one.
    """
    config = resolve(settings)
    folder, is_main = RunFolder(Path(config.out)), is_main_process(config.trainer)
    config = folder.as_begun(config)
    nodes, devices = config.trainer.get("num_nodes", 1), count_devices(config)
    with joining(nodes, devices), folder.locked() if is_main else nullcontext():
        if is_main:
            folder.check(config)
        pin_commits(config, {**(commits or {}), **(folder.saved_inputs() if config.resume else {})})
        if config.resume and folder.metrics.exists():
            logger.info("The run in %s has already finished", folder.path)
        elif devices > 1 and not is_launched():
            refuse_pipes(config, "a run on several devices")
            run_on_each_device(partial(_train_and_score, scores_test=scores_test), config, devices)
        else:
            try:
                _train_and_score(config, observer, scores_test=scores_test)
            finally:
                destroy_process_group()  # Otherwise the other nodes would wait for one that has failed.
        return json.loads(folder.metrics.read_bytes()) if is_main else {}


def resolve(settings: DictConfig) -> Config:
    """Resolve the interpolations in the Hydra `settings`, and return them as a checked `Config`."""
    try:
        plain = cast(dict[str, Any], OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return Config.from_settings(plain)


def saved_config(folder: RunFolder) -> Config:
    """Return the config of the run in `folder`."""
    config = resolve(cast(DictConfig, OmegaConf.load(folder.config)))
    pin_commits(config, folder.saved_inputs())
    return config


def read_data(config: Config) -> Splits:
    """Return the splits of a run, raising any error about them that the run itself would raise."""
    return _recipe(config).checked_splits()


def score_test(folder: RunFolder) -> dict[str, Any] | None:
    """Return the test scores of the finished run in `folder`, or `None` if it has no test data."""
    config = saved_config(folder)
    recipe, model = _recipe(config), load(folder.path, device=training_device(config))
    gold = recipe.test_split(model)
    return _scores(model, gold, config) if gold else None


def _train_and_score(config: Config, observer: Observer | None = None, *, scores_test: bool = True) -> None:
    """Fit, calibrate, save and score the model in this process. The arguments are those of `run`."""
    folder, started = RunFolder(Path(config.out)), time.perf_counter()
    device = training_device(config)
    recipe = _recipe(config, device)
    tokenizer_settings = None if recipe.splitter else _tokenizer_settings(config, folder)
    seed_everything(config.seed, verbose=False)
    recipe.train_teacher = partial(train_teacher, config)
    model, training_splits, splits = recipe.prepare()
    recipe.teacher = recipe.initial = None  # Training may need their memory.
    if recipe.splitter is not None:
        model.splitter = recipe.splitter
    if isinstance(model, Network):
        fit_network(model, training_splits, config, folder, observer)
    else:
        folder.begin(config)
    if not is_main_process(config.trainer):
        return
    # There is no best checkpoint for a classical model, or if validation was never reached.
    model = load(folder.best, device=device) if folder.best.exists() else wrap(model)
    move(model, device)  # Lightning leaves the network that it has trained on the CPU.
    annotated = annotated_labels(config, model)
    if config.calibrate and splits.dev and not (annotated and any(annotated.are_partial(splits.dev))):
        model.calibrate(splits.dev)
    if config.document_context:
        add_document_context(model, splits.dev)
    if tokenizer_settings is not None:
        logger.info("Training the tokenizer")
        run(tokenizer_settings, scores_test=False)
        model.splitter = load(folder.tokenizer, device=device).as_splitter(str(folder.tokenizer))
    if folder.best.exists():
        update_checkpoint(folder.best, model)
    save(model, folder.model, overwrite=True)
    metrics = {}
    for name, gold in (("dev", splits.dev), ("test", splits.test if scores_test else [])):
        if gold:
            logger.info("Scoring %s %s sentences", f"{len(gold):,}", name)
            metrics[name] = _scores(model, gold, config)
    folder.finish({**metrics, "seconds": round(time.perf_counter() - started, 1)})
    logger.info("Saved the run in %s", folder.path)


def _scores(model: Model, gold: Sequence[Sentence], config: Config) -> dict[str, Any]:
    """Return the scores on the gold tokens, with the table from raw text if the run has its own tokenizer."""
    annotated = annotated_labels(config, model)
    if annotated and any(are_partial := annotated.are_partial(gold)):
        logger.info("Only %s is scored where the data has no other label", ", ".join(config.data.annotated))
        gold, predicted, layers = predictions(model, gold)
        pairs = zip(predicted, are_partial, strict=True)
        predicted = [annotated.only_marked(each) if is_partial else each for each, is_partial in pairs]
        return score(gold, predicted, target=layers, vocabulary=model.normaliser, **asdict(config.scoring))
    scores = evaluate(model, gold, **asdict(config.scoring))
    if config.tokenizer is not None:
        scores["conll18"] = evaluate(model, gold, raw_text=True)["conll18"]
    return scores


def _tokenizer_settings(config: Config, folder: RunFolder) -> DictConfig | None:
    """Return the checked settings of the run that trains the model's tokenizer, or `None` if there is none.

    They are those of `model=tokenizer` with the same data and seed, changed by the group `tokenizer`.
    """
    if config.tokenizer is None:
        return None
    refuse_pipes(config, "a run that also trains a tokenizer")
    shared = {key: config.settings[key] for key in ("data", "seed", "plugins", "resume")}
    shared["data"] = {key: value for key, value in shared["data"].items() if key != "unlabelled"}
    settings = compose_settings(["model=tokenizer"])
    with open_dict(settings):
        settings.merge_with(shared, config.tokenizer, {"out": str(folder.tokenizer)})
    resolve(settings)
    return settings


def _recipe(config: Config, device: torch.device | str = "cpu") -> Recipe:
    """Import the config's plugins, and return the recipe that does the run. It loads models on `device`."""
    import_plugins(config.plugins)
    pinned = {name: str(HubName.parse(name).at(commit)) for name, commit in config.commits.items()}

    def load_pinned(names: str | Sequence[str]) -> Model:
        paths = pinned.get(names, names) if isinstance(names, str) else [pinned.get(n, n) for n in names]
        return load(paths, device=device)

    return choose_recipe(config, load_pinned)
