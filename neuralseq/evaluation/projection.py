"""Bringing two tokenizations of a text onto the same tokens, so that the tasks' own metrics can score them.

Tags and arcs are compared on the aligned words. Spans are compared by the characters that they cover.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from neuralseq.corpus.partial import UNKNOWN, filter_certain_spans, is_partial
from neuralseq.corpus.schemes import OUTSIDE, read_spans
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.evaluation.alignment import Alignment, Tokenization, Word, without_spaces
from neuralseq.evaluation.outcomes import Outcome
from neuralseq.formats.surface import word_offsets

_ELSEWHERE = -1  # A predicted head that is no word of the gold sentence.
_Extents = dict[tuple[int, int], tuple[int, int]]
"""The start and end offset of each word, by the index of its sentence and its position there."""


@dataclass(frozen=True)
class Projection:
    """Gold and predicted sentences that have the same tokens.

    Attributes:
        gold: The gold sentences.
        predicted: The predicted sentences.
        origins: If words were left out, the whole gold sentence of each, and the positions that were kept.
    """

    gold: Sequence[Sentence]
    predicted: Sequence[Sentence]
    origins: Sequence[tuple[Sentence, Sequence[int]]] | None = None

    def in_context(self, outcomes: Sequence[Outcome]) -> tuple[Sequence[Outcome], Sequence[Sentence]]:
        """Return `outcomes` at their positions in the whole gold sentences, and those sentences."""
        if (origins := self.origins) is None:
            return outcomes, self.gold

        def moved(span: Span | None, sentence: int) -> Span | None:
            kept = origins[sentence][1]
            return span and replace(span, start=kept[span.start], end=kept[span.end - 1] + 1)

        placed = [
            replace(o, guess=moved(o.guess, o.sentence), truth=moved(o.truth, o.sentence)) for o in outcomes
        ]
        return placed, [sentence for sentence, _ in origins]


def on_aligned_words(alignment: Alignment, layers: Sequence[str]) -> Projection:
    """Return each gold sentence with only its aligned words, and the predictions of `layers` for them.

    On both sides, a head is still a position in the whole gold sentence.
    """
    gold, predicted = alignment.gold, alignment.predicted
    pairs = [(gold.words[truth], predicted.words[guess]) for guess, truth in alignment.pairs.items()]
    gold_words = {(guess.sentence, guess.position + 1): truth for truth, guess in pairs}

    def head(truth: Word, guess: Word) -> int:
        """Return the predicted head of a word as a position in its gold sentence, counted from 1."""
        number = (predicted.sentences[guess.sentence].heads or [])[guess.position]
        if number == 0:
            return 0
        parent = gold_words.get((guess.sentence, number))
        return parent.position + 1 if parent and parent.sentence == truth.sentence else _ELSEWHERE

    truths, guesses, origins = [], [], []
    for index, group in groupby(pairs, key=lambda pair: pair[0].sentence):
        own, whole = list(group), gold.sentences[index]
        kept = [truth.position for truth, _ in own]
        truth = _gather([(whole, position) for position in kept], whole.layers)
        guess = _gather([(predicted.sentences[word.sentence], word.position) for _, word in own], layers)
        guess.tokens = truth.tokens
        if DEPENDENCIES in layers:
            guess.heads = [head(*pair) for pair in own]
        truths.append(truth)
        guesses.append(guess)
        origins.append((whole, kept))
    return Projection(truths, guesses, origins)


def _gather(words: Sequence[tuple[Sentence, int]], layers: Sequence[str]) -> Sentence:
    """Build a sentence from `words`, which are (sentence, position) pairs, keeping their `layers`."""
    first = words[0][0]
    result = Sentence([s.tokens[n] for s, n in words], source=first.source, predicted=first.predicted)
    for layer in layers:
        if layer in first.tags:
            result.tags[layer] = [s.tags[layer][n] for s, n in words]
        if all(n < len(s.confidences.get(layer, ())) for s, n in words):
            result.confidences[layer] = [s.confidences[layer][n] for s, n in words]
    if DEPENDENCIES in layers:
        result.heads = [s.heads[n] for s, n in words if s.heads]
        result.relations = [s.relations[n] if s.relations else "_" for s, n in words]
    return result


def on_characters(alignment: Alignment, layers: Sequence[str]) -> Projection:
    """Return the spans of `layers` over the pieces into which the two sides together cut the text.

    A sentence ends only where both sides end one. Spans that partial gold tags leave in doubt are left out.
    """
    gold, predicted = alignment.gold, alignment.predicted
    gold_extents, predicted_extents = _extents(gold), _extents(predicted)
    cuts = sorted({0, *(end for side in (gold_extents, predicted_extents) for _, end in side.values())})
    pieces = [gold.text[start:end] for start, end in pairwise(cuts)]
    shared_ends = sorted({*gold.sentence_ends} & {*predicted.sentence_ends})
    ends = [0, *(bisect_left(cuts, end) for end in shared_ends)]  # These count pieces, not characters.
    truths, guesses = [], []
    for start, end in pairwise(ends):
        source = gold.sentences[gold.words[gold.word_at(cuts[start])].sentence].source
        truths.append(Sentence(pieces[start:end], spans={layer: [] for layer in layers}, source=source))
        guesses.append(Sentence(pieces[start:end], spans={layer: [] for layer in layers}, source=source))
    for layer in layers:
        known = [OUTSIDE] * len(pieces)
        for (index, position), (start, end) in gold_extents.items():
            if (tags := gold.sentences[index].tags.get(layer)) and is_partial(tags[position]):
                first, last = bisect_left(cuts, start), bisect_left(cuts, end)
                known[first:last] = [UNKNOWN] * (last - first)
        for side, extents, results in ((gold, gold_extents, truths), (predicted, predicted_extents, guesses)):
            found = defaultdict(set)
            for span, start, end in _located_spans(side, extents, layer):
                first, last = bisect_left(cuts, start), bisect_left(cuts, end)
                index = bisect_right(ends, first) - 1
                found[index].add(replace(span, start=first - ends[index], end=last - ends[index]))
            for index, spans in found.items():
                certain = filter_certain_spans(spans, known[ends[index] : ends[index + 1]])
                results[index].spans[layer] = in_order(certain)
    return Projection(truths, guesses)


def _extents(side: Tokenization) -> _Extents:
    """Return the offsets of each word. Words that do not spell their multiword token each cover all of it."""
    extents: _Extents = {}
    for (start, end), group in groupby(side.words, key=lambda word: (word.start, word.end)):
        words = list(group)
        forms = [without_spaces(word.form) for word in words]
        own = word_offsets(side.text[start:end], forms, start)
        extents.update(zip(((word.sentence, word.position) for word in words), own, strict=True))
    return extents


def _located_spans(side: Tokenization, extents: _Extents, layer: str) -> Iterator[tuple[Span, int, int]]:
    """Yield each span of `layer` with its start and end offset, unless it covers only whitespace."""
    for index, sentence in enumerate(side.sentences):
        for span in sentence.spans[layer] if layer in sentence.spans else read_spans(sentence.tags[layer]):
            if covered := [extents[index, n] for n in range(span.start, span.end) if (index, n) in extents]:
                yield span, covered[0][0], covered[-1][1]
