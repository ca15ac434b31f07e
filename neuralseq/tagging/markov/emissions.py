"""What the states of a hidden Markov model emit."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor


def distribution(name: str, values: Any, dimensions: int, total: Tensor | float = 1.0) -> Tensor:
    """`values` in float64, checked to be probabilities that add up to `total` along the last dimension."""
    table = torch.as_tensor(values, dtype=torch.float64)
    if table.dim() != dimensions:
        raise ValueError(f"expected {name} with {dimensions} dimensions, got the shape {list(table.shape)}")
    if (table < 0).any() or not ((table.sum(-1) - total).abs() < 1e-4).all():
        sums = (table.sum(-1) + 1 - total).tolist()
        raise ValueError(f"expected {name} to be probabilities that add up to 1, got the sums {sums}")
    return table


def proportions(counts: Tensor, otherwise: Tensor | None = None) -> Tensor:
    """Each row over its sum. A row with no counts is uniform, or as in `otherwise`."""
    totals = counts.sum(-1, keepdim=True)
    return torch.where(totals > 0, counts / totals, 1 / counts.shape[-1] if otherwise is None else otherwise)


@dataclass
class Categorical:
    """Observations are the numbers of symbols. `probabilities` is [states, symbols]."""

    probabilities: Tensor

    def __post_init__(self) -> None:
        self.probabilities = distribution("the emissions", self.probabilities, 2)
        self._logs = self.probabilities.log().T.contiguous()

    def __len__(self) -> int:
        return len(self.probabilities)

    def log_prob(self, observations: Tensor) -> Tensor:
        """[observations, states]"""
        return self._logs[observations]

    def sample(self, state: int, generator: torch.Generator) -> Tensor:
        return self.probabilities[state].multinomial(1, generator=generator)[0]

    def refit(self, observations: Tensor, posteriors: Tensor) -> "Categorical":
        """The likeliest emissions, given each state's share [observations, states] of the observations."""
        counts = torch.zeros_like(self._logs).index_add(0, observations, posteriors).T
        return Categorical(proportions(counts, self.probabilities))


@dataclass
class Gaussian:
    """Observations are vectors. `means` is [states, size], and `covariances` [states, size, size]."""

    means: Tensor
    covariances: Tensor
    ridge: float = 1e-6
    """Added to each variance that is estimated, so that no state can collapse onto one point."""

    def __post_init__(self) -> None:
        self.means, self.covariances = (
            torch.as_tensor(x, dtype=torch.float64) for x in (self.means, self.covariances)
        )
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
        """[observations, states]"""
        if observations.shape[1:] != self.means.shape[1:]:
            raise ValueError(
                f"expected observations [time, {self.means.shape[1]}], got {list(observations.shape)}"
            )
        whitened = torch.linalg.solve_triangular(
            self._factors, (observations - self.means[:, None]).mT, upper=False
        )
        volumes = self._factors.diagonal(dim1=1, dim2=2).log().sum(1) + self.means.shape[1] / 2 * math.log(
            math.tau
        )
        return -whitened.square().sum(1).T / 2 - volumes

    def sample(self, state: int, generator: torch.Generator) -> Tensor:
        noise = torch.randn(self.means.shape[1], generator=generator, dtype=torch.float64)
        return self.means[state] + self._factors[state] @ noise

    def refit(self, observations: Tensor, posteriors: Tensor) -> "Gaussian":
        """The likeliest emissions, given each state's share [observations, states] of the observations."""
        used, shares = posteriors.sum(0) > 0, proportions(posteriors.T)
        means = shares @ observations.double()
        offsets = observations - means[:, None]
        covariances = (shares[..., None] * offsets).mT @ offsets + self.ridge * torch.eye(means.shape[1])
        return Gaussian(
            means.where(used[:, None], self.means),
            covariances.where(used[:, None, None], self.covariances),
            self.ridge,
        )
