"""The recursive tree scorer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, logsigmoid

from neuralseq.constituency.head import Bracket, TreeHead
from neuralseq.constituency.recursive.forest import Forest, build_composition, search
from neuralseq.nn.batch import Tensors
from neuralseq.options import at_least
from neuralseq.registry import register

_NO_PHRASE = 0


@register("recursive")
class RecursiveParser(TreeHead):
    """Builds a tree by merging the neighbours whose parent scores best (Socher, Manning and Ng 2010).

    A node's score and label are read from its composed vector and the leaves at its two ends. The score
    is the log-probability that the node is in the tree, and a tree scores the sum of its inner nodes.

    The gold tree must beat the best that the search finds by `margin` for each wrong node. That alone says
    nothing of which merge to make first, so each gold node is also told apart from the wrong merges of
    gold neighbours that compete with it.
    """

    decoding_options = ("max_length", "beam")

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        inner_labels: list[list[str]],
        root_labels: list[list[str]],
        max_length: int,
        composition: str,
        size: int,
        hidden_size: int,
        margin: float,
        beam: int,
    ) -> None:
        super().__init__(layer, inner_labels, root_labels, max_length)
        self.beam = at_least(1, "a beam", beam)
        self.margin = margin
        self.composition = build_composition(composition, input_size, size)
        self.from_ends = nn.Linear(input_size, 2 * hidden_size, bias=False)
        self.from_vector = nn.Linear(size, hidden_size)
        self.scorer = nn.Linear(hidden_size, 1)
        self.classifier = nn.Linear(hidden_size, len(self.labels))

    def forest(self, states: Tensor, mask: Tensor) -> tuple[Forest, Tensor]:
        """The bare leaves, and what each token adds to a node that it starts or ends [2 × tokens, hidden]."""
        tokens = states[mask]
        forest = Forest(self.composition, self.composition.leaves(tokens), mask.sum(1).tolist())
        return forest, self.from_ends(tokens).view(2 * len(tokens), -1)

    def read(self, forest: Forest, ends: Tensor, nodes: Sequence[int]) -> Tensor:
        """[nodes, hidden], for the scorer and the classifier."""
        spans = (forest.spans[node] for node in nodes)
        rows = ends.new_tensor([(2 * start, 2 * end - 1) for start, end in spans], dtype=torch.long)
        from_ends = nn.functional.embedding_bag(rows, ends.float(), mode="sum")
        return (self.from_vector(forest.vectors(nodes)) + from_ends).relu()

    def classify(self, forest: Forest, hidden: Tensor, nodes: Sequence[int]) -> Tensor:
        whole = {(leaves.start, leaves.stop) for leaves in forest.sentences}
        is_root = torch.tensor([forest.spans[node] in whole for node in nodes], device=hidden.device)
        return self.labels.restrict(self.classifier(hidden), is_root)

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        return self.losses(states, mask, gold).sum()

    def losses(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Those of the whole tree's margin, of single merges and of the labels."""
        forest, ends = self.forest(states, mask)
        trees = [tree.tolist() for tree in gold["nodes"].split((2 * mask.sum(1) - 1).tolist())]
        truths = [forest.plant(row, tree) for row, tree in enumerate(trees)]
        label_of = {
            forest.spans[node]: row[3] for node, row in zip(chain(*truths), chain(*trees), strict=True)
        }
        found = self._best_wrong_trees(states, mask, forest, label_of)
        labelled = len(forest.spans)
        _merge_gold_neighbours(forest, truths)

        nodes, leaves = range(len(forest.spans)), forest.sentences[-1].stop
        hidden = self.read(forest, ends, nodes)
        logits = self.scorer(hidden)[:, 0].float()
        right = logits.new_tensor([span in label_of for span in forest.spans])
        local = binary_cross_entropy_with_logits(logits[leaves:], right[leaves:], reduction="sum")
        labels = gold["rows"].new_tensor([label_of.get(span, _NO_PHRASE) for span in forest.spans[:labelled]])
        label_scores = self.classify(forest, hidden[:labelled], nodes[:labelled])
        label_loss = cross_entropy(label_scores, labels, reduction="sum")
        # Both trees of a sentence have the same leaves, whose scores cancel.
        scores = logsigmoid(logits) + self.margin * (1 - right)
        excess = scores[list(chain(*found))] - scores[list(chain(*truths))]
        violation = excess.new_zeros(len(trees)).index_add(0, gold["rows"], excess).relu().sum()
        return torch.stack([violation, local, label_loss])

    def parse(self, states: Tensor, mask: Tensor) -> Iterable[Iterable[Bracket]]:
        forest, ends = self.forest(states, mask)
        roots = search(forest, lambda nodes: self.score(forest, ends, nodes).tolist(), self.beam)
        trees = [forest.below(root) for root in roots]
        nodes = list(chain(*trees))
        chances, labels = self.classify(forest, self.read(forest, ends, nodes), nodes).softmax(1).max(1)
        choices = dict(zip(nodes, zip(labels.tolist(), chances.tolist(), strict=True), strict=True))
        return [
            [(*span, *choices[node]) for node, span in zip(tree, forest.brackets(tree), strict=True)]
            for tree in trees
        ]

    def score(self, forest: Forest, ends: Tensor, nodes: Sequence[int]) -> Tensor:
        return logsigmoid(self.scorer(self.read(forest, ends, nodes))[:, 0].float())

    @torch.no_grad()
    def _best_wrong_trees(
        self, states: Tensor, mask: Tensor, into: Forest, gold: dict[tuple[int, int], int]
    ) -> list[list[int]]:
        """Search with the margin added to every wrong node, and copy only the winners `into` a forest."""
        forest, ends = self.forest(states, mask)

        def with_margin(nodes: range) -> list[float]:
            scored = zip(nodes, self.score(forest, ends, nodes).tolist(), strict=True)
            return [score + self.margin * (forest.spans[node] not in gold) for node, score in scored]

        trees = []
        for root in search(forest, with_margin, self.beam):
            copies: dict[int, int] = {}
            for node in reversed(forest.below(root)):
                children = [copies[child] for child in forest.children[node]]
                copies[node] = into.merge(*children) if children else node
            trees.append(list(copies.values()))
        return trees


def _merge_gold_neighbours(forest: Forest, trees: list[list[int]]) -> None:
    """Add every merge that a search could be offered while it has made no mistake."""
    for tree in trees:
        starting = defaultdict(list)
        for node in tree:
            starting[forest.spans[node][0]].append(node)
        for left in tree:
            for right in starting[forest.spans[left][1]]:
                forest.merge(left, right)
