"""The interface that every model has, whether it is neural or classical."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import chain, groupby, islice, repeat
from typing import Any, Self

import torch
from torch import Tensor

from neuralseq.corpus.casing import FEWEST_WORDS, casing_of
from neuralseq.corpus.schemes import OUTSIDE, Scheme, split_tag
from neuralseq.corpus.sentence import DEPENDENCIES, LABEL, TREE, Sentence
from neuralseq.corpus.span_rules import SpanLayer, SpanRules
from neuralseq.corpus.words import Normaliser
from neuralseq.document_context import Weights, fit_weights, passages, revise
from neuralseq.errors import ConfigError, DataError, ModelError, did_you_mean
from neuralseq.jit import counting
from neuralseq.registry import lookup, registered_names
from neuralseq.sharing import safe_after_fork
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

Input = Sentence | str | Sequence[str]
Description = dict[str, Any]
"""Plain JSON data: the registered `name` of a class, and the arguments with which to build it."""
CONTEXT_KEY = "document_context"
"""The key of a description that holds the weights of document context."""

# The tokens of a stream that are held at once: enough to form batches of similar length in little memory.
_TOKENS_IN_FLIGHT = 50_000
_CASING_SAMPLE = 2000  # About how many tokens of a chunk show how it is cased.


class Model(ABC):
    """A trained model, which adds layers of annotation to sentences. `load` and `train` return one.

    Attributes:
        description: Plain data that, with `weights()`, is enough to build the model again.
        targets: The layers that the model predicts.
        features: The layers that its input must have besides the tokens.
        fixable: The targets for which it respects the tags in `Sentence.fixed`.
        rules: The phrases whose spans are fixed in every prediction, if `load` was given any.
        detects_errors: Whether its only target says which tokens are misspelt.
        finds_sentences: Whether its task is to split running text, so that it is always scored from raw text.
        reads_typed_text: Whether `annotate` gets the tokens as they were typed, and not normalised. This is
            for a model that writes text, or that passes the text on to another model.
        decoding_options: The keys of the description that `load` may override.

    Example:
        >>> model = neuralseq.load("runs/ner")
        >>> [sentence] = model.predict(["Maria left Lisbon."])
        >>> [(sentence.text_of(span), span.label) for span in sentence.spans["tag"]]
        [('Maria', 'PER'), ('Lisbon', 'LOC')]
    """

    description: Description
    targets: tuple[str, ...]
    features: tuple[str, ...]
    fixable: tuple[str, ...] = ()
    rules: SpanRules | None = None
    detects_errors = False
    finds_sentences = False
    reads_typed_text = False
    decoding_options: tuple[str, ...] = ()
    _has_warned_of_case = False

    @classmethod
    @abstractmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        """Build the model again from its saved `description` and `weights`."""

    @classmethod
    def with_decoding(cls, description: Description, options: Mapping[str, Any]) -> Description:
        """Return a copy of `description` with other decoding `options`, such as a beam width."""
        if unknown := [name for name in options if name not in cls.decoding_options]:
            raise ConfigError(f"this model has no decoding option {unknown[0]!r}")
        return {**description, **options}

    @abstractmethod
    def weights(self) -> dict[str, Tensor]:
        """Return the tensors to save, by name."""

    @property
    @abstractmethod
    def vocabulary(self) -> Container[str]:
        """The words of the training data. Any other word is out-of-vocabulary."""

    @abstractmethod
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        """Write the target layers into `sentences`, which may be empty. Callers use `annotated`."""

    def annotated(self, sentences: Sequence[Sentence]) -> list[Sentence]:
        """Annotate prepared `sentences` in normalised form, and return them with their tokens as typed."""
        own_fixed = [sentence.fixed for sentence in sentences]
        if self.rules is not None:
            for sentence in sentences:
                sentence.fixed = self.rules.fixed_tags(sentence)
        normalised = self.normalised(sentences)
        with counting(sum([len(sentence.tokens) for sentence in sentences])), safe_after_fork():
            self.annotate(normalised)
            if self.context_weights:
                revise(normalised, self.context_weights, self.annotate)
        for result, fixed in zip(normalised, own_fixed, strict=True):
            result.fixed = fixed  # The rules must not bind a model to which the result is passed on.
        return [
            result if result is typed else with_tokens(result, typed.tokens)
            for typed, result in zip(sentences, normalised, strict=True)
        ]

    def normalised(self, sentences: Iterable[Sentence]) -> list[Sentence]:
        """Return `sentences` with the tokens that the model looks up. Only those that change are copied."""
        if self.reads_typed_text:
            return list(sentences)
        return [with_tokens(sentence, self.normaliser.tokens(sentence.tokens)) for sentence in sentences]

    @cached_property
    def normaliser(self) -> Normaliser:
        """What rewrites typed tokens as `vocabulary` has them. It contains every token that it can find."""
        return Normaliser(self.vocabulary)

    def calibrate(self, gold: Sequence[Sentence]) -> None:  # noqa: B027
        """Fit the confidences to the held-out `gold` sentences, if the model has a way to do so."""

    @property
    def context_weights(self) -> Weights | None:
        """The weights of document context, or None if the model sees each sentence alone."""
        for description in (self.description, *_members(self.description)):
            if CONTEXT_KEY in description:
                return description[CONTEXT_KEY]
        return None

    @cached_property
    def splitter(self) -> Splitter:
        """The tokenizer for raw text. It uses rules, unless the model carries a trained segmenter."""
        return Splitter(self.vocabulary)

    @property
    def segmenter(self) -> "Model | None":
        """The trained model behind `splitter`, if there is one. It is saved together with this model."""
        return getattr(self.splitter, "segmenter", None)

    @property
    def _inner_models(self) -> Sequence["Model"]:
        """The models to which this one passes its work, apart from its `segmenter`."""
        return ()

    def as_splitter(self, name: str) -> Splitter:
        """Return a tokenizer that uses this model, if it is a segmenter. An error calls the model `name`."""
        raise ModelError(
            f"{name} predicts {', '.join(self.targets)}, not words; "
            "train a model=segmenter or model=tokenizer"
        )

    def summary(self, top: int) -> dict[str, Any]:
        """Return what `neuralseq inspect` shows. A model with readable weights adds the `top` largest."""
        weights = sum(tensor.numel() for tensor in self.weights().values())
        return {
            "model": self.description["name"],
            "targets": self.targets,
            "features": self.features,
            "numbers": weights,
        }

    @property
    def usual_columns(self) -> list[list[str]]:
        """The column names of the training file, with and without the targets, if they were given."""
        columns = self.description.get("columns")
        return [columns, [name for name in columns if name not in self.targets]] if columns else []

    def predict(self, inputs: Iterable[Input] | str) -> list[Sentence]:
        """Label the inputs, and return a new sentence for each. The inputs are not changed.

        Args:
            inputs: A list in which each item is one sentence: a list of tokens, a string to tokenize, or a
                `Sentence`. A single string is running text, and gives as many sentences as it holds.

        Raises:
            NeuralseqError: If an input is of another type, or lacks a layer in `features`.
        """
        return list(self.stream(inputs))

    def stream(self, inputs: Iterable[Input] | str) -> Iterator[Sentence]:
        """Label the `inputs` as `predict` does, but yield the sentences lazily and in constant memory."""
        for chunk in self.prepared_chunks(inputs, _TOKENS_IN_FLIGHT):
            yield from self.annotated(chunk)

    def prepared_chunks(self, inputs: Iterable[Input] | str, tokens: int) -> Iterator[list[Sentence]]:
        """Yield the prepared `inputs` in lists of about `tokens` tokens, and warn once about their case."""
        for chunk in chunks(self.prepare_all(inputs), tokens, by_document=bool(self.context_weights)):
            if not (self._has_warned_of_case or self.reads_typed_text):
                self._check_casing(chunk)
            yield chunk

    def _check_casing(self, sentences: Sequence[Sentence]) -> None:
        """Log a warning if `sentences` are cased very unlike the training data."""
        if (tokens := sum(map(len, sentences))) < FEWEST_WORDS:
            return
        step = 1 + tokens // _CASING_SAMPLE
        casing = casing_of(set(chain.from_iterable(s.tokens for s in islice(sentences, 0, None, step))))
        if casing and self._training_casing not in (None, casing):
            self._has_warned_of_case = True
            logger.warning(
                "the input is %s, but the model was trained on text %s, so it may do much worse; "
                "a neural model trained with augment.case=0.1 copes with lower case and capitals",
                casing,
                self._training_casing,
            )

    @cached_property
    def _training_casing(self) -> str | None:
        """How the training data was cased, or None if that is unclear or its case was augmented."""
        if all(member.get("case_augmented") for member in _members(self.description)):
            return None
        return casing_of(words) if isinstance(words := self.vocabulary, Iterable) else None

    def prepare_all(self, inputs: Iterable[Input] | str) -> Iterator[Sentence]:
        """Tokenize the `inputs` of `predict` where needed, and yield each as `prepare` returns it."""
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
        """Return one input as a new sentence without the target layers, so no model sees the answers."""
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
    """A model that is fitted in one call, without gradient descent in Lightning."""

    @classmethod
    @abstractmethod
    def fit(
        cls, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str], **options: Any
    ) -> Self:
        """Return a model that is fitted to `corpus`.

        Args:
            corpus: The training sentences.
            targets: The layers to learn.
            features: The layers that the input brings besides its tokens.
            options: The keys under `model` in the config.
        """


class Wrapper(Model):
    """A model that gives another interface to an inner model, and is saved as that inner model.

    A subclass is registered under the name of a target layer, and `wrap` applies it to the models of that
    layer. For example, a tagger of characters becomes a word segmenter. The wrapper gets the text as it was
    typed, and the inner model normalises what it is given through its own `stream` or `annotated`.
    """

    reads_typed_text = True

    def __init__(self, inner: Model) -> None:
        self.inner = inner
        self.description = inner.description

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(rebuild(description, weights))

    def weights(self) -> dict[str, Tensor]:
        return self.inner.weights()

    @property
    def _inner_models(self) -> Sequence[Model]:
        return (self.inner,)


def check_model(value: object) -> None:
    """Raise a `ConfigError` if a caller's argument `model` is something else, such as a path."""
    if not isinstance(value, Model):
        raise ConfigError(f"model: expected a Model, such as neuralseq.load gives, got {value!r:.80}")


def move(model: Model, device: str | torch.device) -> None:
    """Move every network in `model` to `device`. Classical models always run on the CPU."""
    if isinstance(model, torch.nn.Module):
        model.to(device)
    for inner in model._inner_models:
        move(inner, device)


def wrap(model: Model) -> Model:
    """Return `model` inside the `Wrapper` that is registered for one of its targets, or else as it is."""
    layers = [layer for layer in model.targets if layer in registered_names(Wrapper)]
    return lookup(Wrapper, layers[0])(model) if layers else model  # type: ignore[type-abstract]


def head_descriptions(model: Model) -> list[Description]:
    """Return the descriptions of a model's heads, or of its tag set. An ensemble gives its first member's."""
    description = _members(model.description)[0]
    return description.get("heads") or [description.get("tagset", {})]


def span_layers(model: Model) -> list[SpanLayer]:
    """Return the layers of spans in which `model` respects fixed tags, from the tag sets that it saves."""
    layers = []
    for tagset in head_descriptions(model):
        if tagset.get("scheme") and tagset["layer"] in model.fixable:
            labels = dict.fromkeys(split_tag(tag)[1] for tag in tagset["tags"] if tag != OUTSIDE)
            layers.append(SpanLayer(tagset["layer"], list(labels), Scheme.named(tagset["scheme"])))
    return layers


def add_document_context(model: Model, gold: Sequence[Sentence]) -> None:
    """Fit the weights of document context to the held-out documents `gold`, and keep them in `model`."""
    layers = {layer.name: layer.labels for layer in span_layers(model)}
    sentences = model.normalised(model.prepare_all(gold))
    model.description[CONTEXT_KEY] = fit_weights(gold, sentences, layers, model.annotate)


def _members(description: Description) -> list[Description]:
    """Return the descriptions of an ensemble's members, or else only `description` itself."""
    return description.get("members", [description])


def with_tokens(sentence: Sentence, tokens: list[str]) -> Sentence:
    """Return `sentence` if it has `tokens`, or else a shallow copy that has them, in its tree as well."""
    if tokens is sentence.tokens or tokens == sentence.tokens:
        return sentence
    sentence = copy(sentence)
    sentence.tokens = tokens
    if sentence.tree is not None:
        sentence.tree = replace(sentence.tree, tokens=tuple(tokens))
    return sentence


def chunks(
    sentences: Iterable[Sentence], tokens: int, *, by_document: bool = False
) -> Iterator[list[Sentence]]:
    """Group consecutive sentences into lists of about `tokens` tokens. `by_document` cuts no passage."""
    chunk: list[Sentence] = []
    size = 0
    for passage in passages(sentences) if by_document else zip(sentences):
        for sentence in passage:
            chunk.append(sentence)
            size += len(sentence.tokens) + 1
        if size >= tokens:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def rebuild(description: Description, weights: Mapping[str, Tensor]) -> Model:
    """Return the model that `description` names, with the given `weights`."""
    return lookup(Model, description["name"]).restore(description, weights)  # type: ignore[type-abstract]


def weights_with_prefix(prefix: str, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return the weights whose names start with `prefix`, with the prefix removed."""
    return {name.removeprefix(prefix): tensor for name, tensor in weights.items() if name.startswith(prefix)}


def _as_sentence(item: Sentence | Sequence[str]) -> Sentence:
    """Return a `Sentence` as it is, or make one from a list of tokens. Anything else is refused."""
    if isinstance(item, Sentence):
        if isinstance(item.tokens, str):
            raise DataError(f"expected a list as a Sentence's tokens, got the string {item.tokens!r:.80}")
        return item
    is_listed = type(item) is list or (isinstance(item, Iterable) and not isinstance(item, Mapping))
    tokens = list(item) if is_listed else None
    if tokens is None or not all(map(isinstance, tokens, repeat(str))):
        raise DataError(f"expected a string, a list of strings or a Sentence, got {item!r:.80}")
    return Sentence(tokens)
