"""The classical taggers' accuracy and speed, beside CRFsuite and NLTK."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nltk
from omegaconf import OmegaConf

import neuralseq
from neuralseq import Model, Sentence
from neuralseq.corpus.words import fold, shape
from neuralseq.registry import lookup
from neuralseq.training.overrides import compose_settings

from ..peers import crfsuite
from ..rows import Row
from .pairs import corpus_pairs, tagging_layer, tagging_scores

LADDER = ("most_frequent", "naive_bayes", "hmm", "tnt", "maxent", "memm", "crf")
Tagger = Callable[[list[list[str]]], list[Any]]
Fit = Callable[[list[Sentence], str], Tagger]


def ladder(train: Path, test: Path) -> Iterator[Row]:
    """Every model with its defaults."""
    fits: dict[str, Fit] = {f"`{name}`": partial(_ours, [f"model={name}"]) for name in LADDER}
    columns = {"All words": "accuracy", "Known words": "known_accuracy", "Unknown words": "unknown_accuracy"}
    return _compare(fits | {"NLTK's HMM": _nltk_hmm}, columns, neuralseq.read(train), neuralseq.read(test))


def beside_crfsuite(*paths: Path) -> Iterator[Row]:
    """With the same features, penalties and iterations."""
    fits: dict[str, Fit] = {
        "`crf`": partial(_ours, ["model=crf", "templates=window"]),
        "CRFsuite": partial(crfsuite.fit, extract=_window),
    }
    for name, train, test in corpus_pairs(paths):
        yield from ({"Corpus": name} | row for row in _compare(fits, {"F1": "f1"}, train, test))


def _compare(
    fits: dict[str, Fit], columns: dict[str, str], train: list[Sentence], test: list[Sentence]
) -> Iterator[Row]:
    layer, rows = tagging_layer(train), [sentence.tokens for sentence in test]
    for name in ("hmm", "crf"):  # Loads the compiled kernels.
        _ours([f"model={name}"], train[:5], layer)([["a"]])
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
            "Tokens a second": f"{sum(map(len, rows)) / statistics.median(passes):,.0f}",
        }


def _ours(overrides: list[str], corpus: list[Sentence], layer: str) -> Tagger:
    options = OmegaConf.to_container(compose_settings(overrides).model)
    return lookup(Model, options.pop("name")).fit(corpus, [layer], [], **options).predict


def _nltk_hmm(corpus: list[Sentence], layer: str) -> Tagger:
    tagger = nltk.HiddenMarkovModelTagger.train(
        [list(zip(s.tokens, s.tags[layer], strict=True)) for s in corpus]
    )
    return lambda rows: [[tag for _, tag in tagger.tag(tokens)] for tokens in rows]


def _window(tokens: list[str]) -> list[list[str]]:
    """The features of `templates=window`."""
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
