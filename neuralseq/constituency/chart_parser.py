"""The neural chart parser."""

from collections.abc import Iterable
from itertools import islice

import torch
from torch import Tensor, nn

from neuralseq.constituency.head import Bracket, TreeHead
from neuralseq.nn.batch import Tensors
from neuralseq.nn.biaffine import BiaffineScorer
from neuralseq.registry import register
from neuralseq.structures.chart import Chart


@register("chart")
class ChartParser(TreeHead):
    """A tree CRF over unlabelled spans, whose best tree is then labelled (Zhang, Zhou and Li 2020)."""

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
        chances, labels = self._score_labels(as_start, as_end, mask, rows, starts, ends).softmax(1).max(1)
        confidences = chart.marginals[rows, starts, ends] * chances
        brackets = zip(starts.tolist(), ends.tolist(), labels.tolist(), confidences.tolist(), strict=True)
        return [list(islice(brackets, 2 * length - 1)) for length in mask.sum(1).tolist()]

    def _score_spans(self, states: Tensor, mask: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        # Each gap takes half of its vector from the token on either side: from a BiLSTM, the half that has
        # read up to the gap.
        padded = nn.functional.pad(states * mask[..., None], (0, 0, 1, 1))
        half = states.shape[2] // 2
        return self.pairs(torch.cat([padded[:, :-1, :half], padded[:, 1:, half:]], dim=2))

    def _score_labels(
        self, as_start: Tensor, as_end: Tensor, mask: Tensor, rows: Tensor, starts: Tensor, ends: Tensor
    ) -> Tensor:
        scores = self.pairs.label(as_start[rows, starts], as_end[rows, ends])
        return self.labels.restrict(scores, ends - starts == mask.sum(1)[rows])
