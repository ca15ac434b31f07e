"""The opt-in GPU back end: one launch of a fused Triton kernel for the recursions of a whole batch."""

from typing import Any

import torch
from torch import Tensor

from neuralseq.structures.chain import autograd as analytic
from neuralseq.structures.chain import vectorised
from neuralseq.structures.chain.autograd import Posterior
from neuralseq.structures.chain.protocol import Potentials, check_tags, needs_gradient

try:
    from triton import JITFunction, next_power_of_2
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "the triton backend needs Triton, which runs on Linux: pip install 'neuralseq[triton]'", name="triton"
    ) from error

from neuralseq.structures.chain import triton_kernels as kernels

# The table of transitions has to fit in the registers of one block of threads.
MAX_TAGS = 64

count_tokens = vectorised.count_tokens
messages = vectorised.messages


def log_partition(potentials: Potentials) -> Tensor:
    return analytic.log_partition(potentials, _posterior(potentials, needs_gradient(potentials)))


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    check_tags(potentials, tags)
    return analytic.log_prob(potentials, _posterior(potentials, needs_gradient(potentials)), tags)


def marginals(potentials: Potentials) -> Tensor:
    if needs_gradient(potentials):
        # Their gradient is a second derivative of the log-partition, which the kernels do not have.
        return vectorised.marginals(potentials)
    return _posterior(potentials, both_ways=True).marginals


def argmax(potentials: Potentials) -> Tensor:
    emissions = potentials.emissions
    paths = emissions.new_full(emissions.shape[:2], -1, dtype=torch.long)
    _launch(kernels.viterbi, potentials, emissions.new_empty(emissions.shape, dtype=torch.uint8), paths)
    return paths


def launch_options(size: int) -> dict[str, int]:
    block = next_power_of_2(max(size, 2))
    # A warp for each 256 transitions, which is 8 a thread.
    return {"BLOCK": block, "num_warps": max(1, block * block // 256)}


def _posterior(potentials: Potentials, both_ways: bool) -> Posterior:
    emissions = potentials.emissions
    batch, time, size = emissions.shape
    rows = batch if both_ways else 0
    totals = emissions.new_zeros(batch, dtype=torch.float64)
    alphas = emissions.new_empty(rows, time, size, dtype=torch.float64)
    marginals, counts = emissions.new_zeros(rows, time, size), emissions.new_zeros(rows, size, size)
    _launch(kernels.forward_backward, potentials, totals, alphas, marginals, counts, BOTH_WAYS=both_ways)
    return Posterior(totals, marginals, lambda weights: (counts * weights[:, None, None]).sum(0))


def _launch(kernel: Any, potentials: Potentials, *buffers: Tensor, **constants: bool) -> None:
    emissions = potentials.emissions
    batch, time, size = emissions.shape
    if potentials.transitions.dim() != 2:
        raise ValueError("the triton backend needs one table of transitions; use backend='vectorised'")
    if size > MAX_TAGS:
        raise ValueError(
            f"the triton backend takes up to {MAX_TAGS} tags, got {size}; use backend='vectorised'"
        )
    is_interpreted = not isinstance(kernel, JITFunction)
    if not (emissions.is_cuda or is_interpreted):
        raise ValueError(
            f"the triton backend needs tensors on a GPU, got them on {emissions.device}; "
            "to try it without one, start Python with TRITON_INTERPRET=1"
        )
    inputs = (tensor.detach().contiguous() for tensor in potentials)
    # Triton launches on the current device, wherever the tensors are.
    with torch.cuda.device_of(emissions):
        kernel[(batch,)](*inputs, *buffers, time, size, **constants, **launch_options(size))
