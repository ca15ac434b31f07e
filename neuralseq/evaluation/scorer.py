"""Scoring a model, or any system's output, against gold sentences."""

import logging
from collections.abc import Container, Iterable, Sequence
from dataclasses import asdict
from itertools import chain
from statistics import fmean
from typing import Any

from torch import nn

from neuralseq.corpus.corrections import with_error_tags
from neuralseq.corpus.schemes import BIO, Scheme
from neuralseq.corpus.sentence import CORRECTION, WORDS, Sentence, checked_sentences
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.dependency.metrics import ArcRules
from neuralseq.errors import ConfigError
from neuralseq.evaluation.alignment import comparable
from neuralseq.evaluation.choice import metrics_for, named_layers, require_layer, shared_layers, tags_of
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.model import Model
from neuralseq.segmentation.characters import as_characters
from neuralseq.spelling.metrics import DetectionScores, detection_gini
from neuralseq.tagging.metrics import SpanScores, span_calibration

logger = logging.getLogger(__name__)

Scores = dict[str, Any]
"""`score`, the mean of the layers' headline figures, and under `layers` all the figures of each.

Several layers of spans are also counted together, as `all_spans`.
"""


class Scorer(nn.Module):
    """The metrics for some layers of the `gold` sentences.

    Args:
        examples: Sentences with every label that may be predicted: the predictions or the training data.
        vocabulary: The training words, if they are known.
        predicted_schemes: The scheme of each predicted layer that is not in BIO.
        punctuation, subtypes: As in `ArcRules`.
    """

    def __init__(
        self,
        layers: Iterable[str],
        gold: Sequence[Sentence],
        examples: Sequence[Sentence],
        vocabulary: Container[str] | None = None,
        predicted_schemes: dict[str, Scheme] | None = None,
        *,
        punctuation: bool = True,
        subtypes: bool = False,
    ) -> None:
        super().__init__()
        rules = ArcRules(punctuation=punctuation, subtypes=subtypes)
        self.metrics: dict[str, list[SentenceMetric]] = {}
        for layer in layers:
            require_layer(gold, layer, "is to be scored")
            scheme = (predicted_schemes or {}).get(layer, BIO)
            self.metrics[layer] = metrics_for(layer, gold, examples, vocabulary, scheme, rules)
        # As submodules, they follow the scorer to its device.
        self.all = nn.ModuleList(chain.from_iterable(self.metrics.values()))

    def update(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> None:
        for metric in chain.from_iterable(self.metrics.values()):
            metric.update(predicted, gold)

    def reset(self) -> None:
        for metric in chain.from_iterable(self.metrics.values()):
            metric.reset()

    def compute(self) -> Scores:
        layers = {
            layer: {key: value for metric in metrics for key, value in metric.compute().items()}
            for layer, metrics in self.metrics.items()
        }
        headlines = [layers[layer].get(metrics[0].headline, 0.0) for layer, metrics in self.metrics.items()]
        scores = {"score": fmean(headlines), "layers": layers}
        spans = [
            layers[layer] for layer, metrics in self.metrics.items() if isinstance(metrics[0], SpanScores)
        ]
        if len(spans) > 1:
            totals = (sum(figures[key] for figures in spans) for key in ("correct", "predicted", "gold"))
            scores["all_spans"] = precision_recall_f1(*totals)
        return scores


def evaluate(
    model: Model, gold: Iterable[Sentence], *, punctuation: bool = True, subtypes: bool = False
) -> Scores:
    """Predict the `gold` sentences from their tokens and the model's features, and `score` the result.

    The layers scored are those of the model's targets that `gold` has. The options are `score`'s.
    """
    gold, predicted, layers = predictions(model, gold)
    return score(
        gold,
        predicted,
        target=layers,
        vocabulary=model.vocabulary,
        punctuation=punctuation,
        subtypes=subtypes,
    )


def predictions(model: Model, gold: Iterable[Sentence]) -> tuple[list[Sentence], list[Sentence], list[str]]:
    """The gold and the predicted sentences as they are compared, and the layers that both have."""
    if not isinstance(model, Model):
        raise ConfigError(f"model: expected a Model, such as neuralseq.load gives, got {model!r:.80}")
    gold = list(checked_sentences(gold, "gold"))
    if WORDS in model.targets:
        return list(map(as_characters, gold)), list(map(as_characters, model.stream(gold))), [WORDS]
    if model.detects_errors and all(CORRECTION in sentence.spans for sentence in gold):
        gold = [with_error_tags(sentence, model.targets[0]) for sentence in gold]
    layers = [layer for layer in model.targets if any(layer in sentence.layers for sentence in gold)]
    for layer in layers or model.targets:
        require_layer(gold, layer, "the model predicts")
    if layers and (absent := [layer for layer in model.targets if layer not in layers]):
        logger.warning("the gold data has no %s, so only %s is scored", ", ".join(absent), ", ".join(layers))
    return gold, model.predict(gold), layers


def score(
    gold: Iterable[Sentence],
    predicted: Iterable[Sentence],
    *,
    target: str | Sequence[str] | None = None,
    vocabulary: Container[str] | None = None,
    punctuation: bool = True,
    subtypes: bool = False,
) -> Scores:
    """Score any system's output, which must have the gold sentences' tokens. Empty sentences are passed over.

    Args:
        target: The layer or layers to score. By default `tag`, or where there is none, every layer that both
            sides have.
        vocabulary: The training words, to give the accuracy on known and unknown words apart.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS tells `nmod:poss` from `nmod`.

    Returns:
        Plain data, in percent: under `layers` the figures of each layer, and as `score` the mean of their
        headline figures, such as F1, accuracy or LAS. Several layers that no `target` named have no mean, as
        some may only have been copied from the input.
    """
    layers = named_layers(target)
    gold, predicted = comparable(layers, gold, predicted=predicted)
    rules = ArcRules(punctuation=punctuation, subtypes=subtypes)
    scorer = scorer_for(gold, predicted, layers, vocabulary, rules)
    scorer.update(predicted, gold)
    scores = scorer.compute()
    for layer, metrics in scorer.metrics.items():
        if isinstance(metrics[0], SpanScores):
            scores["layers"][layer] |= span_calibration(predicted, gold, layer)
        elif isinstance(metrics[0], DetectionScores) and all(layer in s.confidences for s in predicted):
            scores["layers"][layer]["gini"] = 100 * detection_gini(predicted, gold, layer)
    if not layers and len(scorer.metrics) > 1:
        del scores["score"]
    return scores


def scorer_for(
    gold: Sequence[Sentence],
    predicted: Sequence[Sentence],
    layers: Sequence[str],
    vocabulary: Container[str] | None,
    rules: ArcRules,
) -> Scorer:
    """For sentences that are `comparable`. With no `layers`, it is for those that the two sides share."""
    layers = layers or shared_layers(gold, predicted)
    for layer in layers:
        require_layer(predicted, layer, "is to be scored")
        theirs, ours = tags_of(predicted, layer), tags_of(gold, layer)
        if theirs and ours and theirs.isdisjoint(ours):
            logger.warning(
                "no predicted tag of layer %r is among its gold tags; are these the right columns?", layer
            )
    schemes = {layer: layer_scheme(predicted, layer) or BIO for layer in layers}
    return Scorer(layers, gold, predicted, vocabulary, schemes, **asdict(rules))
