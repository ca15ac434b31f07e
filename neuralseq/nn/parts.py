"""From a part's options to its description, and from that to the part.

The three kinds of part that a network is made of.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.model import Description
from neuralseq.nn.batch import Tensors, Text
from neuralseq.options import call_checked
from neuralseq.registry import lookup


class Encoded(NamedTuple):
    """A batch of sentences as the encoder left it."""

    states: Tensor  # [batch, time, size]
    mask: Tensor  # [batch, time]
    sentences: Sequence[Sentence]


class Part(nn.Module):
    """A module that is built from keyword arguments which are plain JSON data."""

    learning_rate: float | None = None
    """Its own peak rate, where the optimizer's would undo pretrained weights."""

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """The constructor's arguments: the user's `options`, and what is counted in the training data.

        An argument that is a tensor is an initial weight. It is saved with the weights and so is not
        passed again when the part is restored.
        """
        return options


class Embedder(Part):
    """Gives each token a vector: `forward(**encode(text))` is [batch, time, output_size]."""

    output_size: int
    features: tuple[str, ...] = ()
    """The layers of the input that it reads besides the tokens."""
    sees_context = True
    """Whether a token's vector depends on others. If none does, prediction embeds each distinct one once."""
    hints: tuple[str, ...] = ()
    """The layers of gold spans that it reads in training alone."""

    def encode(self, text: Text) -> Tensors:
        """All the work on strings, done on the CPU before `forward`."""
        raise NotImplementedError


class Encoder(Part):
    """Puts vectors in context. It is built with an `input_size`; padding must not change its result."""

    output_size: int

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        """[batch, time, input_size] to [batch, time, output_size]"""
        raise NotImplementedError

    def for_inference(self, vectors: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        """`forward` for prediction, taking each token's row of `vectors` [types, input_size] and the mask."""
        return lambda types, mask: self(nn.functional.embedding(types, vectors), mask)


class Head(Part):
    """Learns and predicts one layer. It is built with an `input_size` and the name of that `layer`."""

    layer: str
    batch_tokens = 4096
    """The most, with padding, that it is given at once in prediction."""
    keeps_fixed_tags = False
    detects_errors = False
    decoding_options: tuple[str, ...] = ()
    """The constructor's arguments that touch no weight, and so may be changed when a model is loaded."""

    def example(self, sentence: Sentence) -> Any:
        """What training needs of a labelled sentence. It is made once, and kept."""
        raise NotImplementedError

    def collate(self, examples: Sequence[Any]) -> Tensors:
        """The `gold` of `loss`, from the examples of a batch."""
        raise NotImplementedError

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """The loss summed over the batch, from the encoder's `states` [batch, time, input_size]."""
        raise NotImplementedError

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        """Write the predicted layer into `sentences`."""
        raise NotImplementedError

    def annotate_empty(self, sentence: Sentence) -> None:
        """Give a sentence with no tokens the layer too."""
        raise NotImplementedError

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Adjust the confidences to held-out data, and return the constructor's arguments that changed."""
        return {}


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
        return call_checked(lookup(kind, part["name"]), part["name"], _options(part) | sizes)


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
