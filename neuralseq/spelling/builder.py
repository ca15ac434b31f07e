"""From typed sentences to the lattices of their candidates."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from neuralseq.batching import length_mask, nonempty_batches
from neuralseq.corpus.sentence import Sentence
from neuralseq.spelling.candidates import Candidates, Proposer
from neuralseq.spelling.language import NewWords
from neuralseq.spelling.lattice import AS_TYPED, MERGE, MERGED, SPLIT, WordLattice
from neuralseq.spelling.suspects import Suspects
from neuralseq.spelling.typed import Typed, typed

_BATCH_TRANSITIONS = 8192 * 12**2  # 8,192 tokens, with the usual 8 candidates.


class _Lookup(NamedTuple):
    """What is known of each distinct word that may be changed. Place 0 is for all that may not."""

    places: dict[str, int]
    states: Candidates  # [places, states]
    spelling: np.ndarray  # [places]: the log-probability of its letters, as those of a new word


class _Batch(NamedTuple):
    sentences: list[Sentence]
    tokens: list[list[Typed]]
    is_suspect: list[list[bool]]


class LatticeBuilder:
    """Gives each of the `suspects` so many `candidates`, a split, and a merger with the next."""

    def __init__(self, proposer: Proposer, suspects: Suspects, candidates: int) -> None:
        self.proposer, self.language = proposer, proposer.language
        self.suspects = suspects
        self.candidates = candidates
        self._new_words = NewWords(proposer.channel.alphabet, self.language.words)

    def build(
        self, sentences: Sequence[Sentence], doubts: Sequence[Sequence[float]] | None
    ) -> Iterator[WordLattice]:
        """For each batch of the sentences that have tokens. `doubts` are a detector's, for each token."""
        dotless_i = self.language.dotless_i
        rows = [[typed(token, dotless_i) for token in sentence.tokens] for sentence in sentences]
        flags = [self.suspects.among(row, s) for row, s in zip(rows, sentences, strict=True)]
        lookup = self._look_up([token.key for row in map(compress, rows, flags) for token in row])
        lengths, states = list(map(len, rows)), lookup.states.first.shape[1]
        for group in nonempty_batches(lengths, _BATCH_TRANSITIONS // states**2):
            batch = _Batch([sentences[n] for n in group], [rows[n] for n in group], [flags[n] for n in group])
            lattice = self._lattice(group, batch, lookup)
            if doubts is not None:
                doubt = _padded(lattice.mask.numpy(), [p for n in group for p in doubts[n]], float)
                lattice = lattice._replace(doubt=doubt)
            yield lattice

    def _look_up(self, keys: Sequence[str]) -> _Lookup:
        queries, nothing = list(dict.fromkeys(keys)), (self.language.other, self.language.other, -np.inf)
        # Room is made for place 0, for the state as typed, and for the two of a merger.
        tables = (
            np.pad(table, ((1, 0), (1, 2)), constant_values=empty)
            for table, empty in zip(self.proposer.propose(queries, self.candidates), nothing, strict=True)
        )
        places = {key: place for place, key in enumerate(queries, 1)}
        return _Lookup(places, Candidates(*tables), np.append(0.0, self._new_words.log_probs(queries)))

    def _lattice(self, rows: list[int], batch: _Batch, lookup: _Lookup) -> WordLattice:
        mask = length_mask(list(map(len, batch.tokens)))
        numbers, other = self.language.numbers, self.language.other
        tokens = [token for row in batch.tokens for token in row]
        suspects = zip(tokens, (flag for row in batch.is_suspect for flag in row), strict=True)
        place = _padded(mask.numpy(), [lookup.places[t.key] if flag else 0 for t, flag in suspects], np.int64)
        own = _padded(mask.numpy(), [numbers.get(token.key, other) for token in tokens], np.int64)
        capitals = _padded(mask.numpy(), [t.is_capitalised and not t.is_oddly_cased for t in tokens], bool)

        first, last, channel = states = Candidates(*(table[place] for table in lookup.states))
        first[..., AS_TYPED], last[..., AS_TYPED], channel[..., AS_TYPED] = own, own, 0.0
        self._add_mergers(batch, states)

        language, association = self._language_scores(states)
        is_new = (own == other) & (place > 0)
        new_name = math.log(self.language.smoothing.new_name)
        language[..., AS_TYPED] += is_new * (lookup.spelling[place] + capitals * new_name)
        return WordLattice(rows, mask, first, last, channel, language, association, is_new & ~capitals, None)

    def _language_scores(self, states: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Of each state's words, [batch, time, states], and of each step, [batch, time, from, to]."""
        first, last, _ = states
        words = self.language.log_probs[first]
        words[..., SPLIT] += self.language.log_probs[last[..., SPLIT]]
        words[..., SPLIT] += self.language.association(first[..., SPLIT], last[..., SPLIT])
        steps = np.zeros((*first.shape, first.shape[2]), np.float32)
        steps[:, 1:] = self.language.association(last[:, :-1, :, None], first[:, 1:, None])
        return words, steps

    def _add_mergers(self, batch: _Batch, states: Candidates) -> None:
        numbers = self.language.numbers
        found = [
            (row, time, tokens[time].key, tokens[time + 1].key)
            for row, (sentence, tokens, is_suspect) in enumerate(zip(*batch, strict=True))
            for time in range(len(tokens) - 1)
            if is_suspect[time]
            and is_suspect[time + 1]
            and tokens[time].key + tokens[time + 1].key in numbers
            and not tokens[time].after + tokens[time + 1].before
            and not _gap_after(sentence, time).strip(" ")  # A tab or a line end is no slip.
        ]
        if found:
            row, time, lefts, rights = zip(*found, strict=True)
            words, then = list(map(str.__add__, lefts, rights)), np.add(time, 1)
            states.first[row, time, MERGE] = states.last[row, then, MERGED] = [numbers[w] for w in words]
            parted = [f"{left} {right}" for *_, left, right in found]
            states.channel[row, time, MERGE] = self.proposer.channel.log_probs(parted, words)
            states.channel[row, then, MERGED] = 0.0


def _gap_after(sentence: Sentence, time: int) -> str:
    if sentence.text is None or sentence.offsets is None:
        return " "
    start, end = sentence.offsets[time][1], sentence.offsets[time + 1][0]
    return sentence.text[start - sentence.text_start : end - sentence.text_start]


def _padded(mask: np.ndarray, values: Sequence[float], dtype: type) -> np.ndarray:
    array: np.ndarray = np.zeros(mask.shape, dtype)
    array[mask] = values
    return array
