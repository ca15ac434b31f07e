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

    def decode(self, emissions: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        """The best tags [batch, time], and every tag's probability [batch, time, tags]."""
        raise NotImplementedError

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        paths, marginals = self.decode(self.emissions(states), mask)
        confidences = marginals.gather(2, paths.clamp_min(0)[..., None])[..., 0]
        for sentence, path, confidence in zip(sentences, paths.tolist(), confidences.tolist(), strict=True):
            self.tagset.annotate(sentence, path[: len(sentence)], confidence[: len(sentence)])

    def annotate_empty(self, sentence: Sentence) -> None:
        self.tagset.annotate(sentence, [], [])


@register("softmax")
class SoftmaxHead(TagHead):
    """Chooses each token's tag by itself."""

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        losses = nn.functional.cross_entropy(
            self.emissions(states).float().mT, gold["tags"], reduction="none"
        )
        return (losses * mask).sum()

    def decode(self, emissions: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        return emissions.argmax(2), emissions.float().softmax(2)


@register("crf")
class CRFHead(TagHead):
    """Chooses the whole sequence, among those that the tag scheme allows (Huang, Xu and Yu 2015)."""

    def __init__(self, *, input_size: int, layer: str, tags: list[str], scheme: str | None) -> None:
        super().__init__(input_size=input_size, layer=layer, tags=tags, scheme=scheme)
        self.crf = CRF.for_scheme(tags, scheme) if scheme else CRF(len(tags))

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        return -self.crf(self.emissions(states), mask).log_prob(gold["tags"]).sum()

    def decode(self, emissions: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        chain = self.crf(emissions, mask)
        return chain.argmax, chain.marginals
