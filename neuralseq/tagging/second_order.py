"""Decoding with scores that depend on three tokens in a row, as a `Chain` over pairs of states."""

from typing import NamedTuple

import torch
from torch import Tensor

from neuralseq.structures.chain import Chain


def pair_transitions(triples: Tensor) -> Tensor:
    """Return the transitions between pairs of states, `[batch, time, states², states²]`.

    The pair (i, j) leads to the pair (j, k) with the score `triples[..., i, j, k]`, and to no other pair.

    Args:
        triples: `[batch, time, states, states, states]`, the score of each three states in a row.
    """
    size = triples.shape[-1]
    transitions = triples.new_full((*triples.shape, size), -torch.inf)
    transitions.diagonal(dim1=3, dim2=4).copy_(triples.mT)
    return transitions.view(*triples.shape[:2], size**2, size**2)


class Triples(NamedTuple):
    """The few states of each token that a second-order chain keeps, and the score of each three in a row.

    Attributes:
        states: `[batch, time, kept]`, the indices of each token's kept states.
        scores: `[batch, time, kept, kept, kept]`, the score of the kept states of the two previous tokens and
            of this token. Before the first token, there is only the state with the index 0.
    """

    states: Tensor
    scores: Tensor


class SecondOrderChain:
    """A chain over the kept states of `triples`, whose scores are added to those of a first-order chain.

    It takes O(time × kept⁴) a row. `argmax` and `marginals` have the shapes and meanings of those of `Chain`.

    Args:
        emissions: `[batch, time, states]`, the score of each state.
        transitions: `[batch, time, from, to]`, the score of the step into each token.
        triples: The kept states and their further scores.
        mask: `[batch, time]`, true at the tokens and false at the padding that follows them.
    """

    def __init__(self, emissions: Tensor, transitions: Tensor, triples: Triples, mask: Tensor) -> None:
        self._states, self._shape, self._mask = triples.states, emissions.shape, mask
        states = triples.states
        from_kept = transitions.take_along_dim(states.roll(1, 1)[..., None], 2)
        steps = from_kept.take_along_dim(states[:, :, None], 3)
        steps[:, 0], steps[:, 0, 0] = -torch.inf, triples.scores[:, 0, 0, 0]
        pairs = steps + emissions.gather(2, states)[:, :, None]
        self._chain = Chain(pairs.flatten(2), pair_transitions(triples.scores), mask=mask)

    @property
    def argmax(self) -> Tensor:
        """The most probable path, `[batch, time]`; -1 at the padding."""
        chosen = self._chain.argmax[..., None] % self._states.shape[2]
        return self._states.gather(2, chosen)[..., 0].masked_fill(~self._mask, -1)

    @property
    def marginals(self) -> Tensor:
        """The probability of each state, `[batch, time, states]`; 0 for one that is not kept."""
        kept = self._chain.marginals.unflatten(2, (self._states.shape[2], -1)).sum(2)
        return kept.new_zeros(self._shape).scatter(2, self._states, kept)
