"""A tree classifier on sentences that come without their trees."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import neuralseq

from ..rows import Row


def without_trees(run: Path, test: Path) -> Iterator[Row]:
    gold = neuralseq.read(test)
    predicted = neuralseq.load(run).predict([sentence.tokens for sentence in gold])
    accuracy = fmean(guess.label == truth.label for guess, truth in zip(predicted, gold, strict=True))
    yield {"Sentences, given no tree": f"{100 * accuracy:.2f}"}
