"""What every model offers."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import groupby, repeat
from typing import Any, Self

from torch import Tensor

from neuralseq.corpus.sentence import DEPENDENCIES, LABEL, TREE, Sentence
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.registry import lookup
from neuralseq.tokenizer.splitter import Splitter

Input = Sentence | str | Sequence[str]
Description = dict[str, Any]
"""Plain JSON data: a registered `name`, and the arguments with which to build what it names."""

# How much of a stream is held at once: enough for batches of like lengths, and little memory.
_TOKENS_IN_FLIGHT = 50_000


class Model(ABC):
    """Something trained, which adds layers to sentences.

    Attributes:
        description: With `weights()`, all that is needed to make the model again.
        targets: The layers that it predicts.
        features: The layers that its input must bring.
        fixable: The targets in which it keeps to `Sentence.fixed`.
        detects_errors: Whether its one target says which tokens are wrong.
    """

    description: Description
    targets: tuple[str, ...]
    features: tuple[str, ...]
    fixable: tuple[str, ...] = ()
    detects_errors = False
    decoding_options: tuple[str, ...] = ()

    @classmethod
    @abstractmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self: ...

    @classmethod
    def with_decoding(cls, description: Description, options: Mapping[str, Any]) -> Description:
        """The description of the same model, but decoding with other options."""
        if unknown := [name for name in options if name not in cls.decoding_options]:
            raise ConfigError(f"this model has no decoding option {unknown[0]!r}")
        return {**description, **options}

    @abstractmethod
    def weights(self) -> dict[str, Tensor]: ...

    @property
    @abstractmethod
    def vocabulary(self) -> Container[str]:
        """The words of the training data."""

    @abstractmethod
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        """Write the target layers into `sentences`, some of which may be empty."""

    def calibrate(self, gold: Sequence[Sentence]) -> None:  # noqa: B027
        """Adjust the confidences to held-out sentences, if the model has a way to."""

    @cached_property
    def splitter(self) -> Splitter:
        """What finds the sentences and words of raw text: rules, unless the model carries a segmenter."""
        return Splitter(self.vocabulary)

    def summary(self, top: int) -> dict[str, Any]:
        """What `neuralseq inspect` shows. A model with readable weights adds its `top` strongest."""
        weights = sum(tensor.numel() for tensor in self.weights().values())
        return {
            "model": self.description["name"],
            "targets": self.targets,
            "features": self.features,
            "numbers": weights,
        }

    @property
    def usual_columns(self) -> list[list[str]]:
        """The names of the training file's columns, with the targets and without, if they were named."""
        columns = self.description.get("columns")
        return [columns, [name for name in columns if name not in self.targets]] if columns else []

    def predict(self, inputs: Iterable[Input] | str) -> list[Sentence]:
        """A new labelled sentence for each input: a list of tokens, a string, or a `Sentence`.

        One string by itself is running text, and gives as many sentences as it has.
        """
        return list(self.stream(inputs))

    def stream(self, inputs: Iterable[Input] | str) -> Iterator[Sentence]:
        """As `predict`, but lazily and in constant memory."""
        for chunk in chunks(self.prepare_all(inputs), _TOKENS_IN_FLIGHT):
            self.annotate(chunk)
            yield from chunk

    def prepare_all(self, inputs: Iterable[Input] | str) -> Iterator[Sentence]:
        if isinstance(inputs, Sentence):
            raise DataError("expected a list of sentences, got one sentence; put it in a list")
        if isinstance(inputs, str):
            yield from map(self.prepare, self.splitter.split(inputs))
            return
        # Strings go to the splitter together, as it may be a network.
        for are_strings, group in groupby(inputs, key=lambda item: isinstance(item, str)):
            items: Iterable[Any] = group
            yield from map(self.prepare, self.splitter.tokenise(items) if are_strings else items)

    def prepare(self, item: Input) -> Sentence:
        """A copy for `annotate`, without the target layers, so that no model can read the answers."""
        sentence = next(self.splitter.tokenise([item])) if isinstance(item, str) else _as_sentence(item)
        for layer in sentence.fixed:
            if layer not in self.fixable:
                raise DataError(
                    f"{sentence.place}: this model cannot keep to fixed tags of {layer!r}; "
                    f"{did_you_mean(layer, self.fixable)}"
                )
        for layer in self.features:
            if sentence.tokens:
                sentence.require(layer, "the model takes as a feature")
        if sentence is not item:  # Made just now from tokens, so there is nothing to copy or to hide.
            sentence.predicted = self.targets
            return sentence
        sentence, targets = copy(sentence), self.targets
        for name in ("tags", "spans", "confidences", "k_best", "entropies"):
            layers = getattr(sentence, name).copy()
            for target in targets if layers else ():
                layers.pop(target, None)
            setattr(sentence, name, layers)
        if DEPENDENCIES in targets:
            sentence.heads = sentence.relations = None
        sentence.tree = None if TREE in targets else sentence.tree
        sentence.label = None if LABEL in targets else sentence.label
        sentence.predicted = (
            tuple(dict.fromkeys(sentence.predicted + targets)) if sentence.predicted else targets
        )
        return sentence


class ClassicalModel(Model):
    """A model that is fitted in one call, without Lightning."""

    @classmethod
    @abstractmethod
    def fit(
        cls, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str], **options: Any
    ) -> Self:
        """`options` are the keys under `model` in the config."""


def chunks(sentences: Iterable[Sentence], tokens: int) -> Iterator[list[Sentence]]:
    """Runs of sentences that have about `tokens` each."""
    chunk: list[Sentence] = []
    size = 0
    for sentence in sentences:
        chunk.append(sentence)
        size += len(sentence.tokens) + 1
        if size >= tokens:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def rebuild(description: Description, weights: Mapping[str, Tensor]) -> Model:
    """The model of whatever kind `description` names."""
    return lookup(Model, description["name"]).restore(description, weights)  # type: ignore[type-abstract]


def weights_with_prefix(prefix: str, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Those of a model that is saved inside another."""
    return {name.removeprefix(prefix): tensor for name, tensor in weights.items() if name.startswith(prefix)}


def _as_sentence(item: Sentence | Sequence[str]) -> Sentence:
    if isinstance(item, Sentence):
        if isinstance(item.tokens, str):
            raise DataError(f"expected a list as a Sentence's tokens, got the string {item.tokens!r:.80}")
        return item
    is_listed = type(item) is list or (isinstance(item, Iterable) and not isinstance(item, Mapping))
    tokens = list(item) if is_listed else None
    if tokens is None or not all(map(isinstance, tokens, repeat(str))):
        raise DataError(f"expected a string, a list of strings or a Sentence, got {item!r:.80}")
    return Sentence(tokens)
