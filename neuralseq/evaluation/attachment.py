"""Attachment scores of dependency trees."""

from typing import Any

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.metric import SentenceMetric, percent


class AttachmentScores(SentenceMetric):
    """The share of words with the right head (UAS), and with the right relation too (LAS).

    The defaults are those of the CoNLL 2018 shared task's scorer.

    Args:
        punctuation: Whether to count words whose gold relation is `punct` or whose gold UPOS is `PUNCT`.
        subtypes: Whether `nmod:poss` differs from `nmod`.
    """

    headline = "las"

    def __init__(self, *, punctuation: bool = True, subtypes: bool = False) -> None:
        super().__init__(5)  # attached, labelled and all words; wholly right and all sentences
        self.punctuation = punctuation
        self.subtypes = subtypes

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        upos = gold.tags.get("upos") or [""] * len(gold)
        pairs = [
            (guess, truth)
            for guess, truth, tag in zip(self.arcs(predicted), self.arcs(gold), upos, strict=True)
            if self.punctuation or not (tag == "PUNCT" or truth[1] == "punct")
        ]
        attached = sum(guess[0] == truth[0] for guess, truth in pairs)
        labelled = sum(guess == truth for guess, truth in pairs)
        counts += (attached, labelled, len(pairs), labelled == len(pairs), 1)

    def arcs(self, sentence: Sentence) -> list[tuple[int, str]]:
        relations = sentence.relations or ["_"] * len(sentence)
        if not self.subtypes:
            relations = [relation.partition(":")[0] for relation in relations]
        return list(zip(sentence.heads or [], relations, strict=True))

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        attached, labelled, words, right, sentences = counts
        return {
            "uas": percent(attached, words),
            "las": percent(labelled, words),
            "sentence_accuracy": percent(right, sentences),
            "tokens": int(words),
            "sentences": int(sentences),
        }
