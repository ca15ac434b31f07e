"""Accuracy of tags, and precision, recall and F1 of spans such as named entities."""

from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np

from neuralseq.corpus.partial import any_partial, filter_certain_spans, is_partial
from neuralseq.corpus.schemes import BIO, Scheme, read_spans, stack, unstack
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.corpus.span_layers import layer_scheme, scorable_spans
from neuralseq.evaluation.evaluator import Evaluator, ScoringData
from neuralseq.evaluation.metric import SentenceMetric, calibration_error, percent, precision_recall_f1
from neuralseq.evaluation.outcomes import Outcome, match_spans, tag_outcomes
from neuralseq.registry import register

_KNOWN, _UNKNOWN, _SENTENCES = range(3)


class Accuracy(SentenceMetric):
    """The share of correct tags, and of sentences in which every tag is correct.

    Tokens whose gold tag is only partly known are not counted.

    Args:
        layer: The layer of tags.
        vocabulary: The training words. With it, known and out-of-vocabulary words are also counted apart.
        as_spans: Whether to convert both sides to BIO first, so that a different tag scheme is no error.
    """

    headline = "accuracy"

    def __init__(
        self, layer: str, vocabulary: Container[str] | None = None, *, as_spans: bool = False
    ) -> None:
        super().__init__(3, 2)  # Rows: known words, unknown words and sentences. Columns: right and all.
        self.layer = layer
        self.vocabulary = vocabulary
        self.as_spans = as_spans
        self.labels_are_classes = layer != "lemma"

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        if not gold.tokens:
            return
        tokens, guesses, truths = gold.tokens, self._tags(predicted), self._tags(gold)
        right = [a == b for a, b in zip(guesses, truths, strict=True)]
        if any_partial(written := gold.tags[self.layer]):
            counted = [n for n, is_right in enumerate(right) if self._is_counted(written, n, is_right)]
            tokens, right = [tokens[n] for n in counted], [right[n] for n in counted]
        vocabulary = self.vocabulary or ()
        known = [hit for token, hit in zip(tokens, right, strict=True) if token in vocabulary]
        counts += [
            (sum(known), len(known)),
            (sum(right) - sum(known), len(right) - len(known)),
            (all(right), 1) if right else (0, 0),
        ]

    def _is_counted(self, gold_tags: list[str], position: int, is_right: bool) -> bool:
        """Return whether the token at `position` counts, in a sentence with partly known gold tags."""
        if self.as_spans:  # A tag in BIO depends on the one before.
            return not any_partial(gold_tags[max(position - 1, 0) : position + 1])
        return is_right or not is_partial(gold_tags[position])  # A predicted `?` is a tag like any other.

    def _tags(self, sentence: Sentence) -> list[str]:
        """Return the sentence's tags in the form in which they are compared."""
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

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        return tag_outcomes(predicted, gold, self.layer)


def _shares(**counts: np.ndarray) -> dict[str, Any]:
    """Return a percentage for each pair of (right, total) counts, leaving out those whose total is 0."""
    return {name: percent(right, total) for name, (right, total) in counts.items() if total}


class SpanScores(SentenceMetric):
    """Precision, recall and F1 of spans that match exactly, over all labels and for each label.

    The main scores read tags as conlleval does. The scores under `strict` leave out any span whose tags
    are ill-formed in the scheme that is given for its side.

    Args:
        layer: The layer of spans.
        labels: The labels to score one by one. A span with any other label counts only in the total, as when
            a fine-tuned model predicts a label that its new data lacks.
        predicted_scheme: The tag scheme in which to judge the predictions.
        gold_scheme: The tag scheme of the gold sentences.
    """

    headline = "f1"
    scores_spans = True

    def __init__(
        self, layer: str, labels: Iterable[str], *, predicted_scheme: Scheme = BIO, gold_scheme: Scheme = BIO
    ) -> None:
        self.rows = {label: row for row, label in enumerate(sorted(set(labels)))}
        # [lenient or strict, labels and one row for all others, correct or predicted or gold]
        super().__init__(2, len(self.rows) + 1, 3)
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
                    table[self.rows.get(span.label, -1), column] += 1

    def _spans(self, sentence: Sentence, scheme: Scheme) -> tuple[set[Span], set[Span]]:
        """Return the sentence's spans as conlleval reads them, and those well formed in `scheme`."""
        if self.layer not in sentence.tags:
            spans = set(sentence.spans.get(self.layer, ()))
            return spans, spans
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
        """Return the overall F1 without scoring each label, as a bootstrap asks thousands of times."""
        return precision_recall_f1(*counts[0].sum(0).tolist())[self.headline]

    def confidence_scores(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> dict[str, float]:
        """Return the expected calibration error of the spans, if any span has a confidence."""
        confidences, correct = [], []
        for guess, truth in zip(predicted, gold, strict=True):
            guessed, true = scorable_spans(guess, truth, self.layer)
            for span in in_order(guessed):
                if span.confidence is not None:
                    confidences.append(span.confidence)
                    correct.append(span in true)
        if not correct:
            return {}
        return {"calibration_error": round(100 * calibration_error(confidences, correct), 4)}

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        return match_spans(*scorable_spans(predicted, gold, self.layer))


class NestedScores(SentenceMetric):
    """Precision, recall and F1 of the outermost spans of `layer`, and separately of the inner spans."""

    headline = "outer"

    def __init__(self, layer: str) -> None:
        super().__init__(2, 3)  # Rows: outer and inner. Columns: correct, predicted and gold.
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


def inner_spans(spans: Iterable[Span]) -> set[Span]:
    """Return the spans that lie within another. If two cover the same tokens, the later one is inner."""
    inner, reach = set(), 0
    for span in in_order(dict.fromkeys(spans)):
        if span.end <= reach:
            inner.add(span)
        reach = max(reach, span.end)
    return inner


@register("tagging")
class TaggingEvaluator(Evaluator):
    """Scores any layer that no other task claims: by F1 if it has spans, and otherwise by accuracy."""

    is_fallback = True

    def metrics(self, layer: str, data: ScoringData) -> list[SentenceMetric]:
        both = [*data.gold, *data.examples]
        # Either side decides, so that a stray tag on the other is one error and not a change of metric.
        if not any(layer in sentence.spans for sentence in both):
            return [Accuracy(layer, data.vocabulary)]
        spans = (span for s in both for span in (*s.spans.get(layer, ()), *read_spans(s.tags.get(layer, ()))))
        labels, gold_scheme = {span.label for span in spans}, layer_scheme(data.gold, layer) or BIO
        is_tagged = all(layer in sentence.tags for sentence in both if sentence.tokens)
        is_nested = any(inner_spans(sentence.spans.get(layer, ())) for sentence in both)
        return [
            SpanScores(layer, labels, predicted_scheme=data.predicted_scheme, gold_scheme=gold_scheme),
            *([NestedScores(layer)] if is_nested else []),
            *([Accuracy(layer, data.vocabulary, as_spans=True)] if is_tagged else []),
        ]
