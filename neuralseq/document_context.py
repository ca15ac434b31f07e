"""Document context: the other mentions of a phrase in a document vote on its label.

A tagger first labels each sentence alone. It then labels again the sentences that have votes, with the votes
added to its scores. This is the two-stage approach of Krishnan and Manning (2006), but one tagger serves both
stages. So it is trained as usual, and only two weights for each label are fitted, on held-out documents.

A *mention* is a predicted outermost span, or a token outside all spans. Its words are compared without case.
It gets one kind of vote from the spans with the same words, and another from the longer spans that contain
its words, as `Ada Lovelace` contains `Lovelace`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.partial import any_partial
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span, covered, levels

Weights = Mapping[str, Mapping[str, Sequence[float]]]
"""For each layer of spans and each of its labels, the weights of the two kinds of vote."""
Annotate = Callable[[Sequence[Sentence]], None]

_KINDS = _SAME, _LONGER = range(2)
_PASSAGE_TOKENS = 10_000  # A longer document is cut into passages, so that memory stays bounded.
_LONGEST_PART = 4  # The most words in a part of a span for which the span votes.
_SHARPNESS = 4  # A span votes with its confidence to this power, so a doubtful span hardly counts.
_ABSTENTIONS = 0.5  # Added to the total of the votes, so that one vote counts less than several that agree.
# The L2 penalties on the mean weight of a kind of vote, and on each label's difference from that mean.
_MEAN_PENALTY, _LABEL_PENALTY = 0.2, 0.5
_EPSILON = 1e-6


@dataclass
class LabelScores:
    """What a decoder adds to the scores of one sentence in one layer of spans.

    Attributes:
        labels: The labels of the spans.
        scores: [time, labels], the score for being in a span of each label.
        marginals: [time, labels], the probability of being in such a span. The decoder writes it.
    """

    labels: Sequence[str]
    scores: np.ndarray
    marginals: np.ndarray | None = None


class _Mention(NamedTuple):
    """The tokens from `start` to `end` of sentence `row`, and their shares of `votes` [kinds, labels]."""

    row: int
    start: int
    end: int
    votes: np.ndarray


def passages(sentences: Iterable[Sentence]) -> Iterator[list[Sentence]]:
    """Yield the runs of sentences that are one another's context: documents, or parts of long ones."""
    passage: list[Sentence] = []
    size = 0
    for sentence in sentences:
        if passage and (size >= _PASSAGE_TOKENS or not _share_a_document(passage[-1], sentence)):
            yield passage
            passage, size = [], 0
        passage.append(sentence)
        size += len(sentence) + 1
    if passage:
        yield passage


def has_documents(sentences: Iterable[Sentence]) -> bool:
    """Return whether any of the `sentences` has another as its context."""
    return any(len(passage) > 1 for passage in passages(sentences))


def _share_a_document(before: Sentence, after: Sentence) -> bool:
    """Return whether two neighbours name the same document, or else were split from one raw text."""
    if before.document is not None or after.document is not None:
        return before.document == after.document
    return bool(before.text and after.text and after.text_start >= before.text_start + len(before.text))


def revise(sentences: Sequence[Sentence], weights: Weights, annotate: Annotate) -> None:
    """Annotate again those of the predicted `sentences` that get votes from their documents.

    Args:
        sentences: Whole passages in their order, with the first stage's predictions. They are written to.
        weights: The result of `fit_weights`.
        annotate: The tagger's `annotate`.
    """
    scores: dict[int, dict[str, LabelScores]] = defaultdict(dict)
    for layer, by_label in weights.items():
        labels, matrix = list(by_label), np.array(list(by_label.values())).T
        for row, start, end, votes in _mentions(sentences, layer, labels):
            if layer not in scores[row]:
                scores[row][layer] = _no_scores(sentences[row], labels)
            # The tokens share the score, so that the odds of a mention change equally whatever its length.
            scores[row][layer].scores[start:end] = (matrix * votes).sum(axis=0) / (end - start)
    with _given(sentences, scores) as voted:
        annotate(voted)


def fit_weights(
    gold: Sequence[Sentence],
    sentences: Sequence[Sentence],
    layers: Mapping[str, Sequence[str]],
    annotate: Annotate,
) -> Weights:
    """Return the weights under which the votes best predict the labels of held-out documents.

    Args:
        gold: The held-out sentences, in their order.
        sentences: The same sentences, prepared for prediction. They are written to.
        layers: The labels of each layer of spans.
        annotate: The tagger's `annotate`.
    """
    scores = {
        row: {layer: _no_scores(sentence, labels) for layer, labels in layers.items()}
        for row, sentence in enumerate(sentences)
    }
    with _given(sentences, scores):
        annotate(sentences)
    weights = {}
    for layer, labels in layers.items():
        numbers = {label: number for number, label in enumerate(labels)}
        votes, probabilities, answers = [], [], []
        for row, start, end, shares in _mentions(sentences, layer, labels):
            marginals = scores[row][layer].marginals
            if marginals is None or any_partial(gold[row].tags.get(layer, [])[start:end]):
                continue
            found = (s.label for s in gold[row].spans.get(layer, ()) if s.start < end and start < s.end)
            votes.append(shares)
            probabilities.append(marginals[start:end].mean(axis=0))
            answers.append(numbers.get(next(found, ""), len(labels)))
        fitted = _logistic_regression(
            np.reshape(votes, (-1, len(_KINDS), len(labels))),
            np.reshape(probabilities, (-1, len(labels))),
            np.array(answers, int),
        )
        weights[layer] = dict(zip(labels, fitted.T.round(2).tolist(), strict=True))
    return weights


def _logistic_regression(votes: np.ndarray, probabilities: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """Return the weights [kinds, labels] with which the votes best correct the first stage's log-odds.

    Args:
        votes: [mentions, kinds, labels], the shares of the votes.
        probabilities: [mentions, labels], the first stage's probabilities. What is left is that of no label.
        answers: [mentions], the index of each gold label, which is `labels` for no label.
    """
    from scipy.optimize import minimize  # Imported late, as prediction does not need SciPy.
    from scipy.special import log_softmax

    prior = np.log(np.column_stack([probabilities, 1 - probabilities.sum(axis=1)]).clip(_EPSILON))
    is_answer = np.eye(prior.shape[1])[answers]

    def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(votes.shape[1:])
        mean = weights.mean(axis=1, keepdims=True)
        posterior = log_softmax(prior + np.pad((weights * votes).sum(axis=1), ((0, 0), (0, 1))), axis=1)
        penalty = _LABEL_PENALTY * (weights - mean) + _MEAN_PENALTY * mean / votes.shape[-1]
        gradient = ((np.exp(posterior) - is_answer)[:, None, :-1] * votes).sum(axis=0) + 2 * penalty
        return (weights * penalty).sum() - (posterior * is_answer).sum(), gradient.ravel()

    start = np.zeros(votes.shape[1:])
    return minimize(loss_and_gradient, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(start.shape)


def _mentions(sentences: Sequence[Sentence], layer: str, labels: Sequence[str]) -> Iterator[_Mention]:
    """Yield the mentions in the predicted `sentences` for which another span of their passage votes."""
    numbers, first_row = {label: number for number, label in enumerate(labels)}, 0

    def vote_of(span: Span) -> float:
        return (1.0 if span.confidence is None else span.confidence) ** _SHARPNESS

    for passage in passages(sentences):
        words = [tuple(token.casefold() for token in sentence.tokens) for sentence in passage]
        spans = [_outermost(sentence, layer) for sentence in passage]
        voters: dict[tuple[str, ...], list[tuple[int, Span]]] = defaultdict(list)
        for row, row_spans in zip(words, spans, strict=True):
            for span in row_spans:
                for kind, phrase in _phrases(row[span.start : span.end]):
                    voters[phrase].append((kind, span))
        totals = {phrase: np.zeros((len(_KINDS), len(labels))) for phrase in voters}
        for phrase, total in totals.items():
            for kind, span in voters[phrase]:
                total[kind, numbers[span.label]] += vote_of(span)

        for index, (row, row_spans) in enumerate(zip(words, spans, strict=True)):
            inside = covered(row_spans)
            outside = (n for n, word in enumerate(row) if (word,) in totals and n not in inside)
            mentions: list[tuple[int, int, Span | None]] = [(n, n + 1, None) for n in outside]
            mentions += [(s.start, s.end, s) for s in row_spans if len(voters[row[s.start : s.end]]) > 1]
            for start, end, own in mentions:
                votes = totals[row[start:end]].copy()
                if own is not None:
                    votes[_SAME, numbers[own.label]] -= vote_of(own)
                shares = votes / (votes.sum(axis=1, keepdims=True) + _ABSTENTIONS)
                yield _Mention(first_row + index, start, end, shares)
        first_row += len(passage)


def _phrases(words: tuple[str, ...]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield each phrase for which a span of these `words` votes, after the kind of the vote."""
    yield _SAME, words
    for size in range(1, min(len(words) - 1, _LONGEST_PART) + 1):
        yield from ((_LONGER, words[start : start + size]) for start in range(len(words) - size + 1))


def _outermost(sentence: Sentence, layer: str) -> Sequence[Span]:
    """Return the spans of a layer that are inside no other span."""
    return next(iter(levels(sentence.spans.get(layer, ()))), ())


def _no_scores(sentence: Sentence, labels: Sequence[str]) -> LabelScores:
    """Return scores of zero for each token of `sentence` and each label."""
    return LabelScores(labels, np.zeros((len(sentence), len(labels)), np.float32))


@contextmanager
def _given(
    sentences: Sequence[Sentence], scores: Mapping[int, dict[str, LabelScores]]
) -> Iterator[list[Sentence]]:
    """Attach `scores` to the sentences at their indices for the time of the block, and yield those."""
    for row, by_layer in scores.items():
        sentences[row]._label_scores = by_layer
    try:
        yield [sentences[row] for row in scores]
    finally:
        for row in scores:
            sentences[row]._label_scores = None
