"""Linear taggers that are trained on the conditional likelihood."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from neuralseq.batching import group_by_length
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import batch_tokens
from neuralseq.tagging.linear.likelihood import Likelihood
from neuralseq.tagging.linear.optimizers import lbfgs, sgd
from neuralseq.tagging.linear.scores import LinearScores
from neuralseq.tagging.linear.tagger import LinearTagger, Problem
from neuralseq.tagging.tagset import TagSet

_OPTIMIZERS = ("lbfgs", "sgd")
_BATCH_TOKENS = 16_384
_SGD_BATCHES = 50


class ConditionalTagger(LinearTagger):
    """Its subclasses differ in what they normalise over: a token's tags, or the whole sentence's."""

    takes_features = True
    _sees_previous_tag: ClassVar[bool] = True
    _learns_partial_tags: ClassVar[bool] = False
    _decoding_defaults: ClassVar[dict[str, Any]] = {}

    @classmethod
    @abstractmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        """The negative log-likelihood of `tags` [batch, time]."""

    @classmethod
    def fit(
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        scheme: str = "bio",
        optimizer: str = "lbfgs",
        l1: float = 0.05,
        l2: float = 0.1,
        iterations: int = 100,
        learning_rate: float = 0.3,
        **extraction: Any,
    ) -> Self:
        """`extraction` is the options of `Extractor.survey`, such as `templates` and `functions`."""
        if optimizer not in _OPTIMIZERS:
            raise ConfigError(f"unknown optimizer {optimizer!r}; {did_you_mean(optimizer, _OPTIMIZERS)}")
        corpus = sorted(corpus, key=len)
        description = cls.describe(corpus, targets, features, scheme) | cls._decoding_defaults
        problem = Problem(description, corpus, extraction, partial=cls._learns_partial_tags)
        lengths = [len(sentence) for sentence in corpus]
        if not cls._sees_previous_tag and problem.matrices.steps is not None:
            raise ConfigError("maxent cannot see the previous tag; for such features, use memm or crf")
        size = len(problem.tagset)
        tokens = _BATCH_TOKENS if problem.matrices.steps is None else batch_tokens(size)
        if optimizer == "sgd":
            tokens = min(tokens, sum(lengths) // _SGD_BATCHES)
        groups = [len(group) for group in group_by_length(range(len(corpus)), lengths, tokens)]
        loss = partial(cls._loss, problem.tagset)
        likelihood = Likelihood(problem.matrices, problem.paths, groups, size, loss)
        options: dict[str, Any] = {"l1": l1, "l2": l2, "iterations": iterations}
        if optimizer == "sgd":
            weights = sgd(likelihood.by_batch(), likelihood.initial, learning_rate=learning_rate, **options)
        else:
            weights = lbfgs(likelihood.whole(), likelihood.initial, **options)
        return cls._assemble(problem, *likelihood.unpack(weights))


@register("maxent")
class MaxEnt(ConditionalTagger):
    """Logistic regression on each token."""

    name = "maxent"
    _sees_previous_tag = False

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        return _local_loss(scores.emissions, tags, scores.mask)


@register("memm")
class MEMM(ConditionalTagger):
    """Logistic regression on each token and the tag before it (McCallum, Freitag and Pereira 2000)."""

    name = "memm"
    _decoding_defaults: ClassVar[dict[str, Any]] = {"decoder": "beam", "beam": 5}

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        emissions, transitions, start, _, mask = scores
        previous = tags[:, :-1]
        if transitions.dim() == 2:
            steps = torch.nn.functional.embedding(previous, transitions)
        else:
            steps = transitions[:, 1:].take_along_dim(previous[..., None, None], dim=2)[:, :, 0]
        return _local_loss(emissions + torch.cat([start.expand(len(tags), 1, -1), steps], dim=1), tags, mask)

    def _normalise(self, scores: LinearScores) -> Chain:
        emissions, transitions, start, _, mask = scores.within(self.tagset)
        first = torch.zeros_like(emissions)
        first[:, 0] = (emissions[:, 0] + start).log_softmax(1)
        steps = (emissions[:, :, None] + transitions).log_softmax(3)
        return Chain(first, steps, end=self.tagset.transition_penalties[-1], mask=mask)


def _local_loss(scores: Tensor, tags: Tensor, mask: Tensor) -> Tensor:
    return cross_entropy(scores.flatten(0, 1), tags.masked_fill(~mask, -100).flatten(), reduction="sum")
