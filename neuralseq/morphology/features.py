"""The head that predicts morphological features."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import Sentence, token_location
from neuralseq.errors import DataError
from neuralseq.morphology.bundles import format_bundle, parse_bundle
from neuralseq.nn.batch import Tensors
from neuralseq.nn.parts import Head
from neuralseq.registry import register

_UNANNOTATED = -1


@register("features")
class FeaturesHead(Head):
    """Predicts each word's morphological features, feature by feature."""

    def __init__(self, *, input_size: int, layer: str, bundles: list[str]) -> None:
        super().__init__()
        self.layer, self.bundles = layer, bundles
        self.numbers = {bundle: number for number, bundle in enumerate(bundles)}
        parsed = list(map(parse_bundle, bundles))
        names = sorted({name for features in parsed for name in features})
        self.values = [
            (name, value)
            for name in names
            for value in sorted({features.get(name, "") for features in parsed})
        ]
        self.sizes = [sum(other == name for other, _ in self.values) for name in names]
        self.probability_size = len(self.values)
        has_value = [[features.get(name, "") == value for features in parsed] for name, value in self.values]
        self.has_value: Tensor
        self.register_buffer(
            "has_value", torch.tensor(has_value).float().view(-1, len(bundles)), persistent=False
        )
        self.value_scores = nn.Linear(input_size, len(self.values))
        self.bundle_scores = nn.Linear(input_size, len(bundles))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the distinct bundles of the training `corpus`."""
        bundles = {bundle for sentence in corpus for bundle in _gold_bundles(sentence, options["layer"])}
        return {**options, "bundles": sorted(bundles - {UNKNOWN})}

    def _value_log_probabilities(self, states: Tensor) -> Tensor:
        scores = self.value_scores(states).float()
        return torch.cat([part.log_softmax(-1) for part in scores.split(self.sizes or [0], -1)], -1)

    def probabilities(self, states: Tensor, mask: Tensor) -> Tensor:
        """Return the probability of each value of each feature, [batch, time, probability_size]."""
        return self._value_log_probabilities(states).exp()

    def example(self, sentence: Sentence) -> np.ndarray:
        return np.array([self.numbers.get(b, _UNANNOTATED) for b in _gold_bundles(sentence, self.layer)])

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        return {"bundles": torch.from_numpy(np.concatenate(examples))}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        states = states[mask]
        scores = self._value_log_probabilities(states) @ self.has_value
        return sum(
            nn.functional.cross_entropy(s, gold["bundles"], ignore_index=_UNANNOTATED, reduction="sum")
            for s in [scores + self.bundle_scores(states)]
        ) + nn.functional.nll_loss(scores, gold["bundles"], ignore_index=_UNANNOTATED, reduction="sum")

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        scores = self._value_log_probabilities(states) @ self.has_value + self.bundle_scores(states)
        confidences, best = scores.softmax(-1).max(-1)
        for sentence, row, values in zip(sentences, best.tolist(), confidences.tolist(), strict=True):
            sentence.tags[self.layer] = [self.bundles[number] for number in row[: len(sentence)]]
            sentence.confidences[self.layer] = values[: len(sentence)]

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.tags[self.layer], sentence.confidences[self.layer] = [], []


def _gold_bundles(sentence: Sentence, layer: str) -> list[str]:
    """Return the bundles of a training sentence with their features sorted, and `?` where it has that."""
    bundles = []
    for position, bundle in enumerate(sentence.tags[layer]):
        try:
            bundles.append(bundle if bundle == UNKNOWN else format_bundle(parse_bundle(bundle)))
        except ValueError as error:
            raise DataError(f"{token_location(sentence, position)}: layer {layer!r}: {error}") from None
    return bundles
