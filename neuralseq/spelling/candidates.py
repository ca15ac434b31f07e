"""Candidate generation: the words that may have been intended for a typed word, without its context.

`CandidateGenerator` ranks what two indexes of the lexicon find. A typed word that is looked up is a query.
The kernels of the indexes are at the end of this module.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from rapidfuzz.distance import OSA, DamerauLevenshtein
from rapidfuzz.process import cpdist

from neuralseq.jit import kernel
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.soundex import soundex
from neuralseq.spelling.tokens import code_points

Matches = tuple[ndarray, ndarray]
"""Two arrays of shape `[matches]`: the index of each match's query, and the id of its word."""

_QUERIES_PER_BATCH = 2000
_BUCKETS_PER_WORD = 16
_MAX_WORDS_PER_SOUNDEX = 64
_MAX_SOUNDEX_EDITS = 4  # A word that certainly needs more edits than this is almost never the best candidate.
# Only a prefix of each word is indexed. If two words are within two edits, their prefixes share a delete too.
_PREFIX_LENGTH = 7
_MAX_DELETES = 1 + _PREFIX_LENGTH * (_PREFIX_LENGTH + 1) // 2


class Candidates(NamedTuple):
    """The candidates of some typed words. The last axis of each array runs over one word's candidates.

    Attributes:
        first: The id of each candidate's first word.
        last: The id of each candidate's last word. It differs from `first` only in a split into two words.
        channel: log P(typed | candidate), or minus infinity where there is no candidate.
    """

    first: ndarray
    last: ndarray
    channel: ndarray


class CandidateGenerator:
    """Finds words within two edits of a query, words that sound like it, and splits of it into two words.

    Args:
        language: The language model, which has the lexicon. Its unigram probabilities rank the candidates.
        channel: The error model, whose probabilities rank them too.
    """

    def __init__(self, language: LanguageModel, channel: Channel) -> None:
        self.language, self.channel = language, channel
        self._lexicon = channel.alphabet.encode(language.words)
        self._indexes = EditIndex(language.words), SoundexIndex(language.words)

    def generate(self, queries: Sequence[str], count: int) -> Candidates:
        """Return each query's best single words in order, and then its best split, as `[queries, count + 1]`.

        Args:
            queries: The typed words, as keys. A word is never its own candidate.
            count: The number of single words to keep for each query.
        """
        shape, unknown = (len(queries), count + 1), self.language.unknown_id
        found = Candidates(np.full(shape, unknown), np.full(shape, unknown), np.full(shape, -np.inf))
        for start in range(0, len(queries), _QUERIES_PER_BATCH):
            rows = slice(start, start + _QUERIES_PER_BATCH)
            batch = Candidates(*(array[rows] for array in found))
            self._add_words(queries[rows], batch, count)
            self._add_splits(queries[rows], batch)
        return found

    def _add_words(self, queries: Sequence[str], out: Candidates, count: int) -> None:
        """Write each query's `count` most probable single words into the first columns of `out`."""
        size = self.language.unknown_id
        matches = [index.find(queries) for index in self._indexes]
        keys = np.concatenate([rows * size + words for rows, words in matches])
        keys.sort()
        rows, words = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)  # Each match is kept once.
        differs = words != np.array([self.language.word_ids.get(query, size) for query in queries])[rows]
        rows, words = rows[differs], words[differs]
        channel = self.channel.log_probs_at(self.channel.alphabet.encode(queries), rows, self._lexicon, words)
        # Sorting by one number that holds the query and then the score is several times as fast as `lexsort`.
        order = np.argsort(rows * 4096.0 - (channel + self.language.log_probs[words]).clip(-4000))
        ranks = np.arange(len(order)) - rows.searchsorted(np.arange(len(queries)))[rows]
        best, cells = order[ranks < count], (rows[ranks < count], ranks[ranks < count])
        out.first[cells] = out.last[cells] = words[best]
        out.channel[cells] = channel[best]

    def _add_splits(self, queries: Sequence[str], out: Candidates) -> None:
        """Write each query's most probable split into two known words into the last column of `out`."""
        ids, log_probs, rows, intended = self.language.word_ids, self.language.log_probs, [], []
        for row, query in enumerate(queries):
            if cuts := [n for n in range(1, len(query)) if query[n:] in ids and query[:n] in ids]:
                cut = max(cuts, key=lambda n: log_probs[ids[query[:n]]] + log_probs[ids[query[n:]]])
                out.first[row, -1], out.last[row, -1] = ids[query[:cut]], ids[query[cut:]]
                rows.append(row)
                intended.append(f"{query[:cut]} {query[cut:]}")
        out.channel[rows, -1] = self.channel.log_probs([queries[row] for row in rows], intended)


class EditIndex:
    """Finds the words within two edits of a query, by SymSpell's symmetric deletes (Garbe 2012).

    A delete of a word is what remains when up to two of its characters are deleted. Two words within two
    edits always share a delete, so a hash table of the lexicon's deletes finds them all.

    Args:
        words: The lexicon.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._words = np.array(words, dtype=object)
        codes, offsets = code_points(words)
        self._signatures = _signatures(codes, offsets)
        self._table = _build_table(codes, offsets, 1 << (_BUCKETS_PER_WORD * len(words)).bit_length())

    def find(self, queries: Sequence[str]) -> Matches:
        """Return every pair of a query and a word whose Damerau-Levenshtein distance is at most 2."""
        codes, offsets = code_points(queries)
        signatures = _signatures(codes, offsets)
        rows, ids = _look_up(*self._table, self._signatures, codes, offsets, signatures)
        typed, words = np.array(queries, dtype=object)[rows], self._words[ids]
        distances = cpdist(typed.tolist(), words.tolist(), scorer=OSA.distance, score_cutoff=3)
        # The optimal string alignment (OSA) distance is faster to compute. It is too high only where one
        # character is inserted or deleted inside a transposed pair, so such matches are measured again.
        unsure = np.flatnonzero((distances == 3) & (self._signatures[ids, 2] != signatures[rows, 2]))
        unsure = unsure[_edit_bounds(self._signatures, ids[unsure], signatures, rows[unsure]) == 1]
        distances[unsure] = cpdist(
            typed[unsure].tolist(), words[unsure].tolist(), scorer=DamerauLevenshtein.distance
        )
        return rows[distances <= 2], ids[distances <= 2]


class SoundexIndex:
    """Finds the words that have the same Soundex code as a query.

    Args:
        words: The lexicon, with the most frequent word first. Only the first words of each code are kept.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._signatures = _signatures(*code_points(words))
        self._groups: dict[str, list[int]] = {}
        for word_id, code in enumerate(soundex(words)):
            group = self._groups.setdefault(code, [])
            if code and len(group) < _MAX_WORDS_PER_SOUNDEX:
                group.append(word_id)

    def find(self, queries: Sequence[str]) -> Matches:
        """Return the pairs of a query and a word that sound alike, unless their spellings are far apart."""
        groups = [self._groups.get(code, ()) for code in soundex(queries)]
        ids = np.fromiter(chain.from_iterable(groups), np.int64)
        rows = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        edits = _edit_bounds(self._signatures, ids, _signatures(*code_points(queries)), rows)
        return rows[edits <= _MAX_SOUNDEX_EDITS], ids[edits <= _MAX_SOUNDEX_EDITS]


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
