"""`Chart`, a distribution over binary constituency trees, for parsers that score spans."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from neuralseq.structures.chart import reference
from neuralseq.structures.chart.kernels import Rules, best_spans, fill_chart, span_marginals
from neuralseq.structures.logspace import with_gradient

# The grammar of unlabelled binary trees: one symbol X, and the one rule X -> X X with a score of 0.
_BRACKETING = Rules(np.zeros((1, 3), np.int64), np.zeros(1), np.zeros((0, 2), np.int64), np.zeros(0))


class Chart:
    """A batch of distributions over unlabelled binary trees, where a tree scores the sum of its spans.

    Every quantity takes O(n³) for a sentence of n tokens, and is computed on the CPU in float64.

    Args:
        scores: [batch, start, end], the score of each span, indexed by the n + 1 gaps around the tokens. Only
            entries with start < end ≤ length are read. Minus infinity forbids a span.
        lengths: [batch], the number of tokens in each sentence, at least 1.

    Example:
        >>> chart = Chart(torch.randn(2, 6, 6), torch.tensor([5, 3]))
        >>> log_probs = chart.log_prob(chart.argmax)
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
        """The log of the summed weight of all trees, [batch]. Its gradient is the marginals."""
        return with_gradient(*self._inside_outside, self._scores)

    def log_prob(self, spans: Tensor) -> Tensor:
        """Return the log-probability of one tree for each sentence, [batch].

        Args:
            spans: bool [batch, start, end], true at the 2n - 1 spans of each tree.
        """
        return self._scores.where(spans, 0.0).sum((1, 2)) - self.log_partition

    @property
    def marginals(self) -> Tensor:
        """The probability that each span is in the tree, [batch, start, end].

        If a gradient is needed, the slower reference implementation computes them.
        """
        if torch.is_grad_enabled() and self._scores.requires_grad:
            totals = reference.inside(self._scores.cpu().double(), self._lengths)
            return torch.autograd.grad(totals[totals.isfinite()].sum(), self._scores, create_graph=True)[0]
        return self._inside_outside[1]

    @property
    def argmax(self) -> Tensor:
        """The best tree, by the CKY algorithm: bool [batch, start, end], true at its spans."""
        chosen, best = np.zeros(self._scores.shape, bool), self._fill(maximise=True)
        for row, length in enumerate(self._lengths):
            best_spans(best[..., row], length, chosen[row])
        return torch.from_numpy(chosen).to(self._scores.device)

    @cached_property
    def _inside_outside(self) -> tuple[Tensor, Tensor]:
        """The log-partition [batch] and the marginals [batch, start, end], both without a gradient."""
        marginals, inside = np.zeros(self._scores.shape), self._fill(maximise=False)
        for row, length in enumerate(self._lengths):
            span_marginals(inside[..., row], self._by_width[..., row], length, marginals[row])
        totals = inside[self._lengths, 0, np.arange(len(self._lengths))]
        return torch.from_numpy(totals).to(self._scores), torch.from_numpy(marginals).to(self._scores)

    @cached_property
    def _by_width(self) -> np.ndarray:
        """The scores rearranged as [width, start, batch], with minus infinity past each sentence's end."""
        longest = max(self._lengths)
        starts = np.arange(longest)
        ends = starts + np.arange(longest + 1)[:, None]
        scores = self._scores.numpy(force=True).transpose(1, 2, 0)[starts, ends.clip(max=longest)]
        return np.where(ends[..., None] <= self._lengths, scores, -np.inf).astype(np.float64, order="C")

    def _fill(self, *, maximise: bool) -> np.ndarray:
        """Return each span's inside score, or with `maximise` its best score, as [width, start, batch]."""
        return fill_chart(_BRACKETING, np.zeros_like(self._by_width[:1]), self._by_width, maximise)[0]
