"""Pretrained word vectors."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import forms_of
from neuralseq.errors import DataError
from neuralseq.formats.vectors import read_vectors
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import UNKNOWN, Vocabulary
from neuralseq.registry import register

logger = logging.getLogger(__name__)

_LEAST_COVERAGE = 0.05


@register("vectors")
class VectorEmbedder(Embedder):
    """Looks words up in a whole file of vectors, so that words which training never saw have one too.

    The vectors are not trained, which keeps seen and unseen words in one space. Their table is no buffer:
    it stays on the CPU in half precision, and only the rows that a batch needs go to the device.
    """

    sees_context = False

    def __init__(self, *, words: list[str], size: int, table: Tensor | None = None) -> None:
        super().__init__()
        self.output_size = size
        self.vocabulary = Vocabulary(words)
        self.table = torch.zeros(len(self.vocabulary), size, dtype=torch.half) if table is None else table

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], *, scale: float = 1.0, **options: Any) -> dict[str, Any]:
        path = options.pop("path")
        words, array = read_vectors(path)
        _report_coverage(path, Vocabulary(words), corpus)
        vectors = torch.from_numpy(array)
        # One spread for all files, so that the same learning rate suits GloVe and fastText.
        vectors *= scale / vectors.std(correction=0).clamp_min(1e-12)
        table = torch.nn.functional.pad(vectors.half(), (0, 0, 1, 0))
        return {**options, "words": words, "size": table.shape[1], "table": table}

    def encode(self, text: Text) -> Tensors:
        return {"vectors": self.look_up(text.words), "positions": text.positions}

    def look_up(self, words: Sequence[str]) -> Tensor:
        """[words, size], with zeros for a word that has no vector."""
        return self.table[[_find(word, self.vocabulary) for word in words]].float()

    def forward(self, vectors: Tensor, positions: Tensor) -> Tensor:
        return torch.nn.functional.embedding(positions, vectors)

    def get_extra_state(self) -> Tensor:
        return self.table

    def set_extra_state(self, table: Tensor) -> None:
        if table.shape != self.table.shape:
            raise ValueError(f"expected vectors of shape {list(self.table.shape)}, got {list(table.shape)}")
        self.table = table.cpu()


def _find(word: str, vocabulary: Vocabulary) -> int:
    """The row of the word as it is, or else of the nearest form that files of vectors use."""
    return next(filter(None, (vocabulary[form] for form in forms_of(word))), UNKNOWN)


def _report_coverage(path: str, vocabulary: Vocabulary, corpus: Sequence[Sentence]) -> None:
    # Punctuation and numbers are in the vectors of any language, and would hide a wrong file.
    counts = Counter(token for sentence in corpus for token in sentence.tokens)
    counts = Counter({w: n for w, n in counts.items() if any(map(str.isalpha, w))}) or counts
    found = [count for word, count in counts.items() if _find(word, vocabulary) != UNKNOWN]
    running, distinct = sum(found) / counts.total(), len(found) / len(counts)
    coverage = f"{path} has vectors for {running:.1%} of the training words ({distinct:.1%} of distinct ones)"
    if running < _LEAST_COVERAGE:
        raise DataError(f"{coverage}; is it for another language?")
    logger.info(coverage)
