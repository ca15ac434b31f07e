"""What each command does. Each imports torch only if it needs it, as that takes seconds."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neuralseq.corpus import summary
from neuralseq.corpus.formats.table import SKIP, WORD
from neuralseq.corpus.io import read, stream, write
from neuralseq.errors import ConfigError
from neuralseq.plugins import import_plugins

if TYPE_CHECKING:
    from neuralseq.model import Model

Options = dict[str, Any]


def predict(model: str, input: str, output: str, to: str | None, reading: Options, loading: Options) -> None:
    """Label plain text, one sentence a line, or a file in any format, which comes back with all else kept."""
    if loading.get("k_best") or loading.get("entropy"):
        if to not in (None, "jsonl"):
            raise ConfigError(f"only jsonl can hold the k best and the entropy, not {to}")
        to = "jsonl"
    loaded = _load(model, **loading)
    write(loaded.stream(stream(input, usual_columns=loaded.usual_columns, **reading)), output, format=to)


def evaluate(
    model: str, gold: str, as_json: bool, reading: Options, loading: Options, scoring: Options
) -> None:
    """Score a model on a labelled file."""
    from neuralseq.evaluation import report, scorer

    loaded = _load(model, **loading)
    sentences = read(gold, usual_columns=loaded.usual_columns, **reading)
    _show(scorer.evaluate(loaded, sentences, **scoring), as_json, report.describe)


def score(
    gold: str, predicted: str, target: list[str] | None, as_json: bool, reading: Options, scoring: Options
) -> None:
    """Score any system's output against a labelled file."""
    from neuralseq.evaluation import report, scorer

    truth = read(gold, **reading)
    layouts = []
    if (columns := reading.pop("columns", None)) is not None:
        # The predictions stand in new last columns, or in the place of the gold ones, or by the words alone.
        target = target or columns[-1:]
        layouts = [
            [*(SKIP if name in target else name for name in columns), *target],
            columns,
            [WORD, *target],
        ]
    guesses = read(predicted, usual_columns=layouts, **reading)
    _show(scorer.score(guesses, truth, target, **scoring), as_json, report.describe)


def convert(input: str, output: str, to: str | None, reading: Options) -> None:
    """Write a corpus in another format, in UTF-8."""
    write(read(input, **reading), output, format=to)


def inspect(file: str, top: int, plugins: list[str], as_json: bool, reading: Options) -> None:
    """Show a corpus's counts, labels and what looks wrong in it, or a model's strongest weights."""
    if Path(file).is_dir() or file.endswith(".ckpt"):
        _show(_load(file, plugins).summary(top), as_json, _describe_model)
    else:
        _show(summary.summarise(stream(file, **reading)), as_json, summary.describe)


def _load(path: str, plugins: Sequence[str] = (), **options: Any) -> "Model":
    from neuralseq.saving import load

    import_plugins(plugins)
    return load(path, **options)


def _describe_model(facts: dict[str, Any]) -> str:
    lines = []
    for key, value in facts.items():
        if isinstance(value, dict):
            lines += ["", f"{key}:", *(f"  {weight:+8.3f}  {name}" for name, weight in value.items())]
        else:
            lines.append(f"{key}: {(', '.join(value) or 'none') if isinstance(value, tuple) else value}")
    return "\n".join(lines)


def _show(result: dict[str, Any], as_json: bool, describe: Callable[[dict[str, Any]], str]) -> None:
    print(json.dumps(result, indent=2, ensure_ascii=False) if as_json else describe(result))
