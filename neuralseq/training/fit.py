"""Fitting a network with Lightning."""

import logging
import math
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from neuralseq.errors import ConfigError
from neuralseq.evaluation.scorer import Scorer
from neuralseq.formats.splits import Splits
from neuralseq.nn.network import Network
from neuralseq.saving.store import read_checkpoint
from neuralseq.training.callbacks import (
    AtomicCheckpoints,
    LearningCurves,
    MovableCheckpoint,
    PlainSigterm,
    RecentAverage,
    ScheduleByEpoch,
)
from neuralseq.training.folder import RunFolder
from neuralseq.training.loaders import Examples, dev_loader, training_loader
from neuralseq.training.module import DEV_SCORE, STOPPED_EARLY, NetworkModule
from neuralseq.training.processes import is_launched, is_launched_from_outside, leave_group, say_stopped

logger = logging.getLogger(__name__)

_NEEDLESS_WARNINGS = ("exists and is not empty", "LeafSpec", "broadcast_buffers", "find the monitored key")

Observer = Callable[[int, float], None]
"""Is told each epoch's number and dev score, and may end the run by raising."""


def fit_network(
    network: Network, splits: Splits, config: dict[str, Any], folder: RunFolder, observer: Observer | None
) -> None:
    """Train, and leave the network as it was at its best dev score in the folder's checkpoints.

    This empties `splits.train`, once it has been packed.
    """
    schedule, seed = config["schedule"], config["seed"]
    scorer = Scorer(network.targets, splits.dev, splits.train, **config["scoring"])
    module = NetworkModule(
        network.description, **config["optimizer"], seed=seed, network=network, scorer=scorer
    )
    examples = Examples(network, splits.train)
    splits.train.clear()
    resume = config["resume"] and folder.last.exists()
    epochs = config["trainer"]["max_epochs"] or _epochs(schedule, sum(examples.lengths))
    if resume and _has_stopped(read_checkpoint(folder.last), network, epochs):
        return
    if config["resume"] and not resume:
        logger.info("There is no checkpoint in %s, so this starts from the beginning", folder.path)
    with _quiet_lightning():
        trainer = _trainer(config, folder, epochs, observer)
        share = trainer.global_rank, trainer.world_size
        loader = training_loader(examples, schedule["batch_tokens"], seed, *share)
        if trainer.is_global_zero:
            folder.begin(config)
        logger.info("Training %s parameters", f"{sum(p.numel() for p in network.parameters()):,}")
        try:
            start = folder.last if resume else None
            trainer.fit(module, loader, dev_loader(splits.dev, *share), ckpt_path=start, weights_only=True)
        except SystemExit:  # Lightning exits on a signal, and after SIGTERM as if all were well.
            say_stopped(config)
            sys.exit(128 + (signal.SIGTERM if trainer.received_sigterm else signal.SIGINT))
    if trainer.world_size > 1:  # Not after an error, which must be reported before the others miss this one.
        leave_group()


def devices_to_start(config: dict[str, Any]) -> int:
    """How many processes this one must start on its node, or 0 if it trains by itself."""
    arguments = config.get("trainer", {})
    if arguments.get("devices", 1) == 1 or is_launched():
        return 0
    with _quiet_lightning(), _naming_wrong_settings():
        chosen = {key: arguments[key] for key in ("accelerator", "devices")}
        count = Trainer(**chosen, barebones=True, plugins=[LightningEnvironment()]).num_devices
    return count if count > 1 else 0


def _epochs(schedule: dict[str, Any], corpus_tokens: int) -> int:
    """Enough passes to read `schedule.tokens` in all, so that a small corpus gets more of them."""
    return max(
        schedule["min_epochs"], min(schedule["max_epochs"], math.ceil(schedule["tokens"] / corpus_tokens))
    )


def _has_stopped(checkpoint: dict[str, Any], network: Network, epochs: int) -> bool:
    """Whether only the saving and scoring were left to do. Lightning would train on."""
    if checkpoint["hyper_parameters"]["description"] != network.description:
        raise ConfigError("cannot resume: the training data has changed since the run began")
    if (done := checkpoint["epoch"] + 1) > epochs:
        raise ConfigError(f"cannot resume with {epochs} as trainer.max_epochs: {done} epochs are done")
    return checkpoint.get(STOPPED_EARLY, False)


def _trainer(config: dict[str, Any], folder: RunFolder, epochs: int, observer: Observer | None) -> Trainer:
    arguments = {key: value for key, value in config["trainer"].items() if value is not None}
    is_watched = sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
    arguments = {"max_epochs": epochs, "enable_progress_bar": is_watched, **arguments}
    plugins: list[Any] = [AtomicCheckpoints()]
    if not is_launched_from_outside():  # Or one task under Slurm would take the job's size for its own.
        plugins.append(LightningEnvironment())
    if "strategy" in arguments:
        raise ConfigError("trainer.strategy cannot be set: several devices or nodes always use DDP")
    if arguments["num_nodes"] > 1 or (is_launched() and arguments["devices"] != 1):
        # No buffer ever changes, and sending them would tie the processes' dev steps together.
        arguments["strategy"] = DDPStrategy(broadcast_buffers=False)
    with _naming_wrong_settings():
        own_callbacks = instantiate(arguments.pop("callbacks", []), _convert_="all")
        callbacks = _callbacks(config["schedule"], folder, arguments["max_epochs"], observer)
        trainer = Trainer(
            default_root_dir=folder.path,
            logger=instantiate(config["logger"], _convert_="all") if config["logger"]["_target_"] else False,
            callbacks=[*callbacks, *own_callbacks],
            plugins=plugins,
            use_distributed_sampler=False,
            **arguments,
        )
    if trainer.precision != "32-true" and "mixed" not in trainer.precision:
        raise ConfigError(
            f"expected trainer.precision 32-true, bf16-mixed or 16-mixed, got {trainer.precision}"
        )
    return trainer


def _callbacks(
    schedule: dict[str, Any], folder: RunFolder, epochs: int, observer: Observer | None
) -> list[Callback]:
    patience = schedule["patience"] or max(5, epochs // 3)
    place: dict[str, Any] = {"dirpath": folder.checkpoints, "enable_version_counter": False}
    return [
        *([RecentAverage(schedule["averaging"])] if schedule["averaging"] else []),
        PlainSigterm(),
        ScheduleByEpoch(),
        LearningCurves(folder.curves, observer),
        EarlyStopping(DEV_SCORE, mode="max", patience=patience, strict=False),
        MovableCheckpoint(filename="best", monitor=DEV_SCORE, mode="max", **place),
        # A second callback, because one that monitors a score lets its `last.ckpt` go stale.
        MovableCheckpoint(filename="last", **place),
    ]


@contextmanager
def _naming_wrong_settings() -> Iterator[None]:
    try:
        yield
    except (MisconfigurationException, InstantiationException, TypeError, ValueError) as error:
        raise ConfigError(f"the trainer or logger settings are wrong: {error.__cause__ or error}") from None


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Keep Lightning's progress bar off stdout, and drop its advice, which does not apply here."""
    logs = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [log.level for log in logs]
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", message=f".*({'|'.join(_NEEDLESS_WARNINGS)})")
        try:
            for log in logs:
                log.setLevel(logging.WARNING)
            yield
        finally:
            for log, level in zip(logs, levels, strict=True):
                log.setLevel(level)
