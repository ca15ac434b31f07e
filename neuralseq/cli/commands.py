"""What each command does. Each imports torch only if it needs it, as that takes seconds."""

import json
from collections.abc import Callable
from typing import Any

from neuralseq.corpus import summary
from neuralseq.corpus.formats.table import SKIP, WORD
from neuralseq.corpus.io import read, stream, write

Options = dict[str, Any]


def predict(model: str, input: str, output: str, to: str | None, reading: Options, loading: Options) -> None:
    """Label plain text, one sentence a line, or a file in any format, which comes back with all else kept."""
    from neuralseq.saving import load

    loaded = load(model, **loading)
    write(loaded.stream(stream(input, usual_columns=loaded.usual_columns, **reading)), output, format=to)


def evaluate(
    model: str, gold: str, as_json: bool, reading: Options, loading: Options, scoring: Options
) -> None:
    """Score a model on a labelled file."""
    from neuralseq.evaluation import report, scorer
    from neuralseq.saving import load

    loaded = load(model, **loading)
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


def inspect(file: str, as_json: bool, reading: Options) -> None:
    """Show a corpus's counts and labels, and what looks wrong in it."""
    _show(summary.summarise(stream(file, **reading)), as_json, summary.describe)


def _show(result: dict[str, Any], as_json: bool, describe: Callable[[dict[str, Any]], str]) -> None:
    print(json.dumps(result, indent=2, ensure_ascii=False) if as_json else describe(result))
