"""Ranking likely label errors, from the predictions of models that were not trained on the labels.

Each disagreement between a prediction and the data is a suspect. Two kinds of evidence rank it: the model's
confidence, and how the same words are labelled in the rest of the corpus. A model tends to repeat its own
mistakes on words that the data labels consistently, whereas a slip in the data usually stands alone.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from neuralseq.corpus.sentence import FileSource, Sentence
from neuralseq.corpus.span import Span
from neuralseq.evaluation.outcomes import Outcome, OutcomeKind
from neuralseq.evaluation.report.analysis import corpus_outcomes
from neuralseq.evaluation.scorer import Assessment
from neuralseq.files import write_text
from neuralseq.formats.tables.cells import join_cells
from neuralseq.messages import escape_controls

_SMOOTHING = 0.05  # It is small, because one occurrence elsewhere says much more than none.
_LEAST_PROBABILITY = 1e-6  # Beyond this, confidences in single precision are mostly rounding.
_CONTEXT = 10
_CHANGES = {OutcomeKind.MISSED: "remove", OutcomeKind.SPURIOUS: "add", OutcomeKind.BOTH: "type and boundary"}

_Annotation = tuple[tuple[str, ...], str | None, str | None]
"""Some words, their label (None if they are no span), and for an arc the word that is their head."""


@dataclass(frozen=True, slots=True)
class Suspect:
    """A label of the data that a model disagrees with, or a span that it finds and the data lacks.

    Attributes:
        layer: The name of the layer.
        sentence: The sentence as the data has it.
        outcome: The given item (`truth`) and the suggested one (`guess`).
        confidence: The model's probability of the suggestion, if it gives one.
        given_elsewhere: How many other times the data labels the same words as it does here.
        suggested_elsewhere: How many times the data labels the words of the suggestion as suggested.
    """

    layer: str
    sentence: Sentence
    outcome: Outcome
    confidence: float | None
    given_elsewhere: int
    suggested_elsewhere: int

    @property
    def score(self) -> float:
        """The log-odds of the confidence, plus the log-ratio of the two smoothed counts."""
        confidence = 0.5 if self.confidence is None else self.confidence
        odds = max(confidence, _LEAST_PROBABILITY) / max(1 - confidence, _LEAST_PROBABILITY)
        return math.log(odds * (self.suggested_elsewhere + _SMOOTHING) / (self.given_elsewhere + _SMOOTHING))

    @property
    def span(self) -> Span:
        """The given item, or the suggested one if the data has none."""
        return _extents(self.outcome)[0]

    @property
    def line(self) -> int:
        """The line of the first word of `span`, or of the sentence if its words have no lines."""
        source = self.sentence.source
        assert source is not None
        return source.line_of(self.span.start) if isinstance(source, FileSource) else source.line

    @property
    def change(self) -> str:
        """What the suggestion would change in the data, such as `type`, `head`, `add` or `remove`."""
        return _CHANGES.get(self.outcome.kind, self.outcome.kind.value)


def find_suspects(assessment: Assessment) -> list[Suspect]:
    """Return the suspects of all layers, the likeliest error first.

    Args:
        assessment: Out-of-fold predictions, scored on the gold tokens. Sentences that were not read from any
            source, such as those with synthetic errors, have no suspects.
    """
    suspects = []
    for layer, (metric, sides) in assessment.layers.items():
        outcomes = list(_without_fragments(corpus_outcomes(metric, sides.predicted, sides.gold)))
        counts = Counter(next(_annotations(outcome, sides.gold[outcome.sentence])) for outcome in outcomes)
        for outcome in outcomes:
            gold = sides.gold[outcome.sentence]
            if outcome.kind is not OutcomeKind.CORRECT and gold.source is not None:
                given, suggested = _annotations(outcome, gold)
                confidence = _confidence(outcome, sides.predicted[outcome.sentence], layer)
                elsewhere = counts[given] - 1, counts[suggested] - (suggested == given)
                suspects.append(Suspect(layer, gold, outcome, confidence, *elsewhere))
    return sorted(suspects, key=lambda suspect: -suspect.score)


def _without_fragments(outcomes: Sequence[Outcome]) -> Iterator[Outcome]:
    """Yield the outcomes, except unmatched spans that are only a further piece of a disputed boundary.

    If `Bank of Spain` is predicted as `Bank` and `Spain`, one is matched with it and the other is spurious.
    That is one suspect, and not also a span to add.
    """
    for _, group in groupby(outcomes, key=lambda outcome: outcome.sentence):
        own = list(group)
        disputed = [_extents(o) for o in own if o.kind in (OutcomeKind.BOUNDARY, OutcomeKind.BOTH)]
        for outcome in own:
            if outcome.truth is None or outcome.guess is None:
                span, _ = _extents(outcome)
                others = (suggested if outcome.truth else given for given, suggested in disputed)
                if any(other.start < span.end and span.start < other.end for other in others):
                    continue
            yield outcome


def _extents(outcome: Outcome) -> tuple[Span, Span]:
    """Return the given and the suggested span. If a side has none, the other side's stands in for it."""
    given, suggested = outcome.truth or outcome.guess, outcome.guess or outcome.truth
    assert given is not None
    assert suggested is not None
    return given, suggested


def _annotations(outcome: Outcome, sentence: Sentence) -> Iterator[_Annotation]:
    """Yield the given and then the suggested annotation, in a form that is the same wherever it occurs."""
    for span, label, head in zip(_extents(outcome), outcome.labels, _heads(outcome), strict=True):
        words = tuple(token.casefold() for token in sentence.tokens[span.start : span.end])
        yield words, label, sentence.tokens[head - 1].casefold() if head else None


def _heads(outcome: Outcome) -> tuple[int, int]:
    """Return the given and the suggested head, counted from 1. The root, and what is no arc, have 0."""
    suggested, given = outcome.heads or (0, 0)
    return given, suggested


def _confidence(outcome: Outcome, predicted: Sentence, layer: str) -> float | None:
    """Return the model's probability of its side of a disagreement, or `None` if it gives none.

    Where it predicts no span, that is the lowest confidence of the tags of the given span's words.
    """
    if outcome.guess is None:
        span, _ = _extents(outcome)
        return min(predicted.confidences.get(layer, [])[span.start : span.end], default=None)
    # The confidence of an arc is that of its head, which says nothing about a disputed relation.
    return None if outcome.is_confidence_correct else outcome.confidence


def write_suspects(path: Path, suspects: Sequence[Suspect]) -> None:
    """Write ranked suspects as CSV for a spreadsheet: with a byte order mark, and with formulas escaped."""
    header = (
        *("rank", "file", "line", "token", "layer", "change", "words", "given", "suggested_words"),
        *("suggested", "confidence", "given_elsewhere", "suggested_elsewhere", "context"),
    )
    rows = [header, *((rank, *_cells(suspect)) for rank, suspect in enumerate(suspects, 1))]
    lines = (join_cells((escape_controls(str(cell)) for cell in row), ",") for row in rows)
    write_text(path, "\ufeff" + "".join(lines))


def _cells(suspect: Suspect) -> Iterator[object]:
    """Yield the cells of a suspect's row, after its rank."""
    sentence, outcome, span = suspect.sentence, suspect.outcome, suspect.span
    assert sentence.source is not None
    yield from (sentence.source.name, suspect.line, span.start + 1, suspect.layer, suspect.change)
    for extent, label, head in zip(_extents(outcome), outcome.labels, _heads(outcome), strict=True):
        yield sentence.text_of(extent)
        yield f"{label} of {sentence.tokens[head - 1]} ({head})" if head else label or ""
    yield "" if suspect.confidence is None else f"{suspect.confidence:.4f}"
    yield from (suspect.given_elsewhere, suspect.suggested_elsewhere)
    yield sentence.text_of(Span(max(span.start - _CONTEXT, 0), min(span.end + _CONTEXT, len(sentence)), ""))
