"""Choosing the metrics that suit each layer, and running them."""

import logging
from collections.abc import Container, Iterable, Sequence
from itertools import chain, zip_longest
from statistics import fmean
from typing import Any

from torch import nn

from neuralseq.corpus.corrections import CORRECT, INCORRECT, error_probabilities, with_error_tags
from neuralseq.corpus.formats.base import DEFAULT_LAYER
from neuralseq.corpus.partial import is_partial, judged_spans
from neuralseq.corpus.schemes import BIO, Scheme, read_spans
from neuralseq.corpus.segmentation import as_characters
from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, LABEL, TREE, WORDS, Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.corpus.spans import layer_scheme
from neuralseq.errors import DataError
from neuralseq.evaluation.attachment import AttachmentScores
from neuralseq.evaluation.brackets import BracketScores
from neuralseq.evaluation.calibration import calibration_error
from neuralseq.evaluation.classification import LabelAccuracy
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.evaluation.spelling import CorrectionScores, DetectionScores, normalised_gini
from neuralseq.evaluation.tagging import Accuracy, NestedScores, SpanScores, inner_spans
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
            if layer == DEPENDENCIES:
                self.metrics[layer] = [AttachmentScores(**attachment)]
            elif layer == CORRECTION and any(layer in sentence.spans for sentence in gold):
                self.metrics[layer] = [CorrectionScores()]
            elif _marks_errors([*gold, *examples], layer):
                self.metrics[layer] = [DetectionScores(layer)]
            elif layer == TREE and any(sentence.tree for sentence in gold):
                self.metrics[layer] = [BracketScores()]
            elif layer == LABEL and any(sentence.label is not None for sentence in gold):
                self.metrics[layer] = [LabelAccuracy()]
            else:
                scheme = (predicted_schemes or {}).get(layer, BIO)
                self.metrics[layer] = _tagging_metrics(layer, gold, examples, vocabulary, scheme)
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
    """Score any system's output. Empty sentences aside, both sides must have the same tokens.

    With no `layers`, this scores `tag`, or where there is none, every layer that both sides have. Some of
    those may only have been copied from the input, so with several there is no mean `score`.
    """
    predicted, gold = ([sentence for sentence in side if sentence.tokens] for side in (predicted, gold))
    scorer = scorer_for(predicted, gold, layers, vocabulary, **attachment)
    scorer.update(predicted, gold)
    scores = scorer.compute()
    for layer, metrics in scorer.metrics.items():
        if isinstance(metrics[0], SpanScores):
            scores["layers"][layer] |= _calibration(predicted, gold, layer)
        elif isinstance(metrics[0], DetectionScores) and all(layer in s.confidences for s in predicted):
            chances = [chance for sentence in predicted for chance in error_probabilities(sentence, layer)]
            is_wrong = [tag == INCORRECT for sentence in gold for tag in sentence.tags[layer]]
            scores["layers"][layer]["gini"] = 100 * normalised_gini(chances, is_wrong)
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
    _check_alignment(predicted, gold)
    layers = layers or _shared_layers(predicted, gold)
    for layer in layers:
        require_layer(predicted, layer, "is to be scored")
        _check_same_kind(predicted, gold, layer)
    schemes = {layer: _scheme(predicted, layer) for layer in layers}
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


def require_layer(sentences: Iterable[Sentence], layer: str, purpose: str) -> None:
    for sentence in sentences:
        if sentence.tokens:
            sentence.require(layer, purpose)


def _shared_layers(predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> list[str]:
    theirs, ours = (dict.fromkeys(layer for s in side for layer in s.layers) for side in (predicted, gold))
    # Under a header, the last column has a name of its own besides `tag`, and the name is the better guide.
    for layer in (getattr(predicted[0].source, "alias", None), DEFAULT_LAYER):
        if layer in ours and layer in theirs:
            return [layer if getattr(gold[0].source, "alias", None) != layer else DEFAULT_LAYER]
    shared = [layer for layer in ours if layer in theirs and _labels(gold, layer) != {"_"}]
    if not shared:
        raise DataError(
            f"the two sides share no layer: {gold[0].place} has {', '.join(ours) or 'none'}, "
            f"and {predicted[0].place} has {', '.join(theirs) or 'none'}"
        )
    return [LABEL] if gold[0].labels_phrases and LABEL in shared else shared


def _labels(sentences: Sequence[Sentence], layer: str) -> set[str]:
    return {tag for sentence in sentences for tag in sentence.tags.get(layer, ())}


def _marks_errors(sentences: Sequence[Sentence], layer: str) -> bool:
    return {tag for tag in _labels(sentences, layer) if not is_partial(tag)} in (
        {CORRECT},
        {CORRECT, INCORRECT},
    )


def _check_same_kind(predicted: Sequence[Sentence], gold: Sequence[Sentence], layer: str) -> None:
    theirs, ours = _labels(predicted, layer), _labels(gold, layer)
    if theirs and ours and theirs.isdisjoint(ours):
        logger.warning(
            "no predicted tag of layer %r is among its gold tags; are these the right columns?", layer
        )


def _tagging_metrics(
    layer: str,
    gold: Sequence[Sentence],
    examples: Sequence[Sentence],
    vocabulary: Container[str] | None,
    predicted_scheme: Scheme,
) -> list[SentenceMetric]:
    both = [*gold, *examples]
    # Either side decides, so that a stray tag on the other is one error and not a change of metric.
    if not any(layer in sentence.spans for sentence in both):
        return [Accuracy(layer, vocabulary)]
    spans = (span for sentence in both for span in (*sentence.spans.get(layer, ()), *_read(sentence, layer)))
    metric = SpanScores(
        layer,
        {span.label for span in spans},
        predicted_scheme=predicted_scheme,
        gold_scheme=_scheme(gold, layer),
    )
    tagged = all(layer in sentence.tags for sentence in both if sentence.tokens)
    is_nested = any(inner_spans(sentence.spans.get(layer, ())) for sentence in both)
    return [
        metric,
        *([NestedScores(layer)] if is_nested else []),
        *([Accuracy(layer, vocabulary, as_spans=True)] if tagged else []),
    ]


def _read(sentence: Sentence, layer: str) -> list[Span]:
    return read_spans(sentence.tags.get(layer, ()))


def _scheme(sentences: Sequence[Sentence], layer: str) -> Scheme:
    return layer_scheme(sentences, layer) or BIO


def _check_alignment(predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> None:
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
