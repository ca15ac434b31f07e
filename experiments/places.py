"""Where the experiments read and write."""

import os
from collections.abc import Iterable
from pathlib import Path

from neuralseq.errors import DataError

VARIABLE = "NEURALSEQ_CORPORA"
CORPORA = f"${{oc.env:{VARIABLE}}}"
"""How a path names the folder of corpora, in a config and in the catalogue alike."""

CONFIGS = Path(__file__).parent
RUNS = "runs/experiments"

_HELP = "experiments/README.md says where to get each corpus, and how to name its files"


def locate(path: str) -> Path:
    return Path(path.replace(CORPORA, os.environ.get(VARIABLE, "")))


def in_corpora(paths: Iterable[str]) -> list[str]:
    """Those that a user must bring, as they are named inside the folder of corpora."""
    return sorted({path.removeprefix(f"{CORPORA}/") for path in paths if path.startswith(CORPORA)})


def require_corpora(paths: Iterable[str]) -> None:
    names, folder = in_corpora(paths), os.environ.get(VARIABLE)
    if names and not folder:
        raise DataError(f"set {VARIABLE} to a folder that holds {', '.join(names)}; {_HELP}")
    if missing := [name for name in names if not locate(f"{CORPORA}/{name}").exists()]:
        raise DataError(f"{folder} ({VARIABLE}) lacks {', '.join(missing)}; {_HELP}")
