"""Running the user's own Python files, for the names that they register."""

import runpy
from collections.abc import Iterable
from pathlib import Path

from neuralseq.errors import ConfigError


def import_plugins(paths: Iterable[str]) -> None:
    """Only a command line or a config names these files. A saved model never does."""
    for path in paths:
        if not Path(path).is_file():
            raise ConfigError(f"the plugin {path} is not a file")
        runpy.run_path(path, run_name=Path(path).stem)
