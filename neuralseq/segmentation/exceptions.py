"""A user's exceptions: strings that a tokenizer must keep whole, split or expand in a given way."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.lines import read_lines
from neuralseq.segmentation.graphemes import Graphemes, Integers, Shape, SubstringHashes, plain
from neuralseq.segmentation.labels import EXPANSION_SHIFT, INSIDE, MULTIWORD_END, SENTENCE_END, TOKEN_END

_LONGEST = 200  # In characters. An exception must fit into the context that the tagger reads.


def checked_exceptions(given: object) -> dict[str, list[str]]:
    """Return the decoding option `exceptions` as a mapping from each string to its pieces.

    Args:
        given: Such a mapping, a list of strings that are one token each, or the path of a file. A line of the
            file has a string, and then any pieces, separated by tabs.
    """
    if isinstance(given, str | os.PathLike):
        return _read(os.fspath(given))
    if not isinstance(given, Iterable):
        raise ConfigError(f"exceptions: expected a file, a list or a mapping, got {given!r:.80}")
    exceptions: dict[str, list[str]] = {}
    for string, pieces in given.items() if isinstance(given, Mapping) else ((item, [item]) for item in given):
        if not isinstance(pieces, list | tuple) or not all(isinstance(p, str) for p in (string, *pieces)):
            raise ConfigError(f"exceptions: expected strings and lists of strings, got {pieces!r:.80}")
        if problem := _add(exceptions, string, list(pieces)):
            raise ConfigError(f"exceptions: {problem}")
    return exceptions


def _read(path: str) -> dict[str, list[str]]:
    """Return the exceptions in a file, in which blank lines are ignored."""
    exceptions: dict[str, list[str]] = {}
    for number, line in enumerate(read_lines(path), 1):
        string, *pieces = line.rstrip().split("\t")
        if line.strip() and (problem := _add(exceptions, string, pieces or [string])):
            raise DataError(f"{path}, line {number}: {problem}")
    return exceptions


def _add(exceptions: dict[str, list[str]], string: str, pieces: list[str]) -> str | None:
    """Add `string` with its `pieces` to `exceptions`, or else return what is wrong with it."""
    key, pieces = plain(string), [" ".join(piece.split()) for piece in pieces]
    if not (key and pieces and all(pieces)):
        return f"{string!r:.80} is blank, or has a blank piece or none"
    if len(key) > _LONGEST:
        return f"{string!r:.40}... is longer than {_LONGEST} characters"
    if not _joins_up(key, pieces) and len(pieces) == 1:
        return f"{string!r} cannot be replaced by the one word {pieces[0]!r}; put a tab between its pieces"
    if not _joins_up(key, pieces) and " " in key:
        return f"the pieces of {string!r} do not spell it, and a multiword token cannot hold a space"
    if exceptions.setdefault(key, pieces) != pieces:
        return f"{string!r} is given twice, with different pieces"
    return None


def _joins_up(string: str, pieces: list[str]) -> bool:
    """Return whether `pieces` spell `string`, apart from spaces. `string` is a result of `plain`."""
    return plain("".join(pieces)).replace(" ", "") == string.replace(" ", "")


class _Rule(NamedTuple):
    """The labels of an exception's visible graphemes, and whether a sentence may end after it."""

    labels: list[int]
    may_end_sentence: bool


class Exceptions:
    """Overrules a tagger's labels wherever the text has one of the `exceptions`.

    Args:
        exceptions: The result of `checked_exceptions`.

    Attributes:
        expansions: The words of the exceptions that are multiword tokens. A label numbers them from 1.
    """

    def __init__(self, exceptions: Mapping[str, list[str]]) -> None:
        self.expansions: list[list[str]] = []
        self._rules: dict[str, _Rule] = {}
        self._hashes: dict[int, np.ndarray] = {}
        if not exceptions:
            return
        graphemes = Graphemes(list(exceptions))
        starts, ends = graphemes.text_ranges()
        hashes, lengths = SubstringHashes(graphemes.letters).between(starts, ends), ends - starts
        self._hashes = {length: hashes[lengths == length] for length in set(lengths.tolist())}
        for (string, pieces), start, end in zip(exceptions.items(), starts, ends, strict=True):
            visible = start + np.flatnonzero(graphemes.shapes[start:end] > Shape.SPACE)
            if _joins_up(string, pieces):
                cuts = np.cumsum([len(plain(piece).replace(" ", "")) for piece in pieces])
                done = np.cumsum(graphemes.ends[visible] - graphemes.starts[visible])
                labels = np.where(np.isin(done, cuts), TOKEN_END, INSIDE).tolist()
            else:
                self.expansions.append(pieces)
                label = MULTIWORD_END + (len(self.expansions) << EXPANSION_SHIFT)
                labels = [INSIDE] * (len(visible) - 1) + [label]
            is_abbreviation = graphemes.shapes[end - 1] == Shape.STOP and any(map(str.isalnum, pieces[-1]))
            self._rules[string] = _Rule(labels, not is_abbreviation)

    def apply(self, graphemes: Graphemes, labels: Integers) -> None:
        """Write the exceptions into the `labels` of the visible graphemes. The leftmost longest one wins."""
        done = 0
        for start, end in sorted(self._candidates(graphemes), key=lambda match: (match[0], -match[1])):
            rule = self._rules.get(plain(graphemes.text[graphemes.starts[start] : graphemes.ends[end - 1]]))
            if rule is None or start < done:
                continue
            first, stop = graphemes.visible.searchsorted([start, end])
            sentence_bit = labels[stop - 1] & SENTENCE_END if rule.may_end_sentence else 0
            labels[first:stop] = rule.labels
            labels[stop - 1] |= sentence_bit
            if first:
                labels[first - 1] = max(labels[first - 1], TOKEN_END)
            done = end

    def _candidates(self, graphemes: Graphemes) -> Iterator[tuple[int, int]]:
        """Yield the (start, end) items of each possible match: an exception's hash, over whole runs."""
        if not self._hashes:
            return
        substrings = SubstringHashes(graphemes.letters)
        for length, hashes in self._hashes.items():
            starts = np.flatnonzero(graphemes.begins_run[:-length] & graphemes.begins_run[length:])
            # The other method, a table, overflows on 64-bit hashes in NumPy 2.0.
            found = np.isin(substrings.between(starts, starts + length), hashes, kind="sort")
            for start in starts[found].tolist():
                yield start, start + length
