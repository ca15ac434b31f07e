"""How words get misspelt: the probability of each edit of a letter, given the letter before it."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from neuralseq.spelling import edits
from neuralseq.spelling.alphabet import EDGE, Alphabet, Spellings
from neuralseq.spelling.edits import DELETE, KEEP, SUBSTITUTE, SWAP
from neuralseq.spelling.keyboards import neighbours

# Before any errors have been seen: the chance of each kind of edit at a letter.
_DELETION, _TRANSPOSITION, _SUBSTITUTION, _INSERTION = 0.015, 0.007, 0.02, 0.012
_NEIGHBOUR_ODDS = 20.0  # Of a key beside the right one, against any other.
_SMOOTHING = 30.0  # The weight, in letters seen, of what each level of the table falls back on.
_ALIGNMENT_ROUNDS = 4


class Channel:
    """The insertions, deletions, substitutions and transpositions of Kernighan, Church and Gale (1990).

    Attributes:
        table: [previous, current, edit], over the letters of the intended word. A transposition is of those
            two, and an insertion comes between them. It is saved as it is, so the edits keep their numbers.
    """

    def __init__(self, alphabet: Alphabet, table: np.ndarray) -> None:
        if table.shape != (shape := (len(alphabet), len(alphabet), SUBSTITUTE + 2 * len(alphabet))):
            raise ValueError(f"expected a table of shape {list(shape)}, got {list(table.shape)}")
        self.alphabet = alphabet
        self.table = np.ascontiguousarray(table, np.float32)

    @classmethod
    def from_keyboards(cls, alphabet: Alphabet, keyboards: Sequence[str]) -> Self:
        """Slips are likeliest onto a neighbouring key, and an extra letter to repeat or neighbour its own."""
        size = len(alphabet)
        near = np.ones((size, size))
        for a, b in (pair for name in keyboards for pair in neighbours(name)):
            if a in alphabet.letters and b in alphabet.letters:
                near[alphabet.number(a), alphabet.number(b)] = _NEIGHBOUR_ODDS
        near[:, EDGE] = 0.0
        again = np.diag([0.0, 0.0, *[4 * _NEIGHBOUR_ODDS] * (size - 2)])
        wrong, extra = near * (again == 0), (near + again)[:, None] + near
        table = np.zeros((size, size, SUBSTITUTE + 2 * size))
        table[:, 1:, DELETE], table[1:, 1:, SWAP] = _DELETION, _TRANSPOSITION
        table[:, 1:, SUBSTITUTE:-size] = _SUBSTITUTION * _shares(wrong)[1:]
        table[:, :, -size:] = _INSERTION * _shares(extra)
        table[:, :, KEEP] = 1 - table.sum(2)
        return cls(alphabet, table)

    def log_probs(self, typed: Sequence[str], intended: Sequence[str]) -> np.ndarray:
        """log P(typed | intended) for each pair, summed over all alignments."""
        every = np.arange(len(typed))
        return self.log_probs_among(self.alphabet.spell(typed), every, self.alphabet.spell(intended), every)

    def log_probs_among(
        self, typed: Spellings, typed_numbers: np.ndarray, words: Spellings, numbers: np.ndarray
    ) -> np.ndarray:
        """The same, for pairs that are picked by number from two lists."""
        with np.errstate(divide="ignore"):
            return np.log(edits.probabilities(self.table, *_arguments(typed, typed_numbers, words, numbers)))

    def learn(self, typed: Sequence[str], intended: Sequence[str], weights: np.ndarray) -> "Channel":
        """The channel of these misspellings, by EM over their alignments. It falls back on this one."""
        every = np.arange(len(typed))
        arguments = _arguments(self.alphabet.spell(typed), every, self.alphabet.spell(intended), every)
        channel: Channel = self
        for _ in range(_ALIGNMENT_ROUNDS):
            counts = edits.expected_counts(channel.table, *arguments, weights.astype(np.float64))
            channel = Channel(self.alphabet, self._smoothed(counts))
        return channel

    def _smoothed(self, counts: np.ndarray) -> np.ndarray:
        """A pair of letters falls back on the current one, and that on this table at the observed rates."""
        size, seen = len(self.alphabet), counts.sum(2, keepdims=True)
        kinds = np.repeat(np.arange(5), [1, 1, 1, size, size])
        expected = np.bincount(kinds, (seen * self.table).sum((0, 1)))
        rates = (np.bincount(kinds, counts.sum((0, 1))) + 1) / (expected + 1)
        prior = _shares(self.table * rates[kinds])
        # By how much each edit of a letter outdoes the prior, whatever came before.
        cushion = _SMOOTHING * prior.mean(0)
        lift = (counts.sum(0) + cushion) / ((seen * prior).sum(0) + cushion).clip(1e-30)
        return _shares(counts + _SMOOTHING * _shares(prior * lift))

    def misspell(self, word: str, generator: np.random.Generator) -> str:
        """One draw from the channel, which may be the word itself."""
        size, letters = len(self.alphabet), ["", "", *self.alphabet.letters]
        numbers, typed, place = [EDGE, *map(self.alphabet.number, word), EDGE], [""], 0
        while place <= len(word):
            totals = self.table[numbers[place], numbers[place + 1]].cumsum()
            edit = int(totals.searchsorted(generator.random() * totals[-1]))
            if edit == KEEP:
                typed.append(word[place : place + 1])
            elif edit == SWAP:
                typed.insert(-1, word[place])
            elif edit != DELETE:
                typed.append(letters[(edit - SUBSTITUTE) % size])
            place += edit < SUBSTITUTE + size
        return "".join(typed)


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(-1, keepdims=True)


def _arguments(
    typed: Spellings, typed_numbers: np.ndarray, words: Spellings, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    word_ranges, typed_ranges = words.ranges(numbers), typed.ranges(typed_numbers)
    longest = max(int((ranges[:, 1] - ranges[:, 0]).max(initial=0)) for ranges in (word_ranges, typed_ranges))
    return words.characters, word_ranges, typed.characters, typed_ranges, longest
