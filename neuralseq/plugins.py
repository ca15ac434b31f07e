"""Running the user's own Python files and modules, for the names that they register."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from importlib.machinery import SourceFileLoader
from importlib.metadata import EntryPoints, entry_points
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path

from neuralseq.errors import ConfigError

HOW_TO_PLUG_IN = "For one of your own, import its module first, or name that with plugins= or --plugins"
_ENTRY_POINT_GROUP = "neuralseq"

imported: list[str] = []
"""What a worker process must import in its turn."""


def import_plugins(names: Iterable[str]) -> None:
    """Only a command line or a config names these. A saved model never does."""
    for name in list(names):
        if Path(name).is_file():
            name = str(Path(name).resolve())
            _import_file(Path(name))
        else:
            _import(name)
        if name not in imported:
            imported.append(name)


def import_installed(name: str) -> None:
    """Import what any installed package says will register `name`."""
    for entry_point in _entry_points().select(name=name):
        try:
            entry_point.load()
        except (ImportError, AttributeError) as error:
            raise ConfigError(
                f"cannot import {entry_point.value}, which provides {name!r}: {error}"
            ) from error


@cache
def _entry_points() -> EntryPoints:
    return entry_points(group=_ENTRY_POINT_GROUP)


def _import_file(path: Path) -> None:
    """As a module of its own, so that its classes can be pickled, under a name that hides no other."""
    loader = SourceFileLoader(f"neuralseq_plugin_{path.stem.replace('.', '_')}", str(path))
    spec = spec_from_loader(loader.name, loader)
    assert spec is not None
    sys.modules[loader.name] = module = module_from_spec(spec)
    loader.exec_module(module)


def _import(name: str) -> None:
    missing = ConfigError(f"the plugin {name} is not a file, nor an installed module")
    if name.endswith(".py") or not all(map(str.isidentifier, name.split("."))):
        raise missing
    try:
        import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise missing from None
        raise
