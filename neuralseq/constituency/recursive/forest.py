"""The machinery of recursive networks: composition functions, a forest of binary trees, and a beam search.

A `Composition` computes a parent's vector from its two children. A `Forest` holds many trees over a batch of
sentences, and composes their nodes a level at a time. `search` looks for the best tree of each sentence.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from neuralseq.constituency.head import Bracket
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.options import at_least


class Composition(nn.Module):
    """The plain composition function, parent = tanh(W [left; right] + b) (Socher, Manning and Ng 2010).

    It is also the base class of the other composition functions. All use the same weights at every node. A
    node's state is its vector, followed by anything else that the function keeps, such as a memory cell.

    Args:
        input_size: The size of a token's vector.
        size: The size of a node's vector.
        state_parts: The size of a node's state, as a multiple of `size`.
        outputs: The output size of the linear layer over the two children, as a multiple of `size`.
    """

    def __init__(self, input_size: int, size: int, *, state_parts: int = 1, outputs: int = 1) -> None:
        super().__init__()
        self.size = size
        self.to_leaf = nn.Linear(input_size, state_parts * size)
        self.to_parent = nn.Linear(2 * size, outputs * size)

    def leaves(self, vectors: Tensor) -> Tensor:
        """Return the states [..., state] of the leaves, from their tokens' `vectors` [..., input_size]."""
        return self.to_leaf(vectors).tanh()

    def vectors(self, states: Tensor) -> Tensor:
        """Return the node vectors [..., size] that are the first part of `states` [..., state]."""
        return states[..., : self.size]

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        """Return the parents' states from those of their `left` and `right` children, all [..., state]."""
        return self.to_parent(torch.cat([left, right], dim=-1)).tanh()


class NeuralTensor(Composition):
    """The composition function of the recursive neural tensor network (Socher et al. 2013).

    It adds a quadratic form of the two children to each unit, which takes 4 × size³ weights.
    """

    def __init__(self, input_size: int, size: int) -> None:
        super().__init__(input_size, size)
        self.quadratic = nn.Linear(2 * size, size * 2 * size, bias=False)

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        children = torch.cat([left, right], dim=-1)
        forms = self.quadratic(children).unflatten(-1, (self.size, -1))
        # The paper sums the 2 × size products. Their mean works better with the learning rate that is shared
        # with the rest of the network.
        return (self.to_parent(children) + (forms * children[..., None, :]).mean(-1)).tanh()


class TreeLSTM(Composition):
    """The binary Tree-LSTM, which has a forget gate for each child (Tai, Socher and Manning 2015)."""

    def __init__(self, input_size: int, size: int) -> None:
        super().__init__(input_size, size, state_parts=2, outputs=5)

    def leaves(self, vectors: Tensor) -> Tensor:
        output_gate, cell = self.to_leaf(vectors).chunk(2, dim=-1)
        return torch.cat([output_gate.sigmoid() * cell.tanh(), cell], dim=-1)

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        (left, left_cell), (right, right_cell) = left.chunk(2, dim=-1), right.chunk(2, dim=-1)
        candidate, gates = self.to_parent(torch.cat([left, right], dim=-1)).tensor_split([self.size], dim=-1)
        input_gate, forget_left, forget_right, output_gate = gates.sigmoid().chunk(4, dim=-1)
        cell = input_gate * candidate.tanh() + forget_left * left_cell + forget_right * right_cell
        return torch.cat([output_gate * cell.tanh(), cell], dim=-1)


_COMPOSITIONS = {"plain": Composition, "tensor": NeuralTensor, "tree_lstm": TreeLSTM}


def build_composition(name: str, input_size: int, size: int) -> Composition:
    """Return a new composition function.

    Args:
        name: `plain`, `tensor` or `tree_lstm`.
        input_size: The size of a token's vector.
        size: The size of a node's vector.
    """
    if name not in _COMPOSITIONS:
        raise ConfigError(f"unknown composition {name!r}; {did_you_mean(name, _COMPOSITIONS)}")
    return _COMPOSITIONS[name](input_size, at_least(1, "a size", size))


class Forest:
    """Binary trees over a batch of sentences, in which a subtree is stored and composed only once.

    A node is a number. The first nodes are the leaves: the tokens of the batch, in order. Adding a node is
    cheap, because its vector is not computed until `vectors` is called.

    Args:
        composition: The function that computes a parent's state from its children's.
        leaves: [tokens, state], the states of the leaves, with the sentences concatenated.
        lengths: The number of tokens in each sentence.

    Attributes:
        leaves: For each sentence, the range of its leaf nodes.
        spans: Each node's first token and the token after its last, counted through the whole batch.
        children: Each node's left and right child. A leaf has none.
    """

    def __init__(self, composition: Composition, leaves: Tensor, lengths: Sequence[int]) -> None:
        self.composition = composition
        self.leaves = [range(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
        self.spans = [(token, token + 1) for token in range(len(leaves))]
        self.children: list[tuple[int, ...]] = [()] * len(leaves)
        self._nodes: dict[tuple[int, int], int] = {}
        self._states, self._composed = leaves, len(leaves)

    def merge(self, left: int, right: int) -> int:
        """Return the parent of the neighbouring nodes `left` and `right`, adding it if it is new."""
        node = self._nodes.setdefault((left, right), len(self.spans))
        if node == len(self.spans):
            self.spans.append((self.spans[left][0], self.spans[right][1]))
            self.children.append((left, right))
        return node

    def add_tree(self, sentence: int, tree: Sequence[Sequence[Any]]) -> list[int]:
        """Add a binary tree, and return the forest's node for each of its nodes, in the same order.

        Args:
            sentence: The index in the batch of the sentence that the tree covers.
            tree: The nodes with parents first, each beginning (start, split, end) as a `BinaryNode` does.
        """
        nodes: dict[tuple[int, int], int] = {}
        for start, split, end, *_ in reversed(tree):
            if end - start == 1:
                nodes[start, end] = self.leaves[sentence][start]
            else:
                nodes[start, end] = self.merge(nodes[start, split], nodes[split, end])
        return list(nodes.values())[::-1]

    def subtree(self, root: int) -> list[int]:
        """Return the node `root` and all its descendants, with parents before their children."""
        nodes = [root]
        for node in nodes:
            nodes += self.children[node]
        return nodes

    def brackets(self, tree: Sequence[int]) -> list[tuple[int, int]]:
        """Return each node's (start, end) within its own sentence. `tree` is a whole tree, the root first."""
        first = self.spans[tree[0]][0]
        return [(self.spans[node][0] - first, self.spans[node][1] - first) for node in tree]

    def label(self, trees: Sequence[Sequence[int]], scores: Tensor) -> list[list[Bracket]]:
        """Return each tree's nodes as brackets, with their most probable labels and those probabilities.

        Args:
            trees: The nodes of whole trees, each with its root first.
            scores: [nodes, labels], the label scores of those nodes, with the trees concatenated.
        """
        probabilities, labels = scores.softmax(1).max(1)
        best = zip(labels.tolist(), probabilities.tolist(), strict=True)
        return [[(*span, *next(best)) for span in self.brackets(tree)] for tree in trees]

    def vectors(self, nodes: Sequence[int]) -> Tensor:
        """Return the vectors [nodes, size] of `nodes`.

        All the nodes that were added since the last call are composed first, in one batch for each level.
        """
        heights: dict[int, int] = {}
        levels = defaultdict(list)
        for node in range(self._composed, len(self.spans)):
            left, right = self.children[node]
            heights[node] = 1 + max(heights.get(left, 0), heights.get(right, 0))
            levels[heights[node]].append((node, left, right))
        if (missing := len(self.spans) - len(self._states)) > 0:
            self._states = torch.nn.functional.pad(self._states, (0, 0, 0, max(missing, len(self._states))))
        for level in levels.values():  # Lowest level first, because a node is numbered after its children.
            numbers = torch.tensor(level, device=self._states.device)
            left_states, right_states = self._states.index_select(0, numbers[:, 1:].T.flatten()).chunk(2)
            parents = self.composition(left_states, right_states)
            self._states.index_copy_(0, numbers[:, 0], parents.to(self._states))
        self._composed = len(self.spans)
        chosen = torch.tensor(nodes, dtype=torch.long, device=self._states.device)
        return self.composition.vectors(self._states.index_select(0, chosen))


class _Hypothesis(NamedTuple):
    """A partial parse of one sentence: a row of trees that together cover its tokens."""

    score: float  # The sum of the scores of the nodes that it has merged.
    roots: tuple[int, ...]  # The roots of its partial trees, from left to right.
    parents: tuple[int, ...]  # For each pair of neighbouring roots, the node that merging them gives.


def search(forest: Forest, score: Callable[[range], list[float]], width: int) -> list[int]:
    """Build a tree for each sentence by merging neighbouring nodes, and return the root of each tree.

    This is a beam search in which a tree scores the sum of its inner nodes. All sentences take each step
    together, so that their new nodes are scored in one batch.

    Args:
        forest: A forest that has only leaves. Every node that the search considers is added to it.
        score: A function that returns a score for each node in a range. It is called once a step.
        width: The size of the beam; 1 is greedy.
    """
    beams = [
        [_Hypothesis(0.0, tuple(leaves), tuple(forest.merge(*pair) for pair in pairwise(leaves)))]
        for leaves in forest.leaves
    ]
    scores = [0.0] * forest.leaves[-1].stop
    while any(beam[0].parents for beam in beams):
        scores += score(range(len(scores), len(forest.spans)))
        beams = [_advance(forest, beam, scores, width) if beam[0].parents else beam for beam in beams]
    return [beam[0].roots[0] for beam in beams]


def _advance(forest: Forest, beam: list[_Hypothesis], scores: list[float], width: int) -> list[_Hypothesis]:
    """Make one more merge in each hypothesis of `beam`, and return the best `width` results, best first.

    `scores` has a score for each node. The merges that become possible next are added to `forest`.
    """
    steps = [
        (total + scores[parent], parent, roots, parents)
        for total, roots, parents in beam
        for parent in heapq.nlargest(width, parents, key=scores.__getitem__)
    ]
    # Keyed by roots, because the same merges in another order give the same hypothesis.
    kept: dict[tuple[int, ...], _Hypothesis] = {}
    for total, parent, roots, parents in sorted(steps, key=lambda step: -step[0]):
        at = parents.index(parent)
        roots = (*roots[:at], parent, *roots[at + 2 :])
        if len(kept) < width and roots not in kept:
            beside = [forest.merge(*pair) for pair in pairwise(roots[max(at - 1, 0) : at + 2])]
            kept[roots] = _Hypothesis(total, roots, (*parents[: max(at - 1, 0)], *beside, *parents[at + 2 :]))
    return list(kept.values())
