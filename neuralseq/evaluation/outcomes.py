"""What became of each prediction and each gold item, in the same terms for every kind of layer."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from neuralseq.corpus.partial import is_partial, judged_spans
from neuralseq.corpus.sentence import CORRECTION, DEPENDENCIES, LABEL, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.evaluation.attachment import AttachmentScores
from neuralseq.evaluation.brackets import EQUIVALENT, PUNCTUATION, UNCOUNTED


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
    predicted: Sequence[Sentence], gold: Sequence[Sentence], layer: str, **attachment: bool
) -> list[Outcome]:
    """For aligned sentences. They add up to the scores of the layer, with the same `attachment` options."""
    has_spans = any(layer in sentence.spans for side in (predicted, gold) for sentence in side)
    arcs = AttachmentScores(**attachment)

    def pairs(guess: Sentence, truth: Sentence) -> Iterable[_Pair]:
        if layer == DEPENDENCIES:
            return _arcs(guess, truth, arcs)
        if layer == TREE and guess.tree and truth.tree:
            return match(_brackets(guess.tree, truth.tree), _brackets(truth.tree, truth.tree))
        if layer == LABEL and guess.label is not None and truth.label is not None:
            confidence = next(iter(guess.confidences.get(LABEL, ())), None)
            return [_same_place(Span(0, len(truth), guess.label, confidence), truth.label)]
        if layer == CORRECTION and has_spans:
            return match(_corrections(guess), _corrections(truth))
        return match(*judged_spans(guess, truth, layer)) if has_spans else _tags(guess, truth, layer)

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


def _token_spans(sentence: Sentence, layer: str, labels: Iterable[str]) -> Iterator[Span]:
    confidences = sentence.confidences.get(layer, [])
    for position, label in enumerate(labels):
        yield Span(
            position, position + 1, label, confidences[position] if position < len(confidences) else None
        )


def _tags(predicted: Sentence, gold: Sentence, layer: str) -> Iterator[_Pair]:
    for guess, tag in zip(
        _token_spans(predicted, layer, predicted.tags[layer]), gold.tags[layer], strict=True
    ):
        if tag == guess.label or not is_partial(tag):
            yield _same_place(guess, tag)


def _arcs(predicted: Sentence, gold: Sentence, metric: AttachmentScores) -> Iterator[_Pair]:
    guessed, true = metric.arcs(predicted), metric.arcs(gold)
    guesses = _token_spans(predicted, DEPENDENCIES, (relation for _, relation in guessed))
    upos = gold.tags.get("upos") or [""] * len(gold)
    for guess, (head, _), (true_head, relation), tag in zip(guesses, guessed, true, upos, strict=True):
        if metric.punctuation or not (tag == "PUNCT" or relation == "punct"):
            kind = _ARC_KINDS[head == true_head, guess.label == relation]
            yield kind, guess, Span(guess.start, guess.end, relation)


def _brackets(tree: Tree, gold: Tree) -> Iterator[Span]:
    """The phrases that `BracketScores` counts, without the punctuation at their ends."""
    is_word = [tag not in PUNCTUATION for tag in gold.tags]
    for node in tree.without_function_tags().phrases:
        inside = is_word[node.start : node.end]
        if node.label not in UNCOUNTED and any(inside):
            start, end = node.start + inside.index(True), node.end - inside[::-1].index(True)
            yield replace(node, start=start, end=end, label=EQUIVALENT.get(node.label, node.label))
