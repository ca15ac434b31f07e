"""An embedder for pretrained word embeddings, such as GloVe, word2vec or fastText."""

import logging
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import Any

import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import NGRAM_MARK, compose, forms_of, is_ngram, ngrams_of
from neuralseq.errors import DataError
from neuralseq.formats.vectors import read_vectors
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import UNKNOWN, Vocabulary
from neuralseq.options import check_value
from neuralseq.registry import register

logger = logging.getLogger(__name__)

_LEAST_COVERAGE = 0.05  # A file that covers a smaller share of the training tokens is refused.


@register("vectors")
class VectorEmbedder(Embedder):
    """Looks words up in pretrained vectors, which also cover many words that are unseen in training.

    The vectors are frozen, which keeps seen and unseen words in one space. Their table is not a torch buffer:
    it stays on the CPU in half precision, and only the rows that a batch needs go to the device. If the
    table has character n-grams, any other word gets the mean vector of those of its n-grams that are there.

    Args:
        words: The words that have a vector, and then any n-grams, as `ngrams_of` writes them.
        size: The size of a vector.
        table: [1 + words, size], the vectors, after a row of zeros for out-of-vocabulary words. It is None
            when a model is loaded, as the table then comes with the weights.
    """

    sees_context = False

    def __init__(self, *, words: list[str], size: int, table: Tensor | None = None) -> None:
        super().__init__()
        self.output_size = size
        self.vocabulary = Vocabulary(words)
        self.table = torch.zeros(len(self.vocabulary), size, dtype=torch.half) if table is None else table
        self.ngram_lengths = sorted({len(entry) - len(NGRAM_MARK) for entry in filter(is_ngram, words)})

    @classmethod
    def survey(
        cls,
        corpus: Sequence[Sentence],
        *,
        scale: float = 1.0,
        megabytes: float | None = 128,
        **options: Any,
    ) -> dict[str, Any]:
        """Read the file of vectors, and return the constructor's arguments.

        Args:
            corpus: The training sentences, whose words are always kept. The file must cover some of them.
            scale: The standard deviation to which the vectors are scaled.
            megabytes: The space for the file's most frequent words and n-grams. None keeps the whole file.
            **options: The other settings, which must include the `path` of the file.
        """
        path = options.pop("path")
        check_value(float | None, megabytes, "the megabytes of vectors")
        tokens = {token for sentence in corpus for token in sentence.tokens}
        wanted = {form for token in tokens for form in forms_of(token)}
        words, array = read_vectors(path, megabytes=megabytes, wanted=wanted)
        _report_coverage(path, Vocabulary(words), corpus)
        vectors = torch.from_numpy(array)
        # Every file gets the same standard deviation, so that one learning rate suits GloVe and fastText.
        word_count = len(words) - sum(map(is_ngram, words))
        vectors *= scale / vectors[:word_count].std(correction=0).clamp_min(1e-12)
        table = torch.nn.functional.pad(vectors.half(), (0, 0, 1, 0))
        return {**options, "words": words, "size": table.shape[1], "table": table}

    def encode(self, text: Text) -> Tensors:
        return {"vectors": self.look_up(text.words), "positions": text.positions}

    def look_up(self, words: Sequence[str]) -> Tensor:
        """Return the vectors of `words`, [words, size], with zeros for a word of which nothing is known."""
        rows = [find_row(word, self.vocabulary) for word in words]
        vectors = self.table[rows].float()
        if self.ngram_lengths and (unknown := [n for n, row in enumerate(rows) if row == UNKNOWN]):
            vectors[unknown] = self._from_ngrams([words[n] for n in unknown])
        return vectors

    def _from_ngrams(self, words: Sequence[str]) -> Tensor:
        """Return the mean vector of each word's known n-grams, [words, size], or zeros if it has none."""
        ngrams = (ngrams_of(compose(word), self.ngram_lengths) for word in words)
        bags = [[row for row in self.vocabulary.encode(each) if row != UNKNOWN] for each in ngrams]
        vectors = self.table[list(chain.from_iterable(bags))].float()
        starts = torch.tensor([0, *accumulate(map(len, bags[:-1]))])
        return torch.nn.functional.embedding_bag(torch.arange(len(vectors)), vectors, starts, mode="mean")

    def forward(self, vectors: Tensor, positions: Tensor) -> Tensor:
        """Return each token's vector, [batch, time, size].

        Args:
            vectors: [words, size], the vector of each distinct word.
            positions: [batch, time], each token's index among the distinct words.
        """
        return torch.nn.functional.embedding(positions, vectors)

    def get_extra_state(self) -> Tensor:
        """Return the table of vectors, which torch then includes in `state_dict`."""
        return self.table

    def set_extra_state(self, table: Tensor) -> None:
        """Take the `table` of vectors from `load_state_dict`, and keep it on the CPU."""
        if table.shape != self.table.shape:
            raise ValueError(f"expected vectors of shape {list(self.table.shape)}, got {list(table.shape)}")
        self.table = table.cpu()


def find_row(word: str, vocabulary: Vocabulary) -> int:
    """Return the id of `word`, or else of its first known form (such as lower case), or else `UNKNOWN`."""
    return next(filter(None, (vocabulary[form] for form in forms_of(word))), UNKNOWN)


def _report_coverage(path: str, vocabulary: Vocabulary, corpus: Sequence[Sentence]) -> None:
    """Log what share of the words of `corpus` have a vector, and raise a `DataError` if almost none do.

    Args:
        path: The file of vectors, to name in the message.
        vocabulary: The words of that file.
        corpus: The training sentences.
    """
    # Punctuation and numbers are in the vectors of any language, and would hide a wrong file.
    counts = Counter(token for sentence in corpus for token in sentence.tokens)
    counts = Counter({w: n for w, n in counts.items() if any(map(str.isalpha, w))}) or counts
    found = [count for word, count in counts.items() if find_row(word, vocabulary) != UNKNOWN]
    tokens, types = sum(found) / counts.total(), len(found) / len(counts)
    coverage = f"{path} has vectors for {tokens:.1%} of the training words ({types:.1%} of distinct ones)"
    if tokens < _LEAST_COVERAGE:
        raise DataError(f"{coverage}; is it for another language?")
    logger.info(coverage)
