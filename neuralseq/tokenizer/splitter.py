"""From raw text to sentences and words, each with its place among the characters."""

import re
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import lru_cache, partial

from neuralseq.corpus.limits import BETWEEN_BLANKS, batches
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.tokenizer.rules import Conventions, keeps_stop, sentence_ends, split_chunk

BATCH_SIZE = 256
"""How many texts to give `Splitter.words` at once."""

_CHUNK = re.compile("[^ \t-\r\u1680\u2000-\u2006\u2008-\u200b\u205f\u3000]+")
_TRIMMED = re.compile(r"[^\s\u200b](?:.*[^\s\u200b])?", re.DOTALL)
_FREE_STOP = re.compile(r"[.,](?<!\S.)(?!\S)(?<!\. \.)(?! \.)", re.ASCII)  # Not one of ". . ."
_ATTACHED_STOP = re.compile(r"[.,](?<=\w{4}.)(?!\S)")
_CACHED_CHUNKS = 1 << 14


class Splitter:
    """Splits text by rules that hold in any script with spaces between its words.

    `split` and `tokenise` give sentences, and `sentences` and `words` only the offsets of characters.
    A model's `splitter` follows its training data.

    Args:
        vocabulary: The tokens of a model's training data. They show which abbreviations there are, and
            whether clitics and hyphens are split off.
    """

    def __init__(self, vocabulary: Container[str] = ()) -> None:
        self._conventions = Conventions(vocabulary)

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        """For each text, where each of its tokens starts and ends (exclusive)."""
        _refuse_one_string(texts)
        split = lru_cache(_CACHED_CHUNKS)(partial(split_chunk, conventions=self._conventions))
        found = []
        for text in texts:
            if self._is_tokenised(text):
                found.append(_between_blanks(text))
                continue
            words: list[tuple[int, int]] = []
            for chunk in _CHUNK.finditer(text):
                if chunk[0].isalnum():
                    words.append(chunk.span())
                else:
                    words += self._place(split(chunk[0]), text, chunk.start())
            found.append(words)
        return found

    def sentences(self, text: str) -> list[tuple[int, int]]:
        """Where each sentence starts and ends. A blank line always ends one, and a line end never does."""
        found, start = [], 0
        for end in sentence_ends(text, self._conventions):
            if trimmed := _TRIMMED.search(text, start, end):
                found.append(trimmed.span())
            start = end
        return found

    def tokenise(self, texts: Iterable[str]) -> Iterator[Sentence]:
        """Exactly one sentence for each text, with no tokens if the text is blank."""
        _refuse_one_string(texts)
        return self.fill(Sentence([], text=text) for text in texts)

    def split(self, text: str) -> Iterator[Sentence]:
        """The sentences of running text, each with its `tokens`, `text` and `offsets`."""
        return self.fill(Sentence([], text=text[a:b], text_start=a) for a, b in self.sentences(text))

    def fill(self, sentences: Iterable[Sentence]) -> Iterator[Sentence]:
        """Give sentences that have only `text` and `text_start` their tokens and offsets, lazily."""
        for batch in batches(sentences, BATCH_SIZE, lambda sentence: len(sentence.text or "")):
            texts = [sentence.text or "" for sentence in batch]
            for sentence, text, words in zip(batch, texts, self.words(texts), strict=True):
                shift = sentence.text_start
                sentence.tokens = [text[start:end] for start, end in words]
                sentence.offsets = [(start + shift, end + shift) for start, end in words] if shift else words
                yield sentence

    def _is_tokenised(self, text: str) -> bool:
        """A stray ` , ` in a long raw text does not make it so."""
        free = len(_FREE_STOP.findall(text))
        return free > 0 and (free >= len(_ATTACHED_STOP.findall(text)) or len(self.sentences(text)) == 1)

    def _place(self, pieces: Iterable[tuple[int, int]], text: str, shift: int) -> list[tuple[int, int]]:
        """A chunk's pieces as offsets in the text, with abbreviations given back their stops."""
        words: list[tuple[int, int]] = []
        for first, last in pieces:
            start, end = first + shift, last + shift
            if words and text[start:end] == "." and keeps_stop(text, start, self._conventions):
                start = words.pop()[0]
            words.append((start, end))
        return words


class BlankSplitter(Splitter):
    """For text that is already tokenised: only ASCII white space divides words."""

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        return [_between_blanks(text) for text in texts]


def _refuse_one_string(texts: Iterable[str]) -> None:
    if isinstance(texts, str):  # Each of its characters would be taken for a text.
        raise DataError("expected a list of texts, got one string; put it in a list")


def _between_blanks(text: str) -> list[tuple[int, int]]:
    return [match.span() for match in BETWEEN_BLANKS.finditer(text)]
