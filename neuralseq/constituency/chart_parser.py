"""The neural chart parser, `chart`: biaffine span scores, decoded by CKY (also called CYK)."""

from collections.abc import Iterable
from itertools import islice

import torch
from torch import Tensor, nn

from neuralseq.constituency.head import Bracket, ConstituencyParser
from neuralseq.nn.batch import Tensors
from neuralseq.nn.biaffine import BiaffineScorer
from neuralseq.registry import register
from neuralseq.structures.chart import Chart


@register("chart")
class ChartParser(ConstituencyParser):
    """A network head that finds the best unlabelled binary tree by CKY, and then labels its spans.

    It is trained as a tree CRF, with the inside algorithm (Zhang, Zhou and Li 2020). A node's confidence is
    the marginal probability of its span times the probability of its label.

    Args:
        input_size: The size of the encoder's output vectors.
        layer: The name of the annotation layer that is predicted.
        inner_labels: The label chains that a node below the root may have.
        root_labels: The label chains that the root may have.
        max_length: The most tokens in a sentence that is parsed. A longer one gets a flat fallback tree.
        size: The size of the vectors that score a span.
        label_size: The size of the vectors that choose a span's label.
        dropout: The dropout rate of the span and label vectors.
    """

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        inner_labels: list[list[str]],
        root_labels: list[list[str]],
        max_length: int,
        size: int,
        label_size: int,
        dropout: float,
    ) -> None:
        super().__init__(layer, inner_labels, root_labels, max_length)
        self.pairs = BiaffineScorer(
            input_size=input_size, size=size, label_size=label_size, labels=len(self.labels), dropout=dropout
        )

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Return the negative log-likelihood of the gold trees and their labels, summed over the batch."""
        scores, as_start, as_end = self._score_spans(states, mask)
        rows, (starts, _, ends, labels) = gold["rows"], gold["nodes"].unbind(1)
        spans = torch.zeros_like(scores, dtype=torch.bool)
        spans[rows, starts, ends] = True
        label_scores = self._score_labels(as_start, as_end, mask, rows, starts, ends)
        label_loss = nn.functional.cross_entropy(label_scores, labels, reduction="sum")
        return label_loss - Chart(scores, mask.sum(1)).log_prob(spans).sum()

    def parse(self, states: Tensor, mask: Tensor) -> Iterable[Iterable[Bracket]]:
        scores, as_start, as_end = self._score_spans(states, mask)
        chart = Chart(scores, mask.sum(1))
        rows, starts, ends = chart.argmax.nonzero(as_tuple=True)
        label_scores = self._score_labels(as_start, as_end, mask, rows, starts, ends)
        probabilities, labels = label_scores.softmax(1).max(1)
        confidences = chart.marginals[rows, starts, ends] * probabilities
        brackets = zip(starts.tolist(), ends.tolist(), labels.tolist(), confidences.tolist(), strict=True)
        return [list(islice(brackets, 2 * length - 1)) for length in mask.sum(1).tolist()]

    def _score_spans(self, states: Tensor, mask: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Score every span from its two boundaries, given the encoder's `states` [batch, time, input_size].

        Returns:
            The scores [batch, time + 1, time + 1], indexed by start and end, and each boundary's vectors
            as a start and as an end for `_score_labels`, both [batch, time + 1, label_size].
        """
        # A boundary takes half of its vector from the token on each side. With a BiLSTM, these are the
        # forward state of the token on its left and the backward state of the token on its right.
        padded = nn.functional.pad(states * mask[..., None], (0, 0, 1, 1))
        half = states.shape[2] // 2
        return self.pairs(torch.cat([padded[:, :-1, :half], padded[:, 1:, half:]], dim=2))

    def _score_labels(
        self, as_start: Tensor, as_end: Tensor, mask: Tensor, rows: Tensor, starts: Tensor, ends: Tensor
    ) -> Tensor:
        """Return the label scores [spans, labels] of chosen spans. Only a root may get a root label.

        `as_start` and `as_end` come from `_score_spans`. `rows`, `starts` and `ends` are each [spans], and
        give a span's sentence in the batch and its two boundaries.
        """
        scores = self.pairs.label(as_start[rows, starts], as_end[rows, ends])
        return self.labels.restrict(scores, ends - starts == mask.sum(1)[rows])
