"""Reads pretrained word vectors: GloVe, word2vec (text or binary) and fastText (`.vec` or `.bin`)."""

import logging
import re
import sys
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from statistics import mode

import numpy as np

from neuralseq.corpus.limits import Limits, batches
from neuralseq.corpus.words import is_ngram
from neuralseq.errors import DataError
from neuralseq.formats import fasttext
from neuralseq.formats.lines import STANDARD_STREAM, read_chunks, read_lines

logger = logging.getLogger(__name__)

_HEADER = re.compile(r"([0-9]{1,18})[ \t]+([1-9][0-9]{0,5})\s*")
_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf(inity)?)", re.IGNORECASE)
# Not `str.split`, which also splits at the no-break spaces that real vocabularies hold.
_SEPARATOR = re.compile(r"[ \t]+")
_BLOCK_ROWS = 4096
_WORD_BYTES = 16  # About what a word's own text takes in a saved model.


def read_vectors(
    path: str | Path, *, megabytes: float | None = None, wanted: Container[str] = ()
) -> tuple[list[str], np.ndarray]:
    """Read a file of vectors, and return its words and their float32 vectors `[words, size]`.

    The file is streamed, so the memory needed depends only on what is kept. If a word is repeated, its first
    vector is kept. The words of a fastText model are followed by its n-grams, as `ngrams_of` writes them.

    Args:
        path: The file, which may be gzipped.
        megabytes: Keep only as many of the first words, which are the most frequent, as take this much space
            in half precision. None keeps them all.
        wanted: Words to keep besides those, wherever they are in the file.
    """
    path = str(path)
    # A text file is opened twice, which is not possible with a pipe.
    if path == STANDARD_STREAM or Path(path).is_fifo():
        raise DataError(f"{path} is a pipe; name the file of vectors itself, which may be gzipped")
    selection, chunks = _Selection(megabytes, wanted), read_chunks(path)
    start = next(chunks, b"")
    if start.startswith(fasttext.MAGIC):
        reader = fasttext.ModelReader(chain([start], chunks), path)
        words, vectors = reader.read(selection.room(reader.header.size), wanted)
        selection.left_out = reader.header.words - sum(not is_ngram(word) for word in words)
    else:
        if _is_binary(start):
            blocks = _read_binary(start, chunks, path, selection)
        else:
            blocks = _read_text(read_lines(path), path, selection)
        # A bytearray grows in place, where joining the blocks at the end would hold every vector twice.
        values = bytearray()
        for block in blocks:
            values += block.tobytes()
        words = list(selection.words)
        vectors = np.frombuffer(values, dtype=np.float32).reshape(len(words), -1 if words else 0)
    if not words:
        raise DataError(f"{path} holds no vectors")
    if selection.repeats:
        message = "%s: kept the first vector of each repeated word and left out %d"
        logger.warning(message, path, selection.repeats)
    if selection.left_out:
        message = "%s: left out %s rare words to fit in %g MB (+vector_embedder.megabytes=N changes this)"
        logger.info(message, path, f"{selection.left_out:,}", megabytes)
    return words, vectors


class _Selection:
    """Decides which words to keep, as they are read. The arguments are those of `read_vectors`.

    Attributes:
        words: The words that have been kept, in order.
        repeats: The number of rows that repeated one of them.
        left_out: The number of rows for which there was no room.
    """

    def __init__(self, megabytes: float | None, wanted: Container[str]) -> None:
        self._megabytes, self._wanted = megabytes, wanted
        self.words: dict[str, None] = {}
        self.repeats = self.left_out = 0

    def room(self, size: int) -> int:
        """Return how many vectors of this size fit, which is at least one word and one n-gram."""
        if self._megabytes is None:
            return sys.maxsize
        return max(2, int(min(self._megabytes * 1e6 / (2 * size + _WORD_BYTES), sys.maxsize)))

    def take(self, words: Iterable[str], size: int) -> list[int]:
        """Return the indices of those of the next `words` to keep, given the `size` of their vectors."""
        taken, room = [], self.room(size)
        for index, word in enumerate(words):
            if word in self.words:
                self.repeats += 1
            elif len(self.words) < room or word in self._wanted:
                self.words[word] = None
                taken.append(index)
            else:
                self.left_out += 1
        return taken


def _is_binary(start: bytes) -> bool:
    """Return whether the first bytes of a file are a word2vec header followed by binary data, not digits."""
    header, _, body = start.decode(errors="replace").partition("\n")
    shape = _HEADER.fullmatch(header)
    if not shape or _count_numbers(body.lstrip().partition("\n")[0].rstrip()) >= int(shape[2]):
        return False
    return re.search("[\x00-\x08\ufffd].", body) is not None


def _read_binary(
    start: bytes, chunks: Iterable[bytes], path: str, selection: _Selection
) -> Iterator[np.ndarray]:
    """Yield blocks of the selected vectors of a binary word2vec file, whose first chunk is `start`."""
    header, _, body = start.partition(b"\n")
    count, size = map(int, header.split())
    # word2vec ends each row with a newline; gensim does not.
    row = re.compile(rb"\n?([^ ]*) (.{%d})" % (4 * size), re.DOTALL)
    found, data = 0, b""
    for chunk in chain([body], chunks):
        data += chunk
        words, values, position = [], bytearray(), 0
        while match := row.match(data, position):
            # word2vec cuts long words at a byte count, which may fall inside a character.
            words.append(match[1].decode(errors="replace"))
            values += match[2]
            position = match.end()
        vectors = np.frombuffer(values, dtype="<f4").reshape(-1, size).astype(np.float32)
        if not (finite := np.isfinite(vectors).all(axis=1)).all():
            bad = int(finite.argmin())
            raise DataError(
                f"{path}, vector {found + bad + 1}: {words[bad]!r} has a value that is not finite"
            )
        yield vectors[selection.take(words, size)]
        found, data = found + len(words), data[position:]
        if len(data) > Limits().token + 4 * size:
            raise DataError(f"{path}, vector {found + 1}: the word has no end; the file is damaged")
    if data.strip():
        raise DataError(f"{path}, vector {found + 1}: the file is cut short")
    _check_count(count, found, f"{path}, line 1")


def _read_text(lines: Iterable[str], path: str, selection: _Selection) -> Iterator[np.ndarray]:
    """Yield blocks of the selected vectors of a text file, whose header line is optional.

    Every row's length is checked, but only the numbers of the selected rows are parsed, as that is slow.
    """
    rows = ((number, row) for number, line in enumerate(lines, 1) if (row := line.rstrip(" \t")))
    first = next(batches(rows, 100, lambda row: len(row[1])), [])
    if not first:
        return
    location = f"{path}, line {first[0][0]}"
    if header := _HEADER.fullmatch(first[0][1]):
        size = int(header[2])
        del first[0]
    else:
        # The most common size is used, so that a damaged first row is reported and not the rows after it.
        size = mode(_count_numbers(row) for _, row in first)
    if not size:
        raise DataError(f"{location}: expected a word and then numbers, found {first[0][1][:60]!r}")
    found, remaining = 0, chain(first, rows)
    for block in batches(remaining, _BLOCK_ROWS, lambda row: len(row[1])):
        words, numbers = zip(*(_split_row(row, size, path, line) for line, row in block), strict=True)
        if taken := selection.take(words, size):
            yield _parse_block([numbers[n] for n in taken], [block[n][0] for n in taken], path)
        found += len(block)
    if header:
        _check_count(int(header[1]), found, location)


def _parse_block(numbers: list[str], lines: list[int], path: str) -> np.ndarray:
    """Parse rows of `numbers`, which were read at the given `lines`, as vectors `[rows, size]`."""
    if (vectors := _parse_numbers(numbers)) is not None:
        return vectors
    bad = next(index for index, row in enumerate(numbers) if _parse_numbers([row]) is None)
    value = next(value for value in numbers[bad].split(" ") if _parse_numbers([value]) is None)
    raise DataError(f"{path}, line {lines[bad]}: {value!r} is not a finite number")


def _split_row(row: str, size: int, path: str, line: int) -> tuple[str, str]:
    """Split a row into its word and a string of `size` numbers with single spaces between them."""
    word, _, numbers = row.partition(" ")
    if word and numbers and numbers.count(" ") == size - 1 and "\t" not in row and "  " not in row:
        return word, numbers
    fields = _fields(row)
    parts = [part for part in fields[:-size] if part]
    # A word may hold spaces, but a number after one cannot be told from a row that is too long.
    if len(fields) <= size or any(map(_NUMBER.fullmatch, parts[1:])):
        raise DataError(
            f"{path}, line {line}: expected a word and {size} numbers, found {_count_numbers(row)}"
        )
    return " ".join(parts) or " ", " ".join(fields[-size:])


def _fields(row: str) -> list[str]:
    """Split a row at spaces and tabs, except that everything before the first tab is one field."""
    word, tab, rest = row.partition("\t")
    return [word.strip(" "), *_SEPARATOR.split(rest.lstrip(" \t"))] if tab else _SEPARATOR.split(row)


def _parse_numbers(rows: Sequence[str]) -> np.ndarray | None:
    """Parse rows of space-separated numbers as `[rows, size]`. Return None unless all are finite numbers."""
    try:
        vectors = np.loadtxt(rows, dtype=np.float32, delimiter=" ", comments=None, ndmin=2)
    except ValueError:
        return None
    return vectors if np.isfinite(vectors).all() else None


def _count_numbers(row: str) -> int:
    """Count the fields of a row, after the first, that are numbers."""
    return sum(1 for field in _fields(row)[1:] if _NUMBER.fullmatch(field))


def _check_count(declared: int, found: int, location: str) -> None:
    """Raise a `DataError` if the number of vectors found is not the number that the header declares."""
    if found != declared:
        raise DataError(f"{location}: the header declares {declared} vectors, but the file holds {found}")
