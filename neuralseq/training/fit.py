"""Building the network that a config describes, and fitting it with Lightning."""

import logging
import math
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.evaluation.scorer import Scorer
from neuralseq.nn.network import Network
from neuralseq.options import call
from neuralseq.saving.store import read_checkpoint
from neuralseq.training.callbacks import AtomicCheckpoints, LearningCurves, RecentAverage
from neuralseq.training.folder import RunFolder
from neuralseq.training.layers import own_layers
from neuralseq.training.loaders import dev_loader, training_loader
from neuralseq.training.module import DEV_SCORE, NetworkModule
from neuralseq.training.splits import Splits

logger = logging.getLogger(__name__)


def build_network(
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
    return call(Network.for_corpus, "model", options | parts, corpus)


def fit_network(network: Network, splits: Splits, config: dict[str, Any], folder: RunFolder) -> None:
    """Train, and leave the network as it was at its best dev score in the folder's checkpoints."""
    schedule, seed = config["schedule"], config["seed"]
    module = NetworkModule(
        network.description,
        **config["optimizer"],
        seed=seed,
        network=network,
        scorer=Scorer(network.targets, splits.dev, splits.train, **config["scoring"]),
    )
    loader = training_loader(network, splits.train, schedule["batch_tokens"], seed)
    last = folder.last
    resume = config["resume"] and last.exists()
    if resume:
        _check_resumable(read_checkpoint(last), network)
    elif config["resume"]:
        logger.info("There is no checkpoint in %s, so this starts from the beginning", folder.path)
    with _quiet_lightning():
        trainer = _trainer(config, folder, _epochs(schedule, sum(map(len, splits.train))))
        folder.begin(config)
        logger.info("Training %s parameters", f"{sum(p.numel() for p in network.parameters()):,}")
        try:
            trainer.fit(
                module, loader, dev_loader(splits.dev), ckpt_path=last if resume else None, weights_only=True
            )
        except SystemExit:  # Lightning exits on a signal, and after SIGTERM as if all were well.
            logger.warning(
                "training was stopped; to go on, repeat the command with resume=true out=%s", folder.path
            )
            sys.exit(128 + (signal.SIGTERM if trainer.received_sigterm else signal.SIGINT))


def _epochs(schedule: dict[str, Any], corpus_tokens: int) -> int:
    """Enough passes to read `schedule.tokens` in all, so that a small corpus gets more of them."""
    return max(
        schedule["min_epochs"], min(schedule["max_epochs"], math.ceil(schedule["tokens"] / corpus_tokens))
    )


def _check_resumable(checkpoint: dict[str, Any], network: Network) -> None:
    if checkpoint["hyper_parameters"]["description"] != network.description:
        raise ConfigError("cannot resume: the training data has changed since the run began")


def _trainer(config: dict[str, Any], folder: RunFolder, epochs: int) -> Trainer:
    arguments = {key: value for key, value in config["trainer"].items() if value is not None}
    arguments = {"max_epochs": epochs, "enable_progress_bar": sys.stderr.isatty(), **arguments}
    try:
        own_callbacks = instantiate(arguments.pop("callbacks", []), _convert_="all")
        trainer = Trainer(
            default_root_dir=folder.path,
            logger=instantiate(config["logger"], _convert_="all") if config["logger"]["_target_"] else False,
            callbacks=[*_callbacks(config["schedule"], folder, arguments["max_epochs"]), *own_callbacks],
            plugins=[AtomicCheckpoints()],
            **arguments,
        )
    except (MisconfigurationException, InstantiationException, TypeError, ValueError) as error:
        raise ConfigError(f"the trainer or logger settings are wrong: {error.__cause__ or error}") from None
    if trainer.world_size > 1:
        raise ConfigError(f"training runs on one device, but {trainer.world_size} were asked for")
    if trainer.precision != "32-true" and "mixed" not in trainer.precision:
        raise ConfigError(
            f"expected trainer.precision 32-true, bf16-mixed or 16-mixed, got {trainer.precision}"
        )
    return trainer


def _callbacks(schedule: dict[str, Any], folder: RunFolder, epochs: int) -> list[Callback]:
    patience = schedule["patience"] or max(5, epochs // 3)
    place: dict[str, Any] = {"dirpath": folder.checkpoints, "enable_version_counter": False}
    return [
        *([RecentAverage(schedule["averaging"])] if schedule["averaging"] else []),
        LearningCurves(folder.curves),
        EarlyStopping(DEV_SCORE, mode="max", patience=patience, strict=False),
        ModelCheckpoint(filename="best", monitor=DEV_SCORE, mode="max", **place),
        # A second callback, because one that monitors a score lets its `last.ckpt` go stale.
        ModelCheckpoint(filename="last", **place),
    ]


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Keep Lightning's progress bar off stdout, and drop its advice, which does not apply here."""
    logs = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [log.level for log in logs]
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", message=".*(exists and is not empty|LeafSpec)")
        try:
            for log in logs:
                log.setLevel(logging.WARNING)
            yield
        finally:
            for log, level in zip(logs, levels, strict=True):
                log.setLevel(level)
