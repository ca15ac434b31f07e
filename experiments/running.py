"""From an experiment's name to its figures: what it needs, the runs that it builds on, and its own."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from importlib.util import find_spec
from operator import getitem
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from neuralseq.errors import ConfigError
from neuralseq.training.overrides import compose_settings

from .catalogue import EXPERIMENTS
from .derived import derivations
from .places import CONFIGS, CORPORA, RUNS, locate, require_corpora
from .processes import cost_columns, measure, run_neuralseq
from .rows import Row

logger = logging.getLogger("neuralseq.experiments")

_WRITTEN_LAST = ("metrics.json", "results.csv")  # By a run, and by a search.


def needs(name: str) -> list[str]:
    """The paths that it reads, and those from which they are made."""
    paths = _own_paths(name)
    sources = [source for derivation in derivations(paths) for source in derivation.sources]
    return [*paths, *sources, *(path for earlier in prerequisites(name) for path in needs(earlier))]


def prerequisites(name: str) -> list[str]:
    """The other experiments whose runs it reads."""
    return [other for other in EXPERIMENTS if other != name and f"{RUNS}/{other}" in _own_paths(name)]


def check(names: list[str]) -> None:
    """Refuse now what would otherwise fail hours later."""
    require_corpora(path for name in names for path in needs(name))
    for name in names:
        if missing := [module for module in EXPERIMENTS[name].imports if not find_spec(module)]:
            raise ConfigError(f"{name} needs {', '.join(missing)}: pip install '.[peers,onnx,transformers]'")


def figures(name: str) -> Iterator[Row]:
    experiment = EXPERIMENTS[name]
    if experiment.overrides:
        run = trained(name)
        yield _test_scores(run, experiment.scores.items()) | cost_columns(run)
    else:
        _prepare(name)
    if experiment.measure:
        logger.info("Measuring %s", name)
        yield from measure(experiment.measure, list(map(locate, experiment.paths)))


def trained(name: str) -> Path:
    """The folder of its finished run. One that was stopped goes on."""
    run = Path(RUNS, name)
    if any((run / file).exists() for file in _WRITTEN_LAST):
        logger.info("Using the finished run in %s; delete it to train again", run)
        return run
    require_corpora(needs(name))
    _prepare(name)
    is_whole = not (run.exists() and any(run.iterdir()))
    logger.info("Training %s", name)
    overrides = [*EXPERIMENTS[name].overrides.split(), f"out={run}", "resume=true"]
    cost = run_neuralseq("train", "--config-dir", CONFIGS, *overrides, stdout=sys.stderr)
    if is_whole:  # Or this was the cost of only the last part.
        cost.save(run)
    return run


def _prepare(name: str) -> None:
    for earlier in prerequisites(name):
        trained(earlier)
    for derivation in derivations(_own_paths(name)):
        derivation.write()


@cache
def _own_paths(name: str) -> list[str]:
    experiment = EXPERIMENTS[name]
    if not experiment.overrides:
        return list(experiment.paths)
    settings = compose_settings([*experiment.overrides.split(), "out=null"], CONFIGS)
    values = _strings(OmegaConf.to_container(settings, resolve=False))
    return [*experiment.paths, *(value for value in values if value.startswith((CORPORA, "runs/")))]


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _test_scores(run: Path, keys: Iterable[tuple[str, str]]) -> Row:
    row = {}
    for heading, key in keys:
        layers = json.loads((run / "metrics.json").read_bytes())["test"]["layers"]
        try:
            value = reduce(getitem, key.split("."), layers)
        except KeyError:  # As the calibration error is, of a model that finds no span.
            row[heading] = "undefined"
        else:
            row[heading] = f"{value:,}" if isinstance(value, int) else f"{value:.2f}"
    return row
