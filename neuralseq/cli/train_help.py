"""`neuralseq train --help`: the settings of the chosen model, each with its comment from the configs."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from neuralseq.training.overrides import CONFIGS, compose_settings, config_files, dotted

_INTRODUCTION = """\
usage: neuralseq train [-m] [--config-dir DIR] [key=value ...]

Train a model, and leave it in a run folder with its scores. `python train.py` is the same command.

  neuralseq train model=bilstm_crf                     on the packaged sample
  neuralseq train data.train=F data.dev=F out=DIR      on your own corpus
  neuralseq train encoder=gru 'embedders=[word,affix]' with other parts
  neuralseq train -m model=crf,bilstm_crf seed=1,2,3   every combination, and a table of them
  neuralseq train search=tagger search.trials=30       a Bayesian search
  neuralseq train model=biaffine --help                the settings of that model

Quote an argument that has brackets. --config-dir adds a folder of your own configs, and --hydra-help
lists Hydra's other flags."""
_KEY = re.compile(r"( *)(\w+):(?:.*?  # (.*)|.*)")
_WIDTH = 110
_LONGEST_SETTING = 40


def describe_training(overrides: Sequence[str], config_dir: str | None) -> str:
    settings = dict(dotted(OmegaConf.to_container(compose_settings(overrides, config_dir))))
    comments: dict[str, str] = {}
    for path, package in config_files(overrides, config_dir):
        comments.update(_comments(path, package))
    choices: dict[str, list[Path]] = {}
    for folder in (CONFIGS, *([Path(config_dir)] if config_dir else [])):
        for path in sorted(folder.glob("*/*.yaml")):
            choices.setdefault(path.parent.name, []).append(path)
    models = [(path.stem, _summary(path)) for path in choices.pop("model")]
    groups = [(f"{group}=", ", ".join(path.stem for path in paths)) for group, paths in choices.items()]
    # What a part is and what it predicts are chosen with its group.
    keys = [key for key in settings if key in comments or not key.endswith((".name", ".layer"))]
    rows = [(f"{key}={_as_typed(settings[key])}", comments.get(key, "")) for key in keys]
    tables = {"model=": models, "Other choices": groups, "Settings (+key=value adds one)": rows}
    return "\n\n".join([_INTRODUCTION, *(f"{title}\n{_table(rows)}" for title, rows in tables.items())])


def _comments(path: Path, package: str) -> Iterator[tuple[str, str]]:
    """Each key that has a comment at the end of its line, by its dotted name."""
    around: list[str] = []
    for match in filter(None, map(_KEY.fullmatch, path.read_text(encoding="utf-8").splitlines())):
        indent, key, comment = match.groups()
        around[len(indent) // 2 :] = [key]
        if comment:
            yield ".".join(filter(None, [package, *around])), comment


def _summary(path: Path) -> str:
    """The first comment that is not Hydra's header."""
    found = re.search(r"^# ([^@].*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1] if found else ""


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _table(rows: Sequence[tuple[str, str]]) -> str:
    margin = " " * (4 + max(len(name) for name, _ in rows if len(name) <= _LONGEST_SETTING))
    lines = []
    for name, text in rows:
        start = f"  {name}  ".ljust(len(margin))
        if len(start) > len(margin):
            lines.append(start.rstrip())
            start = margin
        lines += textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=margin) or [
            start.rstrip()
        ]
    return "\n".join(filter(None, lines))
