"""The optional GPU back end, which runs the recursions of a whole batch in one Triton kernel launch."""

from typing import Any

import torch
from torch import Tensor

from neuralseq.extras import needs_extra
from neuralseq.structures.chain import autograd, protocol, reference, vectorised
from neuralseq.structures.chain.autograd import Posterior
from neuralseq.structures.chain.protocol import Potentials, check_tags, needs_gradient

with needs_extra("triton", "the triton backend, which runs only on Linux,"):
    from triton import JITFunction, next_power_of_2

from neuralseq.structures.chain import triton_kernels as kernels

# The table of transitions has to fit in the registers of one block of threads.
MAX_TAGS = 64

count_tokens = protocol.count_tokens
messages = vectorised.messages
beam = vectorised.beam


def log_partition(potentials: Potentials) -> Tensor:
    """Return the log of the summed weight of all paths, [batch]."""
    return autograd.log_partition(potentials, _posterior(potentials, needs_gradient(potentials)))


def log_prob(potentials: Potentials, tags: Tensor) -> Tensor:
    """Return the log-probability [batch] of the paths `tags` [batch, time]."""
    check_tags(potentials, tags)
    return autograd.log_prob(potentials, _posterior(potentials, needs_gradient(potentials)), tags)


def marginals(potentials: Potentials) -> Tensor:
    """Return the probability of each tag at each position, [batch, time, tags]."""
    if needs_gradient(potentials):
        # The marginals' gradient is a second derivative of the log-partition, which the kernels lack.
        return reference.marginals(potentials)
    return _posterior(potentials, with_backward=True).marginals


def argmax(potentials: Potentials) -> Tensor:
    """Return the best path [batch, time] by the Viterbi algorithm; -1 in the padding."""
    emissions = potentials.emissions
    paths = emissions.new_full(emissions.shape[:2], -1, dtype=torch.long)
    _launch(kernels.viterbi, potentials, emissions.new_empty(emissions.shape, dtype=torch.uint8), paths)
    return paths


def launch_options(size: int) -> dict[str, int]:
    """Return the block size and the number of warps for a kernel over `size` tags."""
    block = next_power_of_2(max(size, 2))
    # One warp for every 256 transition scores, which is 8 for each thread.
    return {"BLOCK": block, "num_warps": max(1, block * block // 256)}


def _posterior(potentials: Potentials, with_backward: bool) -> Posterior:
    """Run the forward algorithm, and with `with_backward` also find the marginals and transition counts."""
    emissions = potentials.emissions
    batch, time, size = emissions.shape
    rows = batch if with_backward else 0
    totals = emissions.new_zeros(batch, dtype=torch.float64)
    alphas = emissions.new_empty(rows, time, size, dtype=torch.float64)
    marginals, counts = emissions.new_zeros(rows, time, size), emissions.new_zeros(rows, size, size)
    _launch(kernels.forward_backward, potentials, totals, alphas, marginals, counts, BACKWARD=with_backward)
    return Posterior(totals, marginals, lambda weights: (counts * weights[:, None, None]).sum(0))


def _launch(kernel: Any, potentials: Potentials, *buffers: Tensor, **constants: bool) -> None:
    """Check that the scores suit the Triton kernels, and launch one program for each row.

    Args:
        kernel: A kernel of `triton_kernels`.
        potentials: The scores, which are the kernel's first arguments.
        *buffers: The kernel's output and scratch tensors, in the order of its arguments.
        **constants: The kernel's compile-time flags.
    """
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
