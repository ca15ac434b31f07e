"""Numbering strings."""

from collections import Counter
from collections.abc import Iterable
from itertools import repeat

UNKNOWN = 0


class Vocabulary:
    """Numbers from 1 for the given entries, and `UNKNOWN` for anything else."""

    def __init__(self, entries: Iterable[str]) -> None:
        self._numbers = {entry: number for number, entry in enumerate(entries, start=1)}

    def __len__(self) -> int:
        return len(self._numbers) + 1

    def __getitem__(self, entry: str) -> int:
        return self._numbers.get(entry, UNKNOWN)

    def encode(self, entries: Iterable[str]) -> list[int]:
        return list(map(self._numbers.get, entries, repeat(UNKNOWN)))


def frequent(entries: Iterable[str], min_count: int = 1) -> dict[str, int]:
    """The entries that occur at least `min_count` times, with their counts, the commonest first."""
    return {entry: count for entry, count in Counter(entries).most_common() if count >= min_count}
