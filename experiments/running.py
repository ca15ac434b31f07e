"""Run one experiment: check its inputs, train it and the runs that it depends on, and collect its figures."""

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
from .corpora import CONFIGS, CORPORA, RUNS, derivations, locate, require_corpora
from .processes import Row, cost_columns, measure, run_neuralseq

logger = logging.getLogger("neuralseq.experiments")

_WRITTEN_LAST = ("metrics.json", "results.csv")  # The last file that a run, or a search, writes.


def required_paths(name: str) -> list[str]:
    """Return every path that an experiment reads, including the sources of derived files and earlier runs."""
    paths = _own_paths(name)
    sources = [source for derivation in derivations(paths) for source in derivation.sources]
    return [*paths, *sources, *(path for earlier in prerequisites(name) for path in required_paths(earlier))]


def prerequisites(name: str) -> list[str]:
    """Return the names of the other experiments whose runs this experiment reads."""
    return [other for other in EXPERIMENTS if other != name and f"{RUNS}/{other}" in _own_paths(name)]


def check_requirements(names: list[str]) -> None:
    """Raise an error before any training starts if an experiment lacks a corpus or a Python package."""
    require_corpora(path for name in names for path in required_paths(name))
    for name in names:
        if missing := [module for module in EXPERIMENTS[name].imports if not find_spec(module)]:
            raise ConfigError(f"{name} needs {', '.join(missing)}: pip install '.[peers,onnx,transformers]'")


def figures(name: str) -> Iterator[Row]:
    """Train and measure the named experiment as needed, and yield its figures as table rows."""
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
    """Return the folder of the experiment's finished run, after training or resuming it if necessary."""
    run = Path(RUNS, name)
    if any((run / file).exists() for file in _WRITTEN_LAST):
        logger.info("Using the finished run in %s; delete it to train again", run)
        return run
    require_corpora(required_paths(name))
    _prepare(name)
    is_new = not (run.exists() and any(run.iterdir()))
    logger.info("Training %s", name)
    overrides = [*EXPERIMENTS[name].overrides.split(), f"out={run}", "resume=true"]
    cost = run_neuralseq("train", "--config-dir", CONFIGS, *overrides, stdout=sys.stderr)
    if is_new:  # The cost of a resumed run would cover only its last part.
        cost.save(run)
    return run


def _prepare(name: str) -> None:
    """Train the runs and write the derived files that the named experiment reads."""
    for earlier in prerequisites(name):
        trained(earlier)
    for derivation in derivations(_own_paths(name)):
        derivation.write()


@cache
def _own_paths(name: str) -> list[str]:
    """Return the paths of corpora and runs that an experiment's config and catalogue entry name directly."""
    experiment = EXPERIMENTS[name]
    if not experiment.overrides:
        return list(experiment.paths)
    settings = compose_settings([*experiment.overrides.split(), "out=null"], CONFIGS)
    values = _strings(OmegaConf.to_container(settings, resolve=False))
    return [*experiment.paths, *(value for value in values if value.startswith((CORPORA, "runs/")))]


def _strings(value: Any) -> Iterator[str]:
    """Yield every string in a nested structure of dicts and lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _test_scores(run: Path, keys: Iterable[tuple[str, str]]) -> Row:
    """Return a run's test scores as a table row. `keys` has pairs of a heading and a dotted score key."""
    row = {}
    for heading, key in keys:
        scores = json.loads((run / "metrics.json").read_bytes())["test"]
        try:
            value = reduce(getitem, key.split("."), scores | scores["layers"])
        except KeyError:  # For example, a model that finds no span has no calibration error.
            row[heading] = "undefined"
        else:
            row[heading] = f"{value:,}" if isinstance(value, int) else f"{value:.2f}"
    return row
