"""Linear taggers that are trained on the conditional likelihood."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.model import Input
from neuralseq.nn.batch import group_by_length
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging import supervision
from neuralseq.tagging.classical import batch_tokens
from neuralseq.tagging.linear.functions import Features, FeatureToken
from neuralseq.tagging.linear.likelihood import Likelihood, Scores
from neuralseq.tagging.linear.optimizers import lbfgs, sgd
from neuralseq.tagging.linear.tagger import LinearTagger, Problem
from neuralseq.tagging.tagset import TagSet

_OPTIMIZERS = ("lbfgs", "sgd")
_BATCH_TOKENS = 16_384
_SGD_BATCHES = 50


class ConditionalTagger(LinearTagger):
    takes_features = True
    sees_previous_tag: ClassVar[bool] = True
    learns_partial_tags: ClassVar[bool] = False
    default_decoding: ClassVar[dict[str, Any]] = {}

    @classmethod
    @abstractmethod
    def loss(cls, tagset: TagSet, scores: Scores, tags: Tensor) -> Tensor:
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
        if optimizer not in _OPTIMIZERS:
            raise ConfigError(f"unknown optimizer {optimizer!r}; {choices(optimizer, _OPTIMIZERS)}")
        corpus = sorted(corpus, key=len)
        description = cls.describe(corpus, targets, features, scheme) | cls.default_decoding
        problem = Problem(description, corpus, extraction, partial=cls.learns_partial_tags)
        lengths = [len(sentence) for sentence in corpus]
        if not cls.sees_previous_tag and problem.matrices.steps is not None:
            raise ConfigError(
                "maxent tags each token by itself; for features of the previous tag, use memm or crf"
            )
        size = len(problem.tagset)
        tokens = _BATCH_TOKENS if problem.matrices.steps is None else batch_tokens(size)
        if optimizer == "sgd":
            tokens = min(tokens, sum(lengths) // _SGD_BATCHES)
        groups = [len(group) for group in group_by_length(range(len(corpus)), lengths, tokens)]
        likelihood = Likelihood(
            problem.matrices, problem.paths, groups, size, partial(cls.loss, problem.tagset)
        )
        if optimizer == "sgd":
            weights = sgd(
                likelihood.by_batch(),
                likelihood.initial,
                l1=l1,
                l2=l2,
                iterations=iterations,
                learning_rate=learning_rate,
            )
        else:
            weights = lbfgs(likelihood.whole(), likelihood.initial, l1=l1, l2=l2, iterations=iterations)
        return cls.assemble(problem, *likelihood.unpack(weights))

    @classmethod
    def fit_dicts(
        cls, items: Iterable[Iterable[Features]], labels: Iterable[Iterable[str]], **options: Any
    ) -> Self:
        """Train as python-crfsuite does, on the features and the label of each token of each sequence.

        The model predicts the layer `tag` from sequences of the same kind. Labels come back as they were
        given, and are not read as spans.
        """
        rows, paths = [list(map(FeatureToken.of, row)) for row in items], [list(path) for path in labels]
        if [len(row) for row in rows] != [len(path) for path in paths] or not any(rows):
            raise DataError("expected some sequences of items, and as many labels as items in each")
        corpus = [Sentence(list(row), {"tag": path}) for row, path in zip(rows, paths, strict=True) if row]
        return cls.fit(corpus, ["tag"], [], functions=["given"], **options)

    def prepare(self, item: Input | Iterable[Features]) -> Sentence:
        if "given" in self.description["extractor"]["functions"] and not isinstance(item, Sentence | str):
            item = Sentence([FeatureToken.of(features) for features in item])
        return super().prepare(item)  # type: ignore[arg-type]


@register("maxent")
class MaxEnt(ConditionalTagger):
    """Logistic regression on each token."""

    name = "maxent"
    sees_previous_tag = False

    @classmethod
    def loss(cls, tagset: TagSet, scores: Scores, tags: Tensor) -> Tensor:
        return _local_loss(scores.emissions, tags, scores.mask)


@register("memm")
class MEMM(ConditionalTagger):
    """Logistic regression on each token and the tag before it (McCallum, Freitag and Pereira 2000)."""

    name = "memm"
    default_decoding: ClassVar[dict[str, Any]] = {"decoder": "beam"}

    @classmethod
    def loss(cls, tagset: TagSet, scores: Scores, tags: Tensor) -> Tensor:
        emissions, transitions, start, _, mask = scores
        previous = tags[:, :-1]
        if transitions.dim() == 2:
            steps = torch.nn.functional.embedding(previous, transitions)
        else:
            steps = transitions[:, 1:].take_along_dim(previous[..., None, None], dim=2)[:, :, 0]
        return _local_loss(emissions + torch.cat([start.expand(len(tags), 1, -1), steps], dim=1), tags, mask)

    def normalise(self, scores: Scores) -> Chain:
        emissions, transitions, start, _, mask = scores.within(self.tagset)
        first = torch.zeros_like(emissions)
        first[:, 0] = (emissions[:, 0] + start).log_softmax(1)
        steps = (emissions[:, :, None] + transitions).log_softmax(3)
        return Chain(first, steps, end=self.tagset.barriers[-1], mask=mask)


@register("crf")
class FeatureCRF(ConditionalTagger):
    """The linear-chain CRF, among the sequences that the tag scheme allows."""

    name = "crf"
    learns_partial_tags = True

    @classmethod
    def loss(cls, tagset: TagSet, scores: Scores, tags: Tensor) -> Tensor:
        return supervision.loss(scores.within(tagset).chain(), tags)


def _local_loss(scores: Tensor, tags: Tensor, mask: Tensor) -> Tensor:
    return cross_entropy(scores.flatten(0, 1), tags.masked_fill(~mask, -100).flatten(), reduction="sum")
