"""The classical taggers' accuracy and speed, beside CRFsuite and NLTK, on one thread.

python experiments/classical_speed.py ladder TRAIN TEST     every model with its defaults, and NLTK's HMM
python experiments/classical_speed.py crfsuite TRAIN TEST   the CRF and CRFsuite, on the same features
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any

import nltk
import pycrfsuite
import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from threadpoolctl import threadpool_limits

import neuralseq
import neuralseq.saving
from neuralseq import Model, Sentence
from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.words import fold, shape
from neuralseq.evaluation.scorer import score
from neuralseq.registry import lookup
from neuralseq.training.overrides import CONFIGS

LADDER = ("most_frequent", "naive_bayes", "hmm", "tnt", "maxent", "memm", "crf")
Tagger = Callable[[list[list[str]]], list[Any]]


def ours(corpus: list[Sentence], layer: str, *overrides: str) -> Tagger:
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        options = OmegaConf.to_container(compose("config", list(overrides)).model)
    return lookup(Model, options.pop("name")).fit(corpus, [layer], [], **options).predict


def window(tokens: list[str]) -> list[list[str]]:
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


def crfsuite(corpus: list[Sentence], layer: str) -> Tagger:
    trainer = pycrfsuite.Trainer(params={"c1": 0.05, "c2": 0.1, "max_iterations": 100}, verbose=False)
    for sentence in corpus:
        tags = BIO.write(sentence.spans[layer], len(sentence)) if sentence.spans else sentence.tags[layer]
        trainer.append(window(sentence.tokens), tags)
    tagger = pycrfsuite.Tagger()
    with tempfile.NamedTemporaryFile() as file:
        trainer.train(file.name)
        tagger.open(file.name)
    return lambda rows: [tagger.tag(window(tokens)) for tokens in rows]


def nltk_hmm(corpus: list[Sentence], layer: str) -> Tagger:
    tagger = nltk.HiddenMarkovModelTagger.train(
        [list(zip(s.tokens, s.tags[layer], strict=True)) for s in corpus]
    )
    return lambda rows: [[tag for _, tag in tagger.tag(tokens)] for tokens in rows]


def measure(
    name: str, fit: Callable[..., Tagger], train: list[Sentence], test: list[Sentence], *overrides: str
) -> None:
    layer, rows = "tag" if "tag" in train[0].tags else "upos", [sentence.tokens for sentence in test]
    started = time.perf_counter()
    tag = fit(train, layer, *overrides)
    training, passes = time.perf_counter() - started, []
    while len(passes) < 5 and sum(passes) < 3:
        started = time.perf_counter()
        results = tag(rows)
        passes.append(time.perf_counter() - started)
    predicted = [
        r if isinstance(r, Sentence) else Sentence(t, {layer: r}) for r, t in zip(results, rows, strict=True)
    ]
    scores = score(predicted, test, [layer], {token for sentence in train for token in sentence.tokens})
    figures, speed = scores["layers"][layer], sum(map(len, rows)) / statistics.median(passes)
    accuracies = f"{figures['known_accuracy']:.2f} | {figures['unknown_accuracy']:.2f}"
    print(f"| {name} | {scores['score']:.2f} | {accuracies} | {training:.1f} s | {speed:,.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=("ladder", "crfsuite"))
    parser.add_argument("train", type=neuralseq.read)
    parser.add_argument("test", type=neuralseq.read)
    arguments = parser.parse_args()
    data = arguments.train, arguments.test
    torch.set_num_threads(1)
    threadpool_limits(1)
    for name in ("hmm", "crf"):  # Loads the compiled kernels.
        ours(arguments.train[:5], next(reversed(arguments.train[0].tags)), f"model={name}")([["a"]])
    print("| Model | Score | Known words | Unknown words | Training | Tokens a second |")
    print("|---|---|---|---|---|---|")
    if arguments.benchmark == "ladder":
        for name in LADDER:
            measure(f"`{name}`", ours, *data, f"model={name}")
        measure("NLTK's HMM", nltk_hmm, *data)
    else:
        measure("`crf`", ours, *data, "model=crf", "templates=window")
        measure("CRFsuite", crfsuite, *data)


if __name__ == "__main__":
    main()
