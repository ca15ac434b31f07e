"""The recursive neural network parser, `recursive`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, logsigmoid

from neuralseq.constituency.head import Bracket, ConstituencyParser
from neuralseq.constituency.recursive.forest import Forest, build_composition, search
from neuralseq.nn.batch import Tensors
from neuralseq.options import at_least
from neuralseq.registry import register

_NO_PHRASE = 0  # The index of the empty label chain.


@register("recursive")
class RecursiveParser(ConstituencyParser):
    """A network head that parses by merging the best-scoring neighbours (Socher, Manning and Ng 2010).

    A node's score and label are computed from its composed vector and from its first and last tokens. The
    score is the log-probability that the node is in the tree, and a tree scores the sum of its inner nodes.

    Training uses a structured max-margin loss: the gold tree must beat the best tree that the search finds.
    That loss alone does not teach which merge to make first. So a merge loss teaches the model to tell each
    gold node from the wrong merges of neighbouring gold nodes, which compete with it in the search.

    Args:
        input_size: The size of the encoder's output vectors.
        layer: The name of the annotation layer that is predicted.
        inner_labels: The label chains that a node below the root may have.
        root_labels: The label chains that the root may have.
        max_length: The most tokens in a sentence that is parsed. A longer one gets a flat fallback tree.
        composition: The composition function: `plain`, `tensor` or `tree_lstm`.
        size: The size of a node's vector.
        hidden_size: The size of the hidden layer from which a node is scored and labelled.
        margin: How much the gold tree must beat another tree by, for each wrong node in that tree.
        beam: The size of the search's beam; 1 is greedy.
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

    def new_forest(self, states: Tensor, mask: Tensor) -> tuple[Forest, Tensor]:
        """Return a forest that has only the batch's leaves, and the table `ends` for scoring its nodes.

        Args:
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true for tokens and false for padding.

        Returns:
            The forest, and `ends` [2 × tokens, hidden_size]. Row 2i is what token i adds to the hidden layer
            of a node that starts with it, and row 2i + 1 is what it adds to a node that ends with it.
        """
        tokens = states[mask]
        forest = Forest(self.composition, self.composition.leaves(tokens), mask.sum(1).tolist())
        return forest, self.from_ends(tokens).view(2 * len(tokens), -1)

    def hidden(self, forest: Forest, ends: Tensor, nodes: Sequence[int]) -> Tensor:
        """Return the hidden layer [nodes, hidden_size] from which `nodes` are scored and labelled.

        `forest` and `ends` come from `new_forest`.
        """
        spans = (forest.spans[node] for node in nodes)
        rows = ends.new_tensor([(2 * start, 2 * end - 1) for start, end in spans], dtype=torch.long)
        from_ends = nn.functional.embedding_bag(rows, ends.float(), mode="sum")
        return (self.from_vector(forest.vectors(nodes)) + from_ends).relu()

    def classify(self, forest: Forest, hidden: Tensor, nodes: Sequence[int]) -> Tensor:
        """Return the label scores [nodes, labels] of `nodes` in `forest`, from their `hidden` layer.

        A node over a whole sentence may get only a root label, and any other node only an inner label.
        """
        whole = {(leaves.start, leaves.stop) for leaves in forest.leaves}
        is_root = torch.tensor([forest.spans[node] in whole for node in nodes], device=hidden.device)
        return self.labels.restrict(self.classifier(hidden), is_root)

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Return the sum of the terms of `losses`, as a scalar."""
        return self.losses(states, mask, gold).sum()

    def losses(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Return the terms [3] of `loss`: the max-margin loss, the merge loss and the label loss."""
        forest, ends = self.new_forest(states, mask)
        trees = [tree.tolist() for tree in gold["nodes"].split((2 * mask.sum(1) - 1).tolist())]
        gold_trees = [forest.add_tree(row, tree) for row, tree in enumerate(trees)]
        gold_spans = (forest.spans[node] for node in chain(*gold_trees))
        label_of = dict(zip(gold_spans, gold["nodes"][:, 3].tolist(), strict=True))
        rivals = self._find_rivals(states, mask, forest, label_of)
        labelled = len(forest.spans)  # Only the nodes of the gold and rival trees enter the label loss.
        _merge_gold_neighbours(forest, gold_trees)

        nodes, leaves = range(len(forest.spans)), forest.leaves[-1].stop
        hidden = self.hidden(forest, ends, nodes)
        logits = self.scorer(hidden)[:, 0].float()
        is_gold = logits.new_tensor([span in label_of for span in forest.spans])
        merge_loss = binary_cross_entropy_with_logits(logits[leaves:], is_gold[leaves:], reduction="sum")
        labels = gold["rows"].new_tensor([label_of.get(span, _NO_PHRASE) for span in forest.spans[:labelled]])
        label_scores = self.classify(forest, hidden[:labelled], nodes[:labelled])
        label_loss = cross_entropy(label_scores, labels, reduction="sum")
        # The gold tree and its rival have the same leaves, so the scores of the leaves cancel out.
        scores = logsigmoid(logits) + self.margin * (1 - is_gold)
        excess = scores[list(chain(*rivals))] - scores[list(chain(*gold_trees))]
        margin_loss = excess.new_zeros(len(trees)).index_add(0, gold["rows"], excess).relu().sum()
        return torch.stack([margin_loss, merge_loss, label_loss])

    def parse(self, states: Tensor, mask: Tensor) -> Iterable[Iterable[Bracket]]:
        forest, ends = self.new_forest(states, mask)
        roots = search(forest, lambda nodes: self.score(forest, ends, nodes).tolist(), self.beam)
        trees = [forest.subtree(root) for root in roots]
        nodes = list(chain(*trees))
        return forest.label(trees, self.classify(forest, self.hidden(forest, ends, nodes), nodes))

    def score(self, forest: Forest, ends: Tensor, nodes: Sequence[int]) -> Tensor:
        """Return the log-probability [nodes] that each of `nodes` is in its sentence's tree.

        `forest` and `ends` come from `new_forest`.
        """
        return logsigmoid(self.scorer(self.hidden(forest, ends, nodes))[:, 0].float())

    @torch.no_grad()
    def _find_rivals(
        self, states: Tensor, mask: Tensor, into: Forest, gold: dict[tuple[int, int], int]
    ) -> list[list[int]]:
        """Return the nodes of each sentence's best tree, with `margin` added to each wrong node's score.

        This is loss-augmented decoding. It has a forest of its own, so that the many nodes which it rejects
        need no gradient.

        Args:
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true for tokens and false for padding.
            into: The forest that the best trees are copied to. The returned nodes belong to it.
            gold: A mapping whose keys are the gold spans, counted through the whole batch.
        """
        forest, ends = self.new_forest(states, mask)

        def with_margin(nodes: range) -> list[float]:
            scored = zip(nodes, self.score(forest, ends, nodes).tolist(), strict=True)
            return [score + self.margin * (forest.spans[node] not in gold) for node, score in scored]

        trees = []
        for root in search(forest, with_margin, self.beam):
            copies: dict[int, int] = {}
            for node in reversed(forest.subtree(root)):
                children = [copies[child] for child in forest.children[node]]
                copies[node] = into.merge(*children) if children else node
            trees.append(list(copies.values()))
        return trees


def _merge_gold_neighbours(forest: Forest, trees: list[list[int]]) -> None:
    """Add to `forest` a parent for every two neighbouring nodes of each gold tree in `trees`.

    These are all the merges that the search can be offered before it has made a mistake.
    """
    for tree in trees:
        starting = defaultdict(list)
        for node in tree:
            starting[forest.spans[node][0]].append(node)
        for left in tree:
            for right in starting[forest.spans[left][1]]:
                forest.merge(left, right)
