"""The back end for a chain with no transitions, which is a softmax at each position."""

import torch
from torch import Tensor

from neuralseq.structures.chain import protocol as backend
from neuralseq.structures.chain.protocol import Potentials, check_tags
from neuralseq.structures.chain.reference import Trellis
from neuralseq.structures.logspace import finite_max, log_sum, normalise

count_tokens = backend.count_tokens


def log_partition(potentials: Potentials) -> Tensor:
    scores, _, mask = Trellis.of(potentials)
    return log_sum(scores, 2).masked_fill(~mask, 0.0).sum(1)


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    check_tags(potentials, tags)
    scores, _, mask = Trellis.of(potentials)
    scores = scores - finite_max(scores, 2)
    chosen = scores.gather(2, tags.masked_fill(~mask, 0)[..., None])[..., 0]
    steps = (chosen - log_sum(scores, 2)).masked_fill(~mask, 0.0)
    return steps.sum(1).masked_fill((chosen.isneginf() & mask).any(1), -torch.inf)


def marginals(potentials: Potentials) -> Tensor:
    scores, _, mask = Trellis.of(potentials)
    return normalise(scores, 2) * mask[..., None]


def messages(potentials: Potentials) -> tuple[Tensor, Tensor]:
    scores = Trellis.of(potentials).scores
    return scores, scores


def argmax(potentials: Potentials) -> Tensor:
    scores, _, mask = Trellis.of(potentials)
    return scores.argmax(2).masked_fill(~mask, -1)
