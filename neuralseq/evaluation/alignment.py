"""Bringing systems' sentences and the gold ones onto the same tokens, and checking that they are."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, zip_longest

from neuralseq.corpus.corrections import with_error_tags
from neuralseq.corpus.formats.base import DEFAULT_LAYER
from neuralseq.corpus.segmentation import as_characters
from neuralseq.corpus.sentence import CORRECTION, WORDS, Sentence
from neuralseq.errors import DataError
from neuralseq.evaluation.choice import marks_errors, tags_of

Corpus = list[Sentence]


def comparable(
    gold: Sequence[Sentence], systems: Sequence[Sequence[Sentence]], layers: Sequence[str] | None
) -> tuple[Corpus, list[Corpus]]:
    """The sentences that are not empty. Segmenters, correctors and detectors may have tokens of their own."""
    sides = [[sentence for sentence in side if sentence.tokens] for side in (gold, *systems)]
    if len(set(map(len, sides))) > 1:
        return sides[0], sides[1:]
    if _are_segmentations(sides, layers):
        sides = [list(map(_as_letters, side)) for side in sides]
    elif sides[0] and all(CORRECTION in sentence.spans for sentence in sides[0]):
        sides = list(map(list, zip(*map(_on_common_tokens, zip(*sides, strict=True)), strict=True)))
        if all(marks_errors(side, DEFAULT_LAYER) for side in sides[1:]) and not tags_of(gold, DEFAULT_LAYER):
            sides[0] = [with_error_tags(sentence, DEFAULT_LAYER) for sentence in sides[0]]
    return sides[0], sides[1:]


def require_layer(sentences: Iterable[Sentence], layer: str, purpose: str) -> None:
    for sentence in sentences:
        if sentence.tokens:
            sentence.require(layer, purpose)


def check_alignment(predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> None:
    for guess, truth in zip(predicted, gold, strict=False):
        for position, (a, b) in enumerate(zip_longest(guess.tokens, truth.tokens), start=1):
            if a != b:
                found, expected = ("missing" if token is None else repr(token) for token in (a, b))
                raise DataError(
                    f"{guess.place}: token {position} is {found}, but {expected} in {truth.place}"
                )
    if not gold:
        raise DataError("there are no gold sentences to score against")
    if len(predicted) != len(gold):
        raise DataError(f"there are {len(predicted)} predicted sentences, but {len(gold)} gold ones")


def _are_segmentations(sides: Sequence[Corpus], layers: Sequence[str] | None) -> bool:
    """Whether `words` are asked for, or the systems give nothing else and differ from gold in them."""
    if any(WORDS in sentence.layers for sentence in sides[0]):
        return False
    if layers:
        return list(layers) == [WORDS]
    is_bare = all(
        set(sentence.tags.get(layer, ())) == {"_"}
        for side in sides[1:]
        for sentence in side
        for layer in sentence.layers
    )
    return is_bare and any(
        a.tokens != b.tokens for side in sides[1:] for a, b in zip(side, sides[0], strict=True)
    )


def _as_letters(sentence: Sentence) -> Sentence:
    """Its characters and words, less the blanks, which a segmenter's output need not have kept."""
    characters = as_characters(sentence)
    places = [0, *accumulate(token != " " for token in characters.tokens)]
    words = [replace(s, start=places[s.start], end=places[s.end]) for s in characters.spans[WORDS]]
    letters = [token for token in characters.tokens if token != " "]
    return Sentence(letters, spans={WORDS: words}, source=sentence.source)


def _on_common_tokens(versions: Sequence[Sentence]) -> Sequence[Sentence]:
    """Versions of one text, each cut wherever any is, as `don't` is if one has `do` and `n't`."""
    if (
        all(s.tokens == versions[0].tokens for s in versions)
        or len({"".join(s.tokens) for s in versions}) > 1
    ):
        return versions
    edges = sorted({0}.union(*(accumulate(map(len, sentence.tokens)) for sentence in versions)))
    return [_cut(sentence, edges) for sentence in versions]


def _cut(sentence: Sentence, edges: Sequence[int]) -> Sentence:
    """`edges` count the characters of the tokens. A piece has the tags of the token that it was in."""
    text = "".join(sentence.tokens)
    places = [bisect_left(edges, edge) for edge in accumulate(map(len, sentence.tokens), initial=0)]
    owners = [n for n, (first, stop) in enumerate(pairwise(places)) for _ in range(first, stop)]
    return Sentence(
        [text[start:end] for start, end in pairwise(edges)],
        tags={layer: [tags[n] for n in owners] for layer, tags in sentence.tags.items()},
        spans={
            layer: [replace(span, start=places[span.start], end=places[span.end]) for span in spans]
            for layer, spans in sentence.spans.items()
        },
        confidences={layer: [values[n] for n in owners] for layer, values in sentence.confidences.items()},
        source=sentence.source,
    )
