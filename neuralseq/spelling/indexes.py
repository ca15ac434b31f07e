"""Indexes that find the words of a lexicon which are spelt or sound like a typed word, the query.

Their kernels are at the end of this module.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, product

import numpy as np
from numpy import ndarray
from rapidfuzz.distance import OSA, DamerauLevenshtein
from rapidfuzz.process import cpdist

from neuralseq.jit import kernel
from neuralseq.spelling.soundex import CONSONANTS, consonant_classes, soundex
from neuralseq.spelling.tokens import packed

Matches = tuple[ndarray, ndarray]
"""Two arrays of shape `[matches]`: the index of each match's query, and the id of its word."""

_BUCKETS_PER_WORD = 16
_MAX_WORDS_PER_SOUNDEX = 64
_MAX_SOUNDEX_EDITS = 4  # A word that certainly needs more edits than this is almost never the best candidate.
_MAX_WORDS_PER_SKELETON = 32
# Only a prefix of each word is indexed. If two words are within two edits, their prefixes share a delete too.
_PREFIX_LENGTH = 7
_MAX_DELETES = 1 + _PREFIX_LENGTH * (_PREFIX_LENGTH + 1) // 2


class EditIndex:
    """Finds the words within two edits of a query, by SymSpell's symmetric deletes (Garbe 2012).

    A delete of a word is what remains when up to two of its characters are deleted. Two words within two
    edits always share a delete, so a hash table of the lexicon's deletes finds them all.

    Args:
        words: The lexicon.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._words = np.array(words, dtype=object)
        codes, offsets = packed(words)
        self._signatures = _signatures(codes, offsets)
        self._table = _build_table(codes, offsets, 1 << (_BUCKETS_PER_WORD * len(words)).bit_length())

    def find(self, queries: Sequence[str]) -> Matches:
        """Return every pair of a query and a word whose Damerau-Levenshtein distance is at most 2."""
        codes, offsets = packed(queries)
        signatures = _signatures(codes, offsets)
        rows, ids = _look_up(*self._table, self._signatures, codes, offsets, signatures)
        typed, words = np.array(queries, dtype=object)[rows], self._words[ids]
        distances = cpdist(typed.tolist(), words.tolist(), scorer=OSA.distance, score_cutoff=3)
        # The optimal string alignment (OSA) distance is faster to compute. It is too high only where one
        # character is inserted or deleted inside a transposed pair, so such matches are measured again.
        unsure = np.flatnonzero((distances == 3) & (self._signatures[ids, 2] != signatures[rows, 2]))
        unsure = unsure[_edit_bounds(self._signatures, ids[unsure], signatures, rows[unsure]) == 1]
        distances[unsure] = list(map(DamerauLevenshtein.distance, typed[unsure], words[unsure]))
        return rows[distances <= 2], ids[distances <= 2]


class SoundexIndex:
    """Finds the words that have the same Soundex code as a query.

    Args:
        words: The lexicon, with the most frequent word first. Only the first words of each code are kept.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._signatures = _signatures(*packed(words))
        self._groups = _groups(soundex(words), _MAX_WORDS_PER_SOUNDEX)

    def find(self, queries: Sequence[str]) -> Matches:
        """Return the pairs of a query and a word that sound alike, unless their spellings are far apart."""
        rows, ids = matches_of(self._groups.get(code, ()) for code in soundex(queries))
        edits = _edit_bounds(self._signatures, ids, _signatures(*packed(queries)), rows)
        return rows[edits <= _MAX_SOUNDEX_EDITS], ids[edits <= _MAX_SOUNDEX_EDITS]


class SkeletonIndex:
    """Finds the words whose skeleton, the classes of their consonants, is within one edit of a query's.

    Args:
        words: The lexicon, with the most frequent word first. Only the first words of each skeleton are kept.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._groups = _groups(consonant_classes(words), _MAX_WORDS_PER_SKELETON)

    def find(self, queries: Sequence[str]) -> Matches:
        """Return the pairs of a query and a word that sound roughly alike."""
        return matches_of(map(self._words_near, consonant_classes(queries)))

    def _words_near(self, skeleton: str) -> list[int]:
        """Return the ids of the words whose skeleton is at most one edit away from `skeleton`."""
        cuts = product(range(len(skeleton) + 1), ("", *CONSONANTS), (0, 1))
        edited = {skeleton[:n] + new + skeleton[n + old :] for n, new, old in cuts}
        return list(chain.from_iterable(self._groups[code] for code in edited & self._groups.keys()))


def matches_of(groups: Iterable[Sequence[int]]) -> Matches:
    """Return the matches of some queries, given the ids of each query's words."""
    groups = list(groups)
    rows = np.arange(len(groups)).repeat(list(map(len, groups)))
    return rows, np.fromiter(chain.from_iterable(groups), np.int64)


def _groups(codes: Sequence[str], size: int) -> dict[str, list[int]]:
    """Return the ids of the first `size` words that have each of the `codes`, except the empty code."""
    groups: dict[str, list[int]] = {}
    for word_id, code in enumerate(codes):
        if code and len(group := groups.setdefault(code, [])) < size:
            group.append(word_id)
    return groups


@kernel
def _hash_deletes(word: ndarray, mask: int, out: ndarray) -> int:
    """Find the hash bucket of each delete of a word's prefix, and return the number of deletes.

    Args:
        word: `[length]`, the word's code points.
        mask: The number of buckets, which is a power of two, minus 1.
        out: Written to. `[_MAX_DELETES]`, which gets the buckets.
    """
    length, count = min(len(word), _PREFIX_LENGTH), 0
    for first in range(length + 1):  # The position `length` stands for deleting nothing.
        for second in range(min(first + 1, length), length + 1):
            value = 0
            for i in range(length):
                if i != first and i != second:
                    value = (value + word[i] + 1) * 0x2545F491 & 0xFFFFFFFF
                    value ^= value >> 15
            out[count] = value & mask
            count += 1
    return count


@kernel
def _build_table(codes: ndarray, offsets: ndarray, buckets: int) -> tuple[ndarray, ndarray]:
    """Build the hash table of a lexicon's deletes, by a counting sort.

    Args:
        codes: `[characters]`, the code points of the joined words.
        offsets: `[words + 1]`, the offsets of the words in `codes`.
        buckets: The number of buckets, which is a power of two.

    Returns:
        `starts` and `members`. The ids of the words in bucket `b` are `members[starts[b] : starts[b + 1]]`.
    """
    starts, hashes = np.zeros(buckets + 2, np.int64), np.empty(_MAX_DELETES, np.int64)
    for word in range(len(offsets) - 1):
        for n in range(_hash_deletes(codes[offsets[word] : offsets[word + 1]], buckets - 1, hashes)):
            starts[hashes[n] + 2] += 1
    starts = np.cumsum(starts)
    members = np.empty(starts[-1], np.int32)
    for word in range(len(offsets) - 1):
        for n in range(_hash_deletes(codes[offsets[word] : offsets[word + 1]], buckets - 1, hashes)):
            members[starts[hashes[n] + 1]] = word
            starts[hashes[n] + 1] += 1
    return starts[:-1], members


@kernel
def _look_up(
    starts: ndarray, members: ndarray, lexicon: ndarray, codes: ndarray, offsets: ndarray, queries: ndarray
) -> Matches:
    """Return each pair of a query and a word that share a bucket and may be within two edits, once.

    Args:
        starts: `[buckets + 1]`, the start of each bucket in `members`.
        members: The word ids in all the buckets.
        lexicon: `[words, 3]`, the signatures of the lexicon's words.
        codes: `[characters]`, the code points of the joined queries.
        offsets: `[queries + 1]`, the offsets of the queries in `codes`.
        queries: `[queries, 3]`, the signatures of the queries.
    """
    hashes, last_query = np.empty(_MAX_DELETES, np.int64), np.full(len(lexicon), -1, np.int32)
    rows, ids = [0][:0], [0][:0]  # Numba can infer the type of these empty lists.
    for query in range(len(queries)):
        for n in range(_hash_deletes(codes[offsets[query] : offsets[query + 1]], len(starts) - 2, hashes)):
            for word in members[starts[hashes[n]] : starts[hashes[n] + 1]]:
                if last_query[word] != query and _edit_bound(lexicon, word, queries, query) <= 2:
                    last_query[word] = query
                    rows.append(query)
                    ids.append(word)
    return np.array(rows), np.array(ids)


@kernel
def _signatures(codes: ndarray, offsets: ndarray) -> ndarray:
    """Return a signature of each word, `[words, 3]`, from which edit distances can be bounded quickly.

    A signature is a bit set of the word's characters, a bit set of its repeated characters, and its length.

    Args:
        codes: `[characters]`, the code points of the joined words.
        offsets: `[words + 1]`, the offsets of the words in `codes`.
    """
    result = np.zeros((len(offsets) - 1, 3), np.int64)
    for word in range(len(result)):
        for code in codes[offsets[word] : offsets[word + 1]]:
            bit = 1 << (code % 61)
            result[word, 1] |= result[word, 0] & bit
            result[word, 0] |= bit
        result[word, 2] = offsets[word + 1] - offsets[word]
    return result


@kernel
def _edit_bounds(lexicon: ndarray, ids: ndarray, queries: ndarray, rows: ndarray) -> ndarray:
    """Return a lower bound on the edit distance of each pair of a word and a query, `[pairs]`.

    Args:
        lexicon: `[words, 3]`, the signatures of the lexicon's words.
        ids: `[pairs]`, the index of each pair's word in `lexicon`.
        queries: `[queries, 3]`, the signatures of the queries.
        rows: `[pairs]`, the index of each pair's query in `queries`.
    """
    return np.array([_edit_bound(lexicon, ids[n], queries, rows[n]) for n in range(len(ids))])


@kernel
def _edit_bound(lexicon: ndarray, word: int, queries: ndarray, query: int) -> int:
    """Return a lower bound on an edit distance, from the signatures `lexicon[word]` and `queries[query]`.

    The bound holds because one edit removes at most one character and adds at most one.
    """
    lost = gained = 0
    for n in range(2):
        lost += _count_bits(lexicon[word, n] & ~queries[query, n])
        gained += _count_bits(queries[query, n] & ~lexicon[word, n])
    longer = lexicon[word, 2] - queries[query, 2]
    return max(lost + max(-longer, 0), gained + max(longer, 0))


@kernel
def _count_bits(bits: int) -> int:
    """Return the number of ones in the binary form of `bits`."""
    count = 0
    while bits:
        bits, count = bits & (bits - 1), count + 1
    return count
