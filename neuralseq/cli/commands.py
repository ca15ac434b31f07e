"""The functions that implement the commands. The first line of each docstring is the command's `--help`.

A command imports torch only if it needs it, because the import takes seconds.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neuralseq
from neuralseq.corpus.sentence import CORRECTION, Sentence, with_fixed_tags
from neuralseq.errors import ConfigError
from neuralseq.formats import summary
from neuralseq.formats.counts import read_words
from neuralseq.formats.io import Reader, read, stream, write
from neuralseq.formats.table import SKIP, WORD
from neuralseq.plugins import import_plugins

if TYPE_CHECKING:
    from neuralseq.model import Model

Options = dict[str, Any]
"""The options of one group in `arguments.py` that the user gave, by name."""


def predict(
    model: str,
    input: str,
    output: str,
    to: str | None,
    fixed: bool,
    least_certain_first: bool,
    workers: int,
    reading: Options,
    loading: Options,
) -> None:
    """Label plain text or a corpus file with a trained model.

    Args:
        model: The path of a saved model, or several separated by commas for an ensemble.
        input: The file to label, or "-" for standard input.
        output: The file to write, or "-" for standard output.
        to: The output format, or None to follow the output's extension or the input's format.
        fixed: Whether to keep the input's own tags, and predict only those that are `?`.
        least_certain_first: Whether to sort the sentences by rising `Sentence.certainty`.
        workers: The number of processes that predict.
        reading: The options of `neuralseq.read`.
        loading: The options of `neuralseq.load`, and the plugins to import.
    """
    if loading.get("k_best") or loading.get("entropy"):
        if to not in (None, "jsonl"):
            raise ConfigError(f"only jsonl can hold the k best and the entropy, not {to}")
        to = "jsonl"
    if workers != 1 and loading.get("device", "cpu") != "cpu":
        raise ConfigError("workers run on the CPU; leave out --device or --workers")
    loaded = _load(model, **loading)
    sentences = Reader(
        usual_columns=loaded.usual_columns,
        splitter=loaded.splitter,
        expects_text=CORRECTION in loaded.targets,
        **reading,
    ).stream(input)
    sentences = with_fixed_tags(sentences, loaded.fixable) if fixed else sentences
    results: Iterable[Sentence] = (
        loaded.stream(sentences)
        if workers == 1
        else neuralseq.predict_in_parallel(loaded, sentences, workers=workers)
    )
    write(sorted(results, key=attrgetter("certainty")) if least_certain_first else results, output, format=to)


def evaluate(
    model: str,
    gold: str,
    as_json: bool,
    report: str | None,
    reading: Options,
    loading: Options,
    scoring: Options,
) -> None:
    """Score a trained model on a labelled file.

    Args:
        model: The path of a saved model, or several separated by commas for an ensemble.
        gold: The file with the gold labels.
        as_json: Whether to print JSON instead of a table.
        report: The path of an HTML report to write, or None.
        reading: The options of `neuralseq.read`.
        loading: The options of `neuralseq.load`, and the plugins to import.
        scoring: The options of `neuralseq.score`.
    """
    from neuralseq.evaluation import scorer
    from neuralseq.evaluation.terminal import describe

    loaded = _load(model, **loading)
    sentences = Reader(usual_columns=loaded.usual_columns, splitter=loaded.splitter, **reading).read(gold)
    truth, predicted, layers = scorer.predictions(loaded, sentences)
    options = {"target": layers, "vocabulary": loaded.vocabulary, **scoring}
    _show(scorer.score(truth, predicted, **options), as_json, describe)
    if report:
        neuralseq.write_report(report, truth, predicted, title=f"{model} on {gold}", **options)


def score(
    gold: str,
    predicted: str,
    other: str | None,
    target: list[str] | None,
    as_json: bool,
    report: str | None,
    reading: Options,
    scoring: Options,
) -> None:
    """Score any system's output against a labelled file, or compare two systems by paired bootstrap.

    Args:
        gold: The file with the gold labels.
        predicted: The file with a system's labels for the same sentences.
        other: A second system's file to compare with, or None.
        target: The layers to score, or None for the default of `neuralseq.score`.
        as_json: Whether to print JSON instead of a table.
        report: The path of an HTML report to write, or None. It cannot be combined with `other`.
        reading: The options of `neuralseq.read`.
        scoring: The options of `neuralseq.score`.
    """
    from neuralseq.evaluation import comparison, scorer
    from neuralseq.evaluation.terminal import describe, describe_comparison

    if other and report:
        raise ConfigError("a report is of one system; leave out OTHER or --report")
    truth = read(gold, **reading)
    layouts = []
    if (columns := reading.pop("columns", None)) is not None:
        # The predictions may be in extra columns at the end, replace the gold ones, or follow the words.
        target = target or columns[-1:]
        layouts = [
            [*(SKIP if name in target else name for name in columns), *target],
            columns,
            [WORD, *target],
        ]
    reader = Reader(usual_columns=layouts, **reading)
    guesses = reader.read(predicted)
    if other:
        _show(
            comparison.compare(truth, guesses, reader.read(other), target=target, **scoring),
            as_json,
            partial(describe_comparison, first=predicted, second=other),
        )
        return
    scores = scorer.score(truth, guesses, target=target, **scoring)
    _show(scores, as_json, describe)
    if report:
        title = f"{predicted} against {gold}"
        neuralseq.write_report(report, truth, guesses, target=target, title=title, **scoring)


def export(model: str, output: str, overwrite: bool) -> None:
    """Export a neural tagger to ONNX, with its vocabularies and a script that runs it without torch.

    Args:
        model: The path of a saved model.
        output: The folder to create.
        overwrite: Whether to replace an earlier export in that folder.
    """
    neuralseq.export(_load(model), output, overwrite=overwrite)


def convert(input: str, output: str, to: str | None, reading: Options) -> None:
    """Convert a corpus to another file format, in UTF-8.

    Args:
        input: The file to read, or "-" for standard input.
        output: The file to write, or "-" for standard output.
        to: The output format, or None to follow the output's extension or the input's format.
        reading: The options of `neuralseq.read`.
    """
    write(read(input, **reading), output, format=to)


def inspect(file: str, top: int, plugins: list[str], as_json: bool, reading: Options) -> None:
    """Show a corpus's counts, labels and likely errors, or a model's strongest weights.

    Args:
        file: The path of a corpus or a model. A folder or a `.ckpt` file is taken to be a model.
        top: The number of a model's weights to list for each tag.
        plugins: The Python files or modules to import before loading a model.
        as_json: Whether to print JSON instead of text.
        reading: The options of `neuralseq.read`.
    """
    if Path(file).is_dir() or file.endswith(".ckpt"):
        _show(_load(file, plugins).summary(top), as_json, _describe_model)
    else:
        _show(summary.summarise(stream(file, **reading)), as_json, summary.describe)


def _load(path: str, plugins: Sequence[str] = (), **options: Any) -> "Model":
    """Import the plugins, and load the model at `path`, or an ensemble if it is a comma-separated list.

    `options` go to `neuralseq.load`, except that the file named by `words` is first read into a list.
    """
    import_plugins(plugins)
    if "words" in options:
        options["words"] = read_words(options["words"])
    is_list = "," in path and not Path(path).exists()
    return neuralseq.load(path.split(",") if is_list else path, **options)


def _describe_model(facts: dict[str, Any]) -> str:
    """Format the result of `Model.summary` as text."""
    lines = []
    for key, value in facts.items():
        if isinstance(value, dict):
            lines += ["", f"{key}:", *(f"  {weight:+8.3f}  {name}" for name, weight in value.items())]
        else:
            lines.append(f"{key}: {(', '.join(value) or 'none') if isinstance(value, tuple) else value}")
    return "\n".join(lines)


def _show(result: dict[str, Any], as_json: bool, describe: Callable[[dict[str, Any]], str]) -> None:
    """Print `result` as JSON if `as_json` is set, or else as the text that `describe` makes of it."""
    print(json.dumps(result, indent=2, ensure_ascii=False) if as_json else describe(result))
