"""Finding the words of a lexicon that are spelt, or sound, like a given one."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from rapidfuzz.distance import OSA, DamerauLevenshtein
from rapidfuzz.process import cpdist

from neuralseq.spelling import deletes
from neuralseq.spelling.alphabet import code_points
from neuralseq.spelling.sounds import soundex

Pairs = tuple[np.ndarray, np.ndarray]
"""The numbers of queries, and beside each the number of a word."""

_BUCKETS_A_WORD = 16
_MOST_SOUND_ALIKES = 64
_MOST_SOUND_EDITS = 4  # A word that is surely further away than this all but never wins.


class EditIndex:
    """Symmetric deletes (Garbe 2012): words within two edits are equal after two deletions from each."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words = np.array(words, dtype=object)
        codes, edges = code_points(words)
        self._outlines = deletes.outlines(codes, edges)
        self._table = deletes.build(codes, edges, 1 << (_BUCKETS_A_WORD * len(words)).bit_length())

    def find(self, queries: Sequence[str]) -> Pairs:
        """All the words within a Damerau-Levenshtein distance of 2."""
        codes, edges = code_points(queries)
        asked, found = deletes.look_up(*self._table, self._outlines, codes, edges)
        typed, words = np.array(queries, dtype=object)[asked], self._words[found]
        distances = cpdist(typed.tolist(), words.tolist(), scorer=OSA.distance, score_cutoff=3)
        # OSA is quicker, and too high only where one character more or less parts a transposed pair.
        outlines = deletes.outlines(codes, edges)
        close = np.flatnonzero((distances == 3) & (self._outlines[found, 2] != outlines[asked, 2]))
        close = close[deletes.fewest_edits(self._outlines, found[close], outlines, asked[close]) == 1]
        distances[close] = cpdist(
            typed[close].tolist(), words[close].tolist(), scorer=DamerauLevenshtein.distance
        )
        return asked[distances <= 2], found[distances <= 2]


class SoundIndex:
    """Of the words with each Soundex code, it keeps the first, so the commonest should come first."""

    def __init__(self, words: Sequence[str]) -> None:
        self._outlines = deletes.outlines(*code_points(words))
        self._groups: dict[str, list[int]] = {}
        for number, code in enumerate(soundex(words)):
            group = self._groups.setdefault(code, [])
            if code and len(group) < _MOST_SOUND_ALIKES:
                group.append(number)

    def find(self, queries: Sequence[str]) -> Pairs:
        groups = [self._groups.get(code, ()) for code in soundex(queries)]
        found = np.fromiter(chain.from_iterable(groups), np.int64)
        asked = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        edits = deletes.fewest_edits(self._outlines, found, deletes.outlines(*code_points(queries)), asked)
        return asked[edits <= _MOST_SOUND_EDITS], found[edits <= _MOST_SOUND_EDITS]
