"""Measurements of taggers: the classical models, the CRFsuite and NLTK baselines, case, and ONNX export."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

import neuralseq
from neuralseq import Model, Sentence
from neuralseq.corpus.words import fold, shape
from neuralseq.formats.io import Reader
from neuralseq.registry import lookup
from neuralseq.training.overrides import compose_settings

from ..processes import Row

LADDER = ("most_frequent", "naive_bayes", "hmm", "tnt", "maxent", "memm", "crf")
Tagger = Callable[[list[list[str]]], list[Any]]
Fit = Callable[[list[Sentence], str], Tagger]

# GermEval has two columns of entities. A flat tagger learns only the outer ones.
_COLUMNS = {"germeval2014": ["word", "tag", "inner"]}
_WITHOUT_TORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "neuralseq", "onnx", "numba"]))  # Importing these now fails.
import tag
tag.main()
"""


def crfsuite_scores(*paths: Path) -> Iterator[Row]:
    """Yield CRFsuite's test score on each corpus. The paths alternate between training and test files."""
    from ..peers import crfsuite

    for name, train, test in corpus_pairs(paths):
        tag = crfsuite.fit(train, tagging_layer(train), crfsuite.features)
        scores = tagging_scores(tag([sentence.tokens for sentence in test]), train, test)
        yield {"Corpus": name, "CRFsuite": f"{scores['score']:.2f}"}


def ladder(train: Path, test: Path) -> Iterator[Row]:
    """Yield the accuracy and speed of each classical tagger with its defaults, and of NLTK's HMM."""
    fits: dict[str, Fit] = {f"`{name}`": partial(_fit_ours, [f"model={name}"]) for name in LADDER}
    columns = {"All words": "accuracy", "Known words": "known_accuracy", "Unknown words": "unknown_accuracy"}
    return _compare(
        fits | {"NLTK's HMM": _fit_nltk_hmm}, columns, neuralseq.read(train), neuralseq.read(test)
    )


def beside_crfsuite(*paths: Path) -> Iterator[Row]:
    """Yield the F1 and speed of `crf` and of CRFsuite, with the same features, penalties and iterations.

    The paths alternate between training and test files.
    """
    from ..peers import crfsuite

    fits: dict[str, Fit] = {
        "`crf`": partial(_fit_ours, ["model=crf", "templates=window"]),
        "CRFsuite": partial(crfsuite.fit, extract=_window_features),
    }
    for name, train, test in corpus_pairs(paths):
        yield from ({"Corpus": name} | row for row in _compare(fits, {"F1": "f1"}, train, test))


def recased(run: Path, test: Path) -> Iterator[Row]:
    """Yield a tagger's F1 on a file as it is written, in lower case and in capitals."""
    model, gold = neuralseq.load(run), neuralseq.read(test)
    for name, recase in (("As written", str), ("Lower case", str.lower), ("Capitals", str.upper)):
        sentences = [replace(sentence, tokens=list(map(recase, sentence.tokens))) for sentence in gold]
        yield {"Text": name, "F1": f"{neuralseq.evaluate(model, sentences)['score']:.2f}"}


def onnx_agreement(run: Path, test: Path) -> Iterator[Row]:
    """Export the tagger in `run`, and count the tags of the `test` file on which the export differs from it.

    The exported script runs in a process that can import neither torch nor neuralseq.
    """
    model = neuralseq.load(run)
    sentences = Reader(usual_columns=model.usual_columns).read(test)
    records = [{"tokens": s.tokens, **{layer: s.tags[layer] for layer in model.features}} for s in sentences]
    with tempfile.TemporaryDirectory() as folder:
        neuralseq.export(model, folder)
        command = [sys.executable, "-c", _WITHOUT_TORCH, "--json"]
        output = subprocess.check_output(
            command, input="\n".join(map(json.dumps, records)).encode(), cwd=folder
        )
    agreements = [
        ours == theirs
        for sentence, line in zip(model.predict(sentences), output.splitlines(), strict=True)
        for layer in model.targets
        for ours, theirs in zip(sentence.tags[layer], json.loads(line)[layer], strict=True)
    ]
    counts = {"Sentences": len(sentences), "Tags": len(agreements), "Differ": agreements.count(False)}
    yield {heading: f"{count:,}" for heading, count in counts.items()}


def corpus_pairs(paths: Sequence[Path]) -> Iterator[tuple[str, list[Sentence], list[Sentence]]]:
    """Read alternating training and test files, and yield each pair with a name taken from the test file."""
    for pair in zip(paths[::2], paths[1::2], strict=True):
        folder = pair[1].parent.name
        train, test = (neuralseq.read(path, columns=_COLUMNS.get(folder)) for path in pair)
        yield f"{folder}, {pair[1].stem}", train, test


def vocabulary(corpus: list[Sentence]) -> set[str]:
    """Return the set of word types in a corpus."""
    return {token for sentence in corpus for token in sentence.tokens}


def tagging_layer(corpus: list[Sentence]) -> str:
    """Return the layer to learn: `tag` if the corpus has it, and otherwise `upos`."""
    return "tag" if "tag" in corpus[0].tags else "upos"


def tagging_scores(
    results: Sequence[Sentence | list[str]], train: list[Sentence], test: list[Sentence]
) -> dict[str, Any]:
    """Score the output of any tagger with `neuralseq.score`.

    Args:
        results: For each test sentence, a labelled sentence or (from another library) a list of tags.
        train: The training sentences, which decide the layer and which words are out of vocabulary.
        test: The gold sentences.
    """
    layer = tagging_layer(train)
    predicted = [
        result if isinstance(result, Sentence) else Sentence(gold.tokens, {layer: result})
        for result, gold in zip(results, test, strict=True)
    ]
    return neuralseq.score(test, predicted, target=layer, vocabulary=vocabulary(train))


def _compare(
    fits: dict[str, Fit], columns: dict[str, str], train: list[Sentence], test: list[Sentence]
) -> Iterator[Row]:
    """Train and time several taggers, and yield one table row for each.

    Args:
        fits: For each tagger's name, a function that trains it on a corpus and a layer.
        columns: A map from each column heading to the key of a score.
        train: The training sentences.
        test: The gold sentences, which are tagged up to five times. The median time is reported.
    """
    layer, rows = tagging_layer(train), [sentence.tokens for sentence in test]
    for name in ("hmm", "tnt", "memm", "crf"):  # Load the compiled kernels before anything is timed.
        _fit_ours([f"model={name}"], train[:5], layer)(rows)
    for name, fit in fits.items():
        started = time.perf_counter()
        tag = fit(train, layer)
        training, passes = time.perf_counter() - started, []
        while len(passes) < 5 and sum(passes) < 3:
            started = time.perf_counter()
            results = tag(rows)
            passes.append(time.perf_counter() - started)
        figures = tagging_scores(results, train, test)["layers"][layer]
        yield {
            "Model": name,
            **{heading: f"{figures[key]:.2f}" for heading, key in columns.items()},
            "Training": f"{training:.1f} s",
            "Tokens per second": f"{sum(map(len, rows)) / statistics.median(passes):,.0f}",
        }


def _fit_ours(overrides: list[str], corpus: list[Sentence], layer: str) -> Tagger:
    """Fit the classical model that the config overrides choose, and return its `predict` method."""
    options = OmegaConf.to_container(compose_settings(overrides).model)
    return lookup(Model, options.pop("name")).fit(corpus, [layer], [], **options).predict


def _fit_nltk_hmm(corpus: list[Sentence], layer: str) -> Tagger:
    """Fit NLTK's HMM tagger, and return a function from token lists to tag lists."""
    import nltk

    tagger = nltk.HiddenMarkovModelTagger.train(
        [list(zip(s.tokens, s.tags[layer], strict=True)) for s in corpus]
    )
    return lambda rows: [[tag for _, tag in tagger.tag(tokens)] for tokens in rows]


def _window_features(tokens: list[str]) -> list[list[str]]:
    """Return each token's features for CRFsuite. They are the same as those of `templates=window`."""
    lower = ["<s>", "<s>", *map(fold, tokens), "</s>", "</s>"]
    shapes = ["<s>", *map(shape, tokens), "</s>"]
    return [
        [
            "bias",
            f"word={token}",
            *[f"lower{offset}={lower[i + 2 + offset]}" for offset in (-2, -1, 0, 1, 2)],
            *[f"shape{offset}={shapes[i + 1 + offset]}" for offset in (-1, 0, 1)],
            *[f"prefix{n}={lower[i + 2][:n]}" for n in (1, 2, 3, 4)],
            *[f"suffix{n}={lower[i + 2][-n:]}" for n in (1, 2, 3, 4)],
        ]
        for i, token in enumerate(tokens)
    ]
