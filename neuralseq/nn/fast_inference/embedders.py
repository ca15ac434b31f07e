"""The usual embedders as kernels, which do in one call the work on strings that Python does word by word.

Each function in `FAST_EMBEDDERS` takes an embedder, and returns a function from `Words` to their vectors
[words, size]. The reference implementation is the embedder's own `encode` and `forward`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray

from neuralseq.batching import code_points
from neuralseq.corpus.words import JOINERS, affix_marks, compose, fold, ngrams_of, shape_classes
from neuralseq.jit import kernel
from neuralseq.nn.embedders.affixes import AffixEmbedder
from neuralseq.nn.embedders.characters import WORD_END, WORD_START, CharCNN
from neuralseq.nn.embedders.vectors import VectorEmbedder, find_row
from neuralseq.nn.embedders.words import WordEmbedder
from neuralseq.nn.fast_inference.strings import EMPTY, END, extend, find, string_table, word_end


class Words(NamedTuple):
    """Some words as a list, as one text with `END` after each, and as that text folded."""

    listed: list[str]
    text: str
    folded: str

    @staticmethod
    def of(words: list[str]) -> "Words | None":
        """Return the forms of `words`, or None if one of them contains `END`."""
        text = END.join(words) + END
        return Words(words, text, fold(text)) if text.count(END) == len(words) else None


Embed = Callable[[Words], ndarray]


def _words(embedder: WordEmbedder) -> Embed:
    """Return the function that looks up each word's embedding."""
    table, weights = string_table(embedder.vocabulary.entries), embedder.embedding.weight.numpy(force=True)

    def embed(words: Words) -> ndarray:
        ids = np.empty(len(words.listed), np.int64)
        _find_words(table, code_points(words.folded), ids)
        return weights.take(ids, axis=0)

    return embed


def _affixes(embedder: AffixEmbedder) -> Embed:
    """Return the function that sums the embeddings of each word's affixes."""
    table, weights = string_table(embedder.vocabulary.entries), embedder.embedding.weight.numpy(force=True)
    marks = code_points(END.join(affix_marks(embedder.longest)) + END)

    def embed(words: Words) -> ndarray:
        texts = shape_classes(words.text), words.folded, JOINERS.sub(END, words.folded)
        classes, folded, pieces = map(code_points, texts)
        vectors = np.zeros((len(words.listed), weights.shape[1]), np.float32)
        _sum_affixes(table, weights, marks, embedder.longest, classes, folded, pieces, vectors)
        return vectors

    return embed


def _characters(embedder: CharCNN) -> Embed:
    """Return the function that runs the character CNN, with each character's responses precomputed."""
    filters = embedder.filters.weight.unflatten(1, (embedder.width, -1))
    responses = torch.einsum("cd,fwd->wcf", embedder.embedding.weight, filters).contiguous()
    responses[0] += embedder.filters.bias
    before, after = embedder.vocabulary.encode([WORD_START, WORD_END])
    weights = responses.numpy(force=True), embedder.code_point_ids, before, after

    def embed(words: Words) -> ndarray:
        pooled = np.empty((len(words.listed), embedder.output_size), np.float32)
        _pool_windows(*weights, code_points(compose(words.text)), pooled)
        return np.tanh(pooled, out=pooled)

    return embed


def _vectors(embedder: VectorEmbedder) -> Embed:
    """Return the function that looks up each word's pretrained vector, or averages those of its n-grams."""
    table, vocabulary, lengths = embedder.table.numpy(), embedder.vocabulary, embedder.ngram_lengths

    def embed(words: Words) -> ndarray:
        exact = zip(words.listed, vocabulary.encode(words.listed), strict=True)
        rows = [row or find_row(word, vocabulary) for word, row in exact]
        vectors = table.take(rows, axis=0).astype(np.float32)
        for n in [n for n, row in enumerate(rows) if not row] if lengths else ():
            if bag := list(filter(None, vocabulary.encode(ngrams_of(compose(words.listed[n]), lengths)))):
                vectors[n] = np.add.reduce(table.take(bag, axis=0), dtype=np.float32) / len(bag)
        return vectors

    return embed


FAST_EMBEDDERS: dict[type, Callable[[Any], Embed]] = {
    WordEmbedder: _words,
    AffixEmbedder: _affixes,
    CharCNN: _characters,
    VectorEmbedder: _vectors,
}


@kernel
def _find_words(table: ndarray, codes: ndarray, ids: ndarray) -> None:
    """Write the number in `table` of each word of the text `codes` to `ids`."""
    start = 0
    for word in range(len(ids)):
        end = word_end(codes, start)
        ids[word], start = find(table, EMPTY, codes, start, end), end + 1


@kernel
def _sum_affixes(
    table: ndarray,
    weights: ndarray,
    marks: ndarray,
    longest: int,
    classes: ndarray,
    folded: ndarray,
    pieces: ndarray,
    out: ndarray,
) -> None:
    """Add the embeddings of each word's affixes, as `affixes_of` lists them, to its row of `out`.

    Args:
        table: The known affixes, from `string_table`.
        weights: [affixes, size], their embeddings.
        marks: A text of the mark of each kind of affix.
        longest: The length of the longest prefix and suffix.
        classes: A text of the words' `shape_classes`.
        folded: A text of the folded words.
        pieces: That text, with `END` in place of each character that joins two pieces.
        out: [words, size].
    """
    start = at = 0
    for word in range(len(out)):
        end, mark = word_end(folded, start), 0
        for kind in range(3 + 2 * longest):
            value, first, last = EMPTY, start, end
            while marks[mark]:
                value, mark = extend(value, marks[mark]), mark + 1
            if kind == 0:
                while classes[at]:
                    if classes[at] != classes[at + 1]:
                        value = extend(value, classes[at])
                    at += 1
                last = first
            elif kind == 1:
                last = word_end(pieces, start)
            elif kind == 2:
                first = end
                while first > start and pieces[first - 1]:
                    first -= 1
            elif kind < 3 + longest:
                last = min(start + kind - 2, end)
            else:
                first = max(end - (kind - 2 - longest), start)
            row, mark = find(table, value, folded, first, last), mark + 1
            for unit in range(out.shape[1]):
                out[word, unit] += weights[row, unit]
        start, at = end + 1, at + 1


@kernel
def _pool_windows(
    responses: ndarray, ids: ndarray, before: int, after: int, codes: ndarray, out: ndarray
) -> None:
    """Write each filter's largest response to a window of each word to `out` [words, filters].

    Args:
        responses: [width, ids, filters], what a character adds at each place in a window.
        ids: The id of each code point. The last serves all higher code points.
        before: The id of the marker before a word.
        after: The id of the marker after a word, which also pads a word that is shorter than a window.
        codes: A text of the words.
        out: [words, filters].
    """
    width, _, filters = responses.shape
    window, start = np.empty(filters, np.float32), 0
    out.fill(-np.inf)
    for word in range(len(out)):
        end = word_end(codes, start)
        for first in range(start - 1, max(end + 2 - width, start)):
            window.fill(0)
            for at in range(first, first + width):
                character = before if at < start else ids[min(codes[at], len(ids) - 1)] if at < end else after
                for f in range(filters):
                    window[f] += responses[at - first, character, f]
            for f in range(filters):
                out[word, f] = window[f] if window[f] > out[word, f] else out[word, f]
        start = end + 1
