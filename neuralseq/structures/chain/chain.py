"""A distribution over tag sequences."""

from importlib import import_module
from typing import cast

import torch
from torch import Tensor

from neuralseq.structures.chain.backend import Backend, Potentials

BACKENDS = ("compiled", "vectorised")


class Chain:
    """A batch of first-order linear chains (Lafferty, McCallum and Pereira 2001).

    A path scores the sum of its start, emission, transition and end scores, and has a probability in
    proportion to the exponential of that. Minus infinity forbids a choice. Each quantity takes
    O(time × tags²) a row, is computed when it is asked for, and is float32 or wider.

    Args:
        emissions: [batch, time, tags].
        transitions: [from, to].
        start: [tags], 0 if not given.
        end: [tags], 0 if not given.
        mask: [batch, time], true at tokens. Other positions are skipped wherever they are and whatever
            they hold, so the tokens on either side of a hole are neighbours.
        backend: "compiled" or "vectorised". By default the first on the CPU and the second elsewhere.
    """

    def __init__(
        self,
        emissions: Tensor,
        transitions: Tensor,
        start: Tensor | None = None,
        end: Tensor | None = None,
        *,
        mask: Tensor | None = None,
        backend: str | None = None,
    ) -> None:
        if emissions.dim() != 3 or emissions.shape[2] == 0:
            raise ValueError(f"expected emissions of shape [batch, time, tags], got {list(emissions.shape)}")
        batch, self._time, size = emissions.shape
        start = emissions.new_zeros(size) if start is None else start
        end = emissions.new_zeros(size) if end is None else end
        mask = emissions.new_ones(batch, self._time, dtype=torch.bool) if mask is None else mask.bool()
        _check_shape("transitions", transitions, size, size)
        _check_shape("start scores", start, size)
        _check_shape("end scores", end, size)
        _check_shape("a mask", mask, batch, self._time)
        self._backend = _choose_backend(backend, emissions.device)
        self._mask = mask

        # [batch, time]: where each position comes from once the tokens have been moved to the front.
        self._order = (~mask).argsort(dim=1, stable=True) if _may_have_holes(mask) else None
        dtype = torch.float64 if torch.float64 in (emissions.dtype, transitions.dtype) else torch.float32
        scores = (self._close_holes(emissions), transitions, start, end)
        emissions, transitions, start, end = (tensor.to(dtype) for tensor in scores)
        self._potentials = Potentials(emissions, transitions, start, end, mask.sum(1))

    @property
    def log_partition(self) -> Tensor:
        """[batch]: the log of the summed weight of all paths. An empty row has one path, of score 0."""
        return self._backend.log_partition(self._potentials)

    def log_prob(self, tags: Tensor) -> Tensor:
        """[batch]: the log-probability of the paths `tags` [batch, time].

        It is never above 0. A forbidden path gets minus infinity, and no gradient.
        """
        _check_shape("tags", tags, *self._mask.shape)
        if tags.is_floating_point():
            raise ValueError(f"expected tags of an integer type, got {tags.dtype}")
        tags = tags.long()
        if _can_read(tags):
            self._check_range(tags)
        return self._backend.log_prob(self._potentials, self._close_holes(tags))

    @property
    def marginals(self) -> Tensor:
        """[batch, time, tags]: the probability of each tag at each position; 0 where masked."""
        return self._reopen_holes(self._backend.marginals(self._potentials))

    @property
    def argmax(self) -> Tensor:
        """[batch, time]: the most probable path (Viterbi); -1 where masked."""
        return self._reopen_holes(self._backend.argmax(self._potentials))

    def _check_range(self, tags: Tensor) -> None:
        size = self._potentials.emissions.shape[2]
        present = (tags * self._mask).flatten()
        for tag in map(int, present.aminmax() if len(present) else ()):
            if not 0 <= tag < size:
                raise ValueError(
                    f"expected tags from 0 to {size - 1} where the mask is true, got {tag}; "
                    f"if it marks padding, pass mask=tags != {tag}"
                )

    def _close_holes(self, values: Tensor) -> Tensor:
        if self._time == 0:  # One position of padding spares the back ends a special case.
            return torch.cat([values, values.new_zeros(len(values), 1, *values.shape[2:])], dim=1)
        return values if self._order is None else _reorder(values, self._order)

    def _reopen_holes(self, values: Tensor) -> Tensor:
        if self._time == 0:
            return values[:, :0]
        return values if self._order is None else _reorder(values, self._order.argsort(dim=1))


def _reorder(values: Tensor, order: Tensor) -> Tensor:
    return values.take_along_dim(order if values.dim() == 2 else order[..., None], dim=1)


def _can_read(tensor: Tensor) -> bool:
    return not (tensor.is_meta or torch.compiler.is_compiling())


def _may_have_holes(mask: Tensor) -> bool:
    # On an accelerator, sorting costs less than waiting for the answer.
    return not (mask.is_cpu and _can_read(mask)) or bool((mask[:, 1:] > mask[:, :-1]).any())


def _check_shape(name: str, tensor: Tensor, *shape: int) -> None:
    if tensor.shape != shape:
        raise ValueError(f"expected {name} of shape {list(shape)}, got {list(tensor.shape)}")


def _choose_backend(name: str | None, device: torch.device) -> Backend:
    name = name or ("compiled" if device.type == "cpu" else "vectorised")
    if name not in BACKENDS:
        raise ValueError(f"expected a backend among {', '.join(BACKENDS)}, got {name!r}")
    if name == "compiled" and device.type != "cpu":
        raise ValueError(f"the compiled backend needs tensors on the CPU, got {device}")
    # Imported on demand, so that those who never use the CPU do not wait for Numba.
    return cast(Backend, import_module(f"neuralseq.structures.chain.{name}"))
