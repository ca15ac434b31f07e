"""The hidden Markov model, over numbered states."""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neuralseq.batching import length_mask, nonempty_batches, pad_by_mask
from neuralseq.errors import DataError
from neuralseq.structures.chain import Chain
from neuralseq.tagging.markov.emissions import (
    Categorical,
    Gaussian,
    as_table,
    check_distribution,
    proportions,
)

logger = logging.getLogger(__name__)

_BATCH_TOKENS = 20_000
_LONGEST_SAMPLE = 100_000


class HMM:
    """A first-order hidden Markov model (Rabiner 1989). `HMMTagger` adds names for states and symbols.

    The tables hold probabilities, not their logs, and are kept as float64 tensors under these names. A
    sequence is a list, array or tensor: [time] for `Categorical` emissions, and [time, size] for `Gaussian`.

    Args:
        start: [states].
        transitions: [from, to]. Each row adds up to 1, together with any `end` of its state.
        emissions: What each state emits.
        end: [states], the probability of stopping. Without it, the length of a sequence is taken as given.
    """

    def __init__(
        self,
        start: ArrayLike,
        transitions: ArrayLike,
        emissions: Categorical | Gaussian,
        end: ArrayLike | None = None,
    ) -> None:
        size = len(emissions)
        self.start = _shaped("start", start, size)
        self.transitions = _shaped("transitions", transitions, size, size)
        self.emissions = emissions
        self.end = None if end is None else _shaped("end", end, size)
        check_distribution("start", self.start)
        check_distribution("the transitions", self.transitions, 0.0 if self.end is None else self.end)

    def chain(self, sequences: Sequence[ArrayLike]) -> Chain:
        """The posterior over each sequence's states. Its `log_partition` is the log-likelihood."""
        return self.chain_of_joined(*_join(sequences))

    def chain_of_joined(self, observations: Tensor, mask: Tensor) -> Chain:
        """The same, for sequences that lie end to end."""
        return Chain(pad_by_mask(self.emissions.log_prob(observations), mask), *self._logs(), mask=mask)

    def log_joint(self, sequence: ArrayLike, states: ArrayLike) -> float:
        """log P(sequence, states), with a state for each observation."""
        chain = self.chain([sequence])
        return float(chain.log_prob(torch.as_tensor(states)[None]) + chain.log_partition)

    def sample(
        self, *, length: int | None = None, generator: torch.Generator | None = None
    ) -> tuple[Tensor, list[int]]:
        """Observations and their states, until the model stops or there are `length` of them."""
        if length is None and self.end is None:
            raise ValueError("a model with no end probabilities needs a length to sample")
        if length is not None and length < 1:
            raise ValueError(f"expected a length of at least 1, got {length}")
        onward = self.transitions if self.end is None else torch.column_stack([self.transitions, self.end])
        states = [int(self.start.multinomial(1, generator=generator))]
        while len(states) != length:
            state = int(onward[states[-1]].multinomial(1, generator=generator))
            if state == len(self.start):
                break
            if len(states) == _LONGEST_SAMPLE and length is None:
                raise DataError(f"a sample passed {len(states):,} steps; the model may never stop")
            states.append(state)
        return torch.stack([self.emissions.sample(state, generator) for state in states]), states

    def baum_welch(self, sequences: Sequence[ArrayLike], iterations: int) -> tuple["HMM", list[float]]:
        """A new model, after some steps of EM, and the log-likelihood of `sequences` before each step."""
        arrays = [np.asarray(sequence) for sequence in sequences]
        groups = nonempty_batches([len(array) for array in arrays], _BATCH_TOKENS)
        batches = [_join([arrays[index] for index in group]) for group in groups]
        if not batches:
            raise DataError("there are no observations to learn from")
        model, history = self, []
        for iteration in range(1, iterations + 1):
            model, log_likelihood = model._improve(batches)
            history.append(log_likelihood)
            logger.info(f"Baum-Welch {iteration}/{iterations}: log-likelihood {log_likelihood:,.1f}")
        return model, history

    @torch.enable_grad()
    def _improve(self, batches: list[tuple[Tensor, Tensor]]) -> tuple["HMM", float]:
        """The expected count of each event is the gradient of the log-likelihood by its log-probability."""
        logs, posteriors, total = [table.requires_grad_() for table in self._logs()], [], 0.0
        counts = [torch.zeros_like(table) for table in logs]
        for observations, mask in batches:
            scores = pad_by_mask(self.emissions.log_prob(observations), mask).requires_grad_()
            log_likelihood = Chain(scores, *logs, mask=mask).log_partition.sum()
            if not log_likelihood.isfinite():
                raise DataError("nothing can be learned from a sequence that has probability 0")
            states, *events = torch.autograd.grad(log_likelihood, [scores, *logs])
            posteriors.append(states[mask])
            counts = [before + now for before, now in zip(counts, events, strict=True)]
            total += log_likelihood.item()
        emissions = self.emissions.refit(torch.cat([batch[0] for batch in batches]), torch.cat(posteriors))
        transitions, start, end = counts
        return from_counts(start, transitions, None if self.end is None else end, emissions), total

    def _logs(self) -> tuple[Tensor, Tensor, Tensor]:
        end = torch.zeros_like(self.start) if self.end is None else self.end.log()
        return self.transitions.log(), self.start.log(), end


def from_counts(
    start: Tensor, transitions: Tensor, end: Tensor | None, emissions: Categorical | Gaussian
) -> HMM:
    if end is None:
        return HMM(proportions(start), proportions(transitions), emissions)
    onward = proportions(torch.column_stack([transitions, end]))
    return HMM(proportions(start), onward[:, :-1], emissions, onward[:, -1])


def _shaped(name: str, values: ArrayLike, *shape: int) -> Tensor:
    table = as_table(values)
    if table.shape != shape:
        raise ValueError(f"expected {name} of shape {list(shape)}, got {list(table.shape)}")
    return table


def _join(sequences: Sequence[ArrayLike]) -> tuple[Tensor, Tensor]:
    """The observations end to end, and their mask [batch, time]."""
    arrays = [np.asarray(sequence) for sequence in sequences]
    if not (filled := [array for array in arrays if len(array)]):
        raise DataError("expected at least one sequence that is not empty")
    return torch.from_numpy(np.concatenate(filled)), length_mask([len(array) for array in arrays])
