"""The paths of the corpora, and the data files that are derived from them.

Derived files (splits and filtered copies) are written again before each run, with the same contents.
"""

import os
import random
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import neuralseq
from neuralseq import Sentence
from neuralseq.errors import DataError

VARIABLE = "NEURALSEQ_CORPORA"
CORPORA = f"${{oc.env:{VARIABLE}}}"
"""The placeholder for the folder of corpora, in the paths of both the configs and the catalogue."""

CONFIGS = Path(__file__).parent
RUNS = "runs/experiments"

NORVIG = (f"{CORPORA}/spelling/spell-testset1.txt", f"{CORPORA}/spelling/spell-testset2.txt")

Splits = Iterator[tuple[str, list[Sentence]]]
"""Pairs of a split's name and its sentences. The name replaces the `*` in the output path."""

_HELP = "experiments/README.md says where to get each corpus, and how to name its files"


def locate(path: str) -> Path:
    """Return the real path, with the `CORPORA` placeholder replaced by the folder of corpora."""
    return Path(path.replace(CORPORA, os.environ.get(VARIABLE, "")))


def in_corpora(paths: Iterable[str]) -> list[str]:
    """Return the paths that are inside the folder of corpora, sorted and relative to that folder."""
    return sorted({path.removeprefix(f"{CORPORA}/") for path in paths if path.startswith(CORPORA)})


def require_corpora(paths: Iterable[str]) -> None:
    """Raise a `DataError` if any of the paths that are inside the folder of corpora does not exist."""
    names, folder = in_corpora(paths), os.environ.get(VARIABLE)
    if names and not folder:
        raise DataError(f"set {VARIABLE} to a folder that holds {', '.join(names)}; {_HELP}")
    if missing := [name for name in names if not locate(f"{CORPORA}/{name}").exists()]:
        raise DataError(f"{folder} ({VARIABLE}) lacks {', '.join(missing)}; {_HELP}")


class Derivation(NamedTuple):
    """A recipe for data files that are made from corpora.

    Attributes:
        files: The output path, in which `*` stands for the name of a split.
        derive: A function from the sentences of each source to the splits.
        sources: The paths of the input files.
        format: The output format. By default the file extension decides.
    """

    files: str
    derive: Callable[..., Splits]
    sources: tuple[str, ...]
    format: str | None = None

    def write(self) -> None:
        """Read the sources, and write one file for each split."""
        for name, part in self.derive(*(neuralseq.read(locate(source)) for source in self.sources)):
            neuralseq.write(part, Path(self.files.replace("*", name)), format=self.format)


def _shuffled_tenths(sentences: list[Sentence]) -> Splits:
    """Shuffle the sentences in place with a fixed seed, and split them 80:10:10 into train, dev and test."""
    random.Random(1).shuffle(sentences)
    tenth = len(sentences) // 10
    yield "test", sentences[:tenth]
    yield "dev", sentences[tenth : 2 * tenth]
    yield "train", sentences[2 * tenth :]


def _last_tenths(sentences: list[Sentence]) -> Splits:
    """Split the sentences 80:10:10 into train, dev and test, in the order of the file."""
    tenth = len(sentences) // 10
    yield "train", sentences[: -2 * tenth]
    yield "dev", sentences[-2 * tenth : -tenth]
    yield "test", sentences[-tenth:]


def _halves(lines: list[Sentence]) -> Splits:
    """Split the first half of the lines 2:1 into train and dev, and use the second half as the test set.

    The order of the file is kept, so that the splits share as few writers as possible.
    """
    half = len(lines) // 2
    parts = {"train": lines[: half * 2 // 3], "dev": lines[half * 2 // 3 : half], "test": lines[half:]}
    for name, part in parts.items():
        yield name, list(filter(None, part))


def _half_hidden(sentences: list[Sentence]) -> Splits:
    """Replace a random half of the tags with `?` (unknown), in place and with a fixed seed."""
    generator = random.Random(1)
    for sentence in sentences:
        sentence.tags["tag"] = ["?" if generator.random() < 0.5 else tag for tag in sentence.tags["tag"]]
    yield "", sentences


def _without_test_words(pairs: list[Sentence], *test_sets: list[Sentence]) -> Splits:
    """Drop each misspelling pair that shares a word with a test set.

    Norvig's test sets were drawn from the Birkbeck corpus, so they would otherwise leak into training.
    """
    tested = {word.lower() for test in test_sets for pair in test for word in (pair.text, pair.corrected)}
    yield "", [pair for pair in pairs if tested.isdisjoint((pair.text.lower(), pair.corrected.lower()))]


_DERIVATIONS = (
    Derivation("runs/tagging-data/thainer-*.conll", _shuffled_tenths, (f"{CORPORA}/thainer/all.conll",)),
    Derivation("runs/tagging-data/conll2003-half.txt", _half_hidden, (f"{CORPORA}/conll2003/train.txt",)),
    Derivation("runs/spelling-data/realec-*.tsv", _last_tenths, (f"{CORPORA}/realec_ged/dev.tsv",)),
    Derivation(
        "runs/spelling-data/birkbeck.tsv",
        _without_test_words,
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
    """Return the derivations that write any of the given paths."""
    return [each for each in _DERIVATIONS if any(fnmatch(path, each.files) for path in paths)]
