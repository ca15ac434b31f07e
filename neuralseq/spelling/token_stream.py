"""Running text as one array of word ids, from which n-grams and contexts are counted quickly."""

import json
import logging
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from pathlib import Path
from typing import Self

import numpy as np

from neuralseq.corpus.limits import Limits
from neuralseq.errors import DataError
from neuralseq.formats.paths import Paths, describe
from neuralseq.pretraining.cache import cached, content_of
from neuralseq.pretraining.text import list_texts, raw_sentences, rereadable_files
from neuralseq.spelling.tokens import has_dotless_i, normalise
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

BREAK, UNKNOWN, FIRST_WORD = range(3)
"""The ids that the models of context use: for punctuation, numbers and the ends of sentences; for a word that
is not in the lexicon; and for the lexicon's first word, after which the others follow."""

_CACHE_VERSION = 1  # Raise it whenever the contents of the cached file change.
_PROBE_SENTENCES = 1000  # Tokenizers are told apart by this many sentences of each text.


@dataclass(frozen=True)
class TokenStream:
    """The tokens of a text, one sentence after another.

    Attributes:
        types: The distinct tokens. The first is the empty string, which stands between sentences.
        ids: `[tokens]`, the index of each token in `types`. It begins and ends with 0.
    """

    types: list[str]
    ids: np.ndarray

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]]) -> Self:
        """Return the stream of `sentences`, each of which is a list of tokens."""
        numbers, ids = defaultdict(count(1).__next__, {"": 0}), array("i", [0])
        for tokens in sentences:
            ids.extend(map(numbers.__getitem__, tokens))
            ids.append(0)
        return cls(list(numbers), np.array(ids, np.int32))

    @classmethod
    def read(cls, paths: Paths, splitter: Splitter, *, encoding: str | None, limits: Limits) -> Self:
        """Return the stream of files of raw text, which are tokenised only if they are not in the cache.

        The arguments are those of `raw_sentences`.
        """
        files = rereadable_files(paths)

        def sentences(texts: Paths) -> Iterable[list[str]]:
            return (s.tokens for s in raw_sentences(texts, splitter, encoding=encoding, limits=limits))

        def make(path: Path) -> None:
            logger.info("Tokenising %s", describe(paths))
            stream = cls.of(sentences(paths))
            types = np.frombuffer(json.dumps(stream.types).encode(), np.uint8)
            with path.open("wb") as file:
                np.savez(file, types=types, ids=stream.ids)

        probe = [tokens for text in list_texts(paths) for tokens in islice(sentences(text), _PROBE_SENTENCES)]
        if not probe:
            raise DataError(f"{describe(paths)} holds no text")
        key = [_CACHE_VERSION, [content_of(file)[0] for file in files], encoding, probe]
        with np.load(cached("tokens.npz", key, make)) as saved:
            return cls(json.loads(saved["types"].tobytes()), saved["ids"])

    @cached_property
    def keys(self) -> list[str]:
        """The key of each of the `types`, which is empty unless it is a word."""
        dotless_i = has_dotless_i(self.types)
        return [normalise(token, dotless_i).key for token in self.types]

    def word_counts(self) -> dict[str, float]:
        """Return how often each word occurs, by its key."""
        counts: dict[str, float] = {}
        for key, n in zip(self.keys, np.bincount(self.ids).tolist(), strict=True):
            counts[key] = counts.get(key, 0) + n
        del counts[""]
        return counts

    def context_ids(self, word_ids: Mapping[str, int]) -> np.ndarray:
        """Return the text as `[tokens]`, the ids of the models of context, given the lexicon's `word_ids`."""
        ids = [
            FIRST_WORD + word_ids[key] if key in word_ids else UNKNOWN if key else BREAK for key in self.keys
        ]
        return np.array(ids, np.int32)[self.ids]
