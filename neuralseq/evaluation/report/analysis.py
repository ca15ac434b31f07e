"""Summaries of the outcomes of one layer: scores by label, a confusion matrix, and notable mistakes."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from heapq import nlargest
from typing import Any

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.evaluation.outcomes import Outcome, OutcomeKind


@dataclass(frozen=True, slots=True)
class Confusion:
    """A confusion matrix.

    Attributes:
        labels: The labels that have a row and a column of their own.
        pooled: The number of other labels. If there are any, they share the next row and column.
        has_none: Whether a last row and column stand for a missing span.
        counts: The counts, indexed as `counts[gold][predicted]`.
    """

    labels: list[str]
    pooled: int
    has_none: bool
    counts: list[list[int]]


def corpus_outcomes(
    metric: SentenceMetric, predicted: Sequence[Sentence], gold: Sequence[Sentence]
) -> list[Outcome]:
    """Return the outcomes that `metric` finds in aligned sentences, each with the index of its sentence."""
    pairs = enumerate(zip(predicted, gold, strict=True))
    return [replace(outcome, sentence=index) for index, pair in pairs for outcome in metric.outcomes(*pair)]


def label_scores(outcomes: Sequence[Outcome]) -> dict[str, dict[str, Any]]:
    """Return the precision, recall and F1 of each label, starting with the most frequent gold label."""
    gold = Counter(outcome.truth.label for outcome in outcomes if outcome.truth)
    predicted = Counter(outcome.guess.label for outcome in outcomes if outcome.guess)
    correct = Counter(outcome.labels[0] for outcome in outcomes if outcome.kind is OutcomeKind.CORRECT)
    labels = sorted(gold | predicted, key=lambda label: (-gold[label], label))
    return {label: precision_recall_f1(correct[label], predicted[label], gold[label]) for label in labels}


def confusion(outcomes: Sequence[Outcome], most_labels: int = 20) -> Confusion:
    """Return the confusion matrix. Only the `most_labels` most confused labels get their own row."""
    pairs = Counter(outcome.labels for outcome in outcomes)
    confused: Counter[str | None] = Counter()
    for (truth, guess), count in pairs.items():
        if truth != guess:
            confused.update({truth: count, guess: count})
    every = list(label_scores(outcomes))
    kept = set(nlargest(most_labels, every, key=confused.__getitem__))
    labels = [label for label in every if label in kept]
    pooled, has_none = len(every) - len(labels), None in confused
    size = len(labels) + bool(pooled) + has_none
    indices: dict[str | None, int] = {label: index for index, label in enumerate(labels)}
    indices[None] = size - 1
    counts = [[0] * size for _ in range(size)]
    for (truth, guess), count in pairs.items():
        counts[indices.get(truth, len(labels))][indices.get(guess, len(labels))] += count
    return Confusion(labels, pooled, has_none, counts)


def errors_by_kind(outcomes: Sequence[Outcome]) -> Counter[OutcomeKind]:
    """Count the errors of each kind."""
    return Counter(outcome.kind for outcome in outcomes if outcome.kind is not OutcomeKind.CORRECT)


def confidences_and_results(outcomes: Sequence[Outcome]) -> tuple[list[float], list[bool]]:
    """Return the confidence of each prediction that has one, and whether it came true."""
    judged = [(o.confidence, o.is_confidence_correct) for o in outcomes if o.confidence is not None]
    return [confidence for confidence, _ in judged], [is_right for _, is_right in judged]


def confident_mistakes(outcomes: Sequence[Outcome], count: int) -> list[Outcome]:
    """Return the `count` wrong predictions with the highest confidence."""
    wrong = (o for o in outcomes if o.confidence is not None and not o.is_confidence_correct)
    return nlargest(count, wrong, key=lambda outcome: outcome.confidence or 0)


def frequent_mistakes(
    outcomes: Sequence[Outcome], gold: Sequence[Sentence], count: int
) -> list[list[Outcome]]:
    """Return the `count` largest groups of mistakes that have the same kind, labels and words."""
    groups: defaultdict[object, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.kind is not OutcomeKind.CORRECT:
            tokens = gold[outcome.sentence].tokens
            words = (tuple(tokens[span.start : span.end]) for span in (outcome.truth, outcome.guess) if span)
            groups[outcome.kind, outcome.labels, *words].append(outcome)
    return nlargest(count, groups.values(), key=len)
