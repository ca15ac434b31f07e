"""What a typed word may have been meant for, before its neighbours are looked at."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neuralseq.spelling.channel import Channel
from neuralseq.spelling.index import EditIndex, SoundIndex
from neuralseq.spelling.language import LanguageModel

_QUERIES_AT_ONCE = 2000


class Candidates(NamedTuple):
    """For each query, its likeliest single words and then its likeliest split into two. All are [queries, n].

    A single word is its own `first` and `last`. An empty place has a `channel` of minus infinity.
    """

    first: np.ndarray
    last: np.ndarray
    channel: np.ndarray  # log P(typed | candidate)


class Proposer:
    """Words within two edits, sound-alikes and splits, ranked by the channel and the words' frequency."""

    def __init__(self, language: LanguageModel, channel: Channel) -> None:
        self.language = language
        self.channel = channel
        self._spellings = channel.alphabet.spell(language.words)
        self._indexes = EditIndex(language.words), SoundIndex(language.words)

    def propose(self, queries: Sequence[str], count: int) -> Candidates:
        """`count` single words for each query, and one split."""
        shape, other = (len(queries), count + 1), self.language.other
        found = Candidates(np.full(shape, other), np.full(shape, other), np.full(shape, -np.inf))
        for start in range(0, len(queries), _QUERIES_AT_ONCE):
            rows = slice(start, start + _QUERIES_AT_ONCE)
            part = Candidates(*(array[rows] for array in found))
            self._add_words(queries[rows], part, count)
            self._add_splits(queries[rows], part)
        return found

    def _add_words(self, queries: Sequence[str], found: Candidates, count: int) -> None:
        size = self.language.other
        pairs = [index.find(queries) for index in self._indexes]
        keys = np.concatenate([asked * size + words for asked, words in pairs])
        keys.sort()
        asked, words = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)
        differs = words != np.array([self.language.numbers.get(query, size) for query in queries])[asked]
        asked, words = asked[differs], words[differs]
        typed = self.channel.alphabet.spell(queries)
        channel = self.channel.log_probs_among(typed, asked, self._spellings, words)
        # One sort, by query and then by score, is several times as fast as `lexsort`.
        order = np.argsort(asked * 4096.0 - (channel + self.language.log_probs[words]).clip(-4000))
        ranks = np.arange(len(order)) - asked.searchsorted(np.arange(len(queries)))[asked]
        best, places = order[ranks < count], (asked[ranks < count], ranks[ranks < count])
        found.first[places] = found.last[places] = words[best]
        found.channel[places] = channel[best]

    def _add_splits(self, queries: Sequence[str], found: Candidates) -> None:
        numbers, log_probs, rows, intended = self.language.numbers, self.language.log_probs, [], []
        for row, query in enumerate(queries):
            cuts = [n for n in range(1, len(query)) if query[n:] in numbers and query[:n] in numbers]
            if cuts:
                cut = max(cuts, key=lambda n: log_probs[numbers[query[:n]]] + log_probs[numbers[query[n:]]])
                found.first[row, -1], found.last[row, -1] = numbers[query[:cut]], numbers[query[cut:]]
                rows.append(row)
                intended.append(f"{query[:cut]} {query[cut:]}")
        found.channel[rows, -1] = self.channel.log_probs([queries[row] for row in rows], intended)
