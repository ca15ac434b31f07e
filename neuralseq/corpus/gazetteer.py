"""Finding the entries of a gazetteer (a list of known names) in a sentence, however it is tokenised."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from neuralseq.corpus.words import normal_form

_CLITIC = re.compile(r"\w'\w")  # The start of a token such as "n't", which is cut from inside a word.


class Match(NamedTuple):
    """An occurrence of a gazetteer's `entry` at the tokens from `start` to `end` (exclusive).

    Attributes:
        has_capitals: Whether every capital of the entry is also a capital in the text.
    """

    start: int
    end: int
    entry: str
    has_capitals: bool


class Gazetteer:
    """A set of words and phrases, indexed for matching.

    An entry matches a run of whole tokens that has the same characters in `normal_form`, apart from case and
    spaces. It therefore needs no tokenizer: `AT&T` matches `AT & T`, and Chinese may be split into words or
    characters. A space counts only between digits or cased letters, so that `Togo` does not match `to go`.

    The index is a sorted list, so a token costs O(log entries), and no table of prefixes is built.

    Args:
        entries: The words and phrases, as they are written in ordinary text.

    Example:
        >>> list(Gazetteer(["York", "New York", "St. Louis"]).matches("new york or St . Louis".split()))
        ... # doctest: +NORMALIZE_WHITESPACE
        [Match(start=0, end=2, entry='New York', has_capitals=False),
         Match(start=3, end=6, entry='St. Louis', has_capitals=True)]
    """

    def __init__(self, entries: Iterable[str]) -> None:
        self._entries = sorted(entries, key=_key)
        self._keys = list(map(_key, self._entries))

    def matches(self, tokens: Sequence[str], *, need_capitals: bool = False) -> Iterator[Match]:
        """Yield the longest matches from left to right. They do not overlap.

        Args:
            tokens: The tokens of a sentence. A token may itself hold several words.
            need_capitals: Whether to leave out the matches that lack a capital of their entry.
        """
        keys, start = list(map(_key, tokens)), 0
        while start < len(tokens):
            for end, entries in reversed(self._candidates(keys, start)):
                match = _best_match(entries, tokens, start, end)
                if match and (match.has_capitals or not need_capitals):
                    yield match
                    start = end
                    break
            else:
                start += 1

    def _candidates(self, keys: Sequence[str], start: int) -> list[tuple[int, list[str]]]:
        """Return each `end` at which `keys[start:end]` join into a known key, with that key's entries."""
        found, joined, first, known = [], "", 0, self._keys
        for end in range(start, len(keys) if keys[start] else start):
            joined += keys[end]
            first = last = bisect_left(known, joined, first)
            if first == len(known) or not known[first].startswith(joined):
                break
            while last < len(known) and known[last] == joined:
                last += 1
            if last > first and keys[end]:
                found.append((end + 1, self._entries[first:last]))
        return found


def _key(text: str) -> str:
    """Return `text` in normal form, without case and whitespace. Turkish `İ` and `ı` count as `i`."""
    text = "".join(text.split())
    if text.isascii():
        return text.lower()
    return normal_form(text).replace("İ", "i").replace("ı", "i").casefold()


def _best_match(entries: Sequence[str], tokens: Sequence[str], start: int, end: int) -> Match | None:
    """Match `tokens[start:end]` with one of the `entries` that have the same key, or else return None.

    Of the entries whose word breaks fit, the one that shares the most capitals with the tokens is chosen.
    """
    words = normal_form(" ".join(tokens[start:end])).split()
    text, best, most = "".join(words), None, -2
    for entry in entries:
        own = normal_form(entry).split()
        # Text that is split into characters does not show where its spaces were.
        if own == words or len(text) == len(words) > 1 or _word_breaks(own) == _word_breaks(words):
            capitals = [n for n, character in enumerate("".join(own)) if character.isupper()]
            has_capitals = not any(text[n : n + 1].islower() for n in capitals)
            if (shared := len(capitals) if has_capitals else -1) > most:
                best, most = Match(start, end, entry, has_capitals), shared
    return best


def _word_breaks(words: Sequence[str]) -> list[int]:
    """Return the offsets in the key of `words` at which a space separates digits or cased letters."""
    offsets = accumulate(len(_key(word)) for word in words)
    return [
        offset
        for offset, (left, right) in zip(offsets, pairwise(words), strict=False)
        if _needs_space(left[-1]) and _needs_space(right[0]) and not _CLITIC.match(right)
    ]


def _needs_space(character: str) -> bool:
    """Return whether `character` is a digit or a cased letter."""
    return character.isdigit() or character.islower() or character.isupper()
