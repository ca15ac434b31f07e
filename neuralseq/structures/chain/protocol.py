"""What a chain asks of a back end, and what the back ends share."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake


class Potentials(NamedTuple):
    """Checked scores of one dtype, float32 or wider. Each row's tokens come first; the rest may be NaN."""

    emissions: Tensor  # [batch, time, tags], with time at least 1
    transitions: Tensor  # [from, to]; the vectorised back end also takes [batch, time, from, to]
    start: Tensor  # [tags]
    end: Tensor  # [tags]
    lengths: Tensor  # [batch]


class Messages(NamedTuple):
    """What the probability of any part of a path follows from. Each row's tokens come first.

    Both sums include the tag's own score, and may be out by a constant for each position.
    """

    forward: Tensor  # [batch, time, tags]: the log-sum of the paths up to each tag
    backward: Tensor  # [batch, time, tags]: that of the paths from each tag on
    transitions: Tensor  # [batch, time, from, to]
    lengths: Tensor  # [batch]


class Backend(Protocol):
    """A module with these functions. `Chain` documents what each returns."""

    def count_tokens(self, mask: Tensor) -> tuple[Tensor, bool]:
        """The rows' lengths, and whether there may be a hole."""

    def log_partition(self, potentials: Potentials) -> Tensor: ...

    def log_prob(self, potentials: Potentials, tags: Tensor) -> Tensor:
        """It refuses a tag that is out of range."""

    def marginals(self, potentials: Potentials) -> Tensor: ...

    def messages(self, potentials: Potentials) -> tuple[Tensor, Tensor]:
        """The `forward` and `backward` of `Messages`."""

    def argmax(self, potentials: Potentials) -> Tensor: ...


def can_read(tensor: Tensor) -> bool:
    """Whether it has values that a branch may depend on: not under a tracer, `vmap` or the like."""
    return not (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or torch._C._are_functorch_transforms_active()
        or tensor.is_meta
        or is_fake(tensor)
    )


def needs_gradient(potentials: Potentials) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in potentials)


def count_tokens(mask: Tensor) -> tuple[Tensor, bool]:
    # On an accelerator, sorting costs less than waiting to hear whether there is a hole.
    return mask.sum(1), not (mask.is_cpu and can_read(mask)) or bool((mask[:, 1:] > mask[:, :-1]).any())


def check_tags(potentials: Potentials, tags: Tensor) -> None:
    if can_read(tags):
        _, time, size = potentials.emissions.shape
        is_token = torch.arange(time, device=tags.device) < potentials.lengths[:, None]
        is_wrong = ((tags < 0) | (tags >= size)) & is_token
        if is_wrong.any():
            raise tag_out_of_range(int(tags[is_wrong][0]), size)


def tag_out_of_range(tag: int, size: int) -> ValueError:
    return ValueError(
        f"expected tags from 0 to {size - 1} where the mask is true, got {tag}; "
        f"if it marks padding, pass mask=tags != {tag}"
    )
