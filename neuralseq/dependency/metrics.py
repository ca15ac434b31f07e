"""Attachment scores of dependency trees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.metric import SentenceMetric, percent

Arc = tuple[int, str]
"""A word's head and relation."""


@dataclass(frozen=True, kw_only=True)
class ArcRules:
    """Which arcs count, and which relations differ. The defaults are those of the CoNLL 2018 shared task.

    Attributes:
        punctuation: Whether to count words whose gold relation is `punct` or whose gold UPOS is `PUNCT`.
        subtypes: Whether `nmod:poss` differs from `nmod`.
    """

    punctuation: bool = True
    subtypes: bool = False

    def judged(self, predicted: Sentence, gold: Sentence) -> list[tuple[int, Arc, Arc]]:
        """The position, predicted arc and gold arc of each word that counts."""
        upos = gold.tags.get("upos") or [""] * len(gold)
        words = enumerate(zip(self._arcs(predicted), self._arcs(gold), upos, strict=True))
        return [
            (position, guess, truth)
            for position, (guess, truth, tag) in words
            if self.punctuation or not (tag == "PUNCT" or truth[1] == "punct")
        ]

    def _arcs(self, sentence: Sentence) -> list[Arc]:
        relations = sentence.relations or ["_"] * len(sentence)
        if not self.subtypes:
            relations = [relation.partition(":")[0] for relation in relations]
        return list(zip(sentence.heads or [], relations, strict=True))


class AttachmentScores(SentenceMetric):
    """The share of words with the right head (UAS), and with the right relation too (LAS)."""

    headline = "las"

    def __init__(self, rules: ArcRules) -> None:
        super().__init__(5)  # attached, labelled and all words; wholly right and all sentences
        self.rules = rules

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        words = self.rules.judged(predicted, gold)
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
