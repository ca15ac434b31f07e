"""Heads that tag: a linear layer, then a CRF or a softmax."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.nn.batch import Tensors
from neuralseq.nn.crf import CRF
from neuralseq.nn.parts import Encoded, Head
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging import supervision
from neuralseq.tagging.decoding import DECODING_OPTIONS, Decoding, Lattice, fit_temperature
from neuralseq.tagging.nested import InnerSpans, Nest
from neuralseq.tagging.tagset import TagSet


class TagHead(Head):
    """Chooses tags with a chain; if the training spans were `nested`, it goes on to look inside its own.

    A subclass gives the `chain`, and passes on the constructor's arguments that are not its own.

    Attributes:
        tags: The names of the tags, in the order of their numbers.
        scheme: The scheme that they are in, if they mark spans.
        emissions: A linear layer from the encoder's states to a score for each tag.
    """

    keeps_fixed_tags = True
    decoding_options = DECODING_OPTIONS

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        tags: list[str],
        scheme: str | None,
        given_scheme: str = "bio",
        nested: bool = False,
        **decoding: Any,
    ) -> None:
        super().__init__()
        self.layer, self.tags, self.scheme = layer, tags, scheme
        self.tagset = TagSet(layer, tags, scheme, given_scheme)
        self.decoding = call_checked(Decoding, "the head", decoding)
        self.emissions = nn.Linear(input_size, len(tags))
        self.inner = InnerSpans(input_size, self.tagset) if nested else None

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        arguments = TagSet.survey(corpus, options["layer"], options.get("scheme", "bio"))
        return {**options, **arguments, "nested": TagSet(**arguments).first_nested(corpus) is not None}

    def chain(self, states: Tensor, mask: Tensor) -> Chain:
        """The distribution over the tags, from the encoder's `states` [batch, time, input_size]."""
        raise NotImplementedError

    def example(self, sentence: Sentence) -> tuple[np.ndarray, Sequence[Nest]]:
        return self.tagset.supervision(sentence), self.inner.example(sentence) if self.inner else ()

    def collate(self, examples: Sequence[tuple[np.ndarray, list[Nest]]]) -> Tensors:
        outer, inner = zip(*examples, strict=True)
        tags = supervision.collate(outer, len(self.tagset))
        return {"tags": tags, **(self.inner.collate(inner) if self.inner else {})}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        loss = supervision.loss(self.chain(states, mask), gold["tags"])
        return loss + self.inner.loss(states, gold) if self.inner else loss

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        self.decoding.annotate(Lattice(sentences, self.chain(states, mask)), self.tagset)
        if self.inner:
            self.inner.annotate(states, sentences, self.decoding)

    def annotate_empty(self, sentence: Sentence) -> None:
        self.decoding.annotate_empty(self.tagset, sentence)

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        lattices = (Lattice(sentences, self.chain(states, mask)) for states, mask, sentences in gold)
        temperature = fit_temperature(lattices, self.tagset, self.decoding)
        self.decoding = replace(self.decoding, temperature=temperature)
        return {"temperature": temperature}


@register("softmax")
class SoftmaxHead(TagHead):
    """Chooses each token's tag by itself."""

    def chain(self, states: Tensor, mask: Tensor) -> Chain:
        return Chain(self.emissions(states), mask=mask)


@register("crf")
class CRFHead(TagHead):
    """Chooses the whole sequence, among those that the tag scheme allows (Huang, Xu and Yu 2015)."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.crf = CRF.for_scheme(self.tags, self.scheme)

    def chain(self, states: Tensor, mask: Tensor) -> Chain:
        return self.crf(self.emissions(states), mask)
