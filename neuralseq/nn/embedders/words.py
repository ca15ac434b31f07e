"""Embedders that look up a learned vector: for a word, for a bigram, or for a tag of the input."""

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
from neuralseq.nn.vocabulary import UNKNOWN, Rows, Vocabulary, added_counts, count_frequent, extended
from neuralseq.registry import register


@register("word")
class WordEmbedder(Embedder):
    """A learned embedding for each word, in lower case and with 0 for each digit.

    All out-of-vocabulary (OOV) words share the embedding of the unknown word, which word dropout trains:
    training replaces a word of frequency f by the unknown word with probability dropout / (dropout + f)
    (Kiperwasser and Goldberg 2016).

    Args:
        counts: The frequency of each known word in the training data.
        size: The size of the embedding.
        dropout: The strength of word dropout in the formula above. 0 turns it off.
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
        """Add `counts` to the options: the frequencies of the words seen `min_count` times or more."""
        return {**options, "counts": count_frequent((fold(t) for s in corpus for t in s.tokens), min_count)}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        return {"counts": added_counts(arguments["counts"], self.survey(corpus)["counts"])}

    def named_rows(self) -> dict[str, Rows]:
        return {"embedding.weight": self.vocabulary.rows}

    def encode(self, text: Text) -> Tensors:
        ids = np.array(self.vocabulary.encode(map(fold, text.words)))
        return {"words": torch.from_numpy(ids[text.positions.numpy()])}

    def forward(self, words: Tensor) -> Tensor:
        """Return the embeddings [batch, time, size] of the word ids `words` [batch, time]."""
        if self.training:
            dropped = torch.rand(words.shape, device=words.device) < self.drop_probability[words]
            words = words.masked_fill(dropped, UNKNOWN)
        return self.embedding(words)


@register("bigram")
class BigramEmbedder(WordEmbedder):
    """Concatenates the embeddings of a token's two bigrams: with the previous token, and with the next.

    Args:
        counts: The frequency of each known bigram in the training data.
        size: The size of one bigram's embedding. The output has twice this size.
        dropout: The strength of word dropout, which applies to bigrams as it does in `WordEmbedder`.
    """

    sees_context = True

    def __init__(self, *, counts: dict[str, int], size: int, dropout: float) -> None:
        super().__init__(counts=counts, size=size, dropout=dropout)
        self.output_size = 2 * size

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], *, min_count: int = 1, **options: Any) -> dict[str, Any]:
        """Add `counts` to the options: the frequencies of the bigrams seen `min_count` times or more."""
        return {
            **options,
            "counts": count_frequent((pair for s in corpus for pair in _bigrams(s)), min_count),
        }

    def encode(self, text: Text) -> Tensors:
        return {"words": pad([self.vocabulary.encode(_bigrams(sentence)) for sentence in text.sentences])}

    def forward(self, words: Tensor) -> Tensor:
        """Return each token's vector [batch, time, 2 * size] from bigram ids `words` [batch, time + 1]."""
        vectors = super().forward(words)
        return torch.cat([vectors[:, :-1], vectors[:, 1:]], dim=2)


def _bigrams(sentence: Sentence) -> list[str]:
    """Return the `len(sentence) + 1` bigrams of folded tokens, with an empty token before and after them."""
    return [f"{left}\t{right}" for left, right in pairwise(["", *map(fold, sentence.tokens), ""])]


@register("feature")
class FeatureEmbedder(Embedder):
    """A learned embedding for each tag of an input layer, such as `upos`. An unknown tag gets zeros.

    Args:
        layer: The name of the annotation layer that the input must have.
        tags: The known tags.
        size: The size of the embedding.
    """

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
        """Add `tags` to the options: every tag that the input layer has in `corpus`."""
        counts = count_frequent(tag for sentence in corpus for tag in sentence.tags[options["layer"]])
        return {**options, "tags": list(counts)}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        return {"tags": extended(arguments["tags"], self.survey(corpus, **arguments)["tags"])}

    def named_rows(self) -> dict[str, Rows]:
        return {"embedding.weight": self.vocabulary.rows}

    def encode(self, text: Text) -> Tensors:
        return {"tags": pad([self.vocabulary.encode(s.tags[self.features[0]]) for s in text.sentences])}

    def forward(self, tags: Tensor) -> Tensor:
        """Return the embeddings [batch, time, size] of the tag ids `tags` [batch, time]."""
        return self.embedding(tags)
