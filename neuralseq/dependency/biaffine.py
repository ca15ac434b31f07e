"""The graph-based parser."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from neuralseq.batching import pad
from neuralseq.corpus.sentence import Sentence
from neuralseq.dependency.head import ParserHead, gold_heads
from neuralseq.nn.batch import Tensors
from neuralseq.nn.biaffine import BiaffineScorer
from neuralseq.registry import register
from neuralseq.structures.spanning_tree import SpanningTree

_FURTHEST = 20  # Arcs of this length or more share one bias each way.


@register("biaffine")
class Biaffine(ParserHead):
    """Scores every arc, takes the best tree, and then labels its arcs (Dozat and Manning 2017).

    Args:
        projective: Whether to decode only trees with no crossing arcs.
        global_training: Whether to train on the probability of the tree, and not of each word's head.
    """

    decoding_options = ("projective",)

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        inner_relations: list[str],
        root_relations: list[str],
        arc_size: int,
        relation_size: int,
        dropout: float,
        projective: bool,
        global_training: bool,
    ) -> None:
        super().__init__(layer, inner_relations, root_relations)
        self.projective = projective
        self.global_training = global_training
        self.root = nn.Parameter(torch.zeros(input_size))
        self.pairs = BiaffineScorer(
            input_size=input_size,
            size=arc_size,
            label_size=relation_size,
            labels=len(self.relations),
            dropout=dropout,
        )
        self.distance_bias = nn.Parameter(torch.zeros(2 * _FURTHEST + 1))

    def example(self, sentence: Sentence) -> np.ndarray:
        return np.array([gold_heads(sentence), self.relation_numbers(sentence)], np.int32)

    def collate(self, examples: Sequence[np.ndarray]) -> Tensors:
        return {"heads": pad([heads for heads, _ in examples]), "relations": pad([r for _, r in examples])}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        trees, as_child, as_head = self._score_arcs(states, mask)
        if self.global_training:
            arc_loss = -trees.log_prob(gold["heads"]).sum()
        else:
            arc_loss = cross_entropy(trees.scores[mask], gold["heads"][mask], reduction="sum")
        relations = self._score_relations(as_child, as_head, gold["heads"])
        return arc_loss + cross_entropy(relations[mask], gold["relations"][mask], reduction="sum")

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        trees, as_child, as_head = self._score_arcs(states, mask)
        heads = (trees.projective_argmax if self.projective else trees.argmax).clamp_min(0)
        relations = self._score_relations(as_child, as_head, heads).argmax(2)
        confidences = trees.marginals.gather(2, heads[..., None])[..., 0]
        tables = heads.tolist(), relations.tolist(), confidences.tolist()
        for sentence, *rows in zip(sentences, *tables, strict=True):
            self.write(sentence, *(row[: len(sentence)] for row in rows))

    def _score_arcs(self, states: Tensor, mask: Tensor) -> tuple[SpanningTree, Tensor, Tensor]:
        """The trees, and for labelling, each word's vector as a child and each head's (the root first)."""
        states = torch.cat([self.root.expand(len(states), 1, -1), states], dim=1)
        scores, as_child, as_head = self.pairs(states)
        places = torch.arange(states.shape[1], device=states.device)
        distances = (places - places[1:, None]).clamp(-_FURTHEST, _FURTHEST) + _FURTHEST
        trees = SpanningTree(scores[:, 1:] + self.distance_bias[distances], mask.sum(1))
        return trees, as_child[:, 1:], as_head

    def _score_relations(self, as_child: Tensor, as_head: Tensor, heads: Tensor) -> Tensor:
        """[batch, word, relations] for the arcs from `heads`."""
        scores = self.pairs.label(as_child, as_head.take_along_dim(heads[..., None], dim=1))
        return self.relations.restrict(scores, heads == 0)
