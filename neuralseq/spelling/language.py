"""Which words there are, and how likely each is: alone, after another, or as a new word."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from neuralseq.spelling.alphabet import EDGE, Alphabet
from neuralseq.spelling.typed import has_dotless_i


class Smoothing(NamedTuple):
    """A model saves this beside its counts, as its beliefs were tuned to it."""

    discount: float = 0.75  # Taken from the count of each bigram.
    unigram_share: float = 0.1  # Of each word's probability, which ignores the word before.
    new_name: float = 0.2  # Stands for the belief `new_word` where a word has a capital.


class LanguageModel:
    """Unigrams, and bigrams with absolute discounting (Ney, Essen and Kneser 1994).

    Args:
        words: The commonest first. The number `len(words)` stands for anything else.
        counts: [words].
        bigrams: [bigrams, 2], in order.
        bigram_counts: [bigrams].
    """

    def __init__(
        self,
        words: list[str],
        counts: np.ndarray,
        bigrams: np.ndarray,
        bigram_counts: np.ndarray,
        smoothing: Smoothing,
    ) -> None:
        self.words, self.smoothing = words, smoothing
        self.counts, self.bigrams, self.bigram_counts = counts, bigrams, bigram_counts
        self.numbers = {word: number for number, word in enumerate(words)}
        self.dotless_i = has_dotless_i(words)
        self.other = size = len(words)
        self.log_probs = np.append(np.log(counts / counts.sum()), 0.0)

        discount, unigram_share = smoothing.discount, smoothing.unigram_share
        first, second = bigrams.astype(np.int64).T
        # In units of the rarest, so that a list of a huge corpus's common bigrams is discounted too.
        units = bigram_counts / bigram_counts.min(initial=np.inf)
        totals, kinds = np.bincount(first, units, size + 1), np.bincount(first, minlength=size + 1)
        spared = np.where(kinds > 0, discount * kinds / totals.clip(1), 1.0)
        spared = unigram_share + (1 - unigram_share) * spared
        seen = (1 - unigram_share) * (units - discount) / totals[first] / np.exp(self.log_probs[second])
        self._keys = np.append(first * (size + 1) + second, np.iinfo(np.int64).max)
        self._seen = np.append(np.log(seen + spared[first]), 0.0).astype(np.float32)
        self._unseen = np.log(spared).astype(np.float32)
        self._is_covered = np.bincount(second, minlength=size + 1) > 0

    @classmethod
    def from_counts(cls, counts: Mapping[str, float], bigrams: Mapping[tuple[str, str], float]) -> Self:
        words = sorted(counts, key=lambda word: (-counts[word], word))
        numbers = {word: number for number, word in enumerate(words)}
        known = sorted(
            (numbers[a], numbers[b], n) for (a, b), n in bigrams.items() if a in numbers and b in numbers
        )
        rows = np.array(known, np.float64).reshape(-1, 3)
        totals = np.array([counts[word] for word in words], np.float64)
        return cls(words, totals, rows[:, :2].astype(np.int32), rows[:, 2].copy(), Smoothing())

    def with_words(self, words: Sequence[str]) -> "LanguageModel":
        """With any that are new as common as the lexicon's first tenth ends."""
        new = [word for word in dict.fromkeys(words) if word not in self.numbers]
        if not new:
            return self
        counts = np.append(self.counts, [self.counts[len(self.counts) // 10]] * len(new))
        return LanguageModel(self.words + new, counts, self.bigrams, self.bigram_counts, self.smoothing)

    def association(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """log P(second | first) - log P(second). It is 0 for a word that the bigrams say nothing of."""
        keys = first * (self.other + 1) + second
        places = self._keys.searchsorted(keys)
        unseen = self._unseen[first] * self._is_covered[second]
        return np.where(self._keys[places] == keys, self._seen[places], unseen)


class NewWords:
    """Letter trigrams over a lexicon's distinct words: how a word that it lacks is likely to be spelt."""

    def __init__(self, alphabet: Alphabet, words: Sequence[str]) -> None:
        self.alphabet, size = alphabet, len(alphabet)
        counts = np.bincount(self._trigrams(words)[0], minlength=size**3).reshape(size, size, size)
        chances = np.full(size, 1 / size)
        for table in (counts.sum((0, 1)), counts.sum(0), counts):
            kinds = (table > 0).sum(-1, keepdims=True).clip(1)  # Witten-Bell smoothing.
            chances = (table + kinds * chances) / (table.sum(-1, keepdims=True) + kinds)
        self._log_probs = np.log(chances).ravel()

    def log_probs(self, words: Sequence[str]) -> np.ndarray:
        trigrams, owners = self._trigrams(words)
        return np.bincount(owners, self._log_probs[trigrams], len(words))

    def _trigrams(self, words: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The number of each one, for each letter and each word's end, and the word that it is in."""
        characters, edges = self.alphabet.spell(words)
        size, letters = len(self.alphabet), np.insert(characters[:, 1].astype(np.int64), edges[1:], EDGE)
        before = np.roll(letters, 1)
        earlier = np.where(before == EDGE, EDGE, np.roll(letters, 2))
        owners = np.repeat(np.arange(len(words)), np.diff(edges) + 1)
        return (earlier * size + before) * size + letters, owners
