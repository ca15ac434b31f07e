"""The functions that implement the commands. The first line of each docstring is the command's `--help`.

A command imports torch only if it needs it, because the import takes seconds.
"""

import logging
import os
import sys
from collections.abc import Iterable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neuralseq
from neuralseq.cli.output import confirm, show_result, write_sentences
from neuralseq.cli.process import tune_for_prediction
from neuralseq.corpus.sentence import CORRECTION, Sentence, with_fixed_tags
from neuralseq.errors import ConfigError
from neuralseq.extras import needs_extra
from neuralseq.files import expand_home
from neuralseq.formats import summary
from neuralseq.formats.counts import read_words
from neuralseq.formats.io import Reader, read
from neuralseq.formats.tables.table import SKIP, WORD
from neuralseq.messages import escape_controls, recorded_warnings, show, show_messages
from neuralseq.morphology.entries import read_lemmas
from neuralseq.options import at_least
from neuralseq.saving.hub import is_on_hub
from neuralseq.serving.settings import Settings

if TYPE_CHECKING:
    from neuralseq.model import Model

Options = dict[str, Any]
"""The options of one group in `arguments.py` that the user gave, by name."""

# A folder that has any of these is a saved model or a run, finished or not. Any other folder is a corpus.
_SIGNS_OF_A_MODEL = ("model.json", "weights.safetensors", "model/model.json", "checkpoints", "inputs.json")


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
        loading: The options of `neuralseq.load`.
    """
    if loading.get("k_best") or loading.get("entropy"):
        if to not in (None, "jsonl"):
            raise ConfigError(f"only jsonl can hold the k best and the entropy, not {to}")
        to = "jsonl"
    if workers != 1 and loading.get("device", "cpu") != "cpu":
        raise ConfigError("workers run on the CPU; leave out --device or --workers")
    tune_for_prediction()
    loaded = _load(model, **loading)
    sentences = Reader(
        usual_columns=loaded.usual_columns,
        splitter=loaded.splitter,
        expects_text=CORRECTION in loaded.targets,
        **reading,
    ).stream(_paths(input))
    sentences = with_fixed_tags(sentences, loaded.fixable) if fixed else sentences
    results: Iterable[Sentence] = (
        loaded.stream(sentences)
        if workers == 1
        else neuralseq.predict_in_parallel(loaded, sentences, workers=workers)
    )
    results = sorted(results, key=attrgetter("certainty")) if least_certain_first else results
    write_sentences(results, output, to)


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
        loading: The options of `neuralseq.load`.
        scoring: The options of `neuralseq.score`.
    """
    from neuralseq.evaluation import scorer
    from neuralseq.evaluation.terminal import describe

    loaded = _load(model, **loading)
    sentences = Reader(usual_columns=loaded.usual_columns, splitter=loaded.splitter, **reading).read(
        _paths(gold)
    )
    scoring |= {"raw_text": True} if loaded.finds_sentences else {}
    truth, predicted, layers = scorer.predictions(loaded, sentences, raw_text="raw_text" in scoring)
    options = {"target": layers, "vocabulary": loaded.normaliser, **scoring}
    show_result(scorer.score(truth, predicted, **options), as_json, describe)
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
    if other and "raw_text" in scoring:
        raise ConfigError("two systems are compared on the gold tokens; leave out OTHER or --raw-text")
    truth = read(_paths(gold), **reading)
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
    guesses = reader.read(_paths(predicted))
    if other:
        show_result(
            comparison.compare(truth, guesses, reader.read(_paths(other)), target=target, **scoring),
            as_json,
            partial(describe_comparison, first=escape_controls(predicted), second=escape_controls(other)),
        )
        return
    scores = scorer.score(truth, guesses, target=target, **scoring)
    show_result(scores, as_json, describe)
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


def serve(
    models: list[str],
    host: str,
    port: int,
    token: str | None,
    max_body: int,
    max_queue: int,
    limit: list[tuple[str, int]] | None,
    loading: Options,
) -> None:
    """Serve trained models over HTTP, with a page on which to try them.

    Args:
        models: Each is a model as `predict` takes it, optionally after a name and `=`.
        host: The address to listen on.
        port: The port to listen on, or 0 for any free port.
        token: The bearer token that requests must send, or None to take it from the environment.
        max_body: The largest request, in bytes.
        max_queue: The most requests that may be in progress.
        limit: The names and values of the `Limits` that the user set.
        loading: The options of `neuralseq.load`, for every model.
    """
    settings = Settings.of(host, port, token, max_body, max_queue, dict(limit or ()))
    tune_for_prediction()
    with needs_extra("serve", "neuralseq serve"):
        from neuralseq.serving import server
    server.serve(models, partial(_load, **loading), settings)


def push(model: str, repository: str, public: bool, overwrite: bool, yes: bool, dry_run: bool) -> None:
    """Upload a trained model to the Hugging Face Hub, with a model card.

    Args:
        model: The path of a saved model, or several separated by commas for an ensemble.
        repository: Where to upload it, as `hf://user/name` or `user/name`.
        public: Whether the repository is public.
        overwrite: Whether to replace a model that the repository already holds.
        yes: Whether to upload without asking.
        dry_run: Whether only to print the card.
    """
    with needs_extra("hub", "neuralseq push"):
        from neuralseq.integrations.hub import Upload
    upload = Upload(_paths(model), repository)
    if dry_run:
        show(str(upload.card).rstrip())
    else:
        show(upload.push(public=public, overwrite=overwrite, confirm=partial(confirm, is_given=yes)))


def convert(input: str, output: str, to: str | None, reading: Options) -> None:
    """Convert a corpus to another file format, in UTF-8.

    Args:
        input: The file to read, or "-" for standard input.
        output: The file to write, or "-" for standard output.
        to: The output format, or None to follow the output's extension or the input's format.
        reading: The options of `neuralseq.read`.
    """
    write_sentences(read(_paths(input), **reading), output, to)


def vectors(text: str, output: str, size: int, encoding: str | None) -> None:
    """Train word and subword vectors on raw text, for use as `vectors=`.

    Args:
        text: A file, folder or glob of raw text, or several separated by commas.
        output: The file of vectors to write.
        size: The size of a vector.
        encoding: The character encoding of the text, or None to detect it.
    """
    from neuralseq.pretraining.vectors import train_vectors

    train_vectors(_paths(text), output, size=size, encoding=encoding)


def inspect(
    file: str,
    dev: str | None,
    test: str | None,
    top: int,
    as_json: bool,
    reading: Options,
) -> None:
    """Show a corpus's counts, labels and likely errors, or a model's strongest weights.

    Args:
        file: The path of a corpus, or a model as `predict` takes it.
        dev: The dev data to check against the corpus, or None.
        test: The test data to check against the corpus, or None.
        top: The number of a model's weights to list for each tag.
        as_json: Whether to print JSON instead of text.
        reading: The options of `neuralseq.read`.
    """
    paths = _paths(file)
    if _is_model(paths if isinstance(paths, str) else paths[0]):
        if dev:
            raise ConfigError(f"{file} is a model, which is inspected alone; `neuralseq evaluate` scores it")
        show_result(_load(file).summary(at_least(0, "a --top", top)), as_json, _describe_model)
        return
    with recorded_warnings() as warnings:
        train, *held_out = (read(_paths(path), **reading) if path else [] for path in (file, dev, test))
    show_result(summary.summarise(train, *held_out, warnings=warnings), as_json, summary.describe)


def doctor(compile: bool) -> None:
    """Show the versions, devices, threads and kernel cache, and check the CRF on every device.

    The exit status is 1 if a back end of the CRF fails or gives a wrong result.

    Args:
        compile: Whether to fill the kernel cache first.
    """
    from neuralseq import doctor, warmup

    if compile:
        show("Compiling the kernels, which takes a minute or two.\n")
        with show_messages(logging.WARNING):  # The runs that call the kernels are of no interest.
            warmup.fill_cache()
    show(doctor.describe_system())
    checks = doctor.check_devices()
    show(doctor.describe_checks(checks))
    if any(check.failure for check in checks):
        sys.exit(1)


def _is_model(path: str) -> bool:
    """Return whether `path` is a checkpoint, the folder of a model or a run, or a name on the Hub."""
    if is_on_hub(path):
        return True
    path = expand_home(path)
    is_folder = os.path.isdir(path)  # noqa: PTH112
    return path.endswith(".ckpt") or (is_folder and any(Path(path, n).exists() for n in _SIGNS_OF_A_MODEL))


def _paths(argument: str) -> str | list[str]:
    """Return the paths in a comma-separated `argument`, or the argument itself if it is one path."""
    # Unlike `Path.exists`, this returns False for a list that is too long to be a file name.
    is_one = "," not in argument or os.path.exists(expand_home(argument))  # noqa: PTH110
    return argument if is_one else argument.split(",")


def _load(path: str, **options: Any) -> "Model":
    """Load the model at `path`, or an ensemble if it is a comma-separated list.

    `options` go to `neuralseq.load`, except that the files named by `words` and `lemmas` are first read.
    """
    if "words" in options:
        options["words"] = read_words(options["words"])
    if "lemmas" in options:
        options["lemmas"] = read_lemmas(options["lemmas"])
    return neuralseq.load(_paths(path), **options)


def _describe_model(facts: dict[str, Any]) -> str:
    """Format the result of `Model.summary` as text."""
    lines = []
    for key, value in facts.items():
        if isinstance(value, dict):
            lines += ["", f"{key}:", *(f"  {weight:+8.3f}  {name}" for name, weight in value.items())]
        else:
            lines.append(f"{key}: {(', '.join(value) or 'none') if isinstance(value, tuple) else value}")
    return "\n".join(lines)
