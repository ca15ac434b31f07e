"""Heads that tag: a linear layer, then a CRF or a softmax."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.model import register
from neuralseq.nn.batch import Tensors, pad
from neuralseq.nn.crf import CRF
from neuralseq.nn.parts import Head
from neuralseq.options import call
from neuralseq.tagging.decoding import DECODING_OPTIONS, Decoding
from neuralseq.tagging.tagset import TagSet


class TagHead(Head):
    def __init__(self, *, input_size: int, layer: str, tags: list[str], scheme: str | None) -> None:
        super().__init__()
        self.layer = layer
        self.tagset = TagSet(layer, tags, scheme)
        self.emissions = nn.Linear(input_size, len(tags))

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        return {**options, **TagSet.survey(corpus, options["layer"], options["scheme"])}

    def example(self, sentence: Sentence) -> np.ndarray:
        return self.tagset.encode(sentence)

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        return {"tags": pad(examples)}


@register("softmax")
class SoftmaxHead(TagHead):
    """Chooses each token's tag by itself."""

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        losses = nn.functional.cross_entropy(
            self.emissions(states).float().mT, gold["tags"], reduction="none"
        )
        return (losses * mask).sum()

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        probabilities = self.emissions(states).float().softmax(2)
        self.tagset.annotate_batch(sentences, probabilities.argmax(2), probabilities)

    def annotate_empty(self, sentence: Sentence) -> None:
        self.tagset.annotate(sentence, [], [])


@register("crf")
class CRFHead(TagHead):
    """Chooses the whole sequence, among those that the tag scheme allows (Huang, Xu and Yu 2015)."""

    decoding_options = DECODING_OPTIONS

    def __init__(
        self, *, input_size: int, layer: str, tags: list[str], scheme: str | None, **decoding: Any
    ) -> None:
        super().__init__(input_size=input_size, layer=layer, tags=tags, scheme=scheme)
        self.decoding = call(Decoding, "crf", decoding)
        self.crf = CRF.for_scheme(tags, scheme) if scheme else CRF(len(tags))

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        return -self.crf(self.emissions(states), mask).log_prob(gold["tags"]).sum()

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        self.decoding.annotate(self.crf(self.emissions(states), mask), self.tagset, sentences)

    def annotate_empty(self, sentence: Sentence) -> None:
        self.decoding.annotate_empty(self.tagset, sentence)
