"""The head that predicts morphological features."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from neuralseq.batching import pad, tokens_at
from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.sentence import Sentence, token_location
from neuralseq.errors import DataError
from neuralseq.morphology.bundles import format_bundle, parse_bundle, sorted_bundle
from neuralseq.nn.batch import Tensors
from neuralseq.nn.calibration import UNCALIBRATED, calibrated, fit_calibration
from neuralseq.nn.parts import Encoded, Head
from neuralseq.registry import register

logger = logging.getLogger(__name__)

_ABSENT = ""  # The value of a feature that a word does not have.
_UNANNOTATED = -1
# Bundles that are this many nats behind the best count as if they were just that far behind. Their
# probabilities would be denormal numbers, which slow the backward pass several times.
_NEGLIGIBLE = 30.0


@register("features")
class FeaturesHead(Head):
    """Predicts each word's morphological features, such as `Case=Nom|Number=Sing`.

    Each feature has a softmax over its values, of which one means that the word lacks the feature. Their
    product `q` is a distribution over all bundles, also those that training never saw. But independent
    choices often do not fit together, so each common bundle also has a score `g` as a whole:

        p(bundle) ∝ q(bundle) · (1 + exp g(bundle))    if the bundle is common
        p(bundle) ∝ q(bundle)                          otherwise

    As `q` sums to 1, the normaliser needs a sum over the common bundles only, and the most probable bundle
    is either common or the best under `q`. The loss is the mean of the negative log-likelihoods under `p`
    and under `q`.

    Args:
        input_size: The size of the encoder's states.
        layer: The name of the layer to predict.
        common: The bundles that occur more than once in the training data.
        rare: The other bundles of the training data. From them the head learns when to leave the common ones.
        calibration: The slope and the intercept of Platt scaling, which `calibrate` fits.
    """

    feature_starts: Tensor
    has_value: Tensor

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        common: list[str],
        rare: list[str],
        calibration: Sequence[float] = UNCALIBRATED,
    ) -> None:
        super().__init__()
        self.layer, self.common, self.calibration = layer, common, calibration
        self.numbers = {bundle: number for number, bundle in enumerate([*common, *rare])}
        bundles = list(map(parse_bundle, self.numbers))
        # A treebank without features gets a nameless one that is always absent, so that no tensor is empty.
        names = sorted({name for features in bundles for name in features}) or [""]
        self.values = sorted({(name, features.get(name, _ABSENT)) for features in bundles for name in names})
        self.sizes = list(Counter(name for name, _ in self.values).values())
        self.probability_size = len(self.values)
        has_value = [[b.get(name, _ABSENT) == value for name, value in self.values] for b in bundles]
        self.register_buffer("has_value", torch.tensor(has_value).float(), persistent=False)
        self.register_buffer(
            "feature_starts", torch.tensor([0, *self.sizes[:-1]]).cumsum(0), persistent=False
        )
        self.value_scores = nn.Linear(input_size, len(self.values))
        self.bundle_scores = nn.Linear(input_size, len(common))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the `common` and the `rare` bundles of the training `corpus`."""
        layer = options["layer"]
        counts = Counter(bundle for sentence in corpus for bundle in _gold_bundles(sentence, layer))
        del counts[UNKNOWN]
        if not counts:
            raise DataError(f"there is nothing to learn: no token has known features in layer {layer!r}")
        common = sorted(bundle for bundle, count in counts.items() if count > 1) or sorted(counts)
        return {**options, "common": common, "rare": sorted(counts.keys() - common)}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        """Warn of the bundles of `corpus` that the head lacks, as it cannot grow to learn them."""
        bundles = (bundle for sentence in corpus for bundle in _gold_bundles(sentence, self.layer))
        if new := Counter(bundle for bundle in bundles if bundle != UNKNOWN and bundle not in self.numbers):
            logger.warning(
                "fine-tuning leaves out %s tokens of layer %r whose bundles of features are new, such as %r; "
                "to learn them, train a new model",
                f"{new.total():,}",
                self.layer,
                new.most_common(1)[0][0],
            )
        return {}

    def _value_log_probabilities(self, states: Tensor) -> Tensor:
        """Return the log-softmax of each feature, [tokens, values], from `states` [tokens, input_size]."""
        # torch is several times faster with a short softmax along the first dimension than along the last.
        scores = self.value_scores(states).float().T.contiguous()
        return torch.cat([feature.log_softmax(0) for feature in scores.split(self.sizes)]).T

    def _scores(self, states: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the terms of the distribution over bundles, for `states` [tokens, input_size].

        Returns:
            The log-probability of each value, [tokens, values]; `log q` and `g` of each common bundle, both
            [tokens, common]; and the logarithm of the normaliser, [tokens].
        """
        values = self._value_log_probabilities(states)
        log_q, g = values @ self.has_value[: len(self.common)].T, self.bundle_scores(states).float()
        joint = log_q + g
        joint = joint.clamp_min(joint.detach().amax(1, keepdim=True) - _NEGLIGIBLE)
        return values, log_q, g, softplus(joint.logsumexp(1))

    def probabilities(self, states: Tensor, mask: Tensor) -> Tensor:
        """Return the probability of each value of each feature, [batch, time, probability_size]."""
        return self._value_log_probabilities(states.flatten(0, 1)).exp().unflatten(0, mask.shape)

    def example(self, sentence: Sentence) -> np.ndarray:
        """Return the number of each gold bundle, or -1 where it is not known."""
        return np.array([self.numbers.get(b, _UNANNOTATED) for b in _gold_bundles(sentence, self.layer)])

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        """Return the known `bundles` of a batch, and the indices of their `tokens` for `tokens_at`."""
        bundles = pad(examples, _UNANNOTATED).flatten()
        tokens = (bundles != _UNANNOTATED).nonzero()[:, 0]
        return {"bundles": bundles[tokens], "tokens": tokens}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        bundles = gold["bundles"]
        values, _, g, log_normaliser = self._scores(tokens_at(states, gold["tokens"]))
        log_q = (values * self.has_value[bundles]).sum(1)
        bonus = softplus(g.gather(1, bundles.clamp_max(len(self.common) - 1)[:, None])[:, 0])
        log_p = log_q + bonus * (bundles < len(self.common)) - log_normaliser
        return -(log_p + log_q).sum() / 2

    def _decode(self, states: Tensor) -> tuple[list[str], list[float]]:
        """Return the most probable bundle for each of `states` [tokens, input_size], and its probability."""
        values, log_q, g, log_normaliser = self._scores(states)
        scores, best = (log_q + softplus(g)).max(1)
        bundles = [self.common[number] for number in best.tolist()]
        # Any other bundle has the score `log q`, which is at most 0, so most tokens are already decided.
        if len(unsure := (scores < 0).nonzero()[:, 0]):
            choices = [feature.max(1) for feature in values[unsure].split(self.sizes, 1)]
            free_scores = torch.stack([choice.values for choice in choices]).sum(0)
            free_values = torch.stack([choice.indices for choice in choices], 1) + self.feature_starts
            wins = free_scores > scores[unsure]
            scores[unsure[wins]] = free_scores[wins].to(scores.dtype)
            for token, numbers in zip(unsure[wins].tolist(), free_values[wins].tolist(), strict=True):
                chosen = (self.values[number] for number in numbers)
                bundles[token] = format_bundle({name: value for name, value in chosen if value != _ABSENT})
        return bundles, (scores - log_normaliser).exp().tolist()

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        bundles, probabilities = self._decode(states[mask])
        confidences, start = calibrated(probabilities, self.calibration).tolist(), 0
        for sentence in sentences:
            end = start + len(sentence.tokens)
            sentence.tags[self.layer] = bundles[start:end]
            sentence.confidences[self.layer] = confidences[start:end]
            start = end

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.tags[self.layer], sentence.confidences[self.layer] = [], []

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Fit Platt scaling to encoded held-out batches, and return it as a constructor's argument."""
        confidences, correct = [], []
        for states, mask, sentences in gold:
            truths = [bundle for sentence in sentences for bundle in _gold_bundles(sentence, self.layer)]
            for guess, confidence, truth in zip(*self._decode(states[mask]), truths, strict=True):
                if truth != UNKNOWN:
                    confidences.append(confidence)
                    correct.append(guess == truth)
        self.calibration = fit_calibration(confidences, correct)
        return {"calibration": self.calibration}


def _gold_bundles(sentence: Sentence, layer: str) -> list[str]:
    """Return the bundles of a gold sentence with their features sorted, and `?` for a partial tag."""
    bundles = []
    for position, bundle in enumerate(sentence.tags[layer]):
        try:
            bundles.append(UNKNOWN if is_partial(bundle) else sorted_bundle(bundle))
        except ValueError as error:
            raise DataError(f"{token_location(sentence, position)}: layer {layer!r}: {error}") from None
    return bundles
