"""Where the configs are, applying overrides to them, and saying what is wrong with one."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf

from neuralseq.errors import ConfigError, choices

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the configs inside the package, and a checkout has them beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"
_PLAIN_VALUE = re.compile(r"[\w\s./\\:+@$%*?|-]*", re.ASCII)


def compose_settings(
    overrides: Sequence[str], config_dir: str | os.PathLike[str] | None = None
) -> DictConfig:
    """The settings that the command would have with these arguments."""
    for override in overrides:
        if not isinstance(override, str) or override.startswith("-"):
            raise ConfigError(f"expected an override such as 'model=crf', got {override!r}")
    arguments = list(map(quoted, overrides))
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise ConfigError(f"there is no folder of configs {config_dir}")
        arguments.append(f"hydra.searchpath=['file://{Path(config_dir).resolve()}']")
    with explaining_overrides(arguments):
        return _compose(arguments)


def quoted(argument: str) -> str:
    """Hydra's grammar takes some file names only inside quotes, such as Thai ones or `train (1).txt`."""
    key, equals, value = argument.partition("=")
    if _PLAIN_VALUE.fullmatch(value) or key.startswith("-") or any(quote in value for quote in "'\""):
        return argument
    if os.path.exists(value):  # noqa: PTH110 (`Path.exists` raises for a value that is too long to be a name.)
        return f"{key}='{value}'"
    if value.isascii():
        return argument
    return key + equals + re.sub(r"[^,\[\]]+", lambda item: f"'{item[0]}'", value)


@contextmanager
def explaining_overrides(arguments: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise ConfigError(str(error).splitlines()[0]) from None
        raise ConfigError(f"unknown {group} {name!r}; {choices(name, error.options)}") from None
    except HydraException as error:
        raise ConfigError(
            _unknown_key(str(error), arguments) or " ".join(str(error).splitlines()[:2])
        ) from None


def _compose(overrides: list[str]) -> DictConfig:
    """Hydra allows one configuration at a time, and the caller may be a Hydra application itself."""
    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            return compose("config", overrides)
    finally:
        GlobalHydra.instance().hydra = callers


def _unknown_key(message: str, arguments: Sequence[str]) -> str | None:
    keys = [argument.partition("=")[0] for argument in arguments]
    key = next((key for key in keys if f"Could not override '{key}'" in message), None)
    if key is None:
        return None
    groups = [folder.name for folder in CONFIGS.iterdir() if folder.is_dir()]
    # Which keys there are depends on the parts that were chosen.
    parts = [
        argument.partition(",")[0]
        for argument in arguments
        if argument.partition("=")[0] in set(groups) - {key}
    ]
    known = [group for group in groups if group != key]
    with suppress(HydraException):
        known += _dotted_keys(OmegaConf.to_container(_compose(parts)))
    nearest = get_close_matches(key, known, n=1) or [name for name in known if name.endswith(f".{key}")]
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"this model has no setting {key!r}; {hint}--help lists them, and +{key}= would add it"


def _dotted_keys(settings: Any, prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        yield from _dotted_keys(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]
