"""The outcome of each prediction and each gold item, in one form for every task. The report lists them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span


class OutcomeKind(StrEnum):
    """Whether a prediction is correct, and if it is not, what kind of error it is."""

    CORRECT = "correct"
    BOUNDARY = "boundary"
    TYPE = "type"
    BOTH = "both"
    MISSED = "missed"
    SPURIOUS = "spurious"
    HEAD = "head"
    RELATION = "relation"
    HEAD_AND_RELATION = "head and relation"
    SPLIT = "split"
    MERGED = "merged"
    SHIFTED = "shifted"
    EXPANSION = "expansion"


@dataclass(frozen=True, slots=True)
class Outcome:
    """A prediction and the gold item that it is matched with.

    A tag or a dependency arc is a span of one token. A sentence's label is a span of all its tokens.

    Attributes:
        kind: Whether the prediction is correct, or the kind of error.
        guess: The predicted item, or `None` if the gold item was missed.
        truth: The gold item, or `None` if the prediction is spurious.
        heads: For an arc, the predicted and the gold syntactic head, counted from 1.
        sentence: The index of the sentence in the corpus.
    """

    kind: OutcomeKind
    guess: Span | None
    truth: Span | None
    heads: tuple[int, int] | None = None
    sentence: int = 0

    @property
    def confidence(self) -> float | None:
        """The probability that the model gave to the prediction, if it gave one."""
        return self.guess.confidence if self.guess else None

    @property
    def is_confidence_correct(self) -> bool:
        """Whether what `confidence` is about came true. For an arc, that is the head alone."""
        return self.kind in (OutcomeKind.CORRECT, OutcomeKind.RELATION)

    @property
    def labels(self) -> tuple[str | None, str | None]:
        """The gold label and the predicted label."""
        return self.truth.label if self.truth else None, self.guess.label if self.guess else None


def match_spans(guesses: Iterable[Span], truths: Iterable[Span]) -> list[Outcome]:
    """Match predicted spans one to one with gold spans, and return the outcome of every span.

    Equal spans are matched first, then spans with the same extent, then overlapping spans. Among overlapping
    spans, those with the same label come first, and then those that overlap most.
    """
    outcomes: list[Outcome] = []
    unmatched, wrong = Counter(sorted(truths, key=_order)), []
    for guess in sorted(guesses, key=_order):
        if unmatched[guess]:
            unmatched[guess] -= 1
            outcomes.append(Outcome(OutcomeKind.CORRECT, guess, Span(guess.start, guess.end, guess.label)))
        else:
            wrong.append(guess)
    spurious, missed = dict(enumerate(wrong)), dict(enumerate(unmatched.elements()))
    candidates = sorted(
        (share < 1, guess.label != truth.label, -share, i, j)
        for i, guess in spurious.items()
        for j, truth in missed.items()
        if (share := _overlap(guess, truth)) > 0
    )
    for is_shifted, is_mislabelled, _, i, j in candidates:
        if i in spurious and j in missed:
            kind = OutcomeKind.TYPE
            if is_shifted:
                kind = OutcomeKind.BOTH if is_mislabelled else OutcomeKind.BOUNDARY
            outcomes.append(Outcome(kind, spurious.pop(i), missed.pop(j)))
    outcomes += [Outcome(OutcomeKind.SPURIOUS, guess, None) for guess in spurious.values()]
    return outcomes + [Outcome(OutcomeKind.MISSED, None, truth) for truth in missed.values()]


def _order(span: Span) -> tuple[int, int, str]:
    """Return a key that sorts spans from left to right, each before the spans nested in it."""
    return span.start, -span.end, span.label


def _overlap(a: Span, b: Span) -> float:
    """Return the intersection over union of two spans. It is 0 or less if they do not overlap."""
    union = max(a.end, b.end) - min(a.start, b.start)
    return (min(a.end, b.end) - max(a.start, b.start)) / union if union else 0.0


def label_outcome(guess: Span, label: str) -> Outcome:
    """Return the outcome of a prediction whose extent is given, so that only its label can be wrong."""
    kind = OutcomeKind.CORRECT if guess.label == label else OutcomeKind.TYPE
    return Outcome(kind, guess, Span(guess.start, guess.end, label))


def token_span(sentence: Sentence, layer: str, position: int, label: str) -> Span:
    """Return the token at `position` as a span, with `label` and its confidence in `layer`."""
    confidences = sentence.confidences.get(layer, [])
    return Span(position, position + 1, label, confidences[position] if position < len(confidences) else None)


def tag_outcomes(predicted: Sentence, gold: Sentence, layer: str) -> Iterator[Outcome]:
    """Yield the outcome of each token's tag in `layer`, except where the gold tag is unknown."""
    for position, (guess, truth) in enumerate(zip(predicted.tags[layer], gold.tags[layer], strict=True)):
        if guess == truth or not is_partial(truth):
            yield label_outcome(token_span(predicted, layer, position, guess), truth)
