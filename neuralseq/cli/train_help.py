"""The text of `neuralseq train --help`, which is built from the comments in the config files.

A setting's help is the comment at the end of its line, or else the comment lines directly above it. The
comment that opens a file describes the file, not a setting. In `conf/model/`, its first line is the model's
entry in the list of models.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from neuralseq.training.overrides import CONFIGS, compose_settings, config_files, dotted

_INTRODUCTION = """\
usage: neuralseq train [-m] [--config-dir DIR] [key=value ...]

Train a model, and save it with its scores in a run folder. `python train.py` is the same command.

  neuralseq train model=bilstm_crf                     Train on the sample corpus in the package.
  neuralseq train data.train=F data.dev=F out=DIR      Train on your own corpus.
  neuralseq train encoder=gru 'embedders=[word,affix]' Choose other parts for the network.
  neuralseq train -m model=crf,bilstm_crf seed=1,2,3   Train every combination, and rank the results.
  neuralseq train search=tagger search.trials=30       Run a Bayesian hyperparameter search.
  neuralseq train model=biaffine --help                List the settings of that model.

Put quotes around an argument that contains brackets. --config-dir adds a folder of your own configs.
--hydra-help lists Hydra's other flags."""
_OPENING_COMMENT = re.compile(r"\A(?:#.*\n)+")
# The groups are: the comment lines above a key, its indentation, its name, and the comment on its line.
_KEY = re.compile(r"^((?: *#.*\n)*)( *)(\w+):(?:.*?  # (.*)|.*)", re.MULTILINE)
_WIDTH = 110
_LONGEST_SETTING = 40  # A longer `key=value` gets a line of its own, above its help.


def describe_training(overrides: Sequence[str], config_dir: str | None) -> str:
    """Return the help text: the usage, the models, the other config groups, and the current settings.

    Args:
        overrides: Hydra overrides, such as `model=crf`. They decide which settings and values are listed.
        config_dir: A folder of the user's own configs, or None.
    """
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
    # Leave out a part's `name` and `layer`, which the user sets by choosing the part's config group.
    keys = [key for key in settings if key in comments or not key.endswith((".name", ".layer"))]
    rows = [(f"{key}={_as_typed(settings[key])}", comments.get(key, "")) for key in keys]
    tables = {"model=": models, "Other choices": groups, "Settings (+key=value adds one)": rows}
    return "\n\n".join([_INTRODUCTION, *(f"{title}\n{_table(rows)}" for title, rows in tables.items())])


def _comments(path: Path, package: str) -> Iterator[tuple[str, str]]:
    """Yield the dotted name and the help of each key in a config file that has a comment.

    Args:
        path: The YAML file.
        package: The dotted key under which Hydra puts the file's content, or "" for the top level.
    """
    keys: list[str] = []  # The current key, after the keys that it is nested in.
    for above, indent, key, beside in _KEY.findall(_OPENING_COMMENT.sub("", path.read_text("utf-8"))):
        keys[len(indent) // 2 :] = [key]
        if comment := beside or " ".join(line.lstrip(" #") for line in above.splitlines()):
            yield ".".join(filter(None, [package, *keys])), comment


def _summary(path: Path) -> str:
    """Return the first comment line of a config file, not counting Hydra's `# @package` header."""
    found = re.search(r"^# ([^@].*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1] if found else ""


def _as_typed(value: Any) -> str:
    """Format a setting's value as a user would type it in an override, such as `null` or `[a,b]`."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _table(rows: Sequence[tuple[str, str]]) -> str:
    """Format (name, help) rows as two aligned columns, with the help wrapped to `_WIDTH`."""
    margin = " " * (4 + max(len(name) for name, _ in rows if len(name) <= _LONGEST_SETTING))
    lines = []
    for name, text in rows:
        start = f"  {name}  ".ljust(len(margin))
        if len(start) > len(margin):
            lines.append(start.rstrip())
            start = margin
        wrapped = textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=margin)
        lines += wrapped or [start.rstrip()]
    return "\n".join(filter(None, lines))
