"""Candidate generation: the words that may have been intended for a typed word, without its context.

`CandidateGenerator` ranks what the indexes of the lexicon find. A typed word that is looked up is a query.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray

from neuralseq.spelling.channel import WordPairs
from neuralseq.spelling.error_model import ErrorModel
from neuralseq.spelling.indexes import EditIndex, Matches, SkeletonIndex, SoundexIndex, matches_of
from neuralseq.spelling.language import LanguageModel

_QUERIES_PER_BATCH = 2000
_SHORTLIST = 2  # A mixture scores this many times as many words as are kept. Single letters choose them.
_FAR = -7.0  # An unknown word gets a wider search if no candidate's log P(typed | candidate) is above this.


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

    @classmethod
    def empty(cls, words: int, columns: int, unknown_id: int) -> Self:
        """Return arrays of shape `[words, columns]` that hold no candidate yet."""
        first, last = np.full((2, words, columns), unknown_id)
        return cls(first, last, np.full((words, columns), -np.inf))


class _Scored(NamedTuple):
    """Matches in the order of their queries: each one's query, its word, and log P(query | word)."""

    rows: ndarray
    words: ndarray
    channel: ndarray


class CandidateGenerator:
    """Finds words within two edits of a query, words that sound like it, and splits of it into two words.

    Args:
        language: The language model, which has the lexicon. Its unigram probabilities rank the candidates.
        errors: The error model, whose probabilities rank them too.
    """

    def __init__(self, language: LanguageModel, errors: ErrorModel) -> None:
        self.language, self.errors = language, errors
        self._lexicon = errors.letters.alphabet.encode(language.words)
        self._indexes = EditIndex(language.words), SoundexIndex(language.words)

    @cached_property
    def _skeletons(self) -> SkeletonIndex:
        """The index of the wider search, which many texts never need."""
        return SkeletonIndex(self.language.words)

    def generate(self, queries: Sequence[str], count: int) -> Candidates:
        """Return each query's best single words in order, and then its best split, as `[queries, count + 1]`.

        Args:
            queries: The typed words, as keys. A word is never its own candidate.
            count: The number of single words to keep for each query.
        """
        found = Candidates.empty(len(queries), count + 1, self.language.unknown_id)
        for start in range(0, len(queries), _QUERIES_PER_BATCH):
            rows = slice(start, start + _QUERIES_PER_BATCH)
            batch = Candidates(*(array[rows] for array in found))
            self._add_words(queries[rows], batch, count)
            self._add_splits(queries[rows], batch)
        return found

    def merges(self, pairs: Iterable[tuple[str, str]]) -> dict[tuple[str, str], tuple[int, float]]:
        """Return the id of the word that each pair of typed words may be, with log P(pair | word).

        That is the known word which the two make together. If there is none and one of the two is unknown, a
        mixture also finds their best candidate. Any other pair is left out.
        """
        ids, pairs = self.language.word_ids, dict.fromkeys(pairs)
        words = {(a, b): ids[a + b] for a, b in pairs if a + b in ids}
        misspelt = [(a, b) for a, b in pairs if (a, b) not in words and not (a in ids and b in ids)]
        if misspelt and self.errors.is_mixture:
            best = self.generate([a + b for a, b in misspelt], 1).first[:, 0].tolist()
            words |= {pair: n for pair, n in zip(misspelt, best, strict=True) if n < len(ids)}
        if not words:
            return {}
        intended = [self.language.words[n] for n in words.values()]
        scores = self.errors.log_probs(list(map(" ".join, words)), intended)
        return dict(zip(words, zip(words.values(), scores.tolist(), strict=True), strict=True))

    def _add_words(self, queries: Sequence[str], out: Candidates, count: int) -> None:
        """Write each query's `count` most probable single words into the first columns of `out`."""
        found = self._scored(queries, [index.find(queries) for index in self._indexes])
        if self.errors.is_mixture:
            found = self._rescored(queries, found, _SHORTLIST * count)
        (rows, words, channel), ranks = self._best(found, count)
        out.first[rows, ranks] = out.last[rows, ranks] = words
        out.channel[rows, ranks] = channel

    def _scored(self, queries: Sequence[str], matches: Sequence[Matches]) -> _Scored:
        """Return the `matches`, scored by the channel of single letters. No word matches itself."""
        rows, words = _distinct(matches)
        differs = words != np.array([self.language.word_ids.get(query, -1) for query in queries])[rows]
        rows, words, letters = rows[differs], words[differs], self.errors.letters
        pairs = WordPairs.at(letters.alphabet.encode(queries), rows, self._lexicon, words)
        return _Scored(rows, words, letters.log_probs(pairs))

    def _rescored(self, queries: Sequence[str], found: _Scored, count: int) -> _Scored:
        """Return a shortlist of each query's matches, scored by the whole error model.

        It has the `count` best of `found`, as many from a wider search if the query is far from all of those,
        and the words of which the query is a known misspelling.
        """
        ids, shortlist = self.language.word_ids, self._best(found, count)[0]
        matches = [(shortlist.rows, shortlist.words)]
        near = set(shortlist.rows[shortlist.channel > _FAR].tolist())
        if far := [row for row, query in enumerate(queries) if row not in near and query not in ids]:
            rows, words = self._skeletons.find([queries[row] for row in far])
            wider = self._best(self._scored(queries, [(np.array(far)[rows], words)]), count)[0]
            matches.append((wider.rows, wider.words))
        known = ([ids[word] for word in self.errors.known.get(query, ()) if word in ids] for query in queries)
        rows, words = _distinct([*matches, matches_of(known)])
        typed = [queries[n] for n in rows.tolist()]
        intended = [self.language.words[n] for n in words.tolist()]
        return _Scored(rows, words, self.errors.log_probs(typed, intended))

    def _best(self, found: _Scored, count: int) -> tuple[_Scored, ndarray]:
        """Return each query's `count` most probable matches in order, and the rank of each."""
        rows, words, channel = found
        # Sorting by one number that holds the query and then the score is several times as fast as `lexsort`.
        order = np.argsort(rows * 4096.0 - (channel + self.language.log_probs[words]).clip(-4000))
        ranks = np.arange(len(order)) - rows.searchsorted(rows)
        best = order[ranks < count]
        return _Scored(rows[best], words[best], channel[best]), ranks[ranks < count]

    def _add_splits(self, queries: Sequence[str], out: Candidates) -> None:
        """Write each query's most probable split into two known words into the last column of `out`."""
        ids, log_probs, rows, intended = self.language.word_ids, self.language.log_probs, [], []
        for row, query in enumerate(queries):
            if cuts := [n for n in range(1, len(query)) if query[n:] in ids and query[:n] in ids]:
                cut = max(cuts, key=lambda n: log_probs[ids[query[:n]]] + log_probs[ids[query[n:]]])
                out.first[row, -1], out.last[row, -1] = ids[query[:cut]], ids[query[cut:]]
                rows.append(row)
                intended.append(f"{query[:cut]} {query[cut:]}")
        if rows:
            out.channel[rows, -1] = self.errors.log_probs([queries[row] for row in rows], intended)


def _distinct(matches: Sequence[Matches]) -> Matches:
    """Return all the `matches` without repetition, sorted by query and then by word."""
    keys = np.concatenate([rows << 32 | words for rows, words in matches])
    keys.sort()
    keys = np.concatenate([keys[:1], keys[1:][keys[1:] > keys[:-1]]])
    return keys >> 32, keys & 0xFFFFFFFF
