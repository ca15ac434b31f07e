"""Chen and Manning's network: from a parser state's features to a score for each action."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.dependency.transition.arc_standard import LABEL_FEATURES, NONE, TOKEN_FEATURES
from neuralseq.dependency.transition.search import CUBE, RELU, TANH, Layers
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.nn.dropout import Dropout
from neuralseq.nn.fast_inference.tables import linear_huge_pages

# Each activation in torch, and its number in the search kernel.
_ACTIVATIONS: dict[str, tuple[Callable[[Tensor], Tensor], int]] = {
    "cube": (lambda values: values**3, CUBE),
    "relu": (torch.relu, RELU),
    "tanh": (torch.tanh, TANH),
}


class StateScorer(nn.Module):
    """One hidden layer over the vectors of the first `positions` of the 18 tokens, and of 12 arcs' relations.

    The layer's input is never put together. Each vector is multiplied by each position's weights once, and
    a state only adds up the products of its features: the paper's precomputation, here in training too.
    A feature that is absent adds nothing.
    """

    def __init__(
        self,
        *,
        input_size: int,
        relations: int,
        actions: int,
        positions: int,
        token_size: int,
        relation_size: int,
        size: int,
        activation: str,
        dropout: float,
    ) -> None:
        super().__init__()
        if activation not in _ACTIVATIONS:
            raise ConfigError(f"unknown activation {activation!r}; {did_you_mean(activation, _ACTIVATIONS)}")
        if not 1 <= positions <= TOKEN_FEATURES:
            raise ConfigError(f"expected from 1 to {TOKEN_FEATURES} positions, got {positions}")
        self.activation = activation
        self.positions = positions
        self.narrow = nn.Linear(input_size, token_size) if input_size > token_size else nn.Identity()
        token_size = min(input_size, token_size)
        self.root = nn.Parameter(0.1 * torch.randn(1, token_size))
        self.relations = nn.Parameter(0.1 * torch.randn(relations, relation_size))
        self.from_tokens = nn.Linear(token_size, positions * size, bias=False)
        self.from_relations = nn.Linear(relation_size, LABEL_FEATURES * size, bias=False)
        self.hidden_bias = nn.Parameter(torch.zeros(size))
        self.dropout = Dropout(dropout)
        self.output = nn.Linear(size, actions)

    def products(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """[2 + vectors, positions, size] for no token, the root and `vectors`; [1 + labels, 12, size]."""
        tokens = torch.cat([torch.zeros_like(self.root), self.root, self.narrow(vectors)])
        labels = nn.functional.pad(self.relations, (0, 0, 1, 0))
        size = len(self.hidden_bias)
        # The sum of many features would otherwise move too far at each step for the cube to bear.
        scale = (self.positions + LABEL_FEATURES) ** -0.5
        return (
            linear_huge_pages(tokens * scale, self.from_tokens.weight).float().view(len(tokens), -1, size),
            self.from_relations(labels * scale).float().view(len(labels), -1, size),
        )

    def forward(self, products: tuple[Tensor, Tensor], features: Tensor, *, dropout: bool = True) -> Tensor:
        """[states, actions] from `features` [states, 30], which are rows of the two tables of products."""
        hidden: Tensor = self.hidden_bias
        tokens, labels = features[:, : self.positions], features[:, TOKEN_FEATURES:]
        for table, rows in zip(products, (tokens, labels), strict=True):
            present = rows != NONE
            places = rows * rows.shape[1] + torch.arange(rows.shape[1], device=rows.device)
            counts = present.sum(1)
            offsets = counts.cumsum(0) - counts
            hidden = hidden + nn.functional.embedding_bag(
                places[present], table.flatten(0, 1), offsets, mode="sum"
            )
        hidden = _ACTIVATIONS[self.activation][0](hidden)
        return self.output(self.dropout(hidden) if dropout else hidden).float()

    def for_search(self, products: tuple[Tensor, Tensor], moves: np.ndarray) -> Layers:
        tensors = (*products, self.hidden_bias, self.output.weight, self.output.bias)
        tokens, labels, hidden_bias, weights, bias = (tensor.float().numpy(force=True) for tensor in tensors)
        return Layers(tokens, labels, hidden_bias, _ACTIVATIONS[self.activation][1], weights, bias, moves)
