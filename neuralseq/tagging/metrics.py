"""Accuracy of tags, and precision, recall and F1 of spans."""

from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np

from neuralseq.corpus.partial import any_partial, filter_certain_spans, is_partial
from neuralseq.corpus.schemes import BIO, Scheme, read_spans, stack, unstack
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.corpus.span_layers import scorable_spans
from neuralseq.evaluation.metric import SentenceMetric, calibration_error, percent, precision_recall_f1

_KNOWN, _UNKNOWN, _SENTENCES = range(3)


class Accuracy(SentenceMetric):
    """The share of right tags and of wholly right sentences.

    With the training `vocabulary`, known and unknown words are also counted apart. With `as_spans`, both
    sides are put in BIO first, so that a difference of scheme is no error. Partial gold tags are not counted,
    and a share of nothing is left out.
    """

    headline = "accuracy"

    def __init__(
        self, layer: str, vocabulary: Container[str] | None = None, *, as_spans: bool = False
    ) -> None:
        super().__init__(3, 2)  # known words, unknown words and sentences; right and all
        self.layer = layer
        self.vocabulary = vocabulary
        self.as_spans = as_spans

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        if not gold.tokens:
            return
        tokens, guesses, truths = gold.tokens, self._tags(predicted), self._tags(gold)
        right = [a == b for a, b in zip(guesses, truths, strict=True)]
        if any_partial(written := gold.tags[self.layer]):
            judged = [n for n, is_right in enumerate(right) if self._is_judged(written, n, is_right)]
            tokens, right = [tokens[n] for n in judged], [right[n] for n in judged]
        vocabulary = self.vocabulary or ()
        known = [hit for token, hit in zip(tokens, right, strict=True) if token in vocabulary]
        counts += [
            (sum(known), len(known)),
            (sum(right) - sum(known), len(right) - len(known)),
            (all(right), 1) if right else (0, 0),
        ]

    def _is_judged(self, gold_tags: list[str], position: int, is_right: bool) -> bool:
        if self.as_spans:  # A tag in BIO depends on the one before.
            return not any_partial(gold_tags[max(position - 1, 0) : position + 1])
        return is_right or not is_partial(gold_tags[position])  # A predicted `?` is a tag like any other.

    def _tags(self, sentence: Sentence) -> list[str]:
        tags = sentence.tags[self.layer]
        if not self.as_spans:
            return tags
        # Level by level, as the spans of layered columns may cross.
        return stack([BIO.write(read_spans(level), len(tags)) for level in unstack(tags)])

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        words = counts[_KNOWN] + counts[_UNKNOWN]
        scores = _shares(accuracy=words, sentence_accuracy=counts[_SENTENCES])
        scores |= {"tokens": int(words[1]), "sentences": int(counts[_SENTENCES, 1])}
        if self.vocabulary is not None:
            scores |= _shares(known_accuracy=counts[_KNOWN], unknown_accuracy=counts[_UNKNOWN])
            scores["unknown_tokens"] = int(counts[_UNKNOWN, 1])
        return scores


def _shares(**counts: np.ndarray) -> dict[str, Any]:
    return {name: percent(right, total) for name, (right, total) in counts.items() if total}


class SpanScores(SentenceMetric):
    """Exact matches of boundaries and label, over all `labels` and for each.

    The main scores read tags as conlleval does. Those under `strict` leave out any span whose tags break
    the scheme of its own side.
    """

    headline = "f1"

    def __init__(
        self, layer: str, labels: Iterable[str], *, predicted_scheme: Scheme = BIO, gold_scheme: Scheme = BIO
    ) -> None:
        self.rows = {label: row for row, label in enumerate(sorted(set(labels)))}
        super().__init__(2, len(self.rows), 3)  # lenient and strict; labels; correct, predicted and gold
        self.layer = layer
        self.predicted_scheme = predicted_scheme
        self.gold_scheme = gold_scheme

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        guesses, truths = self._spans(predicted, self.predicted_scheme), self._spans(gold, self.gold_scheme)
        for table, guessed, true in zip(counts, guesses, truths, strict=True):
            guessed, true = (
                filter_certain_spans(spans, gold.tags.get(self.layer, ())) for spans in (guessed, true)
            )
            for column, spans in enumerate((guessed & true, guessed, true)):
                for span in spans:
                    table[self.rows[span.label], column] += 1

    def _spans(self, sentence: Sentence, scheme: Scheme) -> tuple[set[Span], set[Span]]:
        if self.layer not in sentence.tags:
            return set(sentence.spans.get(self.layer, ())), set(sentence.spans.get(self.layer, ()))
        tags = sentence.tags[self.layer]
        return set(read_spans(tags)), set(scheme.read_strictly(tags))

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        lenient, strict = (
            {
                **precision_recall_f1(*table.sum(0)),
                "labels": {
                    label: precision_recall_f1(*table[row])
                    for label, row in self.rows.items()
                    if table[row].any()
                },
            }
            for table in counts
        )
        return {**lenient, "strict": strict}

    def headline_score(self, counts: np.ndarray) -> float:
        """Without going through every label, as a bootstrap asks thousands of times."""
        return precision_recall_f1(*counts[0].sum(0).tolist())[self.headline]


class NestedScores(SentenceMetric):
    """The outermost spans, and those inside others, each against the gold ones of the same kind."""

    headline = "outer"

    def __init__(self, layer: str) -> None:
        super().__init__(2, 3)  # outer and inner; correct, predicted and gold
        self.layer = layer

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        guessed, true = scorable_spans(predicted, gold, self.layer)
        guessed_inner, true_inner = (
            spans & inner_spans(side.spans.get(self.layer) or read_spans(side.tags.get(self.layer, ())))
            for spans, side in ((guessed, predicted), (true, gold))
        )
        kinds = ((guessed - guessed_inner, true - true_inner), (guessed_inner, true_inner))
        counts += [(len(ours & theirs), len(ours), len(theirs)) for ours, theirs in kinds]

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        return {"outer": precision_recall_f1(*counts[0]), "inner": precision_recall_f1(*counts[1])}


def span_calibration(predicted: Sequence[Sentence], gold: Sequence[Sentence], layer: str) -> dict[str, float]:
    """The figure `calibration_error`, if any span has a confidence."""
    confidences, correct = [], []
    for guess, truth in zip(predicted, gold, strict=True):
        guessed, true = scorable_spans(guess, truth, layer)
        for span in in_order(guessed):
            if span.confidence is not None:
                confidences.append(span.confidence)
                correct.append(span in true)
    return {"calibration_error": round(100 * calibration_error(confidences, correct), 4)} if correct else {}


def inner_spans(spans: Iterable[Span]) -> set[Span]:
    """Those that lie within another. Of two over the same tokens, the later does."""
    inner, reach = set(), 0
    for span in in_order(dict.fromkeys(spans)):
        if span.end <= reach:
            inner.add(span)
        reach = max(reach, span.end)
    return inner
