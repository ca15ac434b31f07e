"""Composing the Hydra config from command-line overrides, and explaining a wrong override."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from neuralseq.errors import ConfigError, did_you_mean

Folder = str | os.PathLike[str]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the configs inside the package, and a checkout has them beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"
_PLAIN_VALUE = re.compile(r"[\w\s./:+@$%*?|-]*", re.ASCII)
_OPENING_QUOTE = re.compile(r"""(^|[\[({,:=])\s*['"]""")
# A tilde, a quote or a letter outside ASCII is an error to Hydra. A backslash is one of its escapes only
# before punctuation, and otherwise separates the folders of a Windows path.
_SIGN_OF_A_PATH = re.compile(r"""[~'"]|[^\x00-\x7f]|\\(?![ \t()\[\]{}:=,])""")


def compose_settings(overrides: Sequence[str], config_dir: Folder | None = None) -> DictConfig:
    """Return the config that the command would use with these `overrides`.

    `config_dir` is a folder of the user's own config groups, like the command's `--config-dir`.
    """
    arguments = _arguments(overrides, config_dir)
    with explaining_overrides(arguments), _hydra():
        return compose("config", arguments)


def config_files(overrides: Sequence[str], config_dir: Folder | None = None) -> Iterator[tuple[Path, str]]:
    """Yield the files that `compose_settings` would read, in order, each with the key it is placed under."""
    arguments = _arguments(overrides, config_dir)
    with explaining_overrides(arguments), _hydra():
        used = GlobalHydra.instance().config_loader().compute_defaults_list("config", arguments, RunMode.RUN)
    for default in used.defaults:
        for folder in (CONFIGS, *([config_dir] if config_dir else [])):
            if (path := Path(folder, f"{default.config_path}.yaml")).is_file():
                yield path, default.package or ""


def quoted(argument: str) -> str:
    r"""Return a `key=value` argument with quotes added where Hydra's grammar needs them.

    It needs them around some file names, such as Thai ones, `train (1).txt` or `\\server\share`. A `~` at the
    start of a name becomes the home folder. A value that the user has quoted is left as it is.
    """
    key, _, value = argument.partition("=")
    if _PLAIN_VALUE.fullmatch(value) or key.startswith("-") or _OPENING_QUOTE.search(value):
        return argument
    # Unlike `Path.exists`, this returns False for a list that is too long to be a name.
    if os.path.exists(os.path.expanduser(value)):  # noqa: PTH110, PTH111
        return f"{key}={_literal(value)}"
    if not _SIGN_OF_A_PATH.search(value):
        return argument
    item = r"[^,\[\]]+" if value.startswith("[") else "[^,]+"
    return f"{key}={re.sub(item, lambda match: _literal(match[0].strip()), value)}"


def _literal(name: str) -> str:
    """Return the text that Hydra reads as `name`, with a leading `~` expanded."""
    name = os.path.expanduser(name)  # noqa: PTH111  # `Path` would also tidy the name.
    return name if _PLAIN_VALUE.fullmatch(name) else QuotedString(name, Quote.single).with_quotes()


def dotted(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of the nested `settings` with its dotted key, such as `data.train`, after `prefix`."""
    for name, value in settings.items():
        is_group = isinstance(value, dict) and value
        yield from dotted(value, f"{prefix}{name}.") if is_group else [(f"{prefix}{name}", value)]


@contextmanager
def explaining_overrides(arguments: Sequence[str]) -> Iterator[None]:
    """Turn Hydra's errors about the command-line `arguments` into a `ConfigError` with a suggestion."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise ConfigError(str(error).splitlines()[0]) from None
        raise ConfigError(f"unknown {group} {name!r}; {did_you_mean(name, error.options)}") from None
    except HydraException as error:
        raise ConfigError(_explanation(str(error), arguments)) from None


def _arguments(overrides: Sequence[str], config_dir: Folder | None) -> list[str]:
    """Check the `overrides`, and return Hydra's arguments for them and for the user's `config_dir`."""
    for override in overrides:
        if not isinstance(override, str) or override.startswith("-"):
            raise ConfigError(f"expected an override such as 'model=crf', got {override!r}")
    if config_dir is not None and not Path(config_dir).is_dir():
        raise ConfigError(f"there is no folder of configs {config_dir}")
    url = None if config_dir is None else _literal(f"file://{Path(config_dir).resolve()}")
    path = [f"hydra.searchpath=[{url}]"] if url else []
    return [*map(quoted, overrides), *path]


@contextmanager
def _hydra() -> Iterator[None]:
    """Initialise Hydra with our configs, and afterwards restore the caller's, who may use Hydra too."""
    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = callers


def _explanation(message: str, arguments: Sequence[str]) -> str:
    """Return a plain explanation of Hydra's error `message`, naming the argument that caused it."""
    for argument in arguments:
        key = argument.partition("=")[0]
        if f"Could not override '{key}'" in message:
            return _unknown_key(key, arguments)
        if f"Ambiguous value for argument '{argument}'" in message:
            return f"{argument} has several values; a list needs brackets, and a run for each needs -m"
        if f"Error parsing override '{argument}'" in message:
            return f"cannot read {argument!r}; expected key=value, with a value that has ( ) or = in quotes"
    return " ".join(message.splitlines()[:2])


def _unknown_key(key: str, arguments: Sequence[str]) -> str:
    """Return the message for a `key` that the model chosen in `arguments` lacks, with the nearest key."""
    known = [folder.name for folder in CONFIGS.iterdir() if folder.is_dir() and folder.name != key]
    # Which keys there are depends on the parts that were chosen.
    parts = [argument.partition(",")[0] for argument in arguments if argument.partition("=")[0] in known]
    with suppress(HydraException), _hydra():
        known += dict(dotted(OmegaConf.to_container(compose("config", parts))))
    nearest = get_close_matches(key, known, n=1) or [name for name in known if name.endswith(f".{key}")]
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"this model has no setting {key!r}; {hint}--help lists them, and +{key}= would add it"
