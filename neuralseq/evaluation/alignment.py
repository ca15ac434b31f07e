"""Bringing systems' sentences and the gold ones onto the same tokens, and checking that they are."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, chain, pairwise, zip_longest

from neuralseq.corpus.corrections import with_error_tags
from neuralseq.corpus.partial import certain_spans
from neuralseq.corpus.sentence import CORRECTION, DEFAULT_LAYER, WORDS, Sentence, checked_sentences
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import DataError
from neuralseq.evaluation.choice import marks_errors, tags_of
from neuralseq.segmentation.characters import as_characters

Corpus = list[Sentence]


def comparable(
    layers: Sequence[str], gold: Iterable[Sentence], **systems: Iterable[Sentence]
) -> list[Corpus]:
    """The gold sentences and then each system's, without the empty ones, and on the same tokens.

    Segmenters, correctors and detectors may have tokens of their own. Any other difference is refused.
    """
    named = {"gold": gold, **systems}
    sides = [list(filter(None, checked_sentences(side, name))) for name, side in named.items()]
    if len(set(map(len, sides))) == 1:
        sides = _on_same_tokens(sides, layers)
    for system in sides[1:]:
        _check_alignment(sides[0], system)
    return [_with_spans(sides[0], sides[1:]), *sides[1:]]


def _on_same_tokens(sides: list[Corpus], layers: Sequence[str]) -> list[Corpus]:
    if _are_segmentations(sides, layers):
        return [list(map(_as_letters, side)) for side in sides]
    if not sides[0] or not all(CORRECTION in sentence.spans for sentence in sides[0]):
        return sides
    rows = [_on_common_tokens(versions) for versions in zip(*sides, strict=True)]
    gold, *systems = map(list, zip(*rows, strict=True))
    if all(marks_errors(system, DEFAULT_LAYER) for system in systems) and not tags_of(gold, DEFAULT_LAYER):
        gold = [with_error_tags(sentence, DEFAULT_LAYER) for sentence in gold]
    return [gold, *systems]


def _with_spans(gold: Corpus, systems: Sequence[Corpus]) -> Corpus:
    """Sentences from `stream`, or made by hand, have only tags, and must score as those from `read` do.

    Whether a layer that a model predicted has spans was settled in its training.
    """
    settled = {
        layer for sentence in chain(gold, *systems) for layer in (*sentence.spans, *sentence.predicted)
    }
    for layer in {layer for sentence in gold for layer in sentence.tags} - settled:
        if layer_scheme(gold, layer):
            gold = [
                replace(s, spans={**s.spans, layer: certain_spans(s.tags[layer])}) if layer in s.tags else s
                for s in gold
            ]
    return gold


def _check_alignment(gold: Corpus, predicted: Corpus) -> None:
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


def _are_segmentations(sides: Sequence[Corpus], layers: Sequence[str]) -> bool:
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
    is_one_text = len({"".join(sentence.tokens) for sentence in versions}) == 1
    if not is_one_text or all(sentence.tokens == versions[0].tokens for sentence in versions):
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
