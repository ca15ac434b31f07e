"""Scoring a model, or any system's output, against gold sentences."""

import logging
from collections.abc import Container, Iterable, Sequence
from itertools import chain
from statistics import fmean
from typing import Any

from torch import nn

from neuralseq.corpus.corrections import with_error_tags
from neuralseq.corpus.partial import judged_spans
from neuralseq.corpus.schemes import BIO, Scheme
from neuralseq.corpus.segmentation import as_characters
from neuralseq.corpus.sentence import CORRECTION, WORDS, Sentence
from neuralseq.corpus.span import in_order
from neuralseq.corpus.spans import layer_scheme
from neuralseq.evaluation.alignment import check_alignment, comparable, require_layer
from neuralseq.evaluation.calibration import calibration_error
from neuralseq.evaluation.choice import metrics_for, shared_layers, tags_of
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.evaluation.spelling import DetectionScores, detection_gini
from neuralseq.evaluation.tagging import SpanScores
from neuralseq.model import Model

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
        attachment: The options of `AttachmentScores`.
    """

    def __init__(
        self,
        layers: Iterable[str],
        gold: Sequence[Sentence],
        examples: Sequence[Sentence],
        vocabulary: Container[str] | None = None,
        predicted_schemes: dict[str, Scheme] | None = None,
        **attachment: bool,
    ) -> None:
        super().__init__()
        self.metrics: dict[str, list[SentenceMetric]] = {}
        for layer in layers:
            require_layer(gold, layer, "is to be scored")
            scheme = (predicted_schemes or {}).get(layer, BIO)
            self.metrics[layer] = metrics_for(layer, gold, examples, vocabulary, scheme, **attachment)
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
        headlines = [layers[layer][metrics[0].headline] for layer, metrics in self.metrics.items()]
        scores = {"score": fmean(headlines), "layers": layers}
        spans = [
            layers[layer] for layer, metrics in self.metrics.items() if isinstance(metrics[0], SpanScores)
        ]
        if len(spans) > 1:
            totals = (sum(figures[key] for figures in spans) for key in ("correct", "predicted", "gold"))
            scores["all_spans"] = precision_recall_f1(*totals)
        return scores


def evaluate(model: Model, gold: Sequence[Sentence], **attachment: bool) -> Scores:
    """Predict the `gold` sentences from their tokens and the model's features, and score the result."""
    predicted, gold, layers = predictions(model, gold)
    return score(predicted, gold, layers, model.vocabulary, **attachment)


def predictions(
    model: Model, gold: Sequence[Sentence]
) -> tuple[list[Sentence], Sequence[Sentence], list[str]]:
    """The predicted and the gold sentences as they are compared, and the layers that both have."""
    if WORDS in model.targets:
        return list(map(as_characters, model.stream(gold))), list(map(as_characters, gold)), [WORDS]
    if model.detects_errors and all(CORRECTION in sentence.spans for sentence in gold):
        gold = [with_error_tags(sentence, model.targets[0]) for sentence in gold]
    layers = [layer for layer in model.targets if any(layer in sentence.layers for sentence in gold)]
    for layer in layers or model.targets:
        require_layer(gold, layer, "the model predicts")
    if absent := [layer for layer in model.targets if layer not in layers]:
        logger.warning("the gold data has no %s, so only %s is scored", ", ".join(absent), ", ".join(layers))
    return model.predict(gold), gold, layers


def score(
    predicted: Sequence[Sentence],
    gold: Sequence[Sentence],
    layers: Sequence[str] | None = None,
    vocabulary: Container[str] | None = None,
    **attachment: bool,
) -> Scores:
    """Score any system's output. Both sides must have the same tokens, once they are made `comparable`.

    With no `layers`, this scores `tag`, or where there is none, every layer that both sides have. Some of
    those may only have been copied from the input, so with several there is no mean `score`.
    """
    gold, [predicted] = comparable(gold, [predicted], layers)
    scorer = scorer_for(predicted, gold, layers, vocabulary, **attachment)
    scorer.update(predicted, gold)
    scores = scorer.compute()
    for layer, metrics in scorer.metrics.items():
        if isinstance(metrics[0], SpanScores):
            scores["layers"][layer] |= _calibration(predicted, gold, layer)
        elif isinstance(metrics[0], DetectionScores) and all(layer in s.confidences for s in predicted):
            scores["layers"][layer]["gini"] = 100 * detection_gini(predicted, gold, layer)
    if not layers and len(scorer.metrics) > 1:
        del scores["score"]
    return scores


def scorer_for(
    predicted: Sequence[Sentence],
    gold: Sequence[Sentence],
    layers: Sequence[str] | None = None,
    vocabulary: Container[str] | None = None,
    **attachment: bool,
) -> Scorer:
    """Check that two lists of sentences can be compared, and choose the metrics. None may be empty."""
    check_alignment(predicted, gold)
    layers = layers or shared_layers(predicted, gold)
    for layer in layers:
        require_layer(predicted, layer, "is to be scored")
        _check_same_kind(predicted, gold, layer)
    schemes = {layer: layer_scheme(predicted, layer) or BIO for layer in layers}
    return Scorer(layers, gold, predicted, vocabulary, schemes, **attachment)


def _calibration(predicted: Sequence[Sentence], gold: Sequence[Sentence], layer: str) -> dict[str, float]:
    confidences, correct = [], []
    for guess, truth in zip(predicted, gold, strict=True):
        guessed, true = judged_spans(guess, truth, layer)
        for span in in_order(guessed):
            if span.confidence is not None:
                confidences.append(span.confidence)
                correct.append(span in true)
    return {"calibration_error": round(100 * calibration_error(confidences, correct), 4)} if correct else {}


def _check_same_kind(predicted: Sequence[Sentence], gold: Sequence[Sentence], layer: str) -> None:
    theirs, ours = tags_of(predicted, layer), tags_of(gold, layer)
    if theirs and ours and theirs.isdisjoint(ours):
        logger.warning(
            "no predicted tag of layer %r is among its gold tags; are these the right columns?", layer
        )
