"""A distribution over binary trees."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralseq.structures.chart.kernels import Rules, best_spans, fill, span_marginals
from neuralseq.structures.logspace import with_gradient

_ANY_TWO_JOIN = Rules(np.zeros((1, 3), np.int64), np.zeros(1), np.zeros((0, 2), np.int64), np.zeros(0))


class Chart:
    """A batch of distributions over binary bracketings, each scoring the sum of its spans.

    Everything takes O(n³) a sentence, in compiled kernels on the CPU, in float64.

    Args:
        scores: [batch, start, end], over the n + 1 gaps around the tokens. Only entries with
            start < end ≤ length are read. Minus infinity forbids a span.
        lengths: [batch], each at least 1.
    """

    def __init__(self, scores: Tensor, lengths: Tensor) -> None:
        if scores.dim() != 3 or scores.shape[1] != scores.shape[2] or lengths.shape != scores.shape[:1]:
            raise ValueError(
                "expected scores of shape [batch, tokens + 1, tokens + 1] and lengths of shape [batch], "
                f"got {list(scores.shape)} and {list(lengths.shape)}"
            )
        self._lengths: list[int] = lengths.tolist()
        if not all(0 < length < scores.shape[1] for length in self._lengths):
            raise ValueError(f"expected lengths from 1 to {scores.shape[1] - 1}, got {self._lengths}")
        self._scores = scores.to(torch.promote_types(scores.dtype, torch.float32))

    @property
    def log_partition(self) -> Tensor:
        """[batch]. Its gradient is the marginals."""
        return with_gradient(*self._sums, self._scores)

    def log_prob(self, spans: Tensor) -> Tensor:
        """[batch]: the log-probability of the trees whose 2n - 1 `spans` [batch, start, end] are true."""
        return self._scores.where(spans, 0.0).sum((1, 2)) - self.log_partition

    @property
    def marginals(self) -> Tensor:
        """[batch, start, end]: the probability that each span is in the tree. It has no gradient."""
        return self._sums[1]

    @property
    def argmax(self) -> Tensor:
        """[batch, start, end]: true at the spans of the best tree."""
        chosen, best = np.zeros(self._scores.shape, bool), self._fill(maximise=True)
        for row, length in enumerate(self._lengths):
            best_spans(best[..., row], length, chosen[row])
        return torch.from_numpy(chosen).to(self._scores.device)

    @cached_property
    def _sums(self) -> tuple[Tensor, Tensor]:
        marginals, inside = np.zeros(self._scores.shape), self._fill(maximise=False)
        for row, length in enumerate(self._lengths):
            span_marginals(inside[..., row], self._by_width[..., row], length, marginals[row])
        totals = inside[self._lengths, 0, np.arange(len(self._lengths))]
        return torch.from_numpy(totals).to(self._scores), torch.from_numpy(marginals).to(self._scores)

    @cached_property
    def _by_width(self) -> np.ndarray:
        """The scores as [width, start, batch], with minus infinity past each sentence's end."""
        longest = max(self._lengths)
        starts = np.arange(longest)
        ends = starts + np.arange(longest + 1)[:, None]
        scores = self._scores.numpy(force=True).transpose(1, 2, 0)[starts, ends.clip(max=longest)]
        return np.where(ends[..., None] <= self._lengths, scores, -np.inf).astype(np.float64, order="C")

    def _fill(self, *, maximise: bool) -> np.ndarray:
        return fill(_ANY_TWO_JOIN, np.zeros_like(self._by_width[:1]), self._by_width, maximise)[0]
