"""Plugins: importing the user's own Python files and modules, so that they register their parts."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from importlib.machinery import SourceFileLoader
from importlib.metadata import EntryPoints, entry_points
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path

from neuralseq.errors import ConfigError

HOW_TO_PLUG_IN = "If it is your own, import its module first, or name the module with plugins= or --plugins"
"""The advice that ends an error message about a name that is not registered."""
_ENTRY_POINT_GROUP = "neuralseq"

imported: list[str] = []
"""The plugins that have been imported, which each worker process must import too."""


def import_plugins(names: Iterable[str]) -> None:
    """Import each plugin, and record it in `imported`.

    Args:
        names: Paths of Python files, or names of installed modules. Importing runs their code, so the names
            must come from a command line or a config, and never from a saved model.
    """
    for name in list(names):
        if Path(name).is_file():
            name = str(Path(name).resolve())
            _import_file(Path(name))
        else:
            _import_module(name)
        if name not in imported:
            imported.append(name)


def import_installed(name: str) -> None:
    """Load the entry points called `name` that installed packages declare in the group `neuralseq`.

    Loading one imports its module, which is expected to register a part with that name.
    """
    for entry_point in _entry_points().select(name=name):
        try:
            entry_point.load()
        except (ImportError, AttributeError) as error:
            raise ConfigError(
                f"cannot import {entry_point.value}, which provides {name!r}: {error}"
            ) from error


@cache
def _entry_points() -> EntryPoints:
    """Return the entry points that installed packages declare in the group `neuralseq`."""
    return entry_points(group=_ENTRY_POINT_GROUP)


def _import_file(path: Path) -> None:
    """Import a Python file as the module `neuralseq_plugin_<file name>`.

    It is added to `sys.modules` so that its classes can be pickled. The prefix keeps it from hiding another
    module.
    """
    loader = SourceFileLoader(f"neuralseq_plugin_{path.stem.replace('.', '_')}", str(path))
    spec = spec_from_loader(loader.name, loader)
    assert spec is not None
    sys.modules[loader.name] = module = module_from_spec(spec)
    loader.exec_module(module)


def _import_module(name: str) -> None:
    """Import an installed module, or raise a `ConfigError` if there is none with this name."""
    missing = ConfigError(f"the plugin {name} is neither a file nor an installed module")
    if name.endswith(".py") or not all(map(str.isidentifier, name.split("."))):
        raise missing
    try:
        import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise missing from None
        raise
