"""What became of each prediction and each gold item, in the same terms for every kind of layer."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from neuralseq.constituency.metrics import counted_phrases
from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, LABEL, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.span_layers import scorable_spans
from neuralseq.dependency.metrics import ArcRules


class Kind(StrEnum):
    CORRECT = "correct"
    BOUNDARY = "boundary"
    TYPE = "type"
    BOTH = "both"
    MISSED = "missed"
    SPURIOUS = "spurious"
    HEAD = "head"
    RELATION = "relation"
    HEAD_AND_RELATION = "head and relation"


@dataclass(frozen=True, slots=True)
class Outcome:
    """A `guess` and the `truth` that it stands for, either of which may be missing.

    A tag or an arc is a span of one token, and a sentence's label one of all its tokens.

    Attributes:
        sentence: Its place in the corpus.
    """

    sentence: int
    kind: Kind
    guess: Span | None
    truth: Span | None

    @property
    def confidence(self) -> float | None:
        return self.guess.confidence if self.guess else None

    @property
    def bears_out_confidence(self) -> bool:
        """The confidence of an arc is that of its head, whatever the relation."""
        return self.kind in (Kind.CORRECT, Kind.RELATION)

    @property
    def labels(self) -> tuple[str | None, str | None]:
        """The gold one and the predicted one."""
        return self.truth.label if self.truth else None, self.guess.label if self.guess else None


_Pair = tuple[Kind, Span | None, Span | None]
_ARC_KINDS = {
    (True, True): Kind.CORRECT,
    (True, False): Kind.RELATION,
    (False, True): Kind.HEAD,
    (False, False): Kind.HEAD_AND_RELATION,
}


def outcomes(
    gold: Sequence[Sentence], predicted: Sequence[Sentence], layer: str, rules: ArcRules
) -> list[Outcome]:
    """For aligned sentences. They add up to the scores of the layer, with the same `rules`."""
    has_spans = any(layer in sentence.spans for side in (predicted, gold) for sentence in side)

    def pairs(guess: Sentence, truth: Sentence) -> Iterable[_Pair]:
        if layer == DEPENDENCIES:
            return _arcs(guess, truth, rules)
        if layer == TREE and guess.tree and truth.tree:
            return match(counted_phrases(guess.tree, truth), counted_phrases(truth.tree, truth))
        if layer == LABEL and guess.label is not None and truth.label is not None:
            confidence = next(iter(guess.confidences.get(LABEL, ())), None)
            return [_same_place(Span(0, len(truth), guess.label, confidence), truth.label)]
        if layer == CORRECTION and has_spans:
            return match(_corrections(guess), _corrections(truth))
        return match(*scorable_spans(guess, truth, layer)) if has_spans else _tags(guess, truth, layer)

    return [
        Outcome(place, *pair)
        for place, (guess, truth) in enumerate(zip(predicted, gold, strict=True))
        for pair in pairs(guess, truth)
    ]


def match(guesses: Iterable[Span], truths: Iterable[Span]) -> list[_Pair]:
    """Pair spans one to one: the equal, then those in the same place, then overlapping ones.

    Of overlapping spans, those with the same label come first, and then those that overlap most.
    """
    pairs: list[_Pair] = []
    unfound, wrong = Counter(sorted(truths, key=_order)), []
    for guess in sorted(guesses, key=_order):
        if unfound[guess]:
            unfound[guess] -= 1
            pairs.append((Kind.CORRECT, guess, Span(guess.start, guess.end, guess.label)))
        else:
            wrong.append(guess)
    spurious, missed = dict(enumerate(wrong)), dict(enumerate(unfound.elements()))
    candidates = sorted(
        (share < 1, guess.label != truth.label, -share, i, j)
        for i, guess in spurious.items()
        for j, truth in missed.items()
        if (share := _overlap(guess, truth)) > 0
    )
    for is_shifted, is_mislabelled, _, i, j in candidates:
        if i in spurious and j in missed:
            kind = Kind.TYPE if not is_shifted else Kind.BOTH if is_mislabelled else Kind.BOUNDARY
            pairs.append((kind, spurious.pop(i), missed.pop(j)))
    pairs += [(Kind.SPURIOUS, guess, None) for guess in spurious.values()]
    return pairs + [(Kind.MISSED, None, truth) for truth in missed.values()]


def _order(span: Span) -> tuple[int, int, str]:
    return span.start, -span.end, span.label


def _overlap(a: Span, b: Span) -> float:
    return (min(a.end, b.end) - max(a.start, b.start)) / (max(a.end, b.end) - min(a.start, b.start))


def _same_place(guess: Span, label: str) -> _Pair:
    return Kind.CORRECT if guess.label == label else Kind.TYPE, guess, Span(guess.start, guess.end, label)


def _corrections(sentence: Sentence) -> Iterator[Span]:
    """Their scores ignore case."""
    return (replace(span, label=span.label.casefold()) for span in sentence.spans.get(CORRECTION, ()))


def _token_span(sentence: Sentence, layer: str, position: int, label: str) -> Span:
    confidences = sentence.confidences.get(layer, [])
    return Span(position, position + 1, label, confidences[position] if position < len(confidences) else None)


def _tags(predicted: Sentence, gold: Sentence, layer: str) -> Iterator[_Pair]:
    for position, (guess, truth) in enumerate(zip(predicted.tags[layer], gold.tags[layer], strict=True)):
        if guess == truth or not is_partial(truth):
            yield _same_place(_token_span(predicted, layer, position, guess), truth)


def _arcs(predicted: Sentence, gold: Sentence, rules: ArcRules) -> Iterator[_Pair]:
    for position, (head, relation), (true_head, true_relation) in rules.judged(predicted, gold):
        guess = _token_span(predicted, DEPENDENCIES, position, relation)
        truth = Span(position, position + 1, true_relation)
        yield _ARC_KINDS[head == true_head, relation == true_relation], guess, truth
