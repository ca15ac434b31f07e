"""Reproduce the figures of docs/results.md, on one thread.

python -m experiments NAME...             train what is not yet trained, and print the figures
python -m experiments speed [OPTION...]   time the library beside its peers

NEURALSEQ_CORPORA names the folder of corpora, and experiments/README.md says where to get them.
Runs are kept in runs/experiments/NAME. One that has finished is used again, and one that was stopped goes on.
"""

import os
import subprocess
import sys
from textwrap import fill

from neuralseq.cli.reporting import reporting
from neuralseq.errors import ConfigError, did_you_mean

from .catalogue import EXPERIMENTS
from .places import in_corpora
from .processes import thread_limits
from .rows import tables
from .running import check, figures, needs, prerequisites

SPEED = "speed"
_ABOUT_SPEED = "The table of speeds; see `speed --help`. Needs conll2003/, ud_english_ewt/ and the peers"
_WIDTH, _NAME_WIDTH = 110, 24


def main(arguments: list[str]) -> None:
    # Whatever follows `speed` is its own.
    cut = arguments.index(SPEED) if SPEED in arguments else len(arguments)
    names, speed = list(dict.fromkeys(arguments[:cut])), arguments[cut:]
    with reporting():
        if not arguments or {"-h", "--help"} & set(names):
            _list()
            return
        for name in names:
            if name not in EXPERIMENTS:
                raise ConfigError(f"unknown experiment {name!r}; {did_you_mean(name, [*EXPERIMENTS, SPEED])}")
        check(names)
        _reproduce(names)
        if speed:
            sys.exit(subprocess.call([sys.executable, "-m", f"{__package__}.{SPEED}", *speed[1:]]))


def _reproduce(names: list[str]) -> None:
    os.environ.update(thread_limits(1))  # For the processes that do the work.
    found = {}
    try:
        for name in names:
            found[name] = tables(figures(name))
    finally:  # What has finished is shown even if the rest was stopped.
        for name, text in found.items():
            print(f"\n## {name}\n\n{text}", flush=True)


def _list() -> None:
    print(__doc__)
    for name in EXPERIMENTS:
        print(_entry(name))
    print(_hanging(SPEED, _ABOUT_SPEED))


def _entry(name: str) -> str:
    experiment = EXPERIMENTS[name]
    gives = ": ".join(filter(None, [experiment.about, ", ".join(experiment.scores)]))
    folders = dict.fromkeys(path.partition("/")[0] + "/" for path in in_corpora(needs(name)))
    needed = [*folders, *(f"the run of {earlier}" for earlier in prerequisites(name)), *experiment.imports]
    return _hanging(name, f"{gives}. Needs {', '.join(needed)}")


def _hanging(name: str, text: str) -> str:
    return fill(text, _WIDTH, initial_indent=name.ljust(_NAME_WIDTH), subsequent_indent=" " * _NAME_WIDTH)


if __name__ == "__main__":
    main(sys.argv[1:])
