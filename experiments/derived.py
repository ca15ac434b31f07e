"""The files that are cut from the corpora. They are written anew for each run, with the same contents."""

import random
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import neuralseq
from neuralseq import Sentence

from .places import CORPORA, locate

Parts = Iterator[tuple[str, list[Sentence]]]
"""Each with what stands for the `*` in its file's name."""

NORVIG = (f"{CORPORA}/spelling/spell-testset1.txt", f"{CORPORA}/spelling/spell-testset2.txt")


class Derivation(NamedTuple):
    files: str
    cut: Callable[..., Parts]
    sources: tuple[str, ...]
    format: str | None = None

    def write(self) -> None:
        for name, part in self.cut(*(neuralseq.read(locate(source)) for source in self.sources)):
            neuralseq.write(part, Path(self.files.replace("*", name)), format=self.format)


def _shuffled_tenths(sentences: list[Sentence]) -> Parts:
    random.Random(1).shuffle(sentences)
    tenth = len(sentences) // 10
    yield "test", sentences[:tenth]
    yield "dev", sentences[tenth : 2 * tenth]
    yield "train", sentences[2 * tenth :]


def _last_tenths(sentences: list[Sentence]) -> Parts:
    tenth = len(sentences) // 10
    yield "train", sentences[: -2 * tenth]
    yield "dev", sentences[-2 * tenth : -tenth]
    yield "test", sentences[-tenth:]


def _halves(lines: list[Sentence]) -> Parts:
    """In the order of the file, so that the parts share as few writers as can be."""
    half = len(lines) // 2
    parts = {"train": lines[: half * 2 // 3], "dev": lines[half * 2 // 3 : half], "test": lines[half:]}
    for name, part in parts.items():
        yield name, list(filter(None, part))


def _half_hidden(sentences: list[Sentence]) -> Parts:
    generator = random.Random(1)
    for sentence in sentences:
        sentence.tags["tag"] = ["?" if generator.random() < 0.5 else tag for tag in sentence.tags["tag"]]
    yield "", sentences


def _untested(pairs: list[Sentence], *test_sets: list[Sentence]) -> Parts:
    """Norvig's test sets were drawn from Birkbeck's, so any pair that shares a word with them goes."""
    tested = {word.lower() for test in test_sets for pair in test for word in (pair.text, pair.corrected)}
    yield "", [pair for pair in pairs if tested.isdisjoint((pair.text.lower(), pair.corrected.lower()))]


_DERIVATIONS = (
    Derivation("runs/tagging-data/thainer-*.conll", _shuffled_tenths, (f"{CORPORA}/thainer/all.conll",)),
    Derivation("runs/tagging-data/conll2003-half.txt", _half_hidden, (f"{CORPORA}/conll2003/train.txt",)),
    Derivation("runs/spelling-data/realec-*.tsv", _last_tenths, (f"{CORPORA}/realec_ged/dev.tsv",)),
    Derivation(
        "runs/spelling-data/birkbeck.tsv",
        _untested,
        (f"{CORPORA}/spelling/missp.dat", *NORVIG),
        "misspellings",
    ),
    Derivation(
        "runs/spelling-data/holbrook-*.txt",
        _halves,
        (f"{CORPORA}/spelling/holbrook-tagged.dat",),
        "marked_errors",
    ),
)


def derivations(paths: list[str]) -> list[Derivation]:
    """Those that write any of the paths."""
    return [each for each in _DERIVATIONS if any(fnmatch(path, each.files) for path in paths)]
