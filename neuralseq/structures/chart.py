"""A distribution over binary trees."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralseq.structures.kernels.chart import Rules, best_spans, fill, span_marginals
from neuralseq.structures.semiring import with_gradient

_ONE, _NONE = np.zeros(1, np.uint32), np.zeros(0, np.uint32)
_ANY_TWO_JOIN = Rules(np.array([0, 1]), _ONE, _ONE, np.zeros(1), _NONE, _NONE, np.zeros(0))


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
        chosen = np.zeros(self._scores.shape, bool)
        for row, (_, best) in zip(chosen, self._tables(maximise=True), strict=True):
            best_spans(best, row)
        return torch.from_numpy(chosen).to(self._scores.device)

    @cached_property
    def _sums(self) -> tuple[Tensor, Tensor]:
        totals, marginals = [], np.zeros(self._scores.shape)
        for row, (spans, inside) in zip(marginals, self._tables(maximise=False), strict=True):
            span_marginals(inside, spans, row)
            totals.append(inside[-1, 0])
        return self._scores.new_tensor(totals), torch.from_numpy(marginals).to(self._scores)

    def _tables(self, *, maximise: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each sentence's span scores [start, end] and filled chart [end, start]."""
        for scores, length in zip(self._scores.numpy(force=True), self._lengths, strict=True):
            spans = scores[: length + 1, : length + 1].astype(np.float64, order="C")
            yield spans, fill(_ANY_TWO_JOIN, np.zeros((length, 1)), spans, maximise)[:, 0]
