"""Reads pretrained word vectors: GloVe, word2vec (text or binary) and fastText's `.vec` files."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from statistics import mode

import numpy as np

from neuralseq.corpus.limits import Limits, batches
from neuralseq.errors import DataError
from neuralseq.formats.lines import STANDARD_STREAM, read_chunks, read_lines

logger = logging.getLogger(__name__)

_HEADER = re.compile(r"([0-9]{1,18})[ \t]+([1-9][0-9]{0,5})\s*")
_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf(inity)?)", re.IGNORECASE)
# Not `str.split`, which also splits at the no-break spaces that real vocabularies hold.
_SEPARATOR = re.compile(r"[ \t]+")
_FASTTEXT_MAGIC = (793712314).to_bytes(4, "little")
_BLOCK_ROWS = 4096

_Block = tuple[list[str], np.ndarray]


def read_vectors(path: str | Path) -> tuple[list[str], np.ndarray]:
    """Read the file at `path`, and return its words and their float32 vectors `[words, size]`.

    The file may be gzipped. If a word is repeated, its first vector is kept.
    """
    kept: dict[str, None] = {}
    # A bytearray grows in place, where joining the blocks at the end would hold every vector twice.
    values = bytearray()
    repeats = 0
    for words, vectors in _read_blocks(str(path)):
        for word, vector in zip(words, vectors, strict=True):
            if word in kept:
                repeats += 1
            else:
                kept[word] = None
                values += vector.tobytes()
    if not kept:
        raise DataError(f"{path} holds no vectors")
    if repeats:
        logger.warning("%s: kept the first vector of each repeated word and left out %d", path, repeats)
    return list(kept), np.frombuffer(values, dtype=np.float32).reshape(len(kept), -1)


def _read_blocks(path: str) -> Iterator[_Block]:
    """Yield the words and vectors `[words, size]` of a binary or text file, in blocks."""
    # A text file is opened twice, which is not possible with a pipe.
    if path == STANDARD_STREAM or Path(path).is_fifo():
        raise DataError(f"{path} is a pipe; name the file of vectors itself, which may be gzipped")
    chunks = read_chunks(path)
    start = next(chunks, b"")
    if start.startswith(_FASTTEXT_MAGIC):
        raise DataError(f"{path} is a fastText model; name the .vec file that comes with it")
    return _read_binary(start, chunks, path) if _is_binary(start) else _read_text(read_lines(path), path)


def _is_binary(start: bytes) -> bool:
    """Return whether the first bytes of a file are a word2vec header followed by binary data, not digits."""
    header, _, body = start.decode(errors="replace").partition("\n")
    shape = _HEADER.fullmatch(header)
    if not shape or _count_numbers(body.lstrip().partition("\n")[0].rstrip()) >= int(shape[2]):
        return False
    return re.search("[\x00-\x08\ufffd].", body) is not None


def _read_binary(start: bytes, chunks: Iterable[bytes], path: str) -> Iterator[_Block]:
    """Yield blocks of words and vectors from a binary word2vec file, whose first chunk is `start`."""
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
        yield words, vectors
        found, data = found + len(words), data[position:]
        if len(data) > Limits().token + 4 * size:
            raise DataError(f"{path}, vector {found + 1}: the word has no end; the file is damaged")
    if data.strip():
        raise DataError(f"{path}, vector {found + 1}: the file is cut short")
    _check_count(count, found, f"{path}, line 1")


def _read_text(lines: Iterable[str], path: str) -> Iterator[_Block]:
    """Yield blocks of words and vectors from the lines of a text file, whose header line is optional."""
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
        yield _parse_block(block, size, path)
        found += len(block)
    if header:
        _check_count(int(header[1]), found, location)


def _parse_block(block: list[tuple[int, str]], size: int, path: str) -> _Block:
    """Parse (line number, text) rows into their words and their vectors `[rows, size]`."""
    words, numbers = zip(*(_split_row(row, size, path, line) for line, row in block), strict=True)
    if (vectors := _parse_numbers(numbers)) is not None:
        return list(words), vectors
    bad = next(index for index, row in enumerate(numbers) if _parse_numbers([row]) is None)
    value = next(value for value in numbers[bad].split(" ") if _parse_numbers([value]) is None)
    raise DataError(f"{path}, line {block[bad][0]}: {value!r} is not a finite number")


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
