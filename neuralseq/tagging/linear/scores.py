"""From the sums of a batch's feature weights to the scores of its chain."""

from typing import NamedTuple

from torch import Tensor

from neuralseq.batching import pad_by_mask
from neuralseq.structures.chain import Chain
from neuralseq.tagging.tagset import TagSet


class LinearScores(NamedTuple):
    """A batch's scores, before any normalising."""

    emissions: Tensor  # [batch, time, tags]
    transitions: Tensor  # [from, to], or [batch, time, from, to]
    start: Tensor
    end: Tensor
    mask: Tensor

    @staticmethod
    def of(tokens: Tensor, steps: Tensor | None, table: Tensor, mask: Tensor) -> "LinearScores":
        """From features' scores [tokens, tags] and [tokens × tags, tags], and `table` [tags + 2, tags]."""
        size, transitions = table.shape[1], table[:-2]
        if steps is not None:
            transitions = transitions + pad_by_mask(steps.view(-1, size, size), mask)
        return LinearScores(pad_by_mask(tokens, mask), transitions, table[-2], table[-1], mask)

    def within(self, tagset: TagSet) -> "LinearScores":
        """With what the tag scheme forbids at minus infinity."""
        barriers = tagset.transition_penalties
        return self._replace(
            transitions=self.transitions + barriers[:-2],
            start=self.start + barriers[-2],
            end=self.end + barriers[-1],
        )

    def chain(self) -> Chain:
        return Chain(self.emissions, self.transitions, self.start, self.end, mask=self.mask)
