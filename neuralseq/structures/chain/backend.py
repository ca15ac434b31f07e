"""What a chain asks of a back end."""

from typing import NamedTuple, Protocol

from torch import Tensor


class Potentials(NamedTuple):
    """Checked scores of one dtype, float32 or wider. Each row's tokens come first; the rest may be NaN."""

    emissions: Tensor  # [batch, time, tags], with time at least 1
    transitions: Tensor  # [from, to]; the vectorised back end also takes [batch, time, from, to]
    start: Tensor  # [tags]
    end: Tensor  # [tags]
    lengths: Tensor  # [batch]


def tag_out_of_range(tag: int, size: int) -> ValueError:
    return ValueError(
        f"expected tags from 0 to {size - 1} where the mask is true, got {tag}; "
        f"if it marks padding, pass mask=tags != {tag}"
    )


class Backend(Protocol):
    """A module with these functions. `Chain` documents what each returns."""

    def log_partition(self, potentials: Potentials) -> Tensor: ...

    def log_prob(self, potentials: Potentials, tags: Tensor) -> Tensor: ...

    def marginals(self, potentials: Potentials) -> Tensor: ...

    def messages(self, potentials: Potentials) -> tuple[Tensor, Tensor]:
        """The log-sums [batch, time, tags] of the paths up to each tag, and of those from it on.

        Both include the tag's own score, and may be out by a constant for each position.
        """

    def argmax(self, potentials: Potentials) -> Tensor: ...
