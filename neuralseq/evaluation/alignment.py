"""Aligning the words of two tokenizations of one text, as the CoNLL 2018 shared task defines it.

The definition is at https://universaldependencies.org/conll18/evaluation.html. Whitespace is ignored, so an
offset here counts only the other characters, from the start of the corpus.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.surface import surface_tokens

_SPACES = re.compile(r"[\s\u200b]+")


def without_spaces(text: str) -> str:
    """Return `text` without whitespace and zero-width spaces."""
    return _SPACES.sub("", text)


class Word(NamedTuple):
    """A syntactic word of a corpus.

    Attributes:
        start: The offset at which its token starts.
        end: The offset at which its token ends.
        is_multiword: Whether its token is a multiword token.
        form: The word itself.
        sentence: The index of its sentence.
        position: Its position in that sentence, counted from 0.
    """

    start: int
    end: int
    is_multiword: bool
    form: str
    sentence: int
    position: int


class Tokenization:
    """The division of a corpus's text into sentences, tokens and words. Tokens of whitespace are left out.

    Attributes:
        sentences: The corpus.
        text: The characters of all the tokens.
        words: The words of all the sentences.
        token_ends: The offset at which each token ends.
        sentence_ends: The offset at which each sentence ends.
    """

    def __init__(self, sentences: Sequence[Sentence]) -> None:
        self.sentences = sentences
        self.words: list[Word] = []
        self.token_ends: list[int] = []
        pieces, end = [], 0
        for index, sentence in enumerate(sentences):
            for token in surface_tokens(sentence):
                if piece := without_spaces(token.label):
                    start, end = end, end + len(piece)
                    pieces.append(piece)
                    self.token_ends.append(end)
                    self.words += [
                        Word(start, end, token.end - token.start > 1, sentence.tokens[n], index, n)
                        for n in range(token.start, token.end)
                    ]
        self.text = "".join(pieces)
        self.sentence_ends = list({word.sentence: word.end for word in self.words}.values())

    def word_at(self, offset: int) -> int:
        """Return the index of the first word whose token ends after `offset`."""
        return bisect_right(self.words, offset, key=lambda word: word.end)

    def words_between(self, start: int, end: int) -> range:
        """Return the indices of the words between two offsets at which tokens meet."""
        return range(self.word_at(start), self.word_at(end))


class Alignment:
    """Two tokenizations of the same text, and the words that they have in common.

    Attributes:
        gold: The tokenization of the gold sentences.
        predicted: The tokenization of the system's sentences.
        pairs: The index of the gold word for the index of each predicted word that has one, in text order.

    Raises:
        DataError: If the two texts differ in more than whitespace.
    """

    def __init__(self, gold: Sequence[Sentence], predicted: Sequence[Sentence]) -> None:
        self.gold, self.predicted = Tokenization(gold), Tokenization(predicted)
        _check_same_text(self.gold, self.predicted)
        self.pairs = {guess: truth for truth, guess in _align(self.gold.words, self.predicted.words)}


def _check_same_text(gold: Tokenization, predicted: Tokenization) -> None:
    """Raise a `DataError` that names the first token at which the two texts differ, if there is one."""
    if not gold.text:
        raise DataError("there are no gold sentences to score against")
    if gold.text == predicted.text:
        return
    shorter = min(len(gold.text), len(predicted.text))
    offset = next((n for n in range(shorter) if gold.text[n] != predicted.text[n]), shorter)

    def token(side: Tokenization) -> tuple[str, int, str]:
        """Return the location of the sentence at `offset`, and the number and form of the token there."""
        word = side.words[side.word_at(offset)]
        sentence = side.sentences[word.sentence]
        form = next(t.label for t in surface_tokens(sentence) if t.start == word.position)
        return sentence.place, word.position + 1, form

    if offset == shorter:
        location, number, form = token(predicted if offset == len(gold.text) else gold)
        theirs, ours = len(predicted.sentences), len(gold.sentences)
        counts = f"; there are {theirs} predicted sentences, but {ours} gold ones" if theirs != ours else ""
        if offset == len(gold.text):
            raise DataError(f"{location}: token {number} is {form!r}, but the gold text has ended{counts}")
        raise DataError(
            f"the predicted text ends early: token {number} is missing, but {form!r} in {location}{counts}"
        )
    (location, number, found), (gold_location, _, expected) = token(predicted), token(gold)
    raise DataError(
        f"{location}: token {number} is {found!r}, but {expected!r} in {gold_location}; the two sides "
        f"must have the same text, and the next character is {predicted.text[offset]!r}, "
        f"but {gold.text[offset]!r} is expected"
    )


def _align(gold: Sequence[Word], predicted: Sequence[Word]) -> Iterator[tuple[int, int]]:
    """Yield the indices of each gold word and predicted word that correspond.

    Ordinary words correspond if they cover the same characters. Words in a multiword token have no
    characters of their own, so there the forms are compared.
    """
    g = p = 0
    while g < len(gold) and p < len(predicted):
        truth, guess = gold[g], predicted[p]
        if truth.is_multiword or guess.is_multiword:
            truths, guesses = _multiword_region(gold, predicted, g, p)
            forms = [_comparable(gold[n]) for n in truths], [_comparable(predicted[n]) for n in guesses]
            yield from ((truths[i], guesses[j]) for i, j in _common_subsequence(*forms))
            g, p = truths.stop, guesses.stop
        elif (truth.start, truth.end) == (guess.start, guess.end):
            yield g, p
            g, p = g + 1, p + 1
        elif truth.start <= guess.start:
            g += 1
        else:
            p += 1


def _comparable(word: Word) -> str:
    """Return the form by which a word is matched in the region of a multiword token."""
    return (word.form if word.is_multiword else without_spaces(word.form)).lower()


def _multiword_region(gold: Sequence[Word], predicted: Sequence[Word], g: int, p: int) -> tuple[range, range]:
    """Return each side's words in the smallest stretch of text that no multiword token sticks out of.

    The stretch starts with the multiword token at `gold[g]`, or else with the one at `predicted[p]`.
    """
    opener = gold[g] if gold[g].is_multiword else predicted[p]
    end = opener.end
    # An ordinary word that began before the multiword token is not part of the region.
    g += not gold[g].is_multiword and gold[g].start < opener.start
    p += not predicted[p].is_multiword and predicted[p].start < opener.start
    first_g, first_p = g, p

    def is_inside(words: Sequence[Word], n: int) -> bool:
        return n < len(words) and (words[n].start < end if words[n].is_multiword else words[n].end <= end)

    while is_inside(gold, g) or is_inside(predicted, p):
        if p == len(predicted) or (g < len(gold) and gold[g].start <= predicted[p].start):
            word, g = gold[g], g + 1
        else:
            word, p = predicted[p], p + 1
        if word.is_multiword:
            end = max(end, word.end)
    return range(first_g, g), range(first_p, p)


def _common_subsequence(first: Sequence[str], second: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of positions of a longest common subsequence. A tie skips an item of `first`."""
    if first == second:
        yield from ((n, n) for n in range(len(first)))
        return
    longest = [[0] * (len(second) + 1) for _ in range(len(first) + 1)]  # For first[i:] and second[j:].
    for i in reversed(range(len(first))):
        for j in reversed(range(len(second))):
            skipping = max(longest[i + 1][j], longest[i][j + 1])
            longest[i][j] = longest[i + 1][j + 1] + 1 if first[i] == second[j] else skipping
    i = j = 0
    while i < len(first) and j < len(second):
        if first[i] == second[j]:
            yield i, j
            i, j = i + 1, j + 1
        elif longest[i][j] == longest[i + 1][j]:
            i += 1
        else:
            j += 1
