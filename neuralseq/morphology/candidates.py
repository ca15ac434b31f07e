"""The lemmas that a word may have, each with the evidence for it.

All words and lemmas here are folded (see `scripts.py`). A word's candidates come from four sources:

1. The *dictionary*: the lemmas that the word has in the training data.
2. *Analogy*: the edit scripts of the training words that end most like it. `portabat` follows `amabat`.
3. *Relatives*: the lemmas of the training words that begin most like it. `poterit` follows `poterat` to
   `possum`, although no script of the training data leads there.
4. The word itself.

The constants of this module decide the rows of saved weights, and so are part of the saved format.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable, Sequence
from itertools import chain, count, product
from typing import NamedTuple

import numpy as np

from neuralseq.morphology.scripts import EditScript, Folding, shared_start

NO_SCRIPT = -1
"""The script number of a lemma that shares no character with its word."""
NO_EVIDENCE = 0
"""The number of a piece of evidence that does not apply, or that is too rare to be learned."""
EVIDENCE_SIZE = 11
"""The number of pieces of evidence for each candidate."""

_ANALOGIES = 8  # The most candidates by analogy.
_CONTEXT = 4  # The most characters of the stem that an analogy compares, beyond those that its script edits.
_RELATIVES = 3  # The most candidates from relatives, and how far to look each way in alphabetical order.
_MIN_STEM, _MAX_ENDING = 2, 5  # Relatives share at least this start, and then have at most this left.
_LEVELS = 8  # Counts are grouped by their number of binary digits, and lengths are capped, into this many.
_MIN_WORDS = 3  # A script or a lemma's ending has weights of its own if this many words have it.
_MIN_WORDS_WITH_ENDING = 10
_NO_ANALOGY = _NO_RELATIVE = (NO_EVIDENCE,) * 3
_UNKNOWN_LEMMA = ("_", 0)


class Attested(NamedTuple):
    """A word of the training data, as it is written, with one of its analyses.

    Attributes:
        word: The word.
        tag: Its part of speech, or `_` if the data has none.
        lemma: Its lemma.
        frequency: The number of tokens with this analysis.
        script: The number of the edit script from the folded word to the folded lemma, or `NO_SCRIPT`.
    """

    word: str
    tag: str
    lemma: str
    frequency: int
    script: int


class Candidates(NamedTuple):
    """The possible `lemmas` of one word, and the numbers of their `evidence`, [lemmas, EVIDENCE_SIZE]."""

    lemmas: list[str]
    evidence: np.ndarray


class CandidateFinder:
    """Finds the candidate lemmas of any word, in a time that does not grow with the number of scripts.

    Args:
        dictionary: The analyses of the training data.
        scripts: The edit scripts, by number.
        fold: The folding of words and lemmas.

    Attributes:
        frequencies: For each training word, how often it has each lemma.
        evidence_count: The number of distinct pieces of evidence, including `NO_EVIDENCE`.
    """

    def __init__(self, dictionary: Iterable[Attested], scripts: Sequence[EditScript], fold: Folding) -> None:
        self.scripts = scripts
        self.frequencies: dict[str, dict[str, int]] = {}
        self.script_numbers: dict[tuple[str, str], int] = {}
        tags: dict[str, Counter[str]] = defaultdict(Counter)
        for row in dictionary:
            word, lemma = fold(row.word), fold(row.lemma)
            lemmas = self.frequencies.setdefault(word, {})
            lemmas[lemma] = lemmas.get(lemma, 0) + row.frequency
            self.script_numbers[word, lemma] = row.script
            tags[lemma][row.tag] += row.frequency
        self.words = sorted(self.frequencies)
        forms = Counter(lemma for _, lemma in self.script_numbers)
        # For each lemma, its most frequent part of speech and its number of distinct words.
        self.known = {
            lemma: (max(counts, key=counts.__getitem__), forms[lemma]) for lemma, counts in tags.items()
        }
        self.analogies = self._index_analogies()
        self.longest_prefix = max(map(len, self.analogies), default=0)
        self.longest_ending = max(map(len, chain.from_iterable(self.analogies.values())), default=0)
        self.numbers = self._number_evidence()
        self.evidence_count = 1 + sum(map(len, self.numbers.values()))

    def _index_analogies(self) -> dict[str, dict[str, list[tuple[int, int]]]]:
        """Return the commonest scripts with their numbers of words, by replaced prefix and word ending."""
        counts: Counter[tuple[str, str, int]] = Counter()
        for (word, _), number in self.script_numbers.items():
            if number != NO_SCRIPT:
                script = self.scripts[number]
                last = len(word) - len(script.suffix)
                starts = range(max(last - _CONTEXT, len(script.prefix)), last + 1)
                counts.update([(script.prefix, word[start:], number) for start in starts])
        index: dict[str, dict[str, list[tuple[int, int]]]] = {}
        for (prefix, ending, number), words in counts.most_common():
            listed = index.setdefault(prefix, {}).setdefault(ending, [])
            if len(listed) < 4 * _ANALOGIES:  # There are spares, as not every script gives a new lemma.
                listed.append((number, words))
        return index

    def _number_evidence(self) -> dict[str, dict[Hashable, int]]:
        """Return the number of each value of each kind of evidence. The numbers start at 1."""
        scripts = (number for number in self.script_numbers.values() if number != NO_SCRIPT)
        endings = (w[-n:] for w in self.words for n in range(1, min(_MAX_ENDING, len(w) - _MIN_STEM) + 1))
        kinds: dict[str, Iterable[Hashable]] = {
            "script": _frequent(scripts, _MIN_WORDS),
            "context and words of the analogy": product(range(_CONTEXT + 1), range(_LEVELS)),
            "rank of the analogy": range(_ANALOGIES),
            "stem shared with the relative": range(_LEVELS),
            "lengths of both endings": product(range(_MAX_ENDING + 1), repeat=2),
            "ending after the shared stem": _frequent(endings, _MIN_WORDS_WITH_ENDING),
            "tokens of the word with the lemma": range(_LEVELS),
            "words of the lemma": range(_LEVELS),
            "tag of the lemma": sorted({tag for tag, _ in self.known.values()}),
            "last two of the lemma": _frequent((lemma[-2:] for lemma in self.known), _MIN_WORDS),
            "last three of the lemma": _frequent((lemma[-3:] for lemma in self.known), _MIN_WORDS),
        }
        numbers = count(NO_EVIDENCE + 1)
        return {kind: dict(zip(values, numbers, strict=False)) for kind, values in kinds.items()}

    def find(self, word: str, frequencies: dict[str, int] | None = None) -> Candidates:
        """Return the candidate lemmas of `word`. There is always at least one.

        Args:
            word: A folded word.
            frequencies: The tokens of `word` with each lemma, if some are to be left out of the training
                data. Training leaves out the token that it learns from, which would give the answer away.
        """
        attested = self.frequencies.get(word, {})
        frequencies = attested if frequencies is None else frequencies
        left_out = {
            lemma: self.script_numbers[word, lemma] for lemma in attested if not frequencies.get(lemma)
        }
        analogies, relatives = self._by_analogy(word, left_out.values()), self._from_relatives(word)
        lemmas = list(
            {**analogies, **relatives, **dict.fromkeys(filter(frequencies.get, attested)), word: None}
        )
        *_, by_tokens, by_words, by_tag, by_last_two, by_last_three = self.numbers.values()
        evidence: list[int] = []
        for lemma in lemmas:
            tag, words = self.known.get(lemma, _UNKNOWN_LEMMA)
            words -= lemma in left_out
            evidence += analogies.get(lemma, _NO_ANALOGY)
            evidence += relatives.get(lemma, _NO_RELATIVE)
            evidence += (
                by_tokens[_level(frequencies[lemma]) if lemma in frequencies else 0],
                by_words[_level(words) if words else 0],
                by_tag[tag] if words else NO_EVIDENCE,
                by_last_two.get(lemma[-2:], NO_EVIDENCE),
                by_last_three.get(lemma[-3:], NO_EVIDENCE),
            )
        return Candidates(lemmas, np.array(evidence, np.int32).reshape(-1, EVIDENCE_SIZE))

    def _by_analogy(self, word: str, left_out: Container[int]) -> dict[str, tuple[int, int, int]]:
        """Return the lemmas that scripts make of `word`, with their evidence, the closest analogies first.

        The scripts in `left_out` are counted without the word itself.
        """
        by_script, by_context, by_rank, *_ = self.numbers.values()
        matches = [
            (start - size, start, endings[word[start:]])
            for size in range(min(self.longest_prefix + 1, len(word)))
            if (endings := self.analogies.get(word[:size]))
            for start in range(max(size, len(word) - self.longest_ending), len(word) + 1)
            if word[start:] in endings
        ]
        found: dict[str, tuple[int, int, int]] = {}
        tried = set()
        for _, start, listed in sorted(matches):  # By the number of characters that are not matched.
            for number, words in listed:
                if number in tried or not (words := words - (number in left_out)):
                    continue
                tried.add(number)
                script = self.scripts[number]
                if (lemma := script.apply(word)) and lemma not in found and lemma == lemma.strip():
                    context = by_context[len(word) - start - len(script.suffix), _level(words)]
                    found[lemma] = by_script.get(number, NO_EVIDENCE), context, by_rank[len(found)]
                    if len(found) == _ANALOGIES:
                        return found
        return found

    def _from_relatives(self, word: str) -> dict[str, tuple[int, int, int]]:
        """Return the lemmas of the other words that share the longest start with `word`, with evidence."""
        _, _, _, by_stem, by_lengths, by_ending, *_ = self.numbers.values()
        index, shortest_stem = bisect_left(self.words, word), word[: max(_MIN_STEM, len(word) - _MAX_ENDING)]
        near = [
            (-shared_start(word, other), len(other), other)
            for other in self.words[max(index - _RELATIVES, 0) : index + _RELATIVES + 1]
            if other.startswith(shortest_stem) and other != word
        ]
        found: dict[str, tuple[int, int, int]] = {}
        for negated, length, other in sorted(near):
            if (stem := -negated) < _MIN_STEM or length - stem > _MAX_ENDING:
                continue
            for lemma in self.frequencies[other]:
                if lemma not in found:
                    found[lemma] = (
                        by_stem[min(stem, _LEVELS - 1)],
                        by_lengths[len(word) - stem, length - stem],
                        by_ending.get(word[stem:], NO_EVIDENCE),
                    )
                    if len(found) == _RELATIVES:
                        return found
        return found


def _level(number: int) -> int:
    """Return the group of a count: 0 for 0, 1 for 1, 2 for 2 and 3, 3 for 4 to 7, and so on."""
    return min(number.bit_length(), _LEVELS - 1)


def _frequent(values: Iterable[Hashable], least: int) -> list[Hashable]:
    """Return the `values` that occur at least `least` times, in order of first occurrence."""
    return [value for value, occurrences in Counter(values).items() if occurrences >= least]
