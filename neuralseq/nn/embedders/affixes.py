"""Vectors for a word's shape, beginnings and endings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import affixes_of
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.dropout import check_rate
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import UNKNOWN, Vocabulary, WordCache, count_frequent
from neuralseq.registry import register


@register("affix")
class AffixEmbedder(Embedder):
    """The sum of vectors for a word's shape, its prefixes and suffixes, and its first and last pieces.

    Affixes have up to `longest` characters. Pieces are what spaces, hyphens or underscores join.
    Only those that `min_count` distinct training words share are kept: any other merely names its word.
    """

    sees_context = False

    def __init__(self, *, affixes: list[str], size: int, longest: int, dropout: float) -> None:
        super().__init__()
        self.output_size = size
        self.longest = longest
        self.dropout = check_rate(dropout)
        self.vocabulary = Vocabulary(affixes)
        self.embedding = nn.Embedding(len(self.vocabulary), size)
        nn.init.normal_(self.embedding.weight, std=0.05)
        self._cache = WordCache()

    @classmethod
    def survey(
        cls, corpus: Sequence[Sentence], *, longest: int = 3, min_count: int = 2, **options: Any
    ) -> dict[str, Any]:
        words = dict.fromkeys(token for sentence in corpus for token in sentence.tokens)
        counts = count_frequent((affix for word in words for affix in affixes_of(word, longest)), min_count)
        return {**options, "longest": longest, "affixes": list(counts)}

    def encode(self, text: Text) -> Tensors:
        # Training meets each word again and again; prediction is given it once.
        if self.training:
            rows = np.concatenate(self._cache.get(text.words, self._encode_word)).reshape(len(text.words), -1)
        else:
            rows = np.array(list(map(self._encode_word, text.words)), np.int64)
        return {"affixes": torch.from_numpy(rows), "positions": text.positions}

    def _encode_word(self, word: str) -> list[int]:
        return self.vocabulary.encode(affixes_of(word, self.longest))

    def forward(self, affixes: Tensor, positions: Tensor) -> Tensor:
        if self.training:
            dropped = torch.rand(affixes.shape, device=affixes.device) < self.dropout
            affixes = affixes.masked_fill(dropped, UNKNOWN)
        return nn.functional.embedding(
            positions, nn.functional.embedding_bag(affixes, self.embedding.weight, mode="sum")
        )
