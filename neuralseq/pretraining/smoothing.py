"""Turns word2vec's vectors into a table that also serves rare, unseen and oddly cased words.

The vectors of character n-grams are fitted afterwards, so that the mean of a word's n-grams is close to the
word's vector (Zhao et al., 2018). That takes seconds, where fastText's joint training triples the cost of
every pass.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from neuralseq.formats.fasttext import number_ngrams

_NGRAM_LENGTHS = range(3, 6)
_MOST_NGRAMS = 100_000
_LEAST_USES = 3  # An n-gram of fewer words would only repeat their vectors.
_ITERATIONS = 6
_RIDGE = 0.02
# How many occurrences of a word count as much as its n-grams, and as its most frequent casing.
_NGRAM_PRIOR = 5
_CASING_PRIOR = 10


def smoothed(words: Sequence[str], counts: np.ndarray, vectors: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Return the entries of a file of vectors, and their vectors `[entries, size]`.

    The entries are the words, the most frequent first; then the lower-case forms that the text lacks, through
    which any casing of a word finds the most frequent one; and then the n-grams.

    Args:
        words: The vocabulary.
        counts: [words], how often each word occurs.
        vectors: [words, size], the trained vectors.
    """
    order = np.argsort(-counts, kind="stable")
    words, weights = [words[index] for index in order], counts[order, None].astype(np.float32)
    # The length of a vector shows mainly how frequent its word is.
    vectors = _unit(vectors[order] - vectors.mean(axis=0))
    ngrams, ngram_vectors, predicted = fit_ngrams(words, vectors)
    vectors = _unit(weights * vectors + _NGRAM_PRIOR * predicted)

    usual: dict[str, int] = {}
    casings = [usual.setdefault(word.lower(), row) for row, word in enumerate(words)]
    vectors = _unit(weights * vectors + _CASING_PRIOR * vectors[casings])
    known = set(words)
    missing = {lower: row for lower, row in usual.items() if lower not in known}
    table = np.concatenate([vectors, vectors[list(missing.values())], ngram_vectors])
    return [*words, *missing, *ngrams], table


def fit_ngrams(words: Sequence[str], vectors: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Fit vectors to the frequent n-grams of `words`, by some steps of preconditioned ridge regression.

    Args:
        words: The vocabulary.
        vectors: [words, size], what the mean of each word's n-grams should be.

    Returns:
        The n-grams, their vectors [ngrams, size], and the mean of each word's n-grams [words, size].
    """
    ngrams, rows, columns = number_ngrams(words, _NGRAM_LENGTHS)
    uses = np.bincount(columns)
    kept = np.argsort(-uses, kind="stable")[: min(_MOST_NGRAMS, np.count_nonzero(uses >= _LEAST_USES))]
    occurrences = csr_array((np.ones(len(rows), np.float32), (rows, columns)), (len(words), len(ngrams)))
    occurrences = occurrences[:, kept]
    means = csr_array(occurrences.multiply(1 / np.maximum(occurrences.sum(axis=1), 1)[:, None]))
    transposed = means.T.tocsr()
    # The rows of `means` sum to at most 1, so these steps cannot diverge.
    steps = 1 / (transposed.sum(axis=1) + _RIDGE)[:, None]
    fitted = np.zeros((len(kept), vectors.shape[1]), np.float32)
    for _ in range(_ITERATIONS):
        fitted += steps * (transposed @ (vectors - means @ fitted) - _RIDGE * fitted)
    return [ngrams[index] for index in kept], fitted, means @ fitted


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each row of `vectors`, [words, size], to length 1."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
