"""What the states of a hidden Markov model emit.

Tables of probabilities.
"""

import math

import torch
from numpy.typing import ArrayLike
from torch import Tensor


def as_table(values: ArrayLike) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64)


def check_distribution(name: str, table: Tensor, rest: Tensor | float = 0.0) -> None:
    """Each row, with the `rest` of its probability, must add up to 1."""
    sums = table.sum(-1) + rest
    if (table < 0).any() or (torch.as_tensor(rest) < 0).any() or not ((sums - 1).abs() < 1e-4).all():
        raise ValueError(
            f"expected {name} to be probabilities that add up to 1, got the sums {sums.tolist()}"
        )


def proportions(counts: Tensor, otherwise: Tensor | None = None) -> Tensor:
    """Each row over its sum. A row with no counts is uniform, or as in `otherwise`."""
    totals = counts.sum(-1, keepdim=True)
    return torch.where(totals > 0, counts / totals, 1 / counts.shape[-1] if otherwise is None else otherwise)


class Categorical:
    """For an `HMM` whose observations are symbols, numbered from 0.

    Args:
        probabilities: [states, symbols], each row adding up to 1. Kept as a float64 tensor, to be read only.
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        self.probabilities = as_table(probabilities)
        if self.probabilities.dim() != 2:
            raise ValueError(f"expected emissions [states, symbols], got {list(self.probabilities.shape)}")
        check_distribution("the emissions", self.probabilities)
        self._logs = self.probabilities.log().T.contiguous()

    def __len__(self) -> int:
        return len(self.probabilities)

    def log_prob(self, observations: Tensor) -> Tensor:
        """[time, states], for `observations` [time]."""
        size = len(self._logs)
        is_numbers = observations.dim() == 1 and not observations.is_floating_point()
        if not is_numbers or ((observations < 0) | (observations >= size)).any():
            raise ValueError(f"expected observations [time] that are whole numbers from 0 to {size - 1}")
        return self._logs[observations.long()]

    def sample(self, state: int, generator: torch.Generator | None) -> Tensor:
        return self.probabilities[state].multinomial(1, generator=generator)[0]

    def refit(self, observations: Tensor, posteriors: Tensor) -> "Categorical":
        """The likeliest emissions, given each state's share [time, states] of the observations."""
        counts = torch.zeros_like(self._logs).index_add(0, observations.long(), posteriors).T
        return Categorical(proportions(counts, self.probabilities))


class Gaussian:
    """For an `HMM` whose observations are vectors. Its tables are kept as float64 tensors, to be read only.

    Args:
        means: [states, size].
        covariances: [states, size, size], each positive definite.
        ridge: Added to each variance that is estimated, so that no state can collapse onto one point.
    """

    def __init__(self, means: ArrayLike, covariances: ArrayLike, *, ridge: float = 1e-6) -> None:
        self.means, self.covariances, self.ridge = as_table(means), as_table(covariances), ridge
        if self.means.dim() != 2 or self.covariances.shape != (*self.means.shape, self.means.shape[1]):
            raise ValueError(
                "expected means [states, size] and covariances [states, size, size], "
                f"got {list(self.means.shape)} and {list(self.covariances.shape)}"
            )
        self._factors, faults = torch.linalg.cholesky_ex(self.covariances)
        if faults.any():
            raise ValueError(f"the covariance of state {int(faults.argmax())} is not positive definite")

    def __len__(self) -> int:
        return len(self.means)

    def log_prob(self, observations: Tensor) -> Tensor:
        """[time, states], for `observations` [time, size]."""
        size = self.means.shape[1]
        if observations.shape[1:] != (size,):
            raise ValueError(f"expected observations [time, {size}], got {list(observations.shape)}")
        offsets = observations - self.means[:, None]
        whitened = torch.linalg.solve_triangular(self._factors, offsets.mT, upper=False)
        log_volumes = self._factors.diagonal(dim1=1, dim2=2).log().sum(1) + size / 2 * math.log(math.tau)
        return -whitened.square().sum(1).T / 2 - log_volumes

    def sample(self, state: int, generator: torch.Generator | None) -> Tensor:
        noise = torch.randn(self.means.shape[1], generator=generator, dtype=torch.float64)
        return self.means[state] + self._factors[state] @ noise

    def refit(self, observations: Tensor, posteriors: Tensor) -> "Gaussian":
        """The likeliest emissions, given each state's share [time, states] of the observations."""
        used, shares = posteriors.sum(0) > 0, proportions(posteriors.T)
        means = shares @ observations.double()
        offsets = observations - means[:, None]
        covariances = (shares[..., None] * offsets).mT @ offsets + self.ridge * torch.eye(means.shape[1])
        return Gaussian(
            means.where(used[:, None], self.means),
            covariances.where(used[:, None, None], self.covariances),
            ridge=self.ridge,
        )
