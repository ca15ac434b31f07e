"""Spelling words in a transformer's subwords, and reading long sequences of them in windows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.words import compose
from neuralseq.nn.vocabulary import WordCache


class Subwords:
    """Spells each word by itself, as it would be spelt after a space, so none needs aligning afterwards.

    Args:
        tokenizer: A `tokenizers.Tokenizer` as JSON.
        unknown: The subword for a word that has no other, such as a blank or a control character.
    """

    def __init__(self, *, tokenizer: str, unknown: int) -> None:
        from tokenizers import Tokenizer

        self._tokenizer = Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._unknown = unknown
        self._special = {
            i for i, token in self._tokenizer.get_added_tokens_decoder().items() if token.special
        }
        self._cache = WordCache()

        # WordPiece and SentencePiece mark the start of any text as a word's; byte-level BPE needs the space.
        self._space = "" if self._split("a a") == 2 * self._split("a") else " "
        marked = self._tokenizer.encode("a")
        text = [place for place, sequence in enumerate(marked.sequence_ids) if sequence is not None]
        self.opening: list[int] = marked.ids[: text[0]]
        self.closing: list[int] = marked.ids[text[-1] + 1 :]

    def spell(self, words: Iterable[str]) -> list[np.ndarray]:
        """At least one subword for each word, and never a special one: `[SEP]` in a sentence is text."""
        return self._cache.get(words, self._spell)

    def _spell(self, word: str) -> list[int]:
        text = compose(word).encode(errors="replace").decode()  # The tokenizer refuses a lone surrogate.
        # A SentencePiece vocabulary lists the special tokens among its ordinary pieces.
        subwords = [self._unknown if i in self._special else i for i in self._split(self._space + text)]
        return subwords or [self._unknown]

    def _split(self, text: str) -> list[int]:
        self._tokenizer.encode_special_tokens = True  # Set here, because a copy of the tokenizer forgets it.
        return self._tokenizer.encode(text, add_special_tokens=False).ids

    def windows(self, subwords: Sequence[int], size: int) -> Iterator["Window"]:
        """Inputs of at most `size` whose kept parts, end to end, are `subwords`.

        They overlap by about half, so that a kept subword has a quarter of a window of context on each
        side, or all that there is.
        """
        room = size - len(self.opening) - len(self.closing)
        margin, done = room // 4, 0
        while done < len(subwords):
            start = max(0, min(done - margin, len(subwords) - room))
            end = start + room
            kept_end = end - margin if end < len(subwords) else len(subwords)
            shift = len(self.opening) - start
            yield Window(
                [*self.opening, *subwords[start:end], *self.closing], slice(done + shift, kept_end + shift)
            )
            done = kept_end


class Window(NamedTuple):
    """One input of the transformer, and the places in it whose states are used."""

    subwords: list[int]
    kept: slice
