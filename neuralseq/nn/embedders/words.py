"""Vectors for the tags that the input brings with it.

A learned vector for each word, or for each pair of neighbours.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import pad
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import fold
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import UNKNOWN, Vocabulary, count_frequent
from neuralseq.registry import register


@register("word")
class WordEmbedder(Embedder):
    """Looks up the word with case and digits folded.

    Training replaces a word of frequency f by the unknown word with probability dropout / (dropout + f)
    (Kiperwasser and Goldberg 2016), which teaches the network what to do with new words.
    """

    sees_context = False
    drop_probability: Tensor

    def __init__(self, *, counts: dict[str, int], size: int, dropout: float) -> None:
        super().__init__()
        self.output_size = size
        self.vocabulary = Vocabulary(counts)
        self.embedding = nn.Embedding(len(self.vocabulary), size)
        nn.init.normal_(self.embedding.weight, std=0.1)
        frequencies = torch.tensor([1.0, *counts.values()])
        self.register_buffer("drop_probability", dropout / (dropout + frequencies), persistent=False)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], *, min_count: int = 1, **options: Any) -> dict[str, Any]:
        return {**options, "counts": count_frequent((fold(t) for s in corpus for t in s.tokens), min_count)}

    def encode(self, text: Text) -> Tensors:
        numbers = np.array(self.vocabulary.encode(map(fold, text.words)))
        return {"words": torch.from_numpy(numbers[text.positions.numpy()])}

    def forward(self, words: Tensor) -> Tensor:
        if self.training:
            dropped = torch.rand(words.shape, device=words.device) < self.drop_probability[words]
            words = words.masked_fill(dropped, UNKNOWN)
        return self.embedding(words)


@register("bigram")
class BigramEmbedder(WordEmbedder):
    """Looks up a token together with the one before it, and together with the one after it."""

    sees_context = True

    def __init__(self, *, counts: dict[str, int], size: int, dropout: float) -> None:
        super().__init__(counts=counts, size=size, dropout=dropout)
        self.output_size = 2 * size

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], *, min_count: int = 1, **options: Any) -> dict[str, Any]:
        return {**options, "counts": count_frequent((pair for s in corpus for pair in _pairs(s)), min_count)}

    def encode(self, text: Text) -> Tensors:
        return {"words": pad([self.vocabulary.encode(_pairs(sentence)) for sentence in text.sentences])}

    def forward(self, words: Tensor) -> Tensor:
        vectors = super().forward(words)
        return torch.cat([vectors[:, :-1], vectors[:, 1:]], dim=2)


def _pairs(sentence: Sentence) -> list[str]:
    return [f"{left}\t{right}" for left, right in pairwise(["", *map(fold, sentence.tokens), ""])]


@register("feature")
class FeatureEmbedder(Embedder):
    """A learned vector for each tag of one input layer."""

    sees_context = False

    def __init__(self, *, layer: str, tags: list[str], size: int) -> None:
        super().__init__()
        self.output_size = size
        self.features = (layer,)
        self.vocabulary = Vocabulary(tags)
        self.embedding = nn.Embedding(len(self.vocabulary), size, padding_idx=0)
        nn.init.normal_(self.embedding.weight[1:], std=0.5)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        return {
            **options,
            "tags": list(count_frequent(tag for s in corpus for tag in s.tags[options["layer"]])),
        }

    def encode(self, text: Text) -> Tensors:
        return {"tags": pad([self.vocabulary.encode(s.tags[self.features[0]]) for s in text.sentences])}

    def forward(self, tags: Tensor) -> Tensor:
        return self.embedding(tags)
