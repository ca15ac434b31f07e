"""The head that says which tokens are wrong."""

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
    """Tags a token `i`, for incorrect, where that has a probability of at least `threshold`, and else `c`."""

    detects_errors = True
    decoding_options = ("threshold", "temperature")

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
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
            chances = error_probabilities(sentence, self.layer)
            sentence.tags[self.layer] = [INCORRECT if p >= threshold else CORRECT for p in chances]
            sentence.confidences[self.layer] = [p if p >= threshold else 1 - p for p in chances]

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """The temperature, and then the threshold of the best F0.5."""
        gold = list(gold)
        options = super().calibrate(gold)
        tokens: list[tuple[float, str]] = []
        for states, mask, sentences in gold:
            predicted = [Sentence(sentence.tokens) for sentence in sentences]
            self.annotate(states, mask, predicted)
            for guess, truth in zip(predicted, sentences, strict=True):
                tokens += zip(error_probabilities(guess, self.layer), truth.tags[self.layer], strict=True)
        known = [(chance, tag == INCORRECT) for chance, tag in tokens if tag in (CORRECT, INCORRECT)]
        if any(is_wrong for _, is_wrong in known):
            self.decoding = replace(self.decoding, threshold=best_threshold(*np.array(known).T))
        return options | {"threshold": self.decoding.threshold}


def best_threshold(chances: np.ndarray, is_wrong: np.ndarray) -> float:
    """Of the thresholds midway between two distinct `chances`, the one with the highest F0.5."""
    order = np.argsort(-chances)
    ranked, found = np.append(chances[order], 0.0), is_wrong[order].cumsum()
    scores = found / (np.arange(1, len(found) + 1) + found[-1] / 4)
    best = np.where(ranked[:-1] > ranked[1:], scores, -1).argmax()
    return float(ranked[best : best + 2].mean())
