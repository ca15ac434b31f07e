"""Words as arrays of numbers, for the kernels."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

EDGE, OTHER = 0, 1
_MOST_LETTERS = 94  # Tables grow with the cube of this.


class Spellings(NamedTuple):
    characters: np.ndarray  # [characters, 2]: the code point and the letter, of all the words end to end
    edges: np.ndarray  # [words + 1]

    def ranges(self, numbers: np.ndarray) -> np.ndarray:
        """[numbers, 2]"""
        return np.stack([self.edges[numbers], self.edges[numbers + 1]], axis=1)


class Alphabet:
    """Numbers for a language's commonest characters. The rest share `OTHER`."""

    def __init__(self, letters: str) -> None:
        self.letters = letters
        codes = code_points([letters])[0]
        self._numbers = np.full(codes.max(initial=0) + 2, OTHER, np.int32)
        self._numbers[codes] = np.arange(len(letters)) + 2

    @staticmethod
    def of(words: Iterable[str]) -> "Alphabet":
        """With the space, whose loss or gain joins or splits words."""
        counts = Counter("".join(words).replace(" ", ""))
        return Alphabet(" " + "".join(letter for letter, _ in counts.most_common(_MOST_LETTERS - 1)))

    def __len__(self) -> int:
        return len(self.letters) + 2

    def number(self, letter: str) -> int:
        """The empty string is the edge of a word."""
        return int(self._numbers[min(ord(letter), len(self._numbers) - 1)]) if letter else EDGE

    def spell(self, words: Sequence[str]) -> Spellings:
        codes, edges = code_points(words)
        return Spellings(np.stack([codes, self._numbers.take(codes, mode="clip")], axis=1), edges)


def code_points(words: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Those of all the words end to end, and where each word begins and the last one ends."""
    codes = np.frombuffer("".join(words).encode("utf-32-le", "surrogatepass"), np.int32).copy()
    return codes, np.cumsum([0, *map(len, words)])
