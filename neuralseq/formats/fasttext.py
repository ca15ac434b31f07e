"""Reads the vectors of words and of character n-grams from a fastText model (`.bin`), in bounded memory.

The file has a row for each word, and millions of rows (buckets) into which n-grams are hashed. A word's
vector is the mean of its own row and the rows of its n-grams (Bojanowski et al., 2017). Most buckets belong
to rare n-grams, so only the n-grams that the most words share are kept. They are kept by name, and using them
takes no hashing.
"""

import struct
from array import array
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.words import NGRAM_MARK, is_ngram, ngrams_of
from neuralseq.errors import DataError

MAGIC = (793712314).to_bytes(4, "little")
"""The first bytes of a fastText model."""

_NEWEST_VERSION = 12
_END_OF_SENTENCE = "</s>"  # The one word that has no n-grams.
_LONGEST_NGRAM = 32
_LARGEST_SIZE = 1_000_000
_BLOCK_BYTES = 1 << 24


class Header(NamedTuple):
    """The settings of a fastText model that are needed to read its vectors.

    Attributes:
        size: The size of a vector.
        buckets: The number of rows for n-grams.
        lengths: The lengths of the n-grams, in characters. It is empty if the model has none.
        words: The number of words.
        labels: The number of labels of a classifier, which are listed after the words.
    """

    size: int
    buckets: int
    lengths: range
    words: int
    labels: int


def buckets_of(ngrams: Iterable[str], buckets: int) -> np.ndarray:
    """Return the bucket into which fastText hashes each n-gram from `ngrams_of`."""
    from gensim.models.fasttext import ft_hash_bytes  # Slow to import, and seldom needed.

    return np.array(
        [ft_hash_bytes(ngram[len(NGRAM_MARK) :].encode()) % buckets for ngram in ngrams], np.int64
    )


def number_ngrams(words: Iterable[str], lengths: range) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the distinct n-grams of `words`, and for each occurrence the indices of its word and n-gram."""
    numbers: dict[str, int] = {}
    word_indices, ngram_indices = array("q"), array("q")
    for index, word in enumerate(words):
        ngrams = ngrams_of(word, lengths) if word != _END_OF_SENTENCE else []
        word_indices.extend([index] * len(ngrams))
        ngram_indices.extend([numbers.setdefault(ngram, len(numbers)) for ngram in ngrams])
    return list(numbers), np.asarray(word_indices), np.asarray(ngram_indices)


class ModelReader:
    """Reads a fastText model once, from its start.

    Args:
        chunks: The bytes of the file.
        path: The name of the file in messages.

    Attributes:
        header: The model's settings.
    """

    def __init__(self, chunks: Iterable[bytes], path: str) -> None:
        self._chunks, self._path, self._buffer = iter(chunks), path, bytearray()
        self.header = self._read_header()

    def read(self, most: int, wanted: Container[str]) -> tuple[list[str], np.ndarray]:
        """Return some words and then some n-grams, with their vectors `[entries, size]`.

        Args:
            most: The number of entries to keep. Up to half of them are the most frequent words.
            wanted: Words to keep however rare they are.
        """
        lengths = self.header.lengths
        frequent = most // 2 if lengths else most
        rows: dict[str, int] = {}
        for row, word in enumerate(self._read_words()):
            if (row < frequent or word in wanted) and not is_ngram(word):
                rows.setdefault(word, row)
        ngrams, word_indices, ngram_indices = number_ngrams(rows, lengths)
        ngram_rows = self.header.words + buckets_of(ngrams, self.header.buckets)
        room = most - min(frequent, len(rows))
        kept = np.argsort(-np.bincount(ngram_indices), kind="stable")[:room]
        # Entry `entries[i]` is a mean that includes the file's row `sources[i]`.
        entries = np.concatenate([np.arange(len(rows) + len(kept)), word_indices])
        sources = np.concatenate(
            [np.fromiter(rows.values(), int), ngram_rows[kept], ngram_rows[ngram_indices]]
        )
        return [*rows, *(ngrams[index] for index in kept)], self._average_rows(entries, sources)

    def _read_header(self) -> Header:
        """Read and check everything before the first word."""
        version, size, buckets, shortest, longest = self._unpack("<4x2i28x3i12x")
        entries, words, labels, pruned = self._unpack("<3i8xq")
        if version > _NEWEST_VERSION:
            raise DataError(f"{self._path} is a fastText model of the unknown version {version}")
        if pruned >= 0:
            raise self._quantised_error()
        sizes_fit = 0 < size < _LARGEST_SIZE and longest <= _LONGEST_NGRAM and entries == words + labels
        if not sizes_fit or min(buckets, words, labels) < 0:
            raise DataError(f"{self._path}: the header of the fastText model is damaged")
        # Classifiers of version 11 have n-grams in their settings, but were trained without them.
        has_ngrams = buckets > 0 and not (labels and version < _NEWEST_VERSION)
        return Header(size, buckets, range(max(shortest, 1), longest + 1 if has_ngrams else 0), words, labels)

    def _read_words(self) -> Iterator[str]:
        """Yield the words, the most frequent first, and pass over any labels."""
        longest = Limits().token
        for number in range(self.header.words + self.header.labels):
            while (end := self._buffer.find(0, 0, longest)) < 0:
                if len(self._buffer) >= longest:
                    raise DataError(f"{self._path}, word {number + 1}: it has no end; the file is damaged")
                self._fill(len(self._buffer) + 1)
            entry = self._take(end + 10)  # A zero byte, a count and a type follow the word.
            if number < self.header.words:
                yield entry[:end].decode(errors="replace")

    def _average_rows(self, entries: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Stream the matrix, and return for each entry the mean of its source rows, `[entries, size]`."""
        from scipy.sparse import csr_array  # Slow to import, and seldom needed.

        is_quantised, rows, size = self._unpack("<?2q")
        if is_quantised:
            raise self._quantised_error()
        if (rows, size) != (self.header.words + self.header.buckets, self.header.size):
            raise DataError(f"{self._path}: the matrix does not have the shape that the header declares")
        order = sources.argsort(kind="stable")
        entries, sources, counts = entries[order], sources[order], np.bincount(entries)
        means = np.zeros((len(counts), size), np.float32)
        step = _BLOCK_BYTES // (4 * size)
        for start in range(0, rows, step):
            block = np.frombuffer(self._take(4 * size * min(step, rows - start)), "<f4").reshape(-1, size)
            if not (finite := np.isfinite(block).all(axis=1)).all():
                raise DataError(f"{self._path}, vector {start + finite.argmin() + 1}: a value is not finite")
            part = slice(*sources.searchsorted([start, start + step]))
            touched, positions = np.unique(entries[part], return_inverse=True)
            shares = (1 / counts[entries[part]]).astype(np.float32)
            weights = csr_array((shares, (positions, sources[part] - start)), (len(touched), len(block)))
            means[touched] += weights @ block
        return means

    def _quantised_error(self) -> DataError:
        """Return the error for a model whose vectors are compressed."""
        return DataError(f"{self._path} is a quantised fastText model (.ftz); name a .bin or .vec file")

    def _unpack(self, layout: str) -> Sequence[int]:
        """Read the numbers of a `struct` layout."""
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _take(self, count: int) -> bytearray:
        """Read `count` bytes."""
        self._fill(count)
        taken = self._buffer[:count]
        del self._buffer[:count]
        return taken

    def _fill(self, count: int) -> None:
        """Read ahead until the buffer has `count` bytes."""
        while len(self._buffer) < count:
            if not (chunk := next(self._chunks, b"")):
                raise DataError(f"{self._path}: the fastText model is cut short")
            self._buffer += chunk
