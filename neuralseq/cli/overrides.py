"""Where the configs are, and saying what is wrong with an override of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf

from neuralseq.errors import ConfigError, choices

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the configs inside the package, and a checkout has them beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"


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
    with suppress(HydraException), initialize_config_dir(str(CONFIGS), version_base="1.3"):
        known += _dotted_keys(OmegaConf.to_container(compose("config", parts)))
    nearest = get_close_matches(key, known, n=1) or [name for name in known if name.endswith(f".{key}")]
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"this model has no setting {key!r}; {hint}--help lists them, and +{key}= would add it"


def _dotted_keys(settings: Any, prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        yield from _dotted_keys(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]
