"""Summaries of the outcomes of a layer: by label, by pair of labels, and the mistakes worth a look."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from heapq import nlargest
from typing import Any

from neuralseq.corpus.sentence import Sentence
from neuralseq.evaluation.metric import precision_recall_f1
from neuralseq.evaluation.report.outcomes import Kind, Outcome


@dataclass(frozen=True, slots=True)
class Confusion:
    """`counts[gold][predicted]` for `labels`, then for all `pooled` other labels, then for no span at all.

    The last two are there only where they are needed.
    """

    labels: list[str]
    pooled: int
    has_none: bool
    counts: list[list[int]]


def label_scores(outcomes: Sequence[Outcome]) -> dict[str, dict[str, Any]]:
    """Precision, recall and F1 of each label, from the commonest in the gold data."""
    gold = Counter(outcome.truth.label for outcome in outcomes if outcome.truth)
    predicted = Counter(outcome.guess.label for outcome in outcomes if outcome.guess)
    correct = Counter(outcome.labels[0] for outcome in outcomes if outcome.kind is Kind.CORRECT)
    labels = sorted(gold | predicted, key=lambda label: (-gold[label], label))
    return {label: precision_recall_f1(correct[label], predicted[label], gold[label]) for label in labels}


def confusion(outcomes: Sequence[Outcome], most_labels: int = 20) -> Confusion:
    """Of too many labels, those that are confused most often keep a row and column of their own."""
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
    places: dict[str | None, int] = {label: place for place, label in enumerate(labels)}
    places[None] = size - 1
    counts = [[0] * size for _ in range(size)]
    for (truth, guess), count in pairs.items():
        counts[places.get(truth, len(labels))][places.get(guess, len(labels))] += count
    return Confusion(labels, pooled, has_none, counts)


def errors_by_kind(outcomes: Sequence[Outcome]) -> Counter[Kind]:
    return Counter(outcome.kind for outcome in outcomes if outcome.kind is not Kind.CORRECT)


def judged_confidences(outcomes: Sequence[Outcome]) -> tuple[list[float], list[bool]]:
    """The confidence of each prediction that has one, and whether it was right: what calibration takes."""
    judged = [(o.confidence, o.bears_out_confidence) for o in outcomes if o.confidence is not None]
    return [confidence for confidence, _ in judged], [is_right for _, is_right in judged]


def confident_mistakes(outcomes: Sequence[Outcome], count: int) -> list[Outcome]:
    wrong = (o for o in outcomes if o.confidence is not None and not o.bears_out_confidence)
    return nlargest(count, wrong, key=lambda outcome: outcome.confidence or 0)


def frequent_mistakes(
    outcomes: Sequence[Outcome], gold: Sequence[Sentence], count: int
) -> list[list[Outcome]]:
    """The largest groups of mistakes of one kind, with the same labels on the same words."""
    groups: defaultdict[object, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.kind is not Kind.CORRECT:
            tokens = gold[outcome.sentence].tokens
            words = (tuple(tokens[span.start : span.end]) for span in (outcome.truth, outcome.guess) if span)
            groups[outcome.kind, outcome.labels, *words].append(outcome)
    return nlargest(count, groups.values(), key=len)
