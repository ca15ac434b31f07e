"""Running the user's own Python files and modules, for the names that they register."""

import runpy
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from neuralseq.errors import ConfigError

imported: list[str] = []
"""What a worker process must import in its turn."""


def import_plugins(names: Iterable[str]) -> None:
    """Only a command line or a config names these. A saved model never does."""
    for name in list(names):
        if Path(name).is_file():
            runpy.run_path(name := str(Path(name).resolve()), run_name=Path(name).stem)
        else:
            _import(name)
        if name not in imported:
            imported.append(name)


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
