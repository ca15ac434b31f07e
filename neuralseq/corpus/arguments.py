"""Checking what a caller gives as sentences, so that a slip is named and not taken for data."""

import os
import reprlib
from collections.abc import Iterable, Iterator

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError


def one_sentence(value: object, argument: str) -> Sentence:
    if not isinstance(value, Sentence):
        raise DataError(f"{argument}: expected a Sentence, got {_shown(value)}")
    return value


def each_sentence(values: object, argument: str) -> Iterator[Sentence]:
    """The argument is checked at once, and its items as they come."""
    if isinstance(values, Sentence):
        raise DataError(f"{argument}: expected sentences, got one sentence; put it in a list")
    if isinstance(values, str | os.PathLike):
        raise DataError(
            f"{argument}: expected sentences, got {values!r}; neuralseq.read gives those of a file"
        )
    if not isinstance(values, Iterable):
        raise DataError(f"{argument}: expected sentences, got {_shown(values)}")
    return (one_sentence(value, f"{argument}[{index}]") for index, value in enumerate(values))


def _shown(value: object) -> str:
    return f"{type(value).__name__} {reprlib.repr(value)}"
