"""A hash table of what is left of words when up to two characters are deleted.

A list of words is its code points end to end, and `edges`, where each begins and the last one ends.
"""

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel

# Words within two edits still share a remainder when both are cut to this length.
_PREFIX = 7
_MOST_REMAINDERS = 1 + _PREFIX * (_PREFIX + 1) // 2


@kernel
def _hash_remainders(word: ndarray, mask: int, out: ndarray) -> int:
    """Write a bucket for each way to delete up to two characters, and return how many there are."""
    size, count = min(len(word), _PREFIX), 0
    for first in range(size + 1):
        for second in range(min(first + 1, size), size + 1):
            value = 0
            for i in range(size):
                if i != first and i != second:
                    value = (value + word[i] + 1) * 0x2545F491 & 0xFFFFFFFF
                    value ^= value >> 15
            out[count] = value & mask
            count += 1
    return count


@kernel
def build(codes: ndarray, edges: ndarray, buckets: int) -> tuple[ndarray, ndarray]:
    """Where each of a power of two of `buckets` begins, and the numbers of the words in them."""
    starts, hashes = np.zeros(buckets + 2, np.int64), np.empty(_MOST_REMAINDERS, np.int64)
    for word in range(len(edges) - 1):
        for n in range(_hash_remainders(codes[edges[word] : edges[word + 1]], buckets - 1, hashes)):
            starts[hashes[n] + 2] += 1
    starts = np.cumsum(starts)
    members = np.empty(starts[-1], np.int32)
    for word in range(len(edges) - 1):
        for n in range(_hash_remainders(codes[edges[word] : edges[word + 1]], buckets - 1, hashes)):
            members[starts[hashes[n] + 1]] = word
            starts[hashes[n] + 1] += 1
    return starts[:-1], members


@kernel
def outlines(codes: ndarray, edges: ndarray) -> ndarray:
    """[words, 3]: a bit for each character in a word, one for each that it has twice, and its length."""
    result = np.zeros((len(edges) - 1, 3), np.int64)
    for word in range(len(result)):
        for code in codes[edges[word] : edges[word + 1]]:
            bit = 1 << (code % 61)
            result[word, 1] |= result[word, 0] & bit
            result[word, 0] |= bit
        result[word, 2] = edges[word + 1] - edges[word]
    return result


@kernel
def _count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits, count = bits & (bits - 1), count + 1
    return count


@kernel
def _fewest_edits(ours: ndarray, one: int, theirs: ndarray, other: int) -> int:
    """A lower bound from two `outlines`, as an edit takes away at most one character and adds at most one."""
    lost = gained = 0
    for n in range(2):
        lost += _count_bits(ours[one, n] & ~theirs[other, n])
        gained += _count_bits(theirs[other, n] & ~ours[one, n])
    longer = ours[one, 2] - theirs[other, 2]
    return max(lost + max(-longer, 0), gained + max(longer, 0))


@kernel
def fewest_edits(ours: ndarray, ones: ndarray, theirs: ndarray, others: ndarray) -> ndarray:
    return np.array([_fewest_edits(ours, ones[n], theirs, others[n]) for n in range(len(ones))])


@kernel
def look_up(
    starts: ndarray, members: ndarray, known: ndarray, codes: ndarray, edges: ndarray
) -> tuple[ndarray, ndarray]:
    """Pairs of a query and a word that share a bucket, each once. `known` is the words' `outlines`."""
    hashes, seen_by = np.empty(_MOST_REMAINDERS, np.int64), np.full(len(known), -1, np.int32)
    asked = outlines(codes, edges)
    queries, words = [0][:0], [0][:0]
    for query in range(len(edges) - 1):
        typed = codes[edges[query] : edges[query + 1]]
        for n in range(_hash_remainders(typed, len(starts) - 2, hashes)):
            for word in members[starts[hashes[n]] : starts[hashes[n] + 1]]:
                if seen_by[word] != query and _fewest_edits(known, word, asked, query) <= 2:
                    seen_by[word] = query
                    queries.append(query)
                    words.append(word)
    return np.array(queries), np.array(words)
