"""Tagging beside CRFsuite, with a usual set of features made in Python."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import pycrfsuite

from neuralseq import Sentence
from neuralseq.corpus.schemes import BIO
from neuralseq.evaluation.scorer import score
from neuralseq.files import atomic

from .bench import Bench, corpus
from .results import Comparison
from .tagging import LAYER, TEST, TRAIN, Tagger, compare, load_ours, unseen_text

Extractor = Callable[[list[str]], list[list[str]]]


def tagging(bench: Bench) -> Iterator[Comparison]:
    path, rows = bench.model("crfsuite", _train), unseen_text()
    if any(_features(tokens) != _unrolled_features(tokens) for tokens in rows):
        raise AssertionError("the two extractors differ")
    labelled = [
        Sentence(tokens, {LAYER: tags})
        for tokens, tags in zip(rows, _load(path, _features)(rows), strict=True)
    ]
    ours, theirs = (score(s, corpus(TEST), [LAYER])["score"] for s in (load_ours(bench)(rows), labelled))
    note = (
        "Tagging is from token lists to labelled sentences, on the CoNLL-2003 test file, with both models "
        "loaded afresh in every round so that no cache knows the text. Both were trained on the training "
        f"file: our F1 is {ours:.2f}, and CRFsuite's {theirs:.2f}. Its time includes making 18 features a "
        "token in Python, and ours includes spans and confidences. CRFsuite can use only one CPU thread."
    )
    yield compare(bench, "CRFsuite", partial(_load, path, _features), target=1, rounds=7, note=note)
    note = "The same features cost CRFsuite less when their loops are written out by hand, so both are shown."
    load = partial(_load, path, _unrolled_features)
    yield compare(bench, "CRFsuite, features unrolled", load, target=1, rounds=7, note=note)


def _shape(word: str) -> str:
    kinds = ["A" if c.isupper() else "a" if c.islower() else "0" if c.isdigit() else c for c in word]
    return "".join([kind for kind, _ in groupby(kinds)])


def _features(tokens: list[str]) -> list[list[str]]:
    lower = ["<s>", "<s>", *map(str.lower, tokens), "</s>", "</s>"]
    shapes = ["<s>", *map(_shape, tokens), "</s>"]
    rows = []
    for i, token in enumerate(tokens):
        row = ["bias", f"word={token}"]
        row += [f"{offset}={lower[i + 2 + offset]}" for offset in range(-2, 3)]
        row += [f"shape{offset}={shapes[i + 1 + offset]}" for offset in range(-1, 2)]
        row += [f"p{size}={lower[i + 2][:size]}" for size in range(1, 5)]
        row += [f"s{size}={lower[i + 2][-size:]}" for size in range(1, 5)]
        rows.append(row)
    return rows


def _unrolled_features(tokens: list[str]) -> list[list[str]]:
    lower = ["<s>", "<s>", *map(str.lower, tokens), "</s>", "</s>"]
    shapes = ["<s>", *map(_shape, tokens), "</s>"]
    return [
        [
            "bias",
            f"word={token}",
            *(f"-2={lower[i]}", f"-1={lower[i + 1]}", f"0={word}", f"1={lower[i + 3]}", f"2={lower[i + 4]}"),
            *(f"shape-1={shapes[i]}", f"shape0={shapes[i + 1]}", f"shape1={shapes[i + 2]}"),
            *(f"p1={word[:1]}", f"p2={word[:2]}", f"p3={word[:3]}", f"p4={word[:4]}"),
            *(f"s1={word[-1:]}", f"s2={word[-2:]}", f"s3={word[-3:]}", f"s4={word[-4:]}"),
        ]
        for i, (token, word) in enumerate(zip(tokens, lower[2:-2], strict=True))
    ]


def _train(path: Path) -> None:
    trainer = pycrfsuite.Trainer(params={"c1": 0.05, "c2": 0.1, "max_iterations": 100}, verbose=False)
    for sentence in corpus(TRAIN):
        trainer.append(_features(sentence.tokens), BIO.write(sentence.spans[LAYER], len(sentence)))
    with atomic(path) as scratch:
        trainer.train(str(scratch))


def _load(path: Path, features: Extractor) -> Tagger:
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return lambda rows: [tagger.tag(features(tokens)) for tokens in rows]
