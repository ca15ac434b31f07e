"""Training a tagger on sentences in memory, from the settings of the command `neuralseq train`.

A classical model is fitted directly. A network needs a run folder for its checkpoints, so `train` does an
ordinary run in a temporary folder.
"""

import json
import logging
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from pytorch_lightning import seed_everything
from pytorch_lightning.utilities.seed import isolate_rng

from neuralseq.config import Config
from neuralseq.corpus.sentence import DEFAULT_LAYER
from neuralseq.corpus.span_layers import span_tag_warning
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.splits import Splits
from neuralseq.integrations.sklearn.estimator import TrainingData
from neuralseq.integrations.sklearn.sequences import plain
from neuralseq.model import Model
from neuralseq.nn.network import Network
from neuralseq.plugins import import_plugins
from neuralseq.recipe import Recipe
from neuralseq.registry import lookup, registered_classes
from neuralseq.saving.store import load
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.linear.features import FEATURE_DICTS
from neuralseq.training.overrides import Folder, compose_settings
from neuralseq.training.run import resolve, train

logger = logging.getLogger(__name__)

_DATA_KEYS = ("train", "dev", "test", "dataset", "format", "encoding", "columns", "plain_labels")
# The settings that the estimator or scikit-learn decides, each with what to use in its place.
_RESERVED = {
    "model": "the parameter model, or a dotted key such as model.l2",
    "seed": "the parameter random_state",
    **dict.fromkeys(
        ("data", "target", "features", *(f"data.{key}" for key in _DATA_KEYS)), "the arguments of fit"
    ),
    **dict.fromkeys(("out", "resume", "overwrite"), "neuralseq.save(tagger.model_, folder)"),
    **dict.fromkeys(("search", "launcher", "data.folds", "data.fold"), "scikit-learn's model selection"),
}
# The settings that make features from the text of the tokens.
_NEED_TEXT = (
    "templates",
    "model.templates",
    "model.functions",
    "model.lists",
    "vectors",
    "data.unlabelled",
    "segmenter",
)
_SEED_VARIABLES = ("PL_GLOBAL_SEED", "PL_SEED_WORKERS")  # Lightning sets these in the environment.

_lock = Lock()


def fit_tagger(
    data: TrainingData, name: str, settings: Mapping[str, Any], seed: int, config_dir: Folder | None
) -> Model:
    """Train the tagger `model=name` on `data`, and return it. The other arguments are those of `Tagger`."""
    keys = [str(key).lstrip("+~") for key in settings]
    if reserved := [key for key in keys if key in _RESERVED]:
        raise ConfigError(
            f"{reserved[0]} cannot be among the settings of a Tagger; use {_RESERVED[reserved[0]]}"
        )
    # With a mere warning, the folds that have the stray label would be scored by accuracy, and others by F1.
    if data.labels.scheme is None and (fault := span_tag_warning(data.train, DEFAULT_LAYER, None)):
        raise DataError(f"{fault}; correct y, or give plain labels as integers")
    overrides = _overrides({"model": name, **settings, "seed": seed})
    with _isolated():
        config = resolve(compose_settings(overrides, config_dir))
        import_plugins(config.plugins)
        kind = lookup(Model, config.model["name"])  # type: ignore[type-abstract]
        if _is_other_task(config) or not issubclass(kind, Network | ChainTagger):
            raise ConfigError(f"{name} is not a tagger of one layer; train it with neuralseq.train")
        if data.has_features:
            config = _for_feature_dicts(config, name, keys)
        if issubclass(kind, ChainTagger):
            return _fit_classical(data, config)
        return _train_network(data, overrides, config_dir)


def _is_other_task(config: Config) -> bool:
    """Return whether `config` learns another layer than `tag`, or needs the recipe of a task."""
    has_recipe = any(recipe.applies_to(config) for recipe in registered_classes(Recipe))
    return has_recipe or not {*config.target, *config.heads} <= {DEFAULT_LAYER}


def _for_feature_dicts(config: Config, name: str, keys: list[str]) -> Config:
    """Return `config` with the given features in place of the templates. `keys` are the user's settings."""
    if "functions" not in config.model:
        raise ConfigError(
            f"{name} learns from the tokens themselves, but X has features in their place; "
            "give lists of strings, or choose crf, memm, maxent or naive_bayes"
        )
    if needing := [key for key in keys if key.startswith(_NEED_TEXT)]:
        raise ConfigError(f"{needing[0]} needs the tokens themselves, but X has features in their place")
    return replace(config, model=config.model | {"templates": [], "functions": [FEATURE_DICTS]})


def _fit_classical(data: TrainingData, config: Config) -> Model:
    """Fit a model that is not a network to all the training sentences, and calibrate it on any dev data."""

    class FromMemory(Recipe):
        def read_splits(self) -> Splits:
            return Splits(data.train, data.dev, [])

    # A network's run gives this warning when it reads the file.
    if warning := span_tag_warning(data.train, DEFAULT_LAYER, data.labels.scheme):
        logger.warning("%s", warning)
    seed_everything(config.seed, verbose=False)
    recipe = FromMemory(config, load)
    model = recipe.prepare().model
    if recipe.splitter is not None:
        model.splitter = recipe.splitter
    if config.calibrate and data.dev:
        model.calibrate(data.dev)
    return model


def _train_network(data: TrainingData, overrides: list[str], config_dir: Folder | None) -> Model:
    """Write the sentences to a temporary folder, and return the network that is trained there."""
    if len(data.train) < 2 and not data.dev:
        raise DataError("one sequence is too few for a network to hold out dev data; give X_dev and y_dev")
    with tempfile.TemporaryDirectory(prefix="neuralseq-") as scratch:
        own: dict[str, Any] = {"out": Path(scratch, "run"), "data.format": "jsonl", "data.plain_labels": True}
        for key, name, sentences in (("data.train", "X", data.train), ("data.dev", "X_dev", data.dev)):
            if sentences:
                own[key] = Path(scratch, name)
                records = ({"tokens": s.tokens, "tags": s.tags[DEFAULT_LAYER]} for s in sentences)
                own[key].write_text(
                    "".join(f"{json.dumps(record)}\n" for record in records), encoding="ascii"
                )
        return train(*overrides, *_overrides(own), config_dir=config_dir, verbose=False)


def _overrides(settings: Mapping[str, Any]) -> list[str]:
    """Return settings as Hydra's `key=value` arguments."""
    return [f"{key}={_in_hydra_syntax(value)}" for key, value in settings.items()]


def _in_hydra_syntax(value: Any) -> str:
    """Return the text that Hydra reads as `value`: a number, string, path, list, dict, boolean or None."""
    match value := plain(value):
        case None | bool():
            return json.dumps(value)
        case int() | float():
            return repr(value)
        case str() | os.PathLike():
            return QuotedString(os.fspath(value), Quote.single).with_quotes()
        case list() | tuple():
            return f"[{','.join(map(_in_hydra_syntax, value))}]"
        case Mapping():
            return "{" + ",".join(f"{key}:{_in_hydra_syntax(item)}" for key, item in value.items()) + "}"
    raise ConfigError(
        f"expected a setting to be a number, string, path, list, dict or None, got {value!r:.80}"
    )


@contextmanager
def _isolated() -> Iterator[None]:
    """Restore the random generators after a `with` block. As they are shared, threads enter one at a time."""
    with _lock, isolate_rng():
        before = {name: os.environ[name] for name in _SEED_VARIABLES if name in os.environ}
        try:
            yield
        finally:
            for name in _SEED_VARIABLES:
                os.environ.pop(name, None)
            os.environ.update(before)
