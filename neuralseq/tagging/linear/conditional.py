"""Training linear taggers on the conditional likelihood P(tags | words); the MaxEnt and MEMM taggers."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.structures.chain.local import locally_normalised
from neuralseq.tagging.classical import tokens_per_batch
from neuralseq.tagging.linear.objective import BATCH_TOKENS, LearnedWeights, Objective
from neuralseq.tagging.linear.optimizers import lbfgs, sgd
from neuralseq.tagging.linear.tagger import LinearScores, LinearTagger, TrainingSet
from neuralseq.tagging.tagset import TagSet, TransitionRows

_OPTIMIZERS = ("lbfgs", "sgd")
_MIN_SGD_BATCHES = 50  # SGD uses smaller batches if it would otherwise take fewer steps in each pass.


class ConditionalTagger(LinearTagger):
    """A linear tagger that is trained by maximising the conditional likelihood, with L1 and L2 penalties.

    Its subclasses differ in what they normalise over: one token's tags, or the sentence's tag sequences.
    """

    takes_features = takes_vectors = True
    _sees_previous_tag: ClassVar[bool] = True
    _learns_partial_tags: ClassVar[bool] = False
    _decoding_defaults: ClassVar[dict[str, Any]] = {}

    @classmethod
    @abstractmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        """Return the negative log-likelihood of the gold `tags`, from `collate_gold`, summed over a batch."""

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
        """Extract the features of a corpus, optimise their weights, and return the tagger.

        Args:
            corpus: The tagged training sentences.
            targets: The one layer to predict.
            features: The layers to use as features, besides the words.
            scheme: The name of the tag scheme in which spans are learned.
            optimizer: "lbfgs" or "sgd".
            l1: The strength of the L1 penalty; CRFsuite's `c1`.
            l2: The strength of the L2 penalty; CRFsuite's `c2`.
            iterations: The most iterations of L-BFGS, or the number of passes of SGD.
            learning_rate: The learning rate of SGD.
            **extraction: The options of `FeatureExtractor.survey`, such as `templates` and `functions`.
        """
        if optimizer not in _OPTIMIZERS:
            raise ConfigError(f"unknown optimizer {optimizer!r}; {did_you_mean(optimizer, _OPTIMIZERS)}")
        corpus = sorted(corpus, key=len)
        description = cls.describe(corpus, targets, features, scheme) | cls._decoding_defaults
        data = TrainingSet(description, corpus, extraction, partial=cls._learns_partial_tags)
        has_transition_features = data.matrices.transition_features is not None
        if has_transition_features and not cls._sees_previous_tag:
            raise ConfigError("maxent cannot see the previous tag; for such features, use memm or crf")
        tokens = tokens_per_batch(len(data.tagset)) if has_transition_features else BATCH_TOKENS
        if optimizer == "sgd":
            tokens = min(tokens, sum(map(len, corpus)) // _MIN_SGD_BATCHES)
        objective = Objective(data, LearnedWeights.seen_in(data), cls._loss, tokens)
        options: dict[str, Any] = {"l1": l1, "l2": l2, "iterations": iterations}
        if optimizer == "sgd":
            weights = sgd(objective.batch_losses(), objective.initial, learning_rate=learning_rate, **options)
        else:
            weights = lbfgs(objective.total_loss(), objective.initial, **options)
        return cls._from_weights(data, *objective.unpack(weights))


@register("maxent")
class MaxEnt(ConditionalTagger):
    """The maximum-entropy tagger: logistic regression on the features of each token."""

    name = "maxent"
    _sees_previous_tag = False

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        return _token_cross_entropy(scores.emissions, tags, scores.mask)


@register("memm")
class MEMM(ConditionalTagger):
    """The maximum-entropy Markov model (McCallum, Freitag and Pereira 2000).

    It is logistic regression on the features of each token and on the previous tag.
    """

    name = "memm"
    _decoding_defaults: ClassVar[dict[str, Any]] = {"decoder": "beam", "beam": 5}

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        emissions, transitions, start, _, mask = scores
        previous = tags[:, :-1]
        if transitions.dim() == 2:
            from_previous = torch.nn.functional.embedding(previous, transitions)
        else:
            from_previous = transitions[:, 1:].take_along_dim(previous[..., None, None], dim=2)[:, :, 0]
        incoming = torch.cat([start.expand(len(tags), 1, -1), from_previous], dim=1)
        return _token_cross_entropy(emissions + incoming, tags, mask)

    def _normalise(self, scores: LinearScores) -> Chain:
        """Return the locally normalised chain, whose scores are log P(tag | previous tag, token)."""
        emissions, transitions, start, _, mask = scores.constrained(self.tagset)
        end = TransitionRows.of(self.tagset.transition_penalties).end
        return locally_normalised(emissions, transitions, start, end, mask)


def _token_cross_entropy(scores: Tensor, tags: Tensor, mask: Tensor) -> Tensor:
    """Return the cross-entropy of `scores`, `[batch, time, tags]`, summed over the tokens in `mask`."""
    return cross_entropy(scores.flatten(0, 1), tags.masked_fill(~mask, -100).flatten(), reduction="sum")
