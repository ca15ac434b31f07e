"""From a part's options to its description, and from that to the part."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.model import Description
from neuralseq.nn.parts import Part
from neuralseq.options import call
from neuralseq.registry import lookup

P = TypeVar("P", bound=Part)


def survey_part(kind: type[Part], part: Description, corpus: Sequence[Sentence]) -> Description:
    """The part's options, with what it has counted in `corpus`, just as they will come back from a file."""
    name, options = part["name"], _options(part)
    with _naming(part):
        surveyed = {"name": name, **lookup(kind, name).survey(corpus, **options)}
    try:
        return surveyed | json.loads(json.dumps(without_tensors(surveyed)))
    except TypeError as error:  # Now, and not when the training is over.
        raise ConfigError(f"the survey of {name} must give JSON data or tensors: {error}") from None


def build_part(kind: type[P], part: Description, **sizes: int) -> P:
    with _naming(part):
        return call(lookup(kind, part["name"]), part["name"], _options(part) | sizes)


def without_tensors(part: Description) -> Description:
    return {key: value for key, value in part.items() if not isinstance(value, Tensor)}


def _options(part: Description) -> Description:
    return {key: value for key, value in part.items() if key != "name"}


@contextmanager
def _naming(part: Description) -> Iterator[None]:
    """torch checks the sizes that it is given, but cannot say which part they were meant for."""
    try:
        yield
    except NeuralseqError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        options = {key: value for key, value in part.items() if isinstance(value, str | int | float)}
        raise ConfigError(f"cannot build {options}: {str(error).splitlines()[0]}") from error
