"""Scoring a model, or any system's output, against gold sentences."""

import logging
from collections.abc import Container, Iterable, Sequence
from itertools import chain
from statistics import fmean
from typing import Any, NamedTuple

from torch import nn

from neuralseq.config import ScoringConfig
from neuralseq.corpus.schemes import BIO, Scheme
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, TREE, WORDS, Sentence, checked_sentences
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import ConfigError, DataError
from neuralseq.evaluation.alignment import Alignment
from neuralseq.evaluation.conll18 import CONLL18, conll18_table
from neuralseq.evaluation.evaluator import (
    Corpus,
    ScoringData,
    align,
    evaluators,
    scorable,
    tags_of,
    with_blank_fields,
    with_spans,
)
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.evaluation.projection import Projection, on_aligned_words, on_characters
from neuralseq.evaluation.running_text import running_text
from neuralseq.model import Model, check_model

logger = logging.getLogger(__name__)

Scores = dict[str, Any]
"""The key `layers` holds all the scores of each layer, and `score` the mean of their headline scores.

If several layers have spans, `all_spans` counts their spans together. When scoring from raw text, `conll18`
holds the table of the CoNLL 2018 shared task.
"""
_Metrics = dict[str, tuple[SentenceMetric, Projection]]


class Scorer(nn.Module):
    """The metrics of several layers, each chosen by the task that the layer belongs to.

    Args:
        layers: The layers to score.
        gold: The gold sentences, which must all have those layers.
        examples: Sentences that have every label which may be predicted: predictions or training data.
        options: The user's options for scoring.
        vocabulary: The words of the training data, if they are known.
        predicted_schemes: The tag scheme in which each predicted layer is judged, if it is not BIO.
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


class Assessment(NamedTuple):
    """The scores of a system, with what the report needs to analyse its errors.

    Attributes:
        scores: The result of `score`.
        layers: For each layer, the metric of its headline score, and the sentences that it was given.
        alignment: The alignment of the two sides' words, when scoring from raw text.
    """

    scores: Scores
    layers: _Metrics
    alignment: Alignment | None = None


def evaluate(
    model: Model,
    gold: Iterable[Sentence],
    *,
    punctuation: bool = True,
    subtypes: bool = False,
    raw_text: bool = False,
) -> Scores:
    """Run a model on the tokens of the `gold` sentences, and score its predictions.

    Args:
        model: A model from `load` or `train`. Those of its targets that `gold` has are scored.
        gold: The labelled sentences. They must also have the layers that the model takes as features.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS distinguishes `nmod:poss` from `nmod`.
        raw_text: Whether the model gets the running text of `gold` instead, and finds the sentences and
            tokens itself. The scores then include the CoNLL 2018 table.

    Returns:
        The scores, in the form that `score` returns.
    """
    check_model(model)
    raw_text = raw_text or model.finds_sentences
    gold, predicted, layers = predictions(model, gold, raw_text=raw_text)
    return score(
        gold,
        predicted,
        target=layers,
        vocabulary=model.normaliser,
        punctuation=punctuation,
        subtypes=subtypes,
        raw_text=raw_text,
    )


def predictions(
    model: Model, gold: Iterable[Sentence], *, raw_text: bool = False
) -> tuple[list[Sentence], list[Sentence], list[str]]:
    """Run `model` on `gold` or its raw text. Return the gold sentences, predictions and layers to score."""
    gold = list(checked_sentences(gold, "gold"))
    targets = list(model.targets)
    if raw_text:
        predicted: Iterable[Sentence] = model.stream(running_text(gold))
        targets = [layer for layer in targets if layer != WORDS]  # The table scores the words.
    else:
        special = next(filter(None, (task.predict(model, gold) for task in evaluators())), None)
        gold, predicted = special or (gold, model.stream(gold))
    gold = with_blank_fields(gold)
    layers = [layer for layer in targets if any(layer in sentence.layers for sentence in gold)]
    for layer in layers or targets:
        _require_layer(gold, layer, "the model predicts")
    if layers and (absent := [layer for layer in targets if layer not in layers]):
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
    raw_text: bool = False,
) -> Scores:
    """Score any system's output against gold sentences. Empty sentences are skipped.

    If the two sides have the same text in different tokens or sentences, their words are aligned. Tags and
    arcs are then scored on the aligned words, and spans by the characters that they cover.

    Args:
        gold: The labelled sentences.
        predicted: The system's sentences, in the same order.
        target: The layer or layers to score. The default is `tag`, or if there is no such layer, every
            layer that both sides have.
        vocabulary: The words of the training data. With it, the accuracy on known words and on
            out-of-vocabulary words is reported too.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS distinguishes `nmod:poss` from `nmod`.
        raw_text: Whether to add the CoNLL 2018 table even if the two sides have the same tokens.

    Returns:
        Plain data, in percent. `layers` holds the scores of each layer, and `score` is the mean of their
        headline scores, such as F1, accuracy or LAS. There is no mean of several layers that `target` did
        not name, because some of them may only have been copied from the input. If the words were
        aligned, or with `raw_text`, `conll18` holds the table of the CoNLL 2018 shared task.
    """
    options = ScoringConfig(punctuation=punctuation, subtypes=subtypes)
    return assess(gold, predicted, named_layers(target), vocabulary, options, raw_text).scores


def assess(
    gold: Iterable[Sentence],
    predicted: Iterable[Sentence],
    layers: Sequence[str],
    vocabulary: Container[str] | None,
    options: ScoringConfig,
    raw_text: bool,
) -> Assessment:
    """Score a system as `score` does, and also return what the error analysis needs.

    Args:
        gold: The labelled sentences.
        predicted: The system's sentences.
        layers: The layers to score. If it is empty, the default of `score` applies.
        vocabulary: The words of the training data, if they are known.
        options: The user's options for scoring.
        raw_text: Whether to add the CoNLL 2018 table even if the two sides have the same tokens.
    """
    if not isinstance(raw_text, bool):
        raise ConfigError(f"raw_text: expected True or False, got {raw_text!r:.80}")
    gold, predicted = scorable(gold, "gold"), scorable(predicted, "predicted")
    alignment = Alignment(gold, predicted) if raw_text else None
    try:
        truths, guesses = align(layers, [gold, predicted])
        same_tokens = Projection(truths, guesses)
    except DataError:  # If the texts differ too, `Alignment` raises a more exact error.
        same_tokens = None
    if same_tokens is None:
        alignment = alignment or Alignment(gold, predicted)
        scores, metrics = _assess_aligned(alignment, gold, predicted, layers, vocabulary, options)
    elif raw_text and not (layers or _shared_layers(same_tokens.gold, same_tokens.predicted)):
        scores, metrics = {"layers": {}}, {}
    else:
        scores, metrics = _assess_projection(same_tokens, layers, vocabulary, options)
    if alignment:
        scores[CONLL18] = conll18_table(alignment)
        scores.setdefault("score", scores[CONLL18]["Words"]["f1"])
    if not layers and len(scores["layers"]) > 1:
        del scores["score"]
    return Assessment(scores, metrics, alignment)


def _assess_projection(
    sides: Projection, layers: Sequence[str], vocabulary: Container[str] | None, options: ScoringConfig
) -> tuple[Scores, _Metrics]:
    """Score two `sides` that have the same tokens. Return the `scores` and `layers` of an `Assessment`."""
    scorer = scorer_for(sides.gold, sides.predicted, layers, vocabulary, options)
    scores = scorer.score_corpus(sides.predicted, sides.gold)
    return scores, {layer: (metrics[0], sides) for layer, metrics in scorer.metrics.items()}


def _assess_aligned(
    alignment: Alignment,
    gold: Corpus,
    predicted: Corpus,
    layers: Sequence[str],
    vocabulary: Container[str] | None,
    options: ScoringConfig,
) -> tuple[Scores, _Metrics]:
    """Score two tokenizations of a text. Return the `scores` and `layers` of an `Assessment`.

    Tags and arcs are scored on the words of the `alignment`, and spans by their characters. Trees and
    sentence labels are left out, with a warning. The other arguments are those of `assess`.
    """
    layers = [layer for layer in layers or _shared_layers(gold, predicted) if layer != WORDS]
    if whole := [layer for layer in layers if layer in (TREE, LABEL)]:
        logger.warning(
            "the two sides have different tokens or sentences, so %s is not scored", ", ".join(whole)
        )
    layers = [layer for layer in layers if layer not in whole]
    for layer in layers:
        _require_layer([*gold, *predicted], layer, "is to be scored")
    span_layers = {layer for s in (*with_spans(gold, [predicted]), *predicted) for layer in s.spans}
    # A headline score on the aligned words, times the F1 of the words, is an F1 over all the words.
    word_f1 = 2 * len(alignment.pairs) / (len(alignment.gold.words) + len(alignment.predicted.words))
    figures: Scores = {}
    totals: Scores = {}
    metrics: _Metrics = {}
    headlines = []
    for project, own, weight in (
        (on_aligned_words, [layer for layer in layers if layer not in span_layers], word_f1),
        (on_characters, [layer for layer in layers if layer in span_layers], 1.0),
    ):
        if own:
            part, own_metrics = _assess_projection(project(alignment, own), own, vocabulary, options)
            headlines += [weight * part.pop("score")] * len(own)
            figures |= part.pop("layers")
            metrics |= own_metrics
            totals |= part
    for layer in figures:
        figures[layer].pop("strict", None)  # It judges tags, which spans over characters do not have.
    mean = {"score": fmean(headlines)} if headlines else {}
    return {**mean, "layers": {layer: figures[layer] for layer in layers}, **totals}, metrics


def scorer_for(
    gold: Sequence[Sentence],
    predicted: Sequence[Sentence],
    layers: Sequence[str],
    vocabulary: Container[str] | None,
    options: ScoringConfig,
) -> Scorer:
    """Return a `Scorer` for `gold` and `predicted` sentences that have the same tokens.

    It warns if a layer's tags suggest the wrong column or scheme. The arguments are those of `assess`.
    """
    if not (layers := layers or _shared_layers(gold, predicted)):
        ours, theirs = (", ".join(_layers_of(side)) or "none" for side in (gold, predicted))
        raise DataError(
            f"the two sides share no layer: {gold[0].place} has {ours}, and {predicted[0].place} has {theirs}"
        )
    for layer in layers:
        _require_layer(predicted, layer, "is to be scored")
        predicted_tags, gold_tags = tags_of(predicted, layer), tags_of(gold, layer)
        if predicted_tags and gold_tags and predicted_tags.isdisjoint(gold_tags):
            logger.warning(
                "no predicted tag of layer %r is among its gold tags; are these the right columns?", layer
            )
    schemes = {layer: _judging_scheme(gold, predicted, layer) for layer in layers}
    return Scorer(layers, gold, predicted, options, vocabulary, schemes)


def _judging_scheme(gold: Sequence[Sentence], predicted: Sequence[Sentence], layer: str) -> Scheme:
    """Return the tag scheme in which the strict scores judge the predictions of `layer`.

    It is their own scheme, unless that opens spans with `I-` and their tags also fit the gold scheme. Almost
    any tags are well formed in IO or IOB1, so they are no evidence that such a scheme was meant.
    """
    own = layer_scheme(predicted, layer) or BIO
    expected = None if own.marks_starts else layer_scheme(gold, layer)
    if not (expected and expected.marks_starts and own.prefixes <= expected.prefixes):
        return own
    logger.warning(
        "the predictions of layer %r open spans with I-, which the strict scores count as ill-formed in the "
        "gold scheme, %s; the file could be IOB1, and if it is, only the main scores apply",
        layer,
        expected.name.upper(),
    )
    return expected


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


def _layers_of(sentences: Sequence[Sentence]) -> list[str]:
    """Return the names of the layers that any of the sentences has."""
    return list(dict.fromkeys(layer for sentence in sentences for layer in sentence.layers))


def _shared_layers(gold: Sequence[Sentence], predicted: Sequence[Sentence]) -> list[str]:
    """Return the layers to score when the caller names none: `tag`, or else all that both sides have."""
    theirs, ours = _layers_of(predicted), _layers_of(gold)
    # Under a header, the last column has a name of its own besides `tag`, and the name is the better guide.
    for layer in (getattr(predicted[0].source, "alias", None), DEFAULT_LAYER):
        if layer in ours and layer in theirs:
            return [layer if getattr(gold[0].source, "alias", None) != layer else DEFAULT_LAYER]
    shared = [layer for layer in ours if layer in theirs and tags_of(gold, layer) != {"_"}]
    return [LABEL] if gold[0].labels_phrases and LABEL in shared else shared
