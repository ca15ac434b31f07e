"""An ensemble of taggers or parsers, which averages their scores and decodes once."""

import logging
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, cast

import torch
from torch import Tensor

from neuralseq.batching import length_mask, nonempty_batches
from neuralseq.corpus.sentence import DEPENDENCIES, LABEL, TREE, WORDS, Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.model import Description, Model, rebuild, weights_with_prefix
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Head
from neuralseq.options import call_checked, check_value
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger, tokens_per_batch
from neuralseq.tagging.decoding import DECODING_OPTIONS, Decoding, ScoredBatch
from neuralseq.tagging.heads import SoftmaxHead, TagHead

logger = logging.getLogger(__name__)

Predictor = Head | ChainTagger
"""What predicts one layer in one member: a network's head, or a whole classical tagger."""
Tagger = TagHead | ChainTagger
"""A predictor whose scores are a `Chain`."""


@register("ensemble")
class Ensemble(Model):
    """A model that predicts each layer from the average of its members' scores.

    Chains are averaged here, each at its member's own temperature, so that classical and neural taggers can
    be mixed. Every other layer is left to `Head.annotate_ensemble`.

    Args:
        members: Networks or first-order classical taggers, with the same targets and the same labels.
        **decoding: The ensemble's decoding options: the attributes of `Decoding`, and `projective`.

    Raises:
        ConfigError: If a member cannot be averaged, or has other layers or labels than the first.
    """

    decoding_options = (*DECODING_OPTIONS, "projective")

    def __init__(self, members: Sequence[Model], **decoding: Any) -> None:
        self.members = members
        self.description = {"name": "ensemble", "members": [m.description for m in members], **decoding}
        self.description["columns"] = members[0].description.get("columns")
        self.targets, self.fixable = members[0].targets, members[0].fixable
        self.features = tuple(dict.fromkeys(layer for member in members for layer in member.features))
        by_member = [_predictors(member, number) for number, member in enumerate(members, 1)]
        for number, predictors in enumerate(by_member[1:], 2):
            _check_same_labels(by_member[0], predictors, number)
            _check_same_schemes(by_member[0], predictors, number)
        self._predictors = {layer: [each[layer] for each in by_member] for layer in self.targets}

        taken = {name for predictor in by_member[0].values() for name in predictor.decoding_options}
        known = [name for name in self.decoding_options if name in taken]
        if unknown := [name for name in decoding if name not in known]:
            hint = did_you_mean(unknown[0], known)
            raise ConfigError(f"this ensemble has no decoding option {unknown[0]!r}; {hint}")
        check_value(bool, decoding.get("projective", False), "projective")
        self._options = decoding
        for_tags = {name: value for name, value in decoding.items() if name in DECODING_OPTIONS}
        self.decoding = call_checked(Decoding, "an ensemble", for_tags)
        if alone := [layer for layer, predictor in by_member[0].items() if _labels(predictor) is None]:
            logger.info("The ensemble cannot average %s, and takes the first model's", ", ".join(alone))

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        members = [
            rebuild(member, weights_with_prefix(f"{number}/", weights))
            for number, member in enumerate(description["members"])
        ]
        options = {name: description[name] for name in cls.decoding_options if name in description}
        return cls(members, **options)

    def weights(self) -> dict[str, Tensor]:
        members = enumerate(member.weights() for member in self.members)
        return {f"{number}/{name}": tensor for number, weights in members for name, tensor in weights.items()}

    @property
    def _inner_models(self) -> Sequence[Model]:
        return self.members

    @cached_property
    def vocabulary(self) -> Container[str]:
        return frozenset().union(*(member.description["vocabulary"] for member in self.members))

    @torch.no_grad()
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence in sentences:
            if not sentence.tokens:
                self._annotate_empty(sentence)
        for indices in nonempty_batches(list(map(len, sentences)), self._batch_tokens):
            self._annotate_batch([sentences[index] for index in indices])

    def _annotate_empty(self, sentence: Sentence) -> None:
        """Write every layer into a sentence that has no tokens."""
        for first, *_ in self._predictors.values():
            if isinstance(first, Tagger):
                self.decoding.annotate_empty(first.tagset, sentence)
            else:
                first.annotate_empty(sentence)

    @property
    def _batch_tokens(self) -> int:
        """The most tokens in a batch, which the heads and the largest table of transitions limit."""
        every = [predictor for predictors in self._predictors.values() for predictor in predictors]
        sizes = [len(p.tagset) for p in every if isinstance(p, Tagger) and not isinstance(p, SoftmaxHead)]
        limits = [predictor.batch_tokens for predictor in every if isinstance(predictor, Head)]
        return min([tokens_per_batch(max(sizes, default=1)), *limits])

    def _annotate_batch(self, sentences: Sequence[Sentence]) -> None:
        """Write every layer into a batch of non-empty `sentences`, in the order of the first member."""
        mask = length_mask(list(map(len, sentences)))
        states: dict[Predictor, Tensor] = {}
        for member in self.members:
            if isinstance(member, Network):
                batch = member.batch(member.normalised(sentences)).to(member.device)
                mask = batch.mask
                states.update(zip(member.heads, member.states_by_head(member(batch), mask), strict=True))

        def chain(tagger: Tagger) -> Chain:
            if isinstance(tagger, TagHead):
                own = tagger.chain(states[tagger], mask)
            else:
                own = tagger.score_batch(tagger.normalised(sentences)).chain
            return own.tempered(tagger.decoding.temperature)

        for predictors in self._predictors.values():
            if isinstance(first := predictors[0], Tagger):
                average = Chain.average([chain(tagger) for tagger in cast(list[Tagger], predictors)])
                self.decoding.annotate(ScoredBatch(sentences, average), first.tagset)
            else:
                heads = [(head, states[head]) for head in cast(list[Head], predictors)]
                options = {name: v for name, v in self._options.items() if name in first.decoding_options}
                first.annotate_ensemble(heads, mask, sentences, **options)


def _predictors(member: Model, number: int) -> dict[str, Predictor]:
    """Return the predictor of each of a member's layers, or raise a `ConfigError` if it cannot join.

    Args:
        member: A model that is to join an ensemble.
        number: Its position among the members, from 1, for the error message.
    """
    if obstacle := _obstacle(member):
        raise ConfigError(
            f"model {number} cannot join an ensemble, because {obstacle}; "
            "an ensemble takes first-order taggers without nested spans, and biaffine parsers"
        )
    predictors = member.heads if isinstance(member, Network) else [cast(ChainTagger, member)]
    return dict(zip(member.targets, predictors, strict=True))


def _obstacle(member: Model) -> str | None:
    """Return the reason why `member` cannot join an ensemble, or None if it can."""
    if WORDS in member.targets or member.detects_errors:
        return "it detects errors" if member.detects_errors else "it is a segmenter"
    if isinstance(member, ChainTagger) and member.states_are_tags:
        return None
    if not isinstance(member, Network):
        return f"the scores of {member.description['name']} cannot be averaged"
    averages_nothing = all(_labels(head) is None for head in member.heads)
    for head, description in zip(member.heads, member.description["heads"], strict=True):
        if isinstance(head, TagHead) and head.inner:
            return f"it predicts nested spans of {head.layer!r}"
        # The first member may supply a layer of tags, but not the very thing that a model is for.
        if _labels(head) is None and (averages_nothing or head.layer in (DEPENDENCIES, TREE, LABEL)):
            return f"the scores of its head {description['name']} cannot be averaged"
    return None


def _labels(predictor: Predictor) -> Any:
    """Return what the predictors of one layer must share, or None if `predictor` averages no scores."""
    if isinstance(predictor, Tagger):
        return predictor.tagset.tags
    labels = predictor.ensemble_labels
    return None if labels is None else (type(predictor), labels)


def _check_same_labels(first: Mapping[str, Predictor], other: Mapping[str, Predictor], number: int) -> None:
    """Raise a `ConfigError` unless member `number`, `other`, has the layers and labels of the `first`."""
    for layer in (*first, *other):
        if layer not in first or layer not in other or _labels(first[layer]) != _labels(other[layer]):
            raise ConfigError(
                f"model {number} has other layers or tags than the first, starting with {layer!r}; "
                "an ensemble needs the same targets, kinds of head, labels and tag scheme"
            )


def _check_same_schemes(first: Mapping[str, Predictor], other: Mapping[str, Predictor], number: int) -> None:
    """Warn if member `number`, `other`, means something else by the tags of the `first`, as IOB1 and BIO do.

    It is not an error, because such an ensemble may have been saved, and must still load.
    """
    for layer in first:
        schemes = [each.tagset.scheme for each in (first[layer], other[layer]) if isinstance(each, Tagger)]
        if len(names := {scheme.name for scheme in schemes if scheme}) > 1:
            logger.warning(
                f"models 1 and {number} learned {layer!r} in the tag schemes {' and '.join(sorted(names))}, "
                "which contradict each other, so the ensemble may find no spans"
            )
