"""Biaffine scores for pairs of positions: a word and its head, or the two ends of a span."""

import torch
from torch import Tensor, nn

from neuralseq.nn.dropout import Dropout


class BiaffineScorer(nn.Module):
    """Scores every pair, and labels chosen ones (Dozat and Manning 2017).

    Each position has four views: as the first and as the second of a pair, for scoring and for labelling.
    """

    def __init__(self, *, input_size: int, size: int, label_size: int, labels: int, dropout: float) -> None:
        super().__init__()
        self.sizes = [size, size, label_size, label_size]
        self.views = nn.Linear(input_size, sum(self.sizes))
        self.dropout = Dropout(dropout)
        self.pair_form = nn.Linear(size, size)
        self.label_form = nn.Linear((label_size + 1) ** 2, labels, bias=False)
        for weight in (*self.pair_form.parameters(), self.label_form.weight):
            nn.init.zeros_(weight)

    def forward(self, vectors: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The scores [batch, first, second], and the two views [batch, positions, size] for `label`."""
        views = self.dropout(nn.functional.leaky_relu(self.views(vectors), 0.1))
        first, second, *for_labels = views.split(self.sizes, dim=2)
        # Scaled as attention is, which lets the form share the encoder's learning rate.
        return self.pair_form(first) @ second.mT * self.sizes[0] ** -0.5, for_labels[0], for_labels[1]

    def label(self, first: Tensor, second: Tensor) -> Tensor:
        """[..., labels]"""
        first, second = (nn.functional.pad(view, (0, 1), value=1.0) for view in (first, second))
        return self.label_form(torch.flatten(first[..., None] * second[..., None, :], -2))
