"""A distribution over dependency trees."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from neuralseq.structures.kernels.spanning_tree import chu_liu_edmonds, eisner
from neuralseq.structures.semiring import finite_max

# The determinant subtracts weights from one another, and float64 would lose any that lay further apart.
_WIDEST_GAP = 25.0
# What the decoders, which add and subtract scores, use for a forbidden arc.
_FORBIDDEN = -1e9


class SpanningTree:
    """A batch of distributions over trees with a single root, each tree scoring the sum of its arcs.

    The partition function and marginals come from the matrix-tree theorem (Koo et al. 2007), in O(n³).
    There an allowed arc that scores more than 25 below its word's best counts as 25 below.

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
        """[batch]"""
        weights, shift = self._weights()
        return (torch.linalg.slogdet(self._laplacian(weights))[1] + shift.sum((1, 2))).to(self.scores.dtype)

    def log_prob(self, heads: Tensor) -> Tensor:
        """[batch]: the log-probability of the trees `heads` [batch, word]."""
        arcs = self.scores.gather(2, heads.masked_fill(~self._mask, 0)[..., None])[..., 0]
        return arcs.masked_fill(~self._mask, 0.0).sum(1) - self.log_partition

    @property
    def marginals(self) -> Tensor:
        """[batch, word, head]: the probability of each arc."""
        weights, _ = self._weights()
        inverse = torch.linalg.inv_ex(self._laplacian(weights)).inverse.mT  # d log det / d laplacian
        from_root = inverse[..., :1]
        rest = torch.nn.functional.pad(inverse[..., 1:], (1, 0))
        from_words = rest.diagonal(dim1=1, dim2=2)[..., None] - rest
        return (weights * torch.cat([from_root, from_words], dim=2)).clamp(0, 1).to(self.scores.dtype)

    @property
    def argmax(self) -> Tensor:
        """[batch, word]: the heads of the best tree, in O(n²); -1 in the padding."""
        return self._decode(chu_liu_edmonds)

    @property
    def projective_argmax(self) -> Tensor:
        """[batch, word]: the heads of the best tree with no crossing arcs, in O(n³); -1 in the padding."""
        return self._decode(eisner)

    def _weights(self) -> tuple[Tensor, Tensor]:
        shift = finite_max(self.scores, 2).double()
        weights = (self.scores - shift).clamp_min(-_WIDEST_GAP).exp()
        return weights.masked_fill(self.scores.isneginf(), 0.0), shift

    def _laplacian(self, weights: Tensor) -> Tensor:
        """[batch, word, head], with the root's weights for its first column and 1s on the padded diagonal."""
        between = weights[..., 1:]
        laplacian = torch.diag_embed(between.sum(2) + ~self._mask) - between
        return torch.cat([weights[..., :1], laplacian[..., 1:]], dim=2)

    def _decode(self, decoder: Callable[[np.ndarray], np.ndarray]) -> Tensor:
        scores = self.scores.nan_to_num(_FORBIDDEN, -_FORBIDDEN, _FORBIDDEN).numpy(force=True)
        heads = np.full(scores.shape[:2], -1)
        for row, length in enumerate(self._lengths.tolist()):
            heads[row, :length] = decoder(scores[row, :length, : length + 1].astype(np.float64, order="C"))
        return torch.from_numpy(heads).to(self.scores.device)
