"""An ensemble of taggers, which averages their scores and decodes once."""

from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from neuralseq.batching import nonempty_batches
from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Description, Model, rebuild, weights_with_prefix
from neuralseq.nn.network import Network
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger, tokens_per_batch
from neuralseq.tagging.decoding import DECODING_OPTIONS, Decoding, ScoredBatch
from neuralseq.tagging.heads import TagHead
from neuralseq.tagging.tagset import TagSet


@register("ensemble")
class Ensemble(Model):
    """A tagger whose emission and transition scores are the averages of its members' scores.

    Each member's scores are first divided by its own calibrated temperature.

    Args:
        members: First-order taggers, classical or neural, with the same targets and the same tags.
        **decoding: The ensemble's decoding options, which are the attributes of `Decoding`.

    Raises:
        ConfigError: If a member is of another kind, predicts nested spans, or has other tags than the first.
    """

    decoding_options = DECODING_OPTIONS

    def __init__(self, members: Sequence[Model], **decoding: Any) -> None:
        self.members = members
        self.description = {"name": "ensemble", "members": [m.description for m in members], **decoding}
        self.description["columns"] = members[0].description.get("columns")
        self.decoding = call_checked(Decoding, "an ensemble", decoding)
        self.tagsets, *others = (_tagsets(member, number) for number, member in enumerate(members, 1))
        for number, tagsets in enumerate(others, 2):
            if [(t.layer, t.tags) for t in tagsets] != [(t.layer, t.tags) for t in self.tagsets]:
                raise ConfigError(
                    f"model {number} has other layers or tags than the first; "
                    "an ensemble needs the same targets, labels and tag scheme"
                )
        self.targets = self.fixable = members[0].targets
        self.features = tuple(dict.fromkeys(layer for member in members for layer in member.features))

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        members = [
            rebuild(member, weights_with_prefix(f"{number}/", weights))
            for number, member in enumerate(description["members"])
        ]
        return cls(members, **{name: description[name] for name in DECODING_OPTIONS if name in description})

    def weights(self) -> dict[str, Tensor]:
        members = enumerate(member.weights() for member in self.members)
        return {f"{number}/{name}": tensor for number, weights in members for name, tensor in weights.items()}

    @cached_property
    def vocabulary(self) -> Container[str]:
        return frozenset().union(*(member.description["vocabulary"] for member in self.members))

    @torch.no_grad()
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        lengths = list(map(len, sentences))
        for sentence in sentences:
            for tagset in () if sentence.tokens else self.tagsets:
                self.decoding.annotate_empty(tagset, sentence)
        for indices in nonempty_batches(lengths, tokens_per_batch(max(map(len, self.tagsets)))):
            batch = [sentences[index] for index in indices]
            for tagset, *chains in zip(self.tagsets, *(_chains(m, batch) for m in self.members), strict=True):
                self.decoding.annotate(ScoredBatch(batch, Chain.average(chains)), tagset)


def _tagsets(member: Model, number: int) -> list[TagSet]:
    """Return the tag set of each of a member's targets, or raise a `ConfigError` if it cannot be averaged.

    Args:
        member: A model that is to join an ensemble.
        number: Its position among the members, from 1, for the error message.
    """
    if WORDS not in member.targets:
        if isinstance(member, ChainTagger) and member.states_are_tags:
            return [member.tagset]
        heads = member.heads if isinstance(member, Network) and not member.detects_errors else ()
        tagsets = [head.tagset for head in heads if isinstance(head, TagHead) and not head.inner]
        if heads and len(tagsets) == len(heads):
            return tagsets
    raise ConfigError(
        f"model {number} cannot join an ensemble, which takes only first-order taggers without nested spans"
    )


def _chains(member: Model, sentences: Sequence[Sentence]) -> list[Chain]:
    """Return a member's chain for each of its targets, at its own temperature, for non-empty `sentences`."""
    if isinstance(member, ChainTagger):
        return [member.score_batch(sentences).chain.tempered(member.decoding.temperature)]
    assert isinstance(member, Network)
    batch = member.batch(sentences).to(member.device)
    inputs = member.states_by_head(member(batch), batch.mask)
    pairs = ((h, s) for h, s in zip(member.heads, inputs, strict=True) if isinstance(h, TagHead))
    return [head.chain(states, batch.mask).tempered(head.decoding.temperature) for head, states in pairs]
