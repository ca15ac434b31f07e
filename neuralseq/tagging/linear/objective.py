"""The training loss of a linear tagger as a function of its weights, and the choice of those weights."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import group_by_length, length_mask
from neuralseq.tagging.linear.extractor import BIAS, FeatureMatrices
from neuralseq.tagging.linear.optimizers import Loss
from neuralseq.tagging.linear.tagger import LinearScores, TrainingSet
from neuralseq.tagging.tagset import TagSet, as_allowed, collate_gold

BATCH_TOKENS = 16_384
"""The most tokens whose loss is computed at once."""


class LearnedWeights(NamedTuple):
    """Which weights a tagger learns. All the others stay 0.

    Attributes:
        features: Bool `[features, tags]`, for the weights of the features.
        table: Bool `[tags + 2, tags]`, for the transition, start and end weights.
    """

    features: np.ndarray
    table: np.ndarray

    @staticmethod
    def seen_in(data: TrainingSet) -> "LearnedWeights":
        """Choose each feature with the tags that it occurs with in `data`, the bias, and the whole table."""
        (tokens, transitions), num_tags = data.matrices, len(data.tagset)
        gold = np.concatenate([as_allowed(path, num_tags) for path in data.paths])
        gold[gold.all(1)] = False  # A token whose tag is unknown creates no weights.
        seen = abs(tokens).T @ gold.astype(np.float32)
        if transitions is not None:
            after_gold_tag = np.arange(len(gold)) * num_tags + np.roll(gold.argmax(1), 1)
            seen += abs(transitions[after_gold_tag]).T @ gold.astype(np.float32)
        seen[BIAS] = 1
        return LearnedWeights(seen > 0, np.ones((num_tags + 2, num_tags), bool))


class Objective:
    """The negative log-likelihood of a training set, as a function of one flat vector of weights.

    The vector holds the learned weights of the features, followed by the transition table `[tags + 2, tags]`.

    Args:
        data: The features and gold tags of the training sentences, which must be sorted by length.
        learned: Which weights may change.
        loss: A function from the tag set, a batch's scores and its gold tags to its negative log-likelihood.
        batch_tokens: The most tokens in a batch.

    Attributes:
        initial: The vector of zeros that optimisation starts from.
    """

    def __init__(
        self,
        data: TrainingSet,
        learned: LearnedWeights,
        loss: Callable[[TagSet, LinearScores, Tensor], Tensor],
        batch_tokens: int = BATCH_TOKENS,
    ) -> None:
        self._matrices, self._num_tags = data.matrices, len(data.tagset)
        self._loss = partial(loss, data.tagset)
        self._pairs, self._learned_table = np.flatnonzero(learned.features), learned.table
        self._dense = np.zeros(learned.features.shape, np.float32)
        self.initial = np.zeros(len(self._pairs) + learned.table.size, np.float32)
        self._batches, sentence, token = [], 0, 0
        for group in group_by_length(range(len(data.paths)), list(map(len, data.paths)), batch_tokens):
            paths = data.paths[sentence : sentence + len(group)]
            lengths = [len(path) for path in paths]
            rows = slice(token, token + sum(lengths))
            self._batches.append((rows, length_mask(lengths), collate_gold(paths, self._num_tags)))
            sentence, token = sentence + len(group), rows.stop

    def unpack(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split the flat vector into feature weights `[features, tags]` and the table `[tags + 2, tags]`.

        The array of feature weights is reused: the next call overwrites it.
        """
        self._dense.ravel()[self._pairs] = weights[: len(self._pairs)]
        return self._dense, weights[len(self._pairs) :].reshape(-1, self._num_tags).astype(np.float32)

    def total_loss(self) -> Loss:
        """Return the loss function of the whole training set, for L-BFGS."""
        return partial(self._loss_and_gradient, self._matrices, self._batches)

    def batch_losses(self) -> list[Loss]:
        """Return a loss function for each batch, for SGD."""
        tokens, transitions = self._matrices
        losses: list[Loss] = []
        for rows, mask, tags in self._batches:
            own = None if transitions is None else transitions[self._transition_rows(rows)]
            batch = slice(0, rows.stop - rows.start), mask, tags
            losses.append(partial(self._loss_and_gradient, FeatureMatrices(tokens[rows], own), [batch]))
        return losses

    def _transition_rows(self, rows: slice) -> slice:
        """Return the rows of `transition_features` that belong to the given rows of `token_features`."""
        return slice(rows.start * self._num_tags, rows.stop * self._num_tags)

    @torch.enable_grad()
    def _loss_and_gradient(
        self, matrices: FeatureMatrices, batches: list[tuple[slice, Tensor, Tensor]], weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the loss of some batches, and its gradient with respect to the flat vector `weights`.

        Autograd gives the gradient of the scores, and a sparse matrix product takes it back to the weights.

        Args:
            matrices: The features of the tokens of all the `batches`.
            batches: For each batch, its rows of `matrices`, its mask `[batch, time]` and its gold tags.
            weights: The point at which to evaluate the loss.
        """
        dense, array = self.unpack(weights)
        table, total = torch.from_numpy(array).requires_grad_(), 0.0
        table.grad = torch.zeros_like(table)
        # Each batch's scores are overwritten with their gradient as soon as they have been used.
        emissions, transitions = matrices.scores(dense)
        for rows, mask, tags in batches:
            parts = [emissions[rows]]
            if transitions is not None:
                parts.append(transitions[self._transition_rows(rows)])
            leaves = [part.detach().requires_grad_() for part in parts]
            scores = LinearScores.of(leaves[0], None if transitions is None else leaves[1], table, mask)
            loss = self._loss(scores, tags)
            loss.backward()
            total += loss.item()
            for part, leaf in zip(parts, leaves, strict=True):
                part[:] = 0.0 if leaf.grad is None else leaf.grad
        gradient = matrices.token_features.T @ emissions.numpy()
        if matrices.transition_features is not None and transitions is not None:
            gradient += matrices.transition_features.T @ transitions.numpy()
        table_gradient = table.grad.numpy() * self._learned_table
        return total, np.concatenate([gradient.ravel()[self._pairs], table_gradient.ravel()])
