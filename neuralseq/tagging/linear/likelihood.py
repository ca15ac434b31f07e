"""The likelihood of labelled sentences under a linear tagger, as a function of one vector of weights."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import length_mask
from neuralseq.tagging.linear.extractor import BIAS, Matrices
from neuralseq.tagging.linear.optimizers import Loss
from neuralseq.tagging.linear.scores import LinearScores
from neuralseq.tagging.supervision import as_allowed, collate


class Likelihood:
    """As in CRFsuite, a feature has a weight only for the tags that it was seen with.

    The vector has those weights and then the table of transition, start and end scores.

    Args:
        matrices: The features of all the sentences, in the order of `paths`.
        groups: How many consecutive sentences each batch has.
        loss: The negative log-likelihood of tags [batch, time] under `LinearScores`.
    """

    def __init__(
        self,
        matrices: Matrices,
        paths: Sequence[np.ndarray],
        groups: Sequence[int],
        size: int,
        loss: Callable[[LinearScores, Tensor], Tensor],
    ) -> None:
        self._size, self._loss = size, loss
        self._matrices = matrices
        seen = _seen_together(matrices, paths, size)
        self._pairs = np.flatnonzero(seen)
        self._dense = np.zeros(seen.shape, np.float32)
        self.initial = np.zeros(len(self._pairs) + (size + 2) * size, np.float32)
        self._batches, sentence, token = [], 0, 0
        for count in groups:
            members = paths[sentence : sentence + count]
            lengths = [len(path) for path in members]
            rows = slice(token, token + sum(lengths))
            self._batches.append((rows, length_mask(lengths), collate(members, size)))
            sentence, token = sentence + count, rows.stop

    def unpack(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[features, tags], which the next call writes over, and the table [tags + 2, tags]."""
        self._dense.ravel()[self._pairs] = weights[: len(self._pairs)]
        return self._dense, weights[len(self._pairs) :].reshape(-1, self._size).astype(np.float32)

    def whole(self) -> Loss:
        return partial(self._evaluate, self._matrices, self._batches)

    def by_batch(self) -> list[Loss]:
        tokens, steps = self._matrices
        return [
            partial(
                self._evaluate,
                Matrices(tokens[rows], None if steps is None else steps[self._step_rows(rows)]),
                [(slice(0, rows.stop - rows.start), mask, tags)],
            )
            for rows, mask, tags in self._batches
        ]

    def _step_rows(self, rows: slice) -> slice:
        return slice(rows.start * self._size, rows.stop * self._size)

    def _evaluate(
        self, matrices: Matrices, batches: list[tuple[slice, Tensor, Tensor]], weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        dense, array = self.unpack(weights)
        table, total = torch.from_numpy(array).requires_grad_(), 0.0
        table.grad = torch.zeros_like(table)
        # Each batch's scores are replaced by their gradient once they have been used.
        tokens, steps = matrices.times(dense)
        for rows, mask, tags in batches:
            parts = [tokens[rows]] if steps is None else [tokens[rows], steps[self._step_rows(rows)]]
            leaves = [part.detach().requires_grad_() for part in parts]
            scores = LinearScores.of(leaves[0], None if steps is None else leaves[1], table, mask)
            loss = self._loss(scores, tags)
            loss.backward()
            total += loss.item()
            for part, leaf in zip(parts, leaves, strict=True):
                part[:] = 0.0 if leaf.grad is None else leaf.grad
        gradient = matrices.tokens.T @ tokens.numpy()
        if matrices.steps is not None and steps is not None:
            gradient += matrices.steps.T @ steps.numpy()
        return total, np.concatenate([gradient.ravel()[self._pairs], table.grad.numpy().ravel()])


def _seen_together(matrices: Matrices, paths: Sequence[np.ndarray], size: int) -> np.ndarray:
    """[features, tags], not 0 where a token has both. The bias goes with every tag."""
    given = np.concatenate([as_allowed(path, size) for path in paths])
    given[given.all(1)] = False  # An unknown tag is no reason for a weight.
    seen = abs(matrices.tokens).T @ given.astype(np.float32)
    if matrices.steps is not None:
        taken = np.arange(len(given)) * size + np.roll(given.argmax(1), 1)
        seen += abs(matrices.steps[taken]).T @ given.astype(np.float32)
    seen[BIAS] = 1
    return seen
