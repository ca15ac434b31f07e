"""The accuracy of feature bundles and of lemmas, and the precision, recall and F1 of each feature."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.evaluator import Evaluator, ScoringData, tags_of
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.evaluation.outcomes import Outcome, label_outcome, token_span
from neuralseq.morphology.bundles import NO_FEATURES, format_bundle, parse_bundle
from neuralseq.morphology.scripts import is_known_lemma
from neuralseq.registry import register
from neuralseq.tagging.metrics import Accuracy

_LEMMAS = "lemma"
_CORRECT, _PREDICTED, _GOLD = range(3)


class BundleAccuracy(Accuracy):
    """The share of words whose features are all correct, in whatever order they are written."""

    def _tags(self, sentence: Sentence) -> list[str]:
        return list(map(_in_order, sentence.tags[self.layer]))

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        for position, (guess, truth) in enumerate(zip(self._tags(predicted), self._tags(gold), strict=True)):
            if not is_partial(truth):
                yield label_outcome(token_span(predicted, self.layer, position, guess), truth)


class FeatureScores(SentenceMetric):
    """Precision, recall and F1 of the pairs of a feature and its value, over all features and for each.

    A wrong value counts against both precision and recall. Words with unknown gold features are not counted.

    Args:
        layer: The layer of bundles.
        names: The features to score one by one. Any other, which a fine-tuned model may still predict, counts
            only in the totals.
    """

    headline = "f1"

    def __init__(self, layer: str, names: Iterable[str]) -> None:
        self.rows = {name: row for row, name in enumerate(sorted(set(names), key=str.lower))}
        super().__init__(len(self.rows) + 1, 3)  # The last row is for all other features.
        self.layer = layer

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        guesses, truths = predicted.tags.get(self.layer, ()), gold.tags.get(self.layer, ())
        for guess, truth in zip(guesses, truths, strict=True):
            if is_partial(truth):
                continue
            guessed, true = _features(guess), _features(truth)
            for column, features in ((_CORRECT, guessed & true), (_PREDICTED, guessed), (_GOLD, true)):
                for name, _ in features:
                    counts[self.rows.get(name, -1), column] += 1

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        labels = {
            name: precision_recall_f1(*counts[row]) for name, row in self.rows.items() if counts[row].any()
        }
        return {**precision_recall_f1(*counts.sum(0)), "labels": labels}


class LemmaAccuracy(Accuracy):
    """The share of correct lemmas, among the words whose gold lemma is known."""

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        if known := self._known_positions(gold):
            super().count(self._only(known, predicted), self._only(known, gold), counts)

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        for position in self._known_positions(gold):
            guess = token_span(predicted, self.layer, position, predicted.tags[self.layer][position])
            yield label_outcome(guess, gold.tags[self.layer][position])

    def _is_counted(self, gold_tags: list[str], position: int, is_right: bool) -> bool:
        return True  # The lemma `?` of a question mark is not partial annotation.

    def _only(self, positions: list[int], sentence: Sentence) -> Sentence:
        """Return a sentence of the tokens at `positions`, with their lemmas."""
        lemmas = sentence.tags[self.layer]
        return Sentence([sentence.tokens[n] for n in positions], {self.layer: [lemmas[n] for n in positions]})

    def _known_positions(self, gold: Sentence) -> list[int]:
        """Return the positions of the tokens that have a gold lemma."""
        pairs = zip(gold.tokens, gold.tags.get(self.layer, ()), strict=True)
        return [position for position, pair in enumerate(pairs) if is_known_lemma(*pair)]


@register("morphology")
class MorphologyEvaluator(Evaluator):
    """Scores the layer `lemma`, and any layer whose gold tags are bundles of features."""

    def metrics(self, layer: str, data: ScoringData) -> list[SentenceMetric]:
        tags = tags_of(data.gold, layer)
        if layer == _LEMMAS and tags - {NO_FEATURES}:
            return [LemmaAccuracy(layer, data.vocabulary)]
        bundles = [tag for tag in tags if tag != NO_FEATURES and not is_partial(tag)]
        if not bundles or not all(map(_features, bundles)) or any(layer in s.spans for s in data.gold):
            return []
        names = (name for tag in tags | tags_of(data.examples, layer) for name, _ in _features(tag))
        return [BundleAccuracy(layer, data.vocabulary), FeatureScores(layer, names)]


@lru_cache(maxsize=8192)
def _features(tag: str) -> frozenset[tuple[str, str]]:
    """Return the pairs of a feature and its value in `tag`. A tag that is not a bundle has none."""
    try:
        return frozenset(() if is_partial(tag) else parse_bundle(tag).items())
    except ValueError:
        return frozenset()


@lru_cache(maxsize=8192)
def _in_order(tag: str) -> str:
    """Return `tag` with its features sorted, or as it is if it is not a bundle."""
    return format_bundle(dict(features)) if (features := _features(tag)) else tag
