"""The ways to make a parent's vector from its children's, with the same weights at every node."""

import torch
from torch import Tensor, nn

from neuralseq.errors import ConfigError, choices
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
        raise ConfigError(f"unknown composition {name!r}; {choices(name, _COMPOSITIONS)}")
    return _COMPOSITIONS[name](input_size, at_least(1, "a size", size))
