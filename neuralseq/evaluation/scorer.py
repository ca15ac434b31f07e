"""Scoring a model, or any system's output, against gold sentences."""

import logging
from collections.abc import Container, Iterable, Sequence
from itertools import chain
from statistics import fmean
from typing import Any

from torch import nn

from neuralseq.config import ScoringConfig
from neuralseq.corpus.schemes import BIO, Scheme
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, Sentence, checked_sentences
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import ConfigError, DataError
from neuralseq.evaluation.evaluator import ScoringData, align, evaluators, tags_of
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.model import Model

logger = logging.getLogger(__name__)

Scores = dict[str, Any]
"""The key `layers` holds all the scores of each layer, and `score` the mean of their headline scores.

If several layers have spans, `all_spans` counts their spans together.
"""


class Scorer(nn.Module):
    """The metrics of several layers, each chosen by the task that the layer belongs to.

    Args:
        layers: The layers to score.
        gold: The gold sentences, which must all have those layers.
        examples: Sentences that have every label which may be predicted: predictions or training data.
        options: The user's options for scoring.
        vocabulary: The words of the training data, if they are known.
        predicted_schemes: The tag scheme of each predicted layer that is not in BIO.
    """

    def __init__(
        self,
        layers: Iterable[str],
        gold: Sequence[Sentence],
        examples: Sequence[Sentence],
        options: ScoringConfig,
        vocabulary: Container[str] | None = None,
        predicted_schemes: dict[str, Scheme] | None = None,
    ) -> None:
        super().__init__()
        self.metrics: dict[str, list[SentenceMetric]] = {}
        for layer in layers:
            _require_layer(gold, layer, "is to be scored")
            data = ScoringData(gold, examples, vocabulary, (predicted_schemes or {}).get(layer, BIO), options)
            self.metrics[layer] = next(filter(None, (task.metrics(layer, data) for task in evaluators())))
        # As submodules, the metrics follow the scorer to its device.
        self.all = nn.ModuleList(chain.from_iterable(self.metrics.values()))

    def update(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> None:
        """Add a batch of predicted sentences and their gold sentences to every metric."""
        for metric in chain.from_iterable(self.metrics.values()):
            metric.update(predicted, gold)

    def reset(self) -> None:
        """Set the counts of every metric to zero."""
        for metric in chain.from_iterable(self.metrics.values()):
            metric.reset()

    def compute(self) -> Scores:
        """Return the scores of all the sentences since the last reset."""
        layers = {
            layer: {key: value for metric in metrics for key, value in metric.compute().items()}
            for layer, metrics in self.metrics.items()
        }
        headlines = [layers[layer].get(metrics[0].headline, 0.0) for layer, metrics in self.metrics.items()]
        scores = {"score": fmean(headlines), "layers": layers}
        spans = [layers[layer] for layer, metrics in self.metrics.items() if metrics[0].scores_spans]
        if len(spans) > 1:
            totals = (sum(figures[key] for figures in spans) for key in ("correct", "predicted", "gold"))
            scores["all_spans"] = precision_recall_f1(*totals)
        return scores

    def score_corpus(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> Scores:
        """Return the scores of a whole corpus, including those that are computed from its confidences."""
        self.update(predicted, gold)
        scores = self.compute()
        for layer, metrics in self.metrics.items():
            scores["layers"][layer] |= metrics[0].confidence_scores(predicted, gold)
        return scores


def evaluate(
    model: Model, gold: Iterable[Sentence], *, punctuation: bool = True, subtypes: bool = False
) -> Scores:
    """Run a model on the tokens of the `gold` sentences, and score its predictions.

    Args:
        model: A model from `load` or `train`. Those of its targets that `gold` has are scored.
        gold: The labelled sentences. They must also have the layers that the model takes as features.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS distinguishes `nmod:poss` from `nmod`.

    Returns:
        The scores, in the form that `score` returns.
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
    """Run `model` on `gold`, and return the gold sentences, the predictions and the layers to score."""
    if not isinstance(model, Model):
        raise ConfigError(f"model: expected a Model, such as neuralseq.load gives, got {model!r:.80}")
    gold = list(checked_sentences(gold, "gold"))
    special = next(filter(None, (task.predict(model, gold) for task in evaluators())), None)
    gold, predicted = special or (gold, model.stream(gold))
    layers = [layer for layer in model.targets if any(layer in sentence.layers for sentence in gold)]
    for layer in layers or model.targets:
        _require_layer(gold, layer, "the model predicts")
    if layers and (absent := [layer for layer in model.targets if layer not in layers]):
        logger.warning("the gold data has no %s, so only %s is scored", ", ".join(absent), ", ".join(layers))
    return gold, list(predicted), layers


def score(
    gold: Iterable[Sentence],
    predicted: Iterable[Sentence],
    *,
    target: str | Sequence[str] | None = None,
    vocabulary: Container[str] | None = None,
    punctuation: bool = True,
    subtypes: bool = False,
) -> Scores:
    """Score any system's output against gold sentences with the same tokens. Empty sentences are skipped.

    Args:
        gold: The labelled sentences.
        predicted: The system's sentences, in the same order.
        target: The layer or layers to score. The default is `tag`, or if there is no such layer, every
            layer that both sides have.
        vocabulary: The words of the training data. With it, the accuracy on known words and on
            out-of-vocabulary words is reported too.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS distinguishes `nmod:poss` from `nmod`.

    Returns:
        Plain data, in percent. `layers` holds the scores of each layer, and `score` is the mean of their
        headline scores, such as F1, accuracy or LAS. There is no mean of several layers that `target` did
        not name, because some of them may only have been copied from the input.
    """
    options = ScoringConfig(punctuation=punctuation, subtypes=subtypes)
    layers = named_layers(target)
    gold, predicted = align(layers, gold, predicted=predicted)
    scores = scorer_for(gold, predicted, layers, vocabulary, options).score_corpus(predicted, gold)
    if not layers and len(scores["layers"]) > 1:
        del scores["score"]
    return scores


def scorer_for(
    gold: Sequence[Sentence],
    predicted: Sequence[Sentence],
    layers: Sequence[str],
    vocabulary: Container[str] | None,
    options: ScoringConfig,
) -> Scorer:
    """Return a `Scorer` for aligned sentences. With no `layers`, it scores those that both sides have."""
    layers = layers or _shared_layers(gold, predicted)
    for layer in layers:
        _require_layer(predicted, layer, "is to be scored")
        predicted_tags, gold_tags = tags_of(predicted, layer), tags_of(gold, layer)
        if predicted_tags and gold_tags and predicted_tags.isdisjoint(gold_tags):
            logger.warning(
                "no predicted tag of layer %r is among its gold tags; are these the right columns?", layer
            )
    schemes = {layer: layer_scheme(predicted, layer) or BIO for layer in layers}
    return Scorer(layers, gold, predicted, options, vocabulary, schemes)


def named_layers(target: str | Sequence[str] | None) -> list[str]:
    """Return the `target` argument of a public function as a list of layer names, which may be empty."""
    if target is None:
        return []
    names = [target] if isinstance(target, str) or not isinstance(target, Iterable) else list(target)
    if not all(isinstance(name, str) for name in names):
        raise ConfigError(f"target: expected the name of a layer, or a list of names, got {target!r:.80}")
    return names


def _require_layer(sentences: Iterable[Sentence], layer: str, purpose: str) -> None:
    """Raise a `DataError` unless every non-empty sentence has `layer`; see `Sentence.require`."""
    for sentence in filter(None, sentences):
        sentence.require(layer, purpose)


def _shared_layers(gold: Sequence[Sentence], predicted: Sequence[Sentence]) -> list[str]:
    """Return the layers to score when the caller names none: `tag`, or else all that both sides have."""
    theirs, ours = (dict.fromkeys(layer for s in side for layer in s.layers) for side in (predicted, gold))
    # Under a header, the last column has a name of its own besides `tag`, and the name is the better guide.
    for layer in (getattr(predicted[0].source, "alias", None), DEFAULT_LAYER):
        if layer in ours and layer in theirs:
            return [layer if getattr(gold[0].source, "alias", None) != layer else DEFAULT_LAYER]
    shared = [layer for layer in ours if layer in theirs and tags_of(gold, layer) != {"_"}]
    if not shared:
        raise DataError(
            f"the two sides share no layer: {gold[0].place} has {', '.join(ours) or 'none'}, "
            f"and {predicted[0].place} has {', '.join(theirs) or 'none'}"
        )
    return [LABEL] if gold[0].labels_phrases and LABEL in shared else shared
