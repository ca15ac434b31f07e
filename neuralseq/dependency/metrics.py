"""Attachment scores of dependency trees."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neuralseq.config import ScoringConfig
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.corpus.span import Span
from neuralseq.evaluation.evaluator import Evaluator, ScoringData
from neuralseq.evaluation.metric import SentenceMetric, percent
from neuralseq.evaluation.outcomes import Outcome, OutcomeKind, token_span
from neuralseq.registry import register

Arc = tuple[int, str]
"""A word's syntactic head and relation."""

# By whether the head is correct, and whether the relation is.
_OUTCOME_KINDS = {
    (True, True): OutcomeKind.CORRECT,
    (True, False): OutcomeKind.RELATION,
    (False, True): OutcomeKind.HEAD,
    (False, False): OutcomeKind.HEAD_AND_RELATION,
}


class AttachmentScores(SentenceMetric):
    """The share of words with the right head (UAS), and with the right relation too (LAS).

    Args:
        options: Whether punctuation and the subtypes of relations count.
    """

    headline = "las"

    def __init__(self, options: ScoringConfig) -> None:
        # The words with the right head, with the right arc, and in all; then the right and all sentences.
        super().__init__(5)
        self.options = options

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        words = self._counted_arcs(predicted, gold)
        attached = sum(guess[0] == truth[0] for _, guess, truth in words)
        labelled = sum(guess == truth for _, guess, truth in words)
        counts += (attached, labelled, len(words), labelled == len(words), 1)

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        attached, labelled, words, right, sentences = counts
        return {
            "uas": percent(attached, words),
            "las": percent(labelled, words),
            "sentence_accuracy": percent(right, sentences),
            "tokens": int(words),
            "sentences": int(sentences),
        }

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterator[Outcome]:
        for position, (head, relation), (gold_head, gold_relation) in self._counted_arcs(predicted, gold):
            guess = token_span(predicted, DEPENDENCIES, position, relation)
            kind = _OUTCOME_KINDS[head == gold_head, relation == gold_relation]
            yield Outcome(kind, guess, Span(position, position + 1, gold_relation), (head, gold_head))

    def _counted_arcs(self, predicted: Sentence, gold: Sentence) -> list[tuple[int, Arc, Arc]]:
        """Return the position, the predicted arc and the gold arc of each word that counts."""
        upos = gold.tags.get("upos") or [""] * len(gold)
        words = enumerate(zip(self._arcs(predicted), self._arcs(gold), upos, strict=True))
        return [
            (position, guess, truth)
            for position, (guess, truth, tag) in words
            if self.options.punctuation or not (tag == "PUNCT" or truth[1] == "punct")
        ]

    def _arcs(self, sentence: Sentence) -> list[Arc]:
        """Return each word's arc, without the subtype of its relation unless subtypes count."""
        relations = sentence.relations or ["_"] * len(sentence)
        if not self.options.subtypes:
            relations = [relation.partition(":")[0] for relation in relations]
        return list(zip(sentence.heads or [], relations, strict=True))


@register("dependency")
class DependencyEvaluator(Evaluator):
    """Scores the layer `dependencies` by UAS and LAS."""

    def metrics(self, layer: str, data: ScoringData) -> list[SentenceMetric]:
        return [AttachmentScores(data.options)] if layer == DEPENDENCIES else []
