"""A distribution over dependency trees."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralseq.structures.logspace import with_gradient
from neuralseq.structures.spanning_tree.kernels import chu_liu_edmonds, eisner, matrix_tree

_FORBIDDEN = -1e9  # The kernels subtract scores from one another, so they cannot take an infinity.


class SpanningTree:
    """A batch of distributions over trees with a single root, each tree scoring the sum of its arcs.

    Everything is computed in compiled kernels on the CPU, in float64. In the partition function and the
    marginals, an arc between words that scores more than 600 below its word's best counts as 600 below.

    Args:
        scores: [batch, word, head]. Head 0 is the root and head i is the i-th word, so the last dimension
            is one longer. Minus infinity forbids an arc; loops and padding are ignored.
        lengths: [batch], each at least 1.
    """

    def __init__(self, scores: Tensor, lengths: Tensor) -> None:
        if scores.dim() != 3 or scores.shape[2] != scores.shape[1] + 1 or lengths.shape != scores.shape[:1]:
            raise ValueError(
                "expected scores of shape [batch, words, words + 1] and lengths of shape [batch], "
                f"got {list(scores.shape)} and {list(lengths.shape)}"
            )
        heads = torch.arange(scores.shape[2], device=scores.device)
        present = heads <= lengths[:, None]
        self._mask = present[:, 1:]
        self._lengths = lengths
        possible = self._mask[:, :, None] & present[:, None] & (heads[1:, None] != heads)
        self.scores = scores.to(torch.promote_types(scores.dtype, torch.float32)).where(possible, -torch.inf)
        """The scores, with minus infinity for loops and padding."""

    @property
    def log_partition(self) -> Tensor:
        """[batch], in O(n³). Its gradient is the marginals."""
        return with_gradient(*self._sums, self.scores)

    def log_prob(self, heads: Tensor) -> Tensor:
        """[batch]: the log-probability of the trees `heads` [batch, word]."""
        arcs = self.scores.gather(2, heads.masked_fill(~self._mask, 0)[..., None])[..., 0]
        return arcs.masked_fill(~self._mask, 0.0).sum(1) - self.log_partition

    @property
    def marginals(self) -> Tensor:
        """[batch, word, head]: the probability of each arc. It has no gradient."""
        return self._sums[1]

    @property
    def argmax(self) -> Tensor:
        """[batch, word]: the heads of the best tree, in O(n²); -1 in the padding."""
        return self._decode(chu_liu_edmonds)

    @property
    def projective_argmax(self) -> Tensor:
        """[batch, word]: the heads of the best tree with no crossing arcs, in O(n³); -1 in the padding."""
        return self._decode(eisner)

    @cached_property
    def _sums(self) -> tuple[Tensor, Tensor]:
        marginals = np.zeros(self.scores.shape)
        totals = [matrix_tree(scores, row) for row, scores in zip(marginals, self._sentences(), strict=True)]
        probabilities = torch.from_numpy(marginals).to(self.scores).clamp(0, 1)
        return self.scores.new_tensor(totals), probabilities.masked_fill(self.scores.isneginf(), 0.0)

    def _decode(self, decoder: Callable[[np.ndarray], np.ndarray]) -> Tensor:
        heads = np.full(self.scores.shape[:2], -1)
        for row, scores in zip(heads, self._sentences(), strict=True):
            row[: len(scores)] = decoder(scores)
        return torch.from_numpy(heads).to(self.scores.device)

    def _sentences(self) -> Iterator[np.ndarray]:
        finite = self.scores.nan_to_num(_FORBIDDEN, -_FORBIDDEN, _FORBIDDEN).numpy(force=True)
        for scores, length in zip(finite, self._lengths.tolist(), strict=True):
            yield scores[:length, : length + 1].astype(np.float64, order="C")
