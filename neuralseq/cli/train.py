"""The training command, `python train.py` or `neuralseq train`. Hydra parses its arguments."""

import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from neuralseq.cli.output import show_result
from neuralseq.cli.reporting import reporting
from neuralseq.cli.train_help import describe_training
from neuralseq.messages import show
from neuralseq.sweeping import grid, table
from neuralseq.training.overrides import CONFIGS, explaining_overrides, quoted

_sweeps: list[Path] = []
"""The folder of the sweep in progress, if any. `SweepStart` adds it and `main` reads it."""


def main() -> None:
    """Run the training, sweep or search that `sys.argv` describes, and print its scores."""
    if {"-h", "--help"} & set(sys.argv[1:]):
        _show_help(sys.argv[1:])
        return
    sys.argv[1:] = map(quoted, sys.argv[1:])
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Make Hydra raise its errors, so that suggestions can be added.
    with reporting():
        try:
            with explaining_overrides(sys.argv[1:]):
                _job()
        finally:  # Rank the finished runs even if the sweep was interrupted.
            outcomes = grid.collect(_sweeps[-1]) if _sweeps else []
            if outcomes:
                show(table.publish(table.rank(outcomes), _sweeps[-1]))
            _sweeps.clear()
    if failed := sum(bool(outcome.note) for outcome in outcomes):
        sys.exit(f"error: {failed} of the {len(outcomes)} runs failed")


class SweepStart(Callback):
    """A Hydra callback that prepares a sweep's folder, and records it for `main`.

    Hydra calls it in the launching process, wherever the jobs themselves run.
    """

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir).resolve()
        with reporting():
            grid.begin(folder, may_exist=config.resume or config.overwrite)
        _sweeps.append(folder)


def _show_help(arguments: Sequence[str]) -> None:
    """Print the help for the model and settings that the command-line `arguments` choose."""
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd")
    flags, rest = parser.parse_known_args(arguments)
    with reporting():
        show(describe_training([argument for argument in rest if "=" in argument], flags.config_dir))


@hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
def _job(settings: DictConfig) -> float | None:
    """Run one Hydra job: a search, one run of a sweep, or a single run.

    Returns:
        For a run of a sweep, its dev score, which a Hydra sweeper can optimise. Otherwise None.
    """
    job = HydraConfig.get()
    out = Path(job.runtime.output_dir)  # In a sweep, this job's folder inside `out`.
    settings.out = str(out)
    with reporting():
        try:
            if settings.get("search"):
                shares_a_study = job.mode == RunMode.MULTIRUN and settings.search.worker is not None
                _search(settings, out.parent if shares_a_study else out)
            elif job.mode == RunMode.MULTIRUN:
                return grid.run_job(partial(_train, settings), out, job.overrides.task).scores.get("dev")
            else:
                _print_scores(_train(settings))
        finally:
            with suppress(OSError):
                out.rmdir()  # Hydra makes the folder; it is still empty if the run was refused.
    return None


# The functions below import lazily, so that --help and a mistyped key do not wait for Lightning to load.
def _train(settings: DictConfig) -> dict[str, Any]:
    """Train one model, and return its metrics."""
    from neuralseq.training.run import run

    return run(settings)


def _search(settings: DictConfig, folder: Path) -> None:
    """Run one worker of a hyperparameter search whose study is in `folder`, and print the results."""
    from neuralseq.sweeping.search import Search

    settings.out = str(folder)
    show(Search(settings).run())


def _print_scores(metrics: dict[str, Any]) -> None:
    """Print the dev and test scores in a run's metrics."""
    from neuralseq.evaluation.terminal import describe

    for split in ("dev", "test"):
        if split in metrics:
            show(f"== {split} ==")
            show_result(metrics[split], False, describe)
