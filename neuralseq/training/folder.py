"""The folder that a run leaves."""

import hashlib
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from neuralseq.errors import ConfigError
from neuralseq.files import remove, remove_scratch, write_json, write_text

# These say how to start a run, and are no part of what it computes.
_LAUNCH_KEYS = ("out", "resume", "overwrite", "logger", "trainer", "search")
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

    def check(self, config: dict[str, Any]) -> None:
        """Refuse a run that would destroy anything unasked, or resume as something else."""
        if config["resume"] and config["overwrite"]:
            raise ConfigError("resume=true and overwrite=true contradict each other")
        if not self.contents:
            return
        saved = self._saved_config()
        if saved is None:
            raise ConfigError(f"{self.contents[0]} exists and is not from a run; choose another out=")
        if config["resume"]:
            before, now = computed(saved), computed(config)
            for key in sorted(before | now):
                if before.get(key) != now.get(key):
                    raise ConfigError(
                        f"cannot resume {self.path} with other `{key}` settings than in {self.config}"
                    )
            digests = json.loads(self.inputs.read_bytes()) if self.inputs.exists() else {}
            for name, digest in _digests(config).items():
                if digests.get(name, digest) != digest:
                    raise ConfigError(f"cannot resume {self.path}: {name} has changed since the run began")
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
        for folder in (self.path, self.checkpoints):
            remove_scratch(folder)
        write_text(self.config, OmegaConf.to_yaml(config))
        write_json(self.inputs, _digests(config))

    def finish(self, metrics: dict[str, Any]) -> None:
        write_json(self.metrics, metrics)
        for path in self.path.glob(f"{_REPLACED}*"):
            remove(path)

    def _saved_config(self) -> dict[Any, Any] | None:
        try:
            saved = OmegaConf.to_container(OmegaConf.load(self.config))
        except Exception:  # Whatever cannot be read as YAML is somebody else's file.
            return None
        return saved if isinstance(saved, dict) and {"model", "data", "overwrite"} <= saved.keys() else None


def computed(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide what a run is, and not how it is started."""
    return {key: value for key, value in config.items() if key not in _LAUNCH_KEYS}


def _digests(config: dict[str, Any]) -> dict[str, str]:
    named = [config["vectors"], *(config["data"].get(key) for key in ("train", "dev", "errors", "bigrams"))]
    names = (str(name) for each in named for name in (each if isinstance(each, list) else [each]) if name)
    digests = {}
    for name in names:
        if Path(name).is_file():
            with Path(name).open("rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests
