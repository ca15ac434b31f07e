"""Strings for kernels: many words as one array of code points, and a vocabulary that a kernel can search."""

from collections.abc import Collection

import numpy as np
from numpy import ndarray

from neuralseq.batching import code_points
from neuralseq.hash_table import find_slot
from neuralseq.jit import kernel

END = "\0"
"""The character that follows each word in a joined text. No function of `corpus/words.py` reads across it."""

EMPTY = 1
"""The hash of the empty string. It is not 0, which marks a free slot in a table."""

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HASH, _ID = range(2)


def string_table(entries: Collection[str]) -> ndarray:
    """Return a table in which `find` gives each of the `entries` its number, counted from 1.

    Strings are compared by 64-bit hashes, so the chance that a look-up errs is about 1 in 10 ** 19.
    """
    table = np.zeros((2, 2 << len(entries).bit_length()), np.int64)
    _insert(code_points("".join(entries)), np.fromiter(map(len, entries), np.int64, len(entries)), table)
    return table


@kernel
def word_end(codes: ndarray, start: int) -> int:
    """Return the index of the first `END` in `codes`, from `start` on."""
    while codes[start]:
        start += 1
    return start


@kernel
def extend(value: int, code: int) -> int:
    """Return the hash of a string that has the hash `value`, with one more character."""
    mixed = (np.uint64(value) + np.uint64(code + 1)) * _MULTIPLIER
    return np.int64(mixed ^ (mixed >> np.uint64(32))).item()


@kernel
def find(table: ndarray, value: int, codes: ndarray, start: int, end: int) -> int:
    """Return the number, or else 0, of a string with the hash `value` followed by `codes[start:end]`."""
    for index in range(start, end):
        value = extend(value, codes[index])
    return table[_ID, find_slot(table[_HASH], value)]


@kernel
def _insert(codes: ndarray, lengths: ndarray, table: ndarray) -> None:
    """Add the strings that are concatenated in `codes`, and have these `lengths`, to the empty `table`."""
    start = 0
    for number in range(len(lengths)):
        value = EMPTY
        for index in range(start, start + lengths[number]):
            value = extend(value, codes[index])
        slot = find_slot(table[_HASH], value)
        table[_HASH, slot], table[_ID, slot] = value, number + 1
        start += lengths[number]
