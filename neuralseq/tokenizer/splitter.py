"""`Splitter`, the tokenizer: it turns raw text into sentences and tokens with character offsets."""

import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import lru_cache, partial

from neuralseq.corpus.limits import NON_WHITESPACE, batches
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.tokenizer.rules import Conventions, period_is_part_of_word, sentence_ends, split_chunk
from neuralseq.tokenizer.visible import Offsets, split_visible

BATCH_SIZE = 256
"""The number of texts to pass to `Splitter.words` in one call."""

# A chunk is a run of characters between spaces. A no-break space does not end it.
_CHUNK = re.compile("[^ \t-\r\x1c-\x1f\u1680\u2000-\u2006\u2008-\u200b\u205f\u3000]+")
_TRIMMED = re.compile(r"[^\s\u200b](?:.*[^\s\u200b])?", re.DOTALL)
# A period or comma with whitespace on both sides, unless it is part of a spaced ellipsis (". . .").
_DETACHED_MARK = re.compile(r"[.,](?<!\S.)(?!\S)(?<!\. \.)(?! \.)", re.ASCII)
_ATTACHED_MARK = re.compile(r"[.,](?<=\w{4}.)(?!\S)")
_CACHED_CHUNKS = 1 << 14


class Splitter:
    """A rule-based tokenizer and sentence splitter, for any script that has spaces between its words.

    `split` and `tokenise` return `Sentence` objects. `sentences` and `words` return only character offsets. A
    model's `splitter` follows the conventions of its training data. To use a tokenizer of your own, subclass
    this and override `words`.

    Args:
        vocabulary: The tokens of a corpus whose conventions to follow, usually a model's training data. They
            show which abbreviations exist, and whether clitics and hyphens are split off. If they are
            characters, text is split into characters.

    Example:
        >>> splitter = Splitter(vocabulary={"Prof.", "n't", "did"})
        >>> [sentence.tokens for sentence in splitter.split("Prof. Lee didn't come. Why?")]
        [['Prof.', 'Lee', 'did', "n't", 'come', '.'], ['Why', '?']]
        >>> splitter.words(["Hi, Ada!"])
        [[(0, 2), (2, 3), (4, 7), (7, 8)]]
    """

    def __init__(self, vocabulary: Container[str] = ()) -> None:
        self._conventions = Conventions(vocabulary)

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        """Return the (start, end) character offsets of the tokens of each text. Ends are exclusive.

        Args:
            texts: The texts, usually one sentence each. A text that looks already tokenised is split at
                whitespace only. A single string, in place of a list, raises a `DataError`.
        """
        split = lru_cache(_CACHED_CHUNKS)(partial(split_chunk, conventions=self._conventions))
        find_words = partial(self._find_words, split=split)
        return [split_visible(text, find_words) for text in _checked_texts(texts)]

    def sentences(self, text: str) -> list[tuple[int, int]]:
        """Return the (start, end) character offsets of the sentences of a text. Ends are exclusive.

        Args:
            text: Running text. A blank line always ends a sentence. A single line break does not.
        """
        return split_visible(checked_text(text), self._find_sentences)

    def tokenise(self, texts: Iterable[str]) -> Iterator[Sentence]:
        """Yield exactly one tokenised `Sentence` for each text, with `tokens`, `text` and `offsets`.

        Args:
            texts: The texts, one sentence each. They are read lazily. A blank text gives a sentence with no
                tokens. A single string, in place of a list, raises a `DataError`.
        """
        return self.fill(Sentence([], text=text) for text in _checked_texts(texts))

    def split(self, text: str) -> Iterator[Sentence]:
        """Split running text into sentences, and yield each with its `tokens`, `text` and `offsets`.

        Args:
            text: Any number of sentences or paragraphs. Offsets are counted from the start of this text.
        """
        return self.fill(Sentence([], text=text[a:b], text_start=a) for a, b in self.sentences(text))

    def fill(self, sentences: Iterable[Sentence]) -> Iterator[Sentence]:
        """Set the `tokens` and `offsets` of each sentence in place, from its `text`, and yield it lazily."""
        for batch in batches(sentences, BATCH_SIZE, lambda sentence: len(sentence.text or "")):
            texts = [sentence.text or "" for sentence in batch]
            for sentence, words in zip(batch, self.words(texts), strict=True):
                set_tokens(sentence, words)
                yield sentence

    def _find_words(self, text: str, split: Callable[[str], Iterable[tuple[int, int]]]) -> Offsets:
        """Return the offsets of the tokens of a visible text. `split` gives those within one chunk."""
        if rules := self._conventions.character_rules:
            return list(rules.split(text))
        if self._is_tokenised(text):
            return _split_at_whitespace(text)
        words: Offsets = []
        for chunk in _CHUNK.finditer(text):
            if chunk[0].isalnum():
                words.append(chunk.span())
            else:
                words += self._to_offsets(split(chunk[0]), text, chunk.start())
        return words

    def _find_sentences(self, text: str) -> Offsets:
        """Return the offsets of the sentences of a visible text."""
        found, start = [], 0
        for end in sentence_ends(text, self._conventions):
            if trimmed := _TRIMMED.search(text, start, end):
                found.append(trimmed.span())
            start = end
        return found

    def _is_tokenised(self, text: str) -> bool:
        """Return whether `text` looks already tokenised, because it has periods or commas between spaces.

        One stray ` , ` in a raw text of several sentences is not enough.
        """
        count = len(_DETACHED_MARK.findall(text))
        return count > 0 and (count >= len(_ATTACHED_MARK.findall(text)) or len(self.sentences(text)) == 1)

    def _to_offsets(self, pieces: Iterable[tuple[int, int]], text: str, shift: int) -> list[tuple[int, int]]:
        """Convert a chunk's pieces to offsets in the text, and join each abbreviation with its period.

        Args:
            pieces: The (start, end) offsets of the pieces within the chunk.
            text: The whole text.
            shift: The offset of the chunk in the text.
        """
        words: list[tuple[int, int]] = []
        for first, last in pieces:
            start, end = first + shift, last + shift
            if words and text[start:end] == "." and period_is_part_of_word(text, start, self._conventions):
                start = words.pop()[0]
            words.append((start, end))
        return words


class WhitespaceSplitter(Splitter):
    """A tokenizer that splits at ASCII whitespace only, for text that is already tokenised."""

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        return [_split_at_whitespace(text) for text in texts]


def set_tokens(sentence: Sentence, words: Offsets) -> None:
    """Set a sentence's `tokens` and `offsets` in place, from the offsets of the `words` in its `text`."""
    text, shift = sentence.text or "", sentence.text_start
    sentence.tokens = [text[start:end] for start, end in words]
    sentence.offsets = [(start + shift, end + shift) for start, end in words] if shift else words


def checked_text(text: object) -> str:
    """Return `text` if it is a string, or else raise a `DataError`."""
    if not isinstance(text, str):
        raise DataError(f"expected a text as one string, got {text!r:.80}")
    return text


def _checked_texts(texts: Iterable[str]) -> Iterator[str]:
    """Iterate over a caller's texts, and raise a `DataError` for anything that is not a string.

    None stands for a blank text, such as an empty cell. A single string is refused at once, as each of its
    characters would be taken for a text.
    """
    if isinstance(texts, str):
        raise DataError("expected a list of texts, got one string; put it in a list")
    return ("" if text is None else checked_text(text) for text in texts)


def _split_at_whitespace(text: str) -> list[tuple[int, int]]:
    """Return the (start, end) offsets of the runs of characters between ASCII whitespace."""
    return [match.span() for match in NON_WHITESPACE.finditer(text)]
