"""The CRFsuite baseline, with a common set of features that are extracted in Python."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import pycrfsuite

from neuralseq import Sentence
from neuralseq.corpus.schemes import BIO
from neuralseq.files import atomic_write

Extractor = Callable[[list[str]], list[list[str]]]
Tagger = Callable[[list[list[str]]], list[list[str]]]


def train(corpus: list[Sentence], layer: str, extract: Extractor, path: Path) -> None:
    """Train CRFsuite with the penalties and iterations of our `crf` model, and save it.

    Args:
        corpus: The training sentences.
        layer: The layer to learn. Spans are encoded as BIO tags.
        extract: A function from a sentence's tokens to each token's features.
        path: The model file to write.
    """
    trainer = pycrfsuite.Trainer(params={"c1": 0.05, "c2": 0.1, "max_iterations": 100}, verbose=False)
    for sentence in corpus:
        spans = sentence.spans.get(layer)
        tags = sentence.tags[layer] if spans is None else BIO.write(spans, len(sentence))
        trainer.append(extract(sentence.tokens), tags)
    with atomic_write(path) as scratch:
        trainer.train(str(scratch))


def load(path: Path, extract: Extractor) -> Tagger:
    """Load a CRFsuite model, and return a function from token lists to tag lists."""
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return lambda rows: [tagger.tag(extract(tokens)) for tokens in rows]


def fit(corpus: list[Sentence], layer: str, extract: Extractor) -> Tagger:
    """Train CRFsuite as `train` does, and return the tagging function without keeping a model file."""
    with TemporaryDirectory() as folder:
        train(corpus, layer, extract, Path(folder, "model"))
        return load(Path(folder, "model"), extract)


def features(tokens: list[str]) -> list[list[str]]:
    """Return 18 features for each token: a bias, the word, nearby words and shapes, prefixes and suffixes.

    The loops over offsets and lengths are unrolled, because the benchmarks include the time that this takes.
    """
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


def _shape(word: str) -> str:
    """Return the word shape, with repeats collapsed: `McCoy-22` gives `AaAa-0`."""
    kinds = ["A" if c.isupper() else "a" if c.islower() else "0" if c.isdigit() else c for c in word]
    return "".join([kind for kind, _ in groupby(kinds)])
