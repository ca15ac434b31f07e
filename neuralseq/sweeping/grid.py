"""Grid search with Hydra's multirun mode.

Each job writes its outcome to `job.json` in its own folder, so the results can be collected whichever
launcher or machine ran it.
"""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.files import write_json
from neuralseq.sweeping.table import Outcome

logger = logging.getLogger(__name__)

_RECORD = "job.json"
_REPEATS = ("seed", "data.fold")  # Runs that differ only in these settings are averaged.


def begin(folder: Path, *, may_exist: bool) -> None:
    """Prepare a sweep's folder by deleting the job records of an earlier sweep. Their runs are kept.

    Args:
        folder: The sweep's folder, which has one subfolder per job.
        may_exist: Whether an earlier sweep may be there. If not, finding one raises a `ConfigError`.
    """
    records = list(folder.glob(f"*/{_RECORD}"))
    if records and not may_exist:
        raise ConfigError(
            f"{folder} holds a sweep; choose another out=, or pass resume=true or overwrite=true"
        )
    for record in records:
        record.unlink()


def attempt(run: Callable[[], dict[str, Any]], outcome: Outcome) -> Outcome:
    """Do one run, and record its scores or its failure. An exception is logged, not raised.

    Args:
        run: Trains a model and returns its metrics.
        outcome: The record to fill in. It is modified in place, and returned.
    """
    try:
        metrics = run()
    except Exception as error:
        is_expected = isinstance(error, NeuralseqError | OSError)
        outcome.note = f"failed: {error if is_expected else repr(error)}"
        logger.warning("the run in %s %s", outcome.folder, outcome.note, exc_info=not is_expected)
    else:
        outcome.scores = {split: metrics[split]["score"] for split in ("dev", "test") if split in metrics}
        outcome.seconds = metrics["seconds"]
    return outcome


def run_job(
    run: Callable[[], dict[str, Any]], folder: Path, overrides: Sequence[str], fold: int | None = None
) -> Outcome:
    """Do one job of a grid, write its outcome to `job.json`, and return the outcome.

    Args:
        run: Trains a model and returns its metrics.
        folder: The job's run folder.
        overrides: The job's Hydra overrides, each as `key=value`.
        fold: The fold that the job is tested on, if it is part of a cross-validation.
    """
    settings = {
        key.lstrip("+"): value for key, _, value in (override.partition("=") for override in overrides)
    }
    outcome = Outcome(settings, str(folder), note="did not finish", fold=fold)
    write_json(folder / _RECORD, asdict(outcome))  # This record remains if the process is killed.
    outcome.note = ""
    write_json(folder / _RECORD, asdict(attempt(run, outcome)))
    return outcome


def collect(folder: Path) -> list[Outcome]:
    """Read the outcomes of the jobs in a sweep's `folder`.

    Each keeps only the settings that differ between jobs, and never the seed or the fold.
    """
    outcomes = [Outcome(**json.loads(record.read_bytes())) for record in sorted(folder.glob(f"*/{_RECORD}"))]
    keys = dict.fromkeys(key for outcome in outcomes for key in outcome.settings if key not in _REPEATS)
    varied = [key for key in keys if len({outcome.settings.get(key) for outcome in outcomes}) > 1]
    for outcome in outcomes:
        outcome.settings = {key: outcome.settings[key] for key in varied if key in outcome.settings}
    return outcomes
