"""What the classical taggers share: each makes a chain, and all are decoded alike."""

from abc import abstractmethod
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from neuralseq.batching import nonempty_batches, subsample
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import ClassicalModel, Description, Input
from neuralseq.options import call_checked
from neuralseq.structures.chain import Chain
from neuralseq.tagging.decoding import DECODING_OPTIONS, Decoding, Lattice, fit_temperature
from neuralseq.tagging.tagset import TagSet

_BATCH_SCORES = 4_000_000  # Tokens times the size of one step's table.
_MOST_BATCH_TOKENS = 4096
_CALIBRATION_BATCHES = 15


class ChainTagger(ClassicalModel):
    """A tagger of one layer, rebuilt from its description and its tensors."""

    name: ClassVar[str]
    takes_features: ClassVar[bool] = False
    states_are_tags: ClassVar[bool] = True
    decoding_options = DECODING_OPTIONS

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        self.description = description
        self.tensors = dict(tensors)
        self.tagset = TagSet(**description["tagset"])
        self.targets, self.features = (self.tagset.layer,), tuple(description["features"])
        self.fixable = self.targets
        options = {name: description[name] for name in DECODING_OPTIONS if name in description}
        self.decoding = call_checked(Decoding, self.name, options)

    @classmethod
    def describe(
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        scheme: str,
    ) -> Description:
        """The part of a description that every tagger has."""
        if len(targets) != 1:
            raise ConfigError(f"{cls.name} learns one layer at a time, got {', '.join(targets)}")
        if features and not cls.takes_features:
            raise ConfigError(f"{cls.name} reads only the words; leave features out")
        tagset = TagSet.survey(corpus, targets[0], scheme)
        if nested := TagSet(**tagset).first_nested(corpus):
            raise ConfigError(
                f"{nested.place}: {cls.name} cannot learn nested spans; choose model=bilstm_crf"
            )
        return {
            "name": cls.name,
            "tagset": tagset,
            "features": list(features),
            "vocabulary": sorted({token for sentence in corpus for token in sentence.tokens}),
        }

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description, weights)

    def weights(self) -> dict[str, Tensor]:
        return self.tensors

    @property
    def vocabulary(self) -> Container[str]:
        return frozenset(self.description["vocabulary"])

    @property
    def tags(self) -> list[str]:
        """The names of the tags, in the order of their numbers."""
        return list(self.tagset.tags)

    @property
    def states(self) -> int:
        return len(self.tagset)

    @abstractmethod
    def lattice(self, sentences: Sequence[Sentence]) -> tuple[Chain, Tensor | None]:
        """The chain of sentences that are not empty, and each state's tag unless the states are the tags."""

    def chain(self, inputs: Sequence[Input]) -> Chain:
        """The distribution over tags, numbered as in `tags`, for inputs that are not empty."""
        chain, tags = self.lattice(list(self.prepare_all(inputs)))
        if tags is not None:
            raise ConfigError(f"the states of {self.name} are not tags; use load(k_best=...)")
        return chain

    @torch.no_grad()
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence in sentences:
            if not sentence.tokens:
                self.decoding.annotate_empty(self.tagset, sentence)
        for lattice in self.lattices(sentences):
            self.decoding.annotate(lattice, self.tagset)

    @torch.no_grad()
    def calibrate(self, gold: Sequence[Sentence]) -> None:
        gold = subsample(gold, _CALIBRATION_BATCHES * batch_tokens(self.states))
        temperature = fit_temperature(self.lattices(gold), self.tagset, self.decoding)
        self.decoding = replace(self.decoding, temperature=temperature)
        self.description["temperature"] = temperature

    def lattices(self, sentences: Sequence[Sentence]) -> Iterator[Lattice]:
        """For each batch of the sentences that have tokens."""
        lengths = [len(sentence.tokens) for sentence in sentences]
        for group in nonempty_batches(lengths, batch_tokens(self.states)):
            members = [sentences[index] for index in group]
            yield Lattice(members, *self.lattice(members))


def batch_tokens(states: int) -> int:
    """As many as keep a table of transitions for every token small."""
    return min(_MOST_BATCH_TOKENS, max(_BATCH_SCORES // states**2, 1))
