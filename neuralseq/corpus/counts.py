"""Files in which each line is a word, or several, and then a count."""

import re
from collections import Counter
from itertools import islice

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.lines import read_lines
from neuralseq.errors import DataError

_ROW = re.compile(r"\ufeff?[ \t]*(.*?[^ \t,;])[ \t,;]+(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)[ \t]*")
_JUDGED_LINES = 200
_LONGEST_ROW = 500


def is_counts(path: str, encoding: str | None = None, limits: Limits | None = None) -> bool:
    """Whether it starts as a list of words with counts does. Unlike tagged tokens, they do not repeat."""
    lines = [line for line in islice(read_lines(path, encoding, limits), _JUDGED_LINES) if line.strip()]
    words = [row[1] for row in map(_row, lines) if row and ("\t" in row[0] or " " not in row[1])]
    return len(set(words)) >= max(1, 0.9 * (len(lines) - 1))


def read_counts(
    path: str, size: int, encoding: str | None = None, limits: Limits | None = None
) -> Counter[tuple[str, ...]]:
    """The count of each run of `size` words. A first line with no count is a heading."""
    counts: Counter[tuple[str, ...]] = Counter()
    for number, line in enumerate(read_lines(path, encoding, limits), 1):
        row = _row(line)
        if not line.strip() or (row is None and number == 1):
            continue
        words = [] if row is None else [row[1]] if size == 1 else _split(row[1])
        if row is None or len(words) != size:
            expected = "a word" if size == 1 else f"{size} words"
            raise DataError(f"{path}, line {number}: expected {expected} and a count, found {line[:80]!r}")
        counts[tuple(word.strip('"') for word in words)] += float(row[2])  # type: ignore[assignment]
    if not +counts:
        raise DataError(f"{path} holds no counts above 0")
    return +counts


def read_words(path: str, encoding: str | None = None, limits: Limits | None = None) -> list[str]:
    """A list with one on each line, and no counts."""
    return [word for line in read_lines(path, encoding, limits) if (word := line.strip())]


def _row(line: str) -> re.Match[str] | None:
    return _ROW.fullmatch(line) if len(line) <= _LONGEST_ROW else None


def _split(words: str) -> list[str]:
    return re.split("\t+" if "\t" in words else "[ ,;]+", words)
