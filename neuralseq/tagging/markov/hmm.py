"""The hidden Markov model, over numbered states."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralseq.errors import DataError
from neuralseq.nn.batch import filled_groups, length_mask
from neuralseq.structures.chain import Chain
from neuralseq.tagging.markov.emissions import Categorical, Gaussian, distribution, proportions

logger = logging.getLogger(__name__)

_BATCH_TOKENS = 20_000
_LONGEST_SAMPLE = 100_000


@dataclass
class HMM:
    """Probabilities, not their logs. A sequence is a list, array or tensor: [time], or [time, size].

    Attributes:
        start: [states]
        transitions: [from, to]. With `end`, each row and its state's `end` add up to 1.
        end: [states], the probability of stopping. Without it, the length of a sequence is taken as given.
    """

    start: Tensor
    transitions: Tensor
    emissions: Categorical | Gaussian
    end: Tensor | None = None

    def __post_init__(self) -> None:
        self.end = None if self.end is None else torch.as_tensor(self.end, dtype=torch.float64)
        size = len(self.emissions)
        for name, shape in (("start", [size]), ("transitions", [size, size]), ("end", [size])):
            if (values := getattr(self, name)) is not None and list(torch.as_tensor(values).shape) != shape:
                raise ValueError(
                    f"expected {name} of shape {shape}, got {list(torch.as_tensor(values).shape)}"
                )
        self.start = distribution("start", self.start, 1)
        self.transitions = distribution(
            "the transitions", self.transitions, 2, 1.0 if self.end is None else 1 - self.end
        )

    def chain(self, sequences: Sequence[Any]) -> Chain:
        """The posterior over each sequence's states. Its `log_partition` is the log-likelihood."""
        observations, mask = _join(sequences)
        return self.chain_of_joined(observations, mask)

    def chain_of_joined(self, observations: Tensor, mask: Tensor) -> Chain:
        """The same, for sequences that lie end to end."""
        return Chain(self._emission_scores(observations, mask), *self._logs(), mask=mask)

    def log_joint(self, sequence: Any, states: Sequence[int]) -> float:
        chain = self.chain([sequence])
        return float(chain.log_prob(torch.as_tensor(states)[None]) + chain.log_partition)

    def sample(self, generator: torch.Generator, length: int | None = None) -> tuple[Tensor, list[int]]:
        """Observations and their states, until the model stops or there are `length` of them."""
        if length is None and self.end is None:
            raise ValueError("a model with no end probabilities needs a length to sample")
        if length is not None and length < 1:
            raise ValueError(f"expected a length of at least 1, got {length}")
        onward = (
            self.transitions if self.end is None else torch.cat([self.transitions, self.end[:, None]], dim=1)
        )
        states = [int(self.start.multinomial(1, generator=generator))]
        while len(states) != length:
            state = int(onward[states[-1]].multinomial(1, generator=generator))
            if state == len(self.start):
                break
            if len(states) == _LONGEST_SAMPLE and length is None:
                raise DataError(f"a sample passed {len(states):,} steps; the model may never stop")
            states.append(state)
        return torch.stack([self.emissions.sample(state, generator) for state in states]), states

    def baum_welch(self, sequences: Sequence[Any], iterations: int) -> tuple["HMM", list[float]]:
        """The model after some steps of EM, and the log-likelihood of `sequences` before each step."""
        lengths = [len(sequence) for sequence in sequences]
        groups = filled_groups(lengths, _BATCH_TOKENS)
        batches = [_join([sequences[index] for index in group]) for group in groups]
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
            scores = self._emission_scores(observations, mask).requires_grad_()
            log_likelihood = Chain(scores, *logs, mask=mask).log_partition.sum()
            if not log_likelihood.isfinite():
                raise DataError(
                    "a sequence has probability 0 under the model, so nothing can be learned from it"
                )
            states, *events = torch.autograd.grad(log_likelihood, [scores, *logs])
            posteriors.append(states[mask])
            counts = [before + now for before, now in zip(counts, events, strict=True)]
            total += log_likelihood.item()
        emissions = self.emissions.refit(torch.cat([batch[0] for batch in batches]), torch.cat(posteriors))
        transitions, start, end = counts
        return from_counts(start, transitions, None if self.end is None else end, emissions), total

    def _logs(self) -> tuple[Tensor, Tensor, Tensor]:
        return (
            self.transitions.log(),
            self.start.log(),
            torch.zeros_like(self.start) if self.end is None else self.end.log(),
        )

    def _emission_scores(self, observations: Tensor, mask: Tensor) -> Tensor:
        # Padding repeats the observation before it.
        return self.emissions.log_prob(observations)[(mask.flatten().cumsum(0) - 1).view(mask.shape)]


def from_counts(
    start: Tensor, transitions: Tensor, end: Tensor | None, emissions: Categorical | Gaussian
) -> HMM:
    if end is None:
        return HMM(proportions(start), proportions(transitions), emissions)
    onward = proportions(torch.cat([transitions, end[:, None]], dim=1))
    return HMM(proportions(start), onward[:, :-1], emissions, onward[:, -1])


def _join(sequences: Sequence[Any]) -> tuple[Tensor, Tensor]:
    observations = torch.from_numpy(np.concatenate([np.asarray(s) for s in sequences if len(s)]))
    return observations, length_mask([len(sequence) for sequence in sequences])
