"""The folder that a run leaves."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from neuralseq.errors import ConfigError
from neuralseq.files import remove, remove_scratch, write_json, write_text
from neuralseq.formats.lines import STANDARD_STREAM

logger = logging.getLogger(__name__)

# These say how to start a run, and are no part of what it computes.
_LAUNCH_KEYS = ("out", "resume", "overwrite", "logger", "search")
_PLACEMENT_KEYS = ("accelerator", "devices", "num_nodes", "enable_progress_bar")  # Of the trainer.
_LEARNED_FROM = ("train", "dev", "errors", "bigrams")
_REPLACED = "replaced-run-"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def inputs(self) -> Path:
        """A digest of each file that the run learns from."""
        return self.path / "inputs.json"

    @property
    def metrics(self) -> Path:
        """Written last, so it marks a finished run."""
        return self.path / "metrics.json"

    @property
    def model(self) -> Path:
        return self.path / "model"

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def best(self) -> Path:
        return self.checkpoints / "best.ckpt"

    @property
    def last(self) -> Path:
        return self.checkpoints / "last.ckpt"

    @property
    def logs(self) -> Path:
        return self.path / "logs"

    @property
    def curves(self) -> Path:
        return self.path / "curves.png"

    @property
    def contents(self) -> list[Path]:
        paths = (self.metrics, self.model, self.checkpoints, self.logs, self.curves, self.inputs, self.config)
        return [path for path in paths if path.exists()]

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep any other run out. The system frees the lock of a process that is killed."""
        is_new, path = not self.path.exists(), self.path / ".lock"
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path)
        try:
            with suppress(NotImplementedError):  # Some clusters' file systems have no locks.
                lock.acquire(blocking=False)
        except Timeout:
            raise ConfigError(f"another run is at work in {self.path}; choose another out=") from None
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
                if is_new:
                    self.path.rmdir()  # It is still empty if the run was refused.
            lock.release()

    def check(self, config: dict[str, Any]) -> None:
        """Refuse a run that would destroy anything unasked, or resume as something else."""
        if config["resume"] and config["overwrite"]:
            raise ConfigError("resume=true and overwrite=true contradict each other; set one to false")
        if not self.contents:
            return
        saved = self._saved_config()
        if saved is None:
            raise ConfigError(f"{self.contents[0]} exists and is not from a run; choose another out=")
        if config["resume"]:
            self._check_resuming(saved, config)
        elif not config["overwrite"]:
            state = (
                "a finished run;"
                if self.metrics.exists()
                else "an unfinished run; pass resume=true to go on,"
            )
            raise ConfigError(
                f"{self.path} holds {state} choose another out=, or pass overwrite=true to replace it"
            )

    def begin(self, config: dict[str, Any]) -> None:
        self.check(config)
        if config["overwrite"] and self.contents:
            # Set aside, not deleted, until the new run has finished.
            replaced = Path(tempfile.mkdtemp(prefix=_REPLACED, dir=self.path))
            for path in self.contents:
                path.rename(replaced / path.name)
            logger.info("The run that was here waits in %s until this one has finished", replaced)
        for folder in (self.path, self.checkpoints):
            remove_scratch(folder)
        write_text(self.config, OmegaConf.to_yaml(config))
        write_json(self.inputs, digests(config))

    def finish(self, metrics: dict[str, Any]) -> None:
        write_json(self.metrics, metrics)
        for path in self.path.glob(f"{_REPLACED}*"):
            remove(path)

    def _check_resuming(self, saved: dict[str, Any], config: dict[str, Any]) -> None:
        before, now = computed(saved), computed(config)
        if not self.metrics.exists():  # What is left to do may be done differently.
            before["trainer"] = now["trainer"]
        for key in sorted(before | now):
            if before.get(key) != now.get(key):
                run = f"the finished run in {self.path}" if self.metrics.exists() else self.path
                raise ConfigError(f"cannot resume {run} with other `{key}` settings than in {self.config}")
        known = json.loads(self.inputs.read_bytes()) if self.inputs.exists() else {}
        for name, digest in digests(config).items():
            if known.get(name, digest) != digest:
                raise ConfigError(f"cannot resume {self.path}: {name} has changed since the run began")

    def _saved_config(self) -> dict[Any, Any] | None:
        try:
            saved = OmegaConf.to_container(OmegaConf.load(self.config))
        except Exception:  # Whatever cannot be read as YAML is somebody else's file.
            return None
        return saved if isinstance(saved, dict) and {"model", "data", "overwrite"} <= saved.keys() else None


def computed(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide what a run is, and not how or where it is started."""
    trainer = {key: value for key, value in config.get("trainer", {}).items() if key not in _PLACEMENT_KEYS}
    return {key: value for key, value in config.items() if key not in _LAUNCH_KEYS} | {"trainer": trainer}


def digests(config: dict[str, Any]) -> dict[str, str]:
    """Of the files that a run learns from. A pipe has none, as reading would use it up."""
    found = {}
    for name in _named_inputs(config, *_LEARNED_FROM):
        if Path(name).is_file():
            with Path(name).open("rb") as file:
                found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def refuse_pipes(config: dict[str, Any], reader: str) -> None:
    """Each reading of a pipe would get a part of the data, or none, or wait for ever."""
    for name in _named_inputs(config, *_LEARNED_FROM, "test"):
        if name == STANDARD_STREAM or Path(name).is_fifo():
            raise ConfigError(f"{name} is a pipe, and {reader} reads its data more than once; give a file")


def _named_inputs(config: dict[str, Any], *data_keys: str) -> list[str]:
    named = [config["vectors"], *map(config["data"].get, data_keys)]
    return [str(name) for each in named for name in (each if isinstance(each, list) else [each]) if name]
