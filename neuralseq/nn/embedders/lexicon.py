"""Vectors for the known words that begin or end at a character."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.corpus.words import fold
from neuralseq.errors import ConfigError
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import Vocabulary, count_frequent
from neuralseq.registry import register

_LENGTHS, _FREQUENCIES = 8, 6  # How many kinds of each are told apart.


@register("lexicon")
class LexiconEmbedder(Embedder):
    """For a segmenter: sums over the training words that match from a character on, and up to it.

    A word is known only by its length and frequency. Training leaves the occurrence at hand out of the
    count, or every word there would be in the lexicon, and the network would never learn to find new ones.
    """

    hints = (WORDS,)
    frequencies: Tensor

    def __init__(self, *, counts: dict[str, int], size: int) -> None:
        super().__init__()
        self.output_size = 2 * size
        self.vocabulary = Vocabulary(counts)
        self._beginnings = {word[:n] for word in counts for n in range(1, len(word) + 1)}
        self.embedding = nn.Embedding(_LENGTHS * _FREQUENCIES, size)
        nn.init.normal_(self.embedding.weight, std=0.1)
        self.register_buffer("frequencies", torch.tensor([1.0, *counts.values()]), persistent=False)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        if not all(WORDS in sentence.spans for sentence in corpus):
            raise ConfigError(f"the lexicon embedder is for target={WORDS}")
        words = (
            "".join(map(fold, s.tokens[span.start : span.end])) for s in corpus for span in s.spans[WORDS]
        )
        return {**options, "counts": count_frequent(words)}

    def encode(self, text: Text) -> Tensors:
        matches, width = [], text.positions.shape[1]
        folded = [fold(word) for word in text.words]
        for row, (sentence, places) in enumerate(zip(text.sentences, text.positions.tolist(), strict=True)):
            own = {(span.start, span.end) for span in sentence.spans.get(WORDS, ())}
            for start in range(len(sentence)):
                word = ""
                for last in range(start, len(sentence)):
                    word += folded[places[last]]
                    if word not in self._beginnings:
                        break
                    if number := self.vocabulary[word]:
                        matches.append(
                            (number, row * width + start, row * width + last, (start, last + 1) in own)
                        )
        return {"matches": torch.tensor(matches, dtype=torch.long).view(-1, 4), "positions": text.positions}

    def forward(self, matches: Tensor, positions: Tensor) -> Tensor:
        words, first, last, is_own = matches.unbind(1)
        counts = self.frequencies[words] - is_own * self.training
        kinds = (last - first).clamp_max(_LENGTHS - 1) * _FREQUENCIES
        kinds = kinds + (counts.clamp_min(1).log2() / 1.5).ceil().long().clamp_max(_FREQUENCIES - 1)
        vectors = self.embedding(kinds) * (counts > 0)[:, None]
        empty = vectors.new_zeros(positions.numel(), vectors.shape[1])
        sums = [empty.index_add(0, places, vectors) for places in (first, last)]
        return torch.cat(sums, dim=1).view(*positions.shape, -1)
