"""The interface through which each task says how its layers are scored, and the alignment of sentences."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from typing import NamedTuple

from neuralseq.config import ScoringConfig
from neuralseq.corpus.partial import UNKNOWN, certain_spans
from neuralseq.corpus.schemes import Scheme
from neuralseq.corpus.sentence import Sentence, checked_sentences
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import DataError
from neuralseq.evaluation.metric import SentenceMetric
from neuralseq.formats.conllu import ConlluSource
from neuralseq.model import Model
from neuralseq.registry import registered_classes

Corpus = list[Sentence]
_BLANK_TAGS = {"lemma": "_", "upos": UNKNOWN, "xpos": "_"}  # What a CoNLL-U field of `_` is read as.


class ScoringData(NamedTuple):
    """What an evaluator can look at when it chooses the metrics of a layer.

    Attributes:
        gold: The gold sentences.
        examples: Sentences that have every label which may be predicted: predictions or training data.
        vocabulary: The words of the training data, if they are known.
        predicted_scheme: The tag scheme in which to judge the predictions, if the layer marks spans.
        options: The user's options for scoring.
    """

    gold: Sequence[Sentence]
    examples: Sequence[Sentence]
    vocabulary: Container[str] | None
    predicted_scheme: Scheme
    options: ScoringConfig


class Evaluator:
    """How one task is scored. Every registered subclass is asked in turn, and passes on what is not its own.

    Attributes:
        is_fallback: Whether this evaluator is asked last, because it accepts any layer.
    """

    is_fallback = False

    def metrics(self, layer: str, data: ScoringData) -> list[SentenceMetric]:
        """Return the metrics of `layer`, the one with the headline score first, or none to pass."""
        return []

    def predict(self, model: Model, gold: Corpus) -> tuple[Corpus, Iterable[Sentence]] | None:
        """Return the gold sentences and the model's predictions in comparable form, or `None` to pass.

        Only a task whose gold files do not hold the model's target layers as they are needs this.
        """
        return None

    def align(self, sides: list[Corpus], layers: Sequence[str]) -> list[Corpus]:
        """Bring sentences that the task allows to have different tokens onto the same ones.

        Args:
            sides: The gold sentences, and then each system's. All have the same number of sentences.
            layers: The layers that the caller asked to score, which may be none.
        """
        return sides


def evaluators() -> list[Evaluator]:
    """Return an instance of each registered evaluator, in the order in which they are asked."""
    return [kind() for kind in sorted(registered_classes(Evaluator), key=lambda kind: kind.is_fallback)]


def tags_of(sentences: Sequence[Sentence], layer: str) -> set[str]:
    """Return the distinct tags that `layer` has in `sentences`."""
    return {tag for sentence in sentences for tag in sentence.tags.get(layer, ())}


def scorable(sentences: Iterable[Sentence], argument: str) -> Corpus:
    """Return a caller's non-empty `sentences`, ready to be scored. An error message calls them `argument`."""
    return with_blank_fields(list(filter(None, checked_sentences(sentences, argument))))


def align(layers: Sequence[str], sides: list[Corpus]) -> list[Corpus]:
    """Return the `sides` with the same tokens, and with spans for the gold tags that mark them.

    Args:
        layers: The layers that the caller asked to score, which may be none.
        sides: The gold sentences, and then each system's, as `scorable` returns them.

    Raises:
        DataError: If the tokens differ in a way that no task allows.
    """
    if len(set(map(len, sides))) == 1:
        for evaluator in evaluators():
            sides = evaluator.align(sides, layers)
    for system in sides[1:]:
        _check_same_tokens(sides[0], system)
    return [with_spans(sides[0], sides[1:]), *sides[1:]]


def with_blank_fields(sentences: Corpus) -> Corpus:
    """Return `sentences` with blank tags where a CoNLL-U sentence lacks a layer that other sentences have.

    A field gives no layer if it is `_` for every word of a sentence, which is no reason to refuse the file.
    """
    used = {layer: tag for layer, tag in _BLANK_TAGS.items() if any(layer in s.tags for s in sentences)}
    return [
        replace(s, tags={layer: [tag] * len(s) for layer, tag in used.items()} | s.tags)
        if isinstance(s.source, ConlluSource) and used.keys() - s.tags.keys()
        else s
        for s in sentences
    ]


def with_spans(gold: Corpus, systems: Sequence[Corpus]) -> Corpus:
    """Return `gold` with spans for each layer whose tags mark spans, as `read` would have given it.

    Sentences from `stream`, or made by hand, have only tags. A layer that a model predicted is left alone,
    because its training decided whether it has spans.
    """
    decided = {layer for s in chain(gold, *systems) for layer in (*s.spans, *s.predicted)}
    for layer in {layer for sentence in gold for layer in sentence.tags} - decided:
        if layer_scheme(gold, layer):
            gold = [
                replace(s, spans={**s.spans, layer: certain_spans(s.tags[layer])}) if layer in s.tags else s
                for s in gold
            ]
    return gold


def _check_same_tokens(gold: Corpus, predicted: Corpus) -> None:
    """Raise a `DataError` that names the first token or sentence in which the two sides differ."""
    for guess, truth in zip(predicted, gold, strict=False):
        for position, (a, b) in enumerate(zip_longest(guess.tokens, truth.tokens), start=1):
            if a != b:
                found, expected = ("missing" if token is None else repr(token) for token in (a, b))
                raise DataError(
                    f"{guess.place}: token {position} is {found}, but {expected} in {truth.place}"
                )
    if not gold:
        raise DataError("there are no gold sentences to score against")
    if len(predicted) != len(gold):
        raise DataError(f"there are {len(predicted)} predicted sentences, but {len(gold)} gold ones")
