"""The hidden Markov model over numbered states, with categorical or Gaussian emissions."""

import logging
import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neuralseq.batching import length_mask, nonempty_batches, pad_by_mask
from neuralseq.errors import DataError
from neuralseq.structures.chain import Chain

logger = logging.getLogger(__name__)

_BATCH_TOKENS = 20_000
_MAX_SAMPLE_LENGTH = 100_000


class Categorical:
    """The emission distributions of an `HMM` whose observations are symbols, numbered from 0.

    Args:
        probabilities: P(symbol | state), `[states, symbols]`. Each row adds up to 1. It is kept under this
            name as a float64 tensor, which must not be changed.

    Example:
        >>> coins = Categorical([[0.5, 0.5], [0.9, 0.1]])  # A fair coin and a biased coin.
        >>> coins.probabilities[1].tolist()
        [0.9, 0.1]
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        self.probabilities = _as_float64(probabilities)
        if self.probabilities.dim() != 2:
            raise ValueError(f"expected emissions [states, symbols], got {list(self.probabilities.shape)}")
        _check_distribution("the emissions", self.probabilities)
        self._log_probs = self.probabilities.log().T.contiguous()

    def __len__(self) -> int:
        """Return the number of states."""
        return len(self.probabilities)

    def log_prob(self, observations: Tensor) -> Tensor:
        """Return log P(observation | state), `[time, states]`, for the symbols `observations`, `[time]`."""
        size = len(self._log_probs)
        are_integers = observations.dim() == 1 and not observations.is_floating_point()
        if not are_integers or ((observations < 0) | (observations >= size)).any():
            raise ValueError(f"expected observations [time] that are whole numbers from 0 to {size - 1}")
        return self._log_probs[observations.long()]

    def sample(self, state: int, generator: torch.Generator | None) -> Tensor:
        """Draw one symbol from the distribution of `state`, as a tensor with no dimensions."""
        return self.probabilities[state].multinomial(1, generator=generator)[0]

    def refit(self, observations: Tensor, posteriors: Tensor) -> "Categorical":
        """Return the maximum-likelihood emissions: the M-step of EM. An unused state keeps its distribution.

        Args:
            observations: Symbols, `[time]`.
            posteriors: The probability of each state at each observation, `[time, states]`.
        """
        counts = torch.zeros_like(self._log_probs).index_add(0, observations.long(), posteriors).T
        return Categorical(relative_frequencies(counts, self.probabilities))


class Gaussian:
    """The emission distributions of an `HMM` whose observations are vectors: one normal for each state.

    The arguments are kept under their own names, the arrays as float64 tensors that must not be changed.

    Args:
        means: The mean of each state, `[states, size]`.
        covariances: The covariance matrix of each state, `[states, size, size]`. Each is positive definite.
        ridge: A constant that training adds to each variance, so that no state can collapse onto one point.

    Example:
        >>> emissions = Gaussian(means=[[0], [5]], covariances=[[[1]], [[1]]])
        >>> sensor = HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], emissions)
        >>> sensor.chain([[[0.1], [-0.4], [4.2]]]).argmax.tolist()
        [[0, 0, 1]]
    """

    def __init__(self, means: ArrayLike, covariances: ArrayLike, *, ridge: float = 1e-6) -> None:
        self.means, self.covariances, self.ridge = _as_float64(means), _as_float64(covariances), ridge
        if self.means.dim() != 2 or self.covariances.shape != (*self.means.shape, self.means.shape[1]):
            raise ValueError(
                "expected means [states, size] and covariances [states, size, size], "
                f"got {list(self.means.shape)} and {list(self.covariances.shape)}"
            )
        self._cholesky, failures = torch.linalg.cholesky_ex(self.covariances)
        if failures.any():
            raise ValueError(f"the covariance of state {int(failures.argmax())} is not positive definite")

    def __len__(self) -> int:
        """Return the number of states."""
        return len(self.means)

    def log_prob(self, observations: Tensor) -> Tensor:
        """Return the log-density of `observations`, `[time, size]`, under each state, `[time, states]`."""
        size = self.means.shape[1]
        if observations.shape[1:] != (size,):
            raise ValueError(f"expected observations [time, {size}], got {list(observations.shape)}")
        if not observations.isfinite().all():
            raise DataError("expected observations that are finite numbers, got NaN or infinity")
        offsets = observations - self.means[:, None]
        whitened = torch.linalg.solve_triangular(self._cholesky, offsets.mT, upper=False)
        log_normalisers = self._cholesky.diagonal(dim1=1, dim2=2).log().sum(1) + size / 2 * math.log(math.tau)
        return -whitened.square().sum(1).T / 2 - log_normalisers

    def sample(self, state: int, generator: torch.Generator | None) -> Tensor:
        """Draw one vector `[size]` from the distribution of `state`."""
        noise = torch.randn(self.means.shape[1], generator=generator, dtype=torch.float64)
        return self.means[state] + self._cholesky[state] @ noise

    def refit(self, observations: Tensor, posteriors: Tensor) -> "Gaussian":
        """Return the maximum-likelihood emissions: the M-step of EM. An unused state keeps its distribution.

        Args:
            observations: Vectors, `[time, size]`.
            posteriors: The probability of each state at each observation, `[time, states]`.
        """
        used, weights = posteriors.sum(0) > 0, relative_frequencies(posteriors.T)
        means = weights @ observations.double()
        offsets = observations - means[:, None]
        covariances = (weights[..., None] * offsets).mT @ offsets + self.ridge * torch.eye(means.shape[1])
        covariances = covariances.where(used[:, None, None], self.covariances)
        return Gaussian(means.where(used[:, None], self.means), covariances, ridge=self.ridge)


class HMM:
    """A first-order hidden Markov model (Rabiner 1989). `HMMTagger` adds names for states and symbols.

    The arrays hold probabilities, not their logs, and are kept under their own names as float64 tensors. A
    sequence of observations is a list, array or tensor: `[time]` for `Categorical` emissions, and
    `[time, size]` for `Gaussian` emissions.

    Args:
        start: The probability of each first state, `[states]`.
        transitions: The probability of each next state, `[from, to]`. Each row, plus its state's `end`
            probability if there is one, adds up to 1.
        emissions: Each state's distribution over observations.
        end: The probability of stopping after each state, `[states]`. Without it, the model does not predict
            the length of a sequence.

    Example:
        >>> hmm = HMM([0.6, 0.4], [[0.7, 0.3], [0.4, 0.6]], Categorical([[0.9, 0.1], [0.2, 0.8]]))
        >>> hmm.chain([[0, 1, 1]]).argmax.tolist()  # The Viterbi path.
        [[0, 1, 1]]
        >>> trained, log_likelihoods = hmm.baum_welch([[0, 1, 1], [0, 0]], iterations=3)
    """

    def __init__(
        self,
        start: ArrayLike,
        transitions: ArrayLike,
        emissions: Categorical | Gaussian,
        end: ArrayLike | None = None,
    ) -> None:
        size = len(emissions)
        self.start = _with_shape("start", start, size)
        self.transitions = _with_shape("transitions", transitions, size, size)
        self.emissions = emissions
        self.end = None if end is None else _with_shape("end", end, size)
        _check_distribution("start", self.start)
        _check_distribution("the transitions", self.transitions, 0.0 if self.end is None else self.end)

    def chain(self, sequences: Sequence[ArrayLike]) -> Chain:
        """Return the posterior distribution over the states of each sequence of observations.

        The result's `log_partition` is the log-likelihood of each sequence, by the forward algorithm.
        """
        return self.chain_of_concatenated(*_concatenate(sequences))

    def chain_of_concatenated(self, observations: Tensor, mask: Tensor) -> Chain:
        """Return the posterior distribution over states, as `chain` does, for concatenated sequences.

        Args:
            observations: All the sequences, one after another: `[tokens]`, or `[tokens, size]` for vectors.
            mask: Bool `[batch, time]`. Each row is true for as many positions as its sequence has.
        """
        return Chain(pad_by_mask(self.emissions.log_prob(observations), mask), *self._log_probs(), mask=mask)

    def log_joint(self, sequence: ArrayLike, states: ArrayLike) -> float:
        """Return the joint log-probability log P(sequence, states).

        Args:
            sequence: One sequence of observations.
            states: The number of a state for each observation, `[time]`.
        """
        chain = self.chain([sequence])
        return float(chain.log_prob(torch.as_tensor(states)[None]) + chain.log_partition)

    def sample(
        self, *, length: int | None = None, generator: torch.Generator | None = None
    ) -> tuple[Tensor, list[int]]:
        """Draw one sequence from the model, and return its observations and its states.

        Args:
            length: The greatest length. A model with `end` probabilities may stop sooner, and a model
                without them needs this argument.
            generator: The source of random numbers. By default it is torch's global generator.
        """
        if length is None and self.end is None:
            raise ValueError("a model with no end probabilities needs a length to sample")
        if length is not None and length < 1:
            raise ValueError(f"expected a length of at least 1, got {length}")
        outgoing = self.transitions if self.end is None else torch.column_stack([self.transitions, self.end])
        states = [int(self.start.multinomial(1, generator=generator))]
        while len(states) != length:
            state = int(outgoing[states[-1]].multinomial(1, generator=generator))
            if state == len(self.start):  # The column of `end`.
                break
            if len(states) == _MAX_SAMPLE_LENGTH and length is None:
                raise DataError(f"a sample passed {len(states):,} steps; the model may never stop")
            states.append(state)
        return torch.stack([self.emissions.sample(state, generator) for state in states]), states

    def baum_welch(self, sequences: Sequence[ArrayLike], iterations: int) -> tuple["HMM", list[float]]:
        """Train on unlabelled sequences by Baum-Welch, which is expectation maximisation (EM) for an HMM.

        Args:
            sequences: The sequences of observations. Empty ones are ignored.
            iterations: The number of EM iterations.

        Returns:
            A new model, and the total log-likelihood of `sequences` before each iteration.
        """
        arrays = [np.asarray(sequence) for sequence in sequences]
        groups = nonempty_batches([len(array) for array in arrays], _BATCH_TOKENS)
        batches = [_concatenate([arrays[index] for index in group]) for group in groups]
        if not batches:
            raise DataError("there are no observations to learn from")
        model, history = self, []
        for iteration in range(1, iterations + 1):
            model, log_likelihood = model._em_step(batches)
            history.append(log_likelihood)
            logger.info(f"Baum-Welch {iteration}/{iterations}: log-likelihood {log_likelihood:,.1f}")
        return model, history

    @torch.enable_grad()
    def _em_step(self, batches: list[tuple[Tensor, Tensor]]) -> tuple["HMM", float]:
        """Run one iteration of EM, and return the new model and the data's log-likelihood under this one.

        The E-step uses autograd: an event's expected count is the gradient of the log-likelihood with respect
        to the event's log-probability.

        Args:
            batches: The observations and the mask of each batch, from `_concatenate`.
        """
        logs, posteriors, total = [table.requires_grad_() for table in self._log_probs()], [], 0.0
        counts = [torch.zeros_like(table) for table in logs]
        for observations, mask in batches:
            scores = pad_by_mask(self.emissions.log_prob(observations), mask).requires_grad_()
            log_likelihood = Chain(scores, *logs, mask=mask).log_partition.sum()
            if not log_likelihood.isfinite():
                raise DataError("nothing can be learned from a sequence that has probability 0")
            marginals, *expected = torch.autograd.grad(log_likelihood, [scores, *logs])
            posteriors.append(marginals[mask])
            counts = [before + now for before, now in zip(counts, expected, strict=True)]
            total += log_likelihood.item()
        emissions = self.emissions.refit(torch.cat([batch[0] for batch in batches]), torch.cat(posteriors))
        transitions, start, end = counts
        return hmm_from_counts(start, transitions, None if self.end is None else end, emissions), total

    def _log_probs(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the logs of the transition, start and end probabilities, in the order that `Chain` takes."""
        end = torch.zeros_like(self.start) if self.end is None else self.end.log()
        return self.transitions.log(), self.start.log(), end


def hmm_from_counts(
    start: Tensor, transitions: Tensor, end: Tensor | None, emissions: Categorical | Gaussian
) -> HMM:
    """Return the HMM whose start, transition and end probabilities are the relative frequencies of counts.

    Args:
        start: How often each state came first, `[states]`.
        transitions: How often each state followed each state, `[from, to]`.
        end: How often each state came last, `[states]`, or None for a model with no end probabilities.
        emissions: The emission distributions, which are used as they are.
    """
    if end is None:
        return HMM(relative_frequencies(start), relative_frequencies(transitions), emissions)
    outgoing = relative_frequencies(torch.column_stack([transitions, end]))
    return HMM(relative_frequencies(start), outgoing[:, :-1], emissions, outgoing[:, -1])


def relative_frequencies(counts: Tensor, fallback: Tensor | None = None) -> Tensor:
    """Divide `counts` by their sums over the last dimension.

    A row with no counts is taken from `fallback`, or is uniform if there is no fallback.
    """
    totals = counts.sum(-1, keepdim=True)
    return torch.where(totals > 0, counts / totals, 1 / counts.shape[-1] if fallback is None else fallback)


def _as_float64(values: ArrayLike) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64)


def _with_shape(name: str, values: ArrayLike, *shape: int) -> Tensor:
    """Return `values` as a float64 tensor, or raise a `ValueError` about `name` unless it has `shape`."""
    table = _as_float64(values)
    if table.shape != shape:
        raise ValueError(f"expected {name} of shape {list(shape)}, got {list(table.shape)}")
    return table


def _check_distribution(name: str, table: Tensor, rest: Tensor | float = 0.0) -> None:
    """Raise a `ValueError` about `name` unless each row of `table`, with its `rest`, is a distribution."""
    sums = table.sum(-1) + rest
    if (table < 0).any() or (torch.as_tensor(rest) < 0).any() or not ((sums - 1).abs() < 1e-4).all():
        raise ValueError(f"expected {name} to be probabilities that add up to 1, got sums {sums.tolist()}")


def _concatenate(sequences: Sequence[ArrayLike]) -> tuple[Tensor, Tensor]:
    """Return all the observations in one tensor, and the sequences' bool mask `[batch, time]`."""
    arrays = [np.asarray(sequence) for sequence in sequences]
    if not (nonempty := [array for array in arrays if len(array)]):
        raise DataError("expected at least one sequence that is not empty")
    return torch.from_numpy(np.concatenate(nonempty)), length_mask([len(array) for array in arrays])
