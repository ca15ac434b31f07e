"""Binary trees over a batch of sentences, composed a level at a time, and the search for the best.

The ways to make a parent's vector from its children's, with the same weights at every node.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.options import at_least


class Composition(nn.Module):
    """The plain one, parent = tanh(W [left; right] + b) (Socher, Manning and Ng 2010).

    A node's state is its vector of `size`, and after that whatever else a composition keeps.
    """

    def __init__(self, input_size: int, size: int, *, state: int = 1, outputs: int = 1) -> None:
        super().__init__()
        self.size = size
        self.to_leaf = nn.Linear(input_size, state * size)
        self.to_parent = nn.Linear(2 * size, outputs * size)

    def leaves(self, vectors: Tensor) -> Tensor:
        return self.to_leaf(vectors).tanh()

    def vectors(self, states: Tensor) -> Tensor:
        return states[..., : self.size]

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        return self.to_parent(torch.cat([left, right], dim=-1)).tanh()


class NeuralTensor(Composition):
    """Adds a quadratic form of the children to each unit (Socher et al. 2013). It has 4 × size³ weights."""

    def __init__(self, input_size: int, size: int) -> None:
        super().__init__(input_size, size)
        self.quadratic = nn.Linear(2 * size, size * 2 * size, bias=False)

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        children = torch.cat([left, right], dim=-1)
        forms = self.quadratic(children).unflatten(-1, (self.size, -1))
        # The mean over 2 × size products, where the paper sums, suits the shared learning rate.
        return (self.to_parent(children) + (forms * children[..., None, :]).mean(-1)).tanh()


class TreeLSTM(Composition):
    """A memory cell with a forget gate for each child (Tai, Socher and Manning 2015)."""

    def __init__(self, input_size: int, size: int) -> None:
        super().__init__(input_size, size, state=2, outputs=5)

    def leaves(self, vectors: Tensor) -> Tensor:
        gate, cell = self.to_leaf(vectors).chunk(2, dim=-1)
        return torch.cat([gate.sigmoid() * cell.tanh(), cell], dim=-1)

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        (left, left_cell), (right, right_cell) = left.chunk(2, dim=-1), right.chunk(2, dim=-1)
        update, gates = self.to_parent(torch.cat([left, right], dim=-1)).tensor_split([self.size], dim=-1)
        write, keep_left, keep_right, read = gates.sigmoid().chunk(4, dim=-1)
        cell = write * update.tanh() + keep_left * left_cell + keep_right * right_cell
        return torch.cat([read * cell.tanh(), cell], dim=-1)


_COMPOSITIONS: dict[str, type[Composition]] = {
    "plain": Composition,
    "tensor": NeuralTensor,
    "tree_lstm": TreeLSTM,
}


def build_composition(name: str, input_size: int, size: int) -> Composition:
    if name not in _COMPOSITIONS:
        raise ConfigError(f"unknown composition {name!r}; {did_you_mean(name, _COMPOSITIONS)}")
    return _COMPOSITIONS[name](input_size, at_least(1, "a size", size))


class Forest:
    """Numbered nodes, each made once however many trees share it. The first are the batch's tokens.

    Attributes:
        spans: Each node's first token and the one after its last, counted through the whole batch.
        sentences: Each sentence's leaves.
    """

    def __init__(self, composition: Composition, leaves: Tensor, lengths: Sequence[int]) -> None:
        self.composition = composition
        self.sentences = [range(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
        self.spans = [(token, token + 1) for token in range(len(leaves))]
        self.children: list[tuple[int, ...]] = [()] * len(leaves)
        self._nodes: dict[tuple[int, int], int] = {}
        self._states, self._composed = leaves, len(leaves)

    def merge(self, left: int, right: int) -> int:
        node = self._nodes.setdefault((left, right), len(self.spans))
        if node == len(self.spans):
            self.spans.append((self.spans[left][0], self.spans[right][1]))
            self.children.append((left, right))
        return node

    def plant(self, sentence: int, tree: Sequence[Sequence[Any]]) -> list[int]:
        """The node for each (start, split, end, ...) of a sentence's tree, given with parents first."""
        nodes: dict[tuple[int, int], int] = {}
        for start, split, end, *_ in reversed(tree):
            if end - start == 1:
                nodes[start, end] = self.sentences[sentence][start]
            else:
                nodes[start, end] = self.merge(nodes[start, split], nodes[split, end])
        return list(nodes.values())[::-1]

    def below(self, root: int) -> list[int]:
        """The nodes of a tree, parents first."""
        nodes = [root]
        for node in nodes:
            nodes += self.children[node]
        return nodes

    def brackets(self, tree: Sequence[int]) -> list[tuple[int, int]]:
        """The spans of a whole tree's nodes, the root first, counted from the start of its own sentence."""
        first = self.spans[tree[0]][0]
        return [(self.spans[node][0] - first, self.spans[node][1] - first) for node in tree]

    def vectors(self, nodes: Sequence[int]) -> Tensor:
        """[nodes, size]. Nodes that are new since the last call are composed in one step for each level."""
        heights: dict[int, int] = {}
        levels = defaultdict(list)
        for node in range(self._composed, len(self.spans)):
            left, right = self.children[node]
            heights[node] = 1 + max(heights.get(left, 0), heights.get(right, 0))
            levels[heights[node]].append((node, left, right))
        if (missing := len(self.spans) - len(self._states)) > 0:
            self._states = torch.nn.functional.pad(self._states, (0, 0, 0, max(missing, len(self._states))))
        for level in levels.values():  # In rising order, as a node comes after its children.
            numbers = torch.tensor(level, device=self._states.device)
            left_states, right_states = self._states.index_select(0, numbers[:, 1:].T.flatten()).chunk(2)
            parents = self.composition(left_states, right_states)
            self._states.index_copy_(0, numbers[:, 0], parents.to(self._states))
        self._composed = len(self.spans)
        chosen = torch.tensor(nodes, dtype=torch.long, device=self._states.device)
        return self.composition.vectors(self._states.index_select(0, chosen))


class _Hypothesis(NamedTuple):
    score: float
    roots: tuple[int, ...]
    parents: tuple[int, ...]  # Of each two neighbouring roots, were they merged.


def search(forest: Forest, score: Callable[[range], list[float]], width: int) -> list[int]:
    """Each sentence's root, found by merging neighbours with a beam of `width`; 1 is greedy.

    A tree scores the sum of its inner nodes. All sentences take a step together, and `score` is called
    once a step, for the new nodes.
    """
    beams = [
        [_Hypothesis(0.0, tuple(leaves), tuple(forest.merge(*pair) for pair in pairwise(leaves)))]
        for leaves in forest.sentences
    ]
    scores = [0.0] * forest.sentences[-1].stop
    while any(beam[0].parents for beam in beams):
        scores += score(range(len(scores), len(forest.spans)))
        beams = [_advance(forest, beam, scores, width) if beam[0].parents else beam for beam in beams]
    return [beam[0].roots[0] for beam in beams]


def _advance(forest: Forest, beam: list[_Hypothesis], scores: list[float], width: int) -> list[_Hypothesis]:
    steps = [
        (total + scores[parent], parent, roots, parents)
        for total, roots, parents in beam
        for parent in heapq.nlargest(width, parents, key=scores.__getitem__)
    ]
    kept: dict[tuple[int, ...], _Hypothesis] = {}  # By roots, as merges in another order give the same ones.
    for total, parent, roots, parents in sorted(steps, key=lambda step: -step[0]):
        at = parents.index(parent)
        roots = (*roots[:at], parent, *roots[at + 2 :])
        if len(kept) < width and roots not in kept:
            beside = [forest.merge(*pair) for pair in pairwise(roots[max(at - 1, 0) : at + 2])]
            kept[roots] = _Hypothesis(total, roots, (*parents[: max(at - 1, 0)], *beside, *parents[at + 2 :]))
    return list(kept.values())
