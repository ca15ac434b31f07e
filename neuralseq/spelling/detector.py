"""The head of the error detector, which tags each token as correct or incorrect."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from neuralseq.corpus.corrections import CORRECT, INCORRECT, error_probabilities
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.nn.parts import Encoded
from neuralseq.registry import register
from neuralseq.tagging.heads import SoftmaxHead


@register("detector")
class DetectorHead(SoftmaxHead):
    """Tags a token `i` (incorrect) if its probability of error reaches `threshold`, else `c` (correct)."""

    detects_errors = True
    decoding_options = ("threshold", "temperature")

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Build the tag vocabulary, and raise a `DataError` unless the tags are exactly `c` and `i`."""
        arguments = super().survey(corpus, **options)
        if arguments["tags"] != [CORRECT, INCORRECT]:
            raise DataError(
                f"{corpus[0].place}: a detector learns {CORRECT!r} (correct) and {INCORRECT!r} (incorrect), "
                f"but layer {options['layer']!r} has {', '.join(arguments['tags'][:8])}"
            )
        return arguments

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        super().annotate(states, mask, sentences)
        threshold = self.decoding.threshold
        for sentence in sentences:
            probabilities = error_probabilities(sentence, self.layer)
            sentence.tags[self.layer] = [INCORRECT if p >= threshold else CORRECT for p in probabilities]
            sentence.confidences[self.layer] = [p if p >= threshold else 1 - p for p in probabilities]

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Fit the temperature to `gold`, then the threshold with the best F0.5, and return both."""
        gold = list(gold)
        options = super().calibrate(gold)
        tokens: list[tuple[float, str]] = []
        for states, mask, sentences in gold:
            predicted = [Sentence(sentence.tokens) for sentence in sentences]
            self.annotate(states, mask, predicted)
            for guess, truth in zip(predicted, sentences, strict=True):
                tokens += zip(error_probabilities(guess, self.layer), truth.tags[self.layer], strict=True)
        known = [(p, tag == INCORRECT) for p, tag in tokens if tag in (CORRECT, INCORRECT)]
        if any(is_error for _, is_error in known):
            self.decoding = replace(self.decoding, threshold=best_threshold(*np.array(known).T))
        return options | {"threshold": self.decoding.threshold}


def best_threshold(probabilities: np.ndarray, is_error: np.ndarray) -> float:
    """Return the threshold with the highest F0.5, among those midway between two distinct probabilities.

    Args:
        probabilities: `[tokens]`, each token's predicted probability of being an error.
        is_error: `[tokens]`, 1 for an error and 0 for a correct token.
    """
    order = np.argsort(-probabilities)
    ranked, found = np.append(probabilities[order], 0.0), is_error[order].cumsum()
    scores = found / (np.arange(1, len(found) + 1) + found[-1] / 4)  # Proportional to F0.5.
    best = np.where(ranked[:-1] > ranked[1:], scores, -1).argmax()
    return float(ranked[best : best + 2].mean())
