"""The run folder: its files, its lock, and the checks that protect it from being overwritten."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from neuralseq.config import Config, without_added_settings
from neuralseq.errors import ConfigError, DataError
from neuralseq.files import expand_home, remove, remove_scratch, rename, write_json, write_text
from neuralseq.formats.lines import STANDARD_STREAM
from neuralseq.formats.paths import input_files
from neuralseq.locks import Lock
from neuralseq.saving.hub import is_on_hub
from neuralseq.saving.store import locate

logger = logging.getLogger(__name__)

# These keys say how and where a run is started. They do not affect its result.
_LAUNCH_KEYS = ("out", "resume", "overwrite", "logger", "search")
_PLACEMENT_KEYS = ("accelerator", "devices", "num_nodes", "enable_progress_bar")  # Keys of `trainer`.
_LEARNED_FROM = ("train", "dev", "errors", "bigrams", "unlabelled")
_REPLACED = "replaced-run-"


@dataclass(frozen=True)
class RunFolder:
    """The folder at `path` in which a run keeps its config, checkpoints, model and scores."""

    path: Path

    @property
    def config(self) -> Path:
        """The file with the resolved settings of the run."""
        return self.path / "config.yaml"

    @property
    def inputs(self) -> Path:
        """The file with the `input_digests` of the run."""
        return self.path / "inputs.json"

    @property
    def metrics(self) -> Path:
        """The file of scores. It is written last, so it marks a finished run."""
        return self.path / "metrics.json"

    @property
    def model(self) -> Path:
        """The folder of the saved model."""
        return self.path / "model"

    @property
    def checkpoints(self) -> Path:
        """The folder of Lightning's checkpoints."""
        return self.path / "checkpoints"

    @property
    def best(self) -> Path:
        """The checkpoint of the epoch with the best dev score."""
        return self.checkpoints / "best.ckpt"

    @property
    def last(self) -> Path:
        """The checkpoint of the latest epoch, from which a run resumes."""
        return self.checkpoints / "last.ckpt"

    @property
    def tokenizer(self) -> Path:
        """The run folder of the tokenizer that is trained along with the model, if there is one."""
        return self.path / "tokenizer"

    @property
    def logs(self) -> Path:
        """The folder of the logger's files."""
        return self.path / "logs"

    @property
    def curves(self) -> Path:
        """The picture of the learning curves."""
        return self.path / "curves.png"

    @property
    def contents(self) -> list[Path]:
        """The files and folders of a run that exist here now."""
        paths: tuple[Path, ...] = (
            self.metrics,
            self.model,
            self.checkpoints,
            self.logs,
            self.curves,
            self.inputs,
            self.config,
        )
        # A folder of that name may be the user's own, unless this run has made it.
        paths += (self.tokenizer,) if (self.saved_settings() or {}).get("tokenizer") is not None else ()
        return [path for path in paths if path.exists()]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a lock that keeps any other run out. A killed run does not keep it."""
        is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        lock = Lock(self.path / ".lock")
        if not lock.try_acquire():
            raise ConfigError(f"another run is at work in {self.path}; choose another out=")
        try:
            yield
        finally:
            lock.release()
            if is_new:
                with suppress(OSError):
                    self.path.rmdir()  # It is still empty if the run was refused.

    def as_begun(self, config: Config) -> Config:
        """Return `config` without the settings that are newer than the run which it resumes, if any."""
        saved = self.saved_settings() if config.resume else None
        if saved is None or (settings := without_added_settings(config.settings, saved)) == config.settings:
            return config
        logger.info("An earlier release began this run, so the settings added since then do not apply to it")
        return Config.from_settings(settings)

    def check(self, config: Config) -> None:
        """Refuse a run that would replace anything unasked, or would resume with other settings or data."""
        if config.resume and config.overwrite:
            raise ConfigError("resume=true and overwrite=true contradict each other; set one to false")
        if not self.contents:
            return
        saved = self.saved_settings()
        if saved is None:
            raise ConfigError(f"{self.contents[0]} exists and is not from a run; choose another out=")
        if config.resume:
            self._check_resuming(saved, config)
        elif not config.overwrite:
            state = (
                "a finished run;"
                if self.metrics.exists()
                else "an unfinished run; pass resume=true to go on,"
            )
            raise ConfigError(
                f"{self.path} holds {state} choose another out=, or pass overwrite=true to replace it"
            )

    def begin(self, config: Config) -> None:
        """Write the config and the input digests. A run that is being replaced is first moved aside."""
        self.check(config)
        if config.overwrite and self.contents:
            # Set aside, not deleted, until the new run has finished.
            replaced = Path(tempfile.mkdtemp(prefix=_REPLACED, dir=self.path))
            for path in self.contents:
                rename(path, replaced / path.name)
            logger.info("The run that was here waits in %s until this one has finished", replaced)
        for folder in (self.path, self.checkpoints):
            remove_scratch(folder)
        write_text(self.config, OmegaConf.to_yaml(config.settings))
        write_json(self.inputs, input_digests(config))

    def finish(self, metrics: dict[str, Any]) -> None:
        """Write the `metrics`, which marks the run as finished, and delete any run that it replaced."""
        write_json(self.metrics, metrics)
        for path in self.path.glob(f"{_REPLACED}*"):
            remove(path)

    def _check_resuming(self, saved: dict[str, Any], config: Config) -> None:
        """Refuse to resume if `config` or the input files differ from those of the `saved` settings."""
        before, now = result_affecting_settings(saved), result_affecting_settings(config.settings)
        if not self.metrics.exists():  # The rest of an unfinished run may use other trainer settings.
            before["trainer"] = now["trainer"]
        for key in sorted(before | now):
            if before.get(key) != now.get(key):
                run = f"the finished run in {self.path}" if self.metrics.exists() else self.path
                raise ConfigError(f"cannot resume {run} with other `{key}` settings than in {self.config}")
        known = self.saved_inputs()
        for name, digest in input_digests(config).items():
            if known.get(name, digest) != digest:
                raise ConfigError(f"cannot resume {self.path}: {name} has changed since the run began")

    def saved_inputs(self) -> dict[str, str]:
        """Return the `input_digests` of the run that is here, which are empty if there is none."""
        return json.loads(self.inputs.read_bytes()) if self.inputs.exists() else {}

    def saved_settings(self) -> dict[Any, Any] | None:
        """Return the settings of the run that is here, or `None` if the folder holds no run's config."""
        try:
            saved = OmegaConf.to_container(OmegaConf.load(self.config))
        except Exception:  # Whatever cannot be read as YAML is somebody else's file.
            return None
        return saved if isinstance(saved, dict) and {"model", "data", "overwrite"} <= saved.keys() else None


def result_affecting_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the `settings` that decide a run's result, without those for how it is started."""
    trainer = {key: value for key, value in settings.get("trainer", {}).items() if key not in _PLACEMENT_KEYS}
    return {key: value for key, value in settings.items() if key not in _LAUNCH_KEYS} | {"trainer": trainer}


def pin_commits(config: Config, earlier: Mapping[str, str]) -> None:
    """Fill in `config.commits`, so that a branch on the Hub which moves does not change the run.

    Args:
        config: The settings of the run.
        earlier: The `input_digests` of the run or the search that is being continued, whose commits are kept.
    """
    for name in filter(is_on_hub, config.saved_models):
        config.commits[name] = earlier.get(name) or locate(name).name


def input_digests(config: Config) -> dict[str, str]:
    """Return the SHA-256 digest of each file that a run learns from, and its `commits`. A pipe has none."""
    paths = [str(path) for model in config.saved_models for path in _weight_files(model)]
    paths += map(str, config.gazetteers.values())
    for name in _named_inputs(config, *_LEARNED_FROM):
        # A name that stands for no file may be a split of a dataset, and reading will report any other.
        with suppress(DataError):
            is_raw = name in _names(config.data.unlabelled)
            is_split = config.data.dataset and not is_raw
            paths += [name] if is_split else input_files(name, None if is_raw else config.data.format)
    found = dict(config.commits)
    for path in paths:
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                found[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _weight_files(model: str) -> list[Path]:
    """Return the files that may hold the weights of a saved `model`, in any form that `load` takes."""
    path = Path(expand_home(model))
    return [path, *path.glob("*.safetensors"), *path.glob("model/*.safetensors")]


def refuse_pipes(config: Config, reader: str) -> None:
    """Refuse data that comes from a pipe, because `reader` (such as "a search") reads it more than once."""
    for name in _named_inputs(config, *_LEARNED_FROM, "test"):
        if name == STANDARD_STREAM or Path(name).is_fifo():
            raise ConfigError(f"{name} is a pipe, and {reader} reads its data more than once; give a file")


def _named_inputs(config: Config, *data_keys: str) -> list[str]:
    """Return the vectors, the gazetteers, and the files that the given keys of `config.data` name."""
    named = [config.vectors, *config.gazetteers.values(), *(getattr(config.data, key) for key in data_keys)]
    return [name for each in named for name in _names(each)]


def _names(setting: str | list[str] | None) -> list[str]:
    """Return the names in a setting that holds none, one or a list."""
    return [str(name) for name in (setting if isinstance(setting, list) else [setting]) if name]
