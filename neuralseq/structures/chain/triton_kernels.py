"""The chain's Triton kernels. Each program handles one row, and keeps the transition scores in registers.

All tensors are contiguous. The tags are padded to a power of two with forbidden ones. Scores are added in
float64, so long rows need no rescaling; the exponentials, which cost the most, use the scores' own dtype.
"""

import triton
import triton.language as tl

_FORBIDDEN = tl.constexpr(float("-inf"))


@triton.jit
def forward_backward(
    emissions: tl.tensor,
    transitions: tl.tensor,
    start: tl.tensor,
    end: tl.tensor,
    lengths: tl.tensor,
    log_partition: tl.tensor,
    alphas: tl.tensor,
    marginals: tl.tensor,
    counts: tl.tensor,
    time: tl.tensor,
    size: tl.tensor,
    BLOCK: tl.constexpr,
    BACKWARD: tl.constexpr,
) -> None:
    """Run the forward algorithm in log space for one row, and optionally the backward algorithm.

    Args:
        emissions: [batch, time, tags].
        transitions: [from, to].
        start: [tags].
        end: [tags].
        lengths: [batch].
        log_partition: float64 [batch], zeroed. Written to.
        alphas: float64 [batch, time, tags]. Scratch space.
        marginals: [batch, time, tags], zeroed. Written to.
        counts: [batch, from, to], zeroed. The expected transition counts are written to it.
        time: The size of the time dimension.
        size: The number of tags.
        BLOCK: `size`, rounded up to a power of two.
        BACKWARD: Whether to run the backward algorithm. If not, only `log_partition` is written.
    """
    row, tags = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    length, is_tag = tl.load(lengths + row), tags < size
    pairs, is_pair = tags[:, None] * size + tags[None, :], is_tag[:, None] & is_tag[None, :]
    dtype: tl.constexpr = emissions.dtype.element_ty
    if length > 0:
        table = _load(transitions + pairs, is_pair)
        first = row * time * size
        here, last = first, first + (length - 1) * size
        alpha = _load(start + tags, is_tag) + _load(emissions + here + tags, is_tag)
        while here < last:
            if BACKWARD:
                tl.store(alphas + here + tags, alpha, is_tag)
            here += size
            alpha = _log_sum(alpha[:, None] + table, dtype) + _load(emissions + here + tags, is_tag)
        beta = _load(end + tags, is_tag)
        tl.store(log_partition + row, _log_sum(alpha + beta, dtype))

        if BACKWARD:
            tl.debug_barrier()  # A thread may read alphas that another wrote.
            tl.store(marginals + here + tags, _normalise(alpha + beta, dtype), is_tag)
            expected = tl.zeros((BLOCK, BLOCK), dtype)
            while here > first:
                onward = table + (beta + _load(emissions + here + tags, is_tag))[None, :]
                here -= size
                top = _finite_max(onward, 1)
                weights = tl.exp((onward - top[:, None]).to(dtype))
                sums = tl.sum(weights, 1)
                beta = top + tl.log(sums).to(tl.float64)
                marginal = _normalise(_load(alphas + here + tags, is_tag) + beta, dtype)
                tl.store(marginals + here + tags, marginal, is_tag)
                expected += weights * (marginal / tl.maximum(sums, 0.5))[:, None]
            tl.store(counts + row * size * size + pairs, expected, is_pair)


@triton.jit
def viterbi(
    emissions: tl.tensor,
    transitions: tl.tensor,
    start: tl.tensor,
    end: tl.tensor,
    lengths: tl.tensor,
    backpointers: tl.tensor,
    paths: tl.tensor,
    time: tl.tensor,
    size: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """Find the best path of one row with the Viterbi algorithm.

    Args:
        emissions: [batch, time, tags].
        transitions: [from, to].
        start: [tags].
        end: [tags].
        lengths: [batch].
        backpointers: uint8 [batch, time, tags]. Scratch space.
        paths: int64 [batch, time], filled with -1. The best path is written to it.
        time: The size of the time dimension.
        size: The number of tags.
        BLOCK: `size`, rounded up to a power of two.
    """
    row, tags = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    length, is_tag = tl.load(lengths + row), tags < size
    if length > 0:
        table = _load(transitions + tags[:, None] * size + tags[None, :], is_tag[:, None] & is_tag[None, :])
        first = row * time
        token, last = first, first + length - 1
        best = _load(start + tags, is_tag) + _load(emissions + token * size + tags, is_tag)
        while token < last:
            token += 1
            top, pointer = tl.max(best[:, None] + table, 0, return_indices=True)
            tl.store(backpointers + token * size + tags, pointer, is_tag)
            best = top + _load(emissions + token * size + tags, is_tag)

        tl.debug_barrier()  # A thread may read backpointers that another wrote.
        # Among NaNs any index may win, so each is kept in range before it is followed.
        tag = tl.minimum(tl.argmax(best + _load(end + tags, is_tag), 0), size - 1)
        tl.store(paths + token, tag)
        while token > first:
            tag = tl.minimum(tl.load(backpointers + token * size + tag).to(tl.int32), size - 1)
            token -= 1
            tl.store(paths + token, tag)


@triton.jit
def _load(addresses: tl.tensor, present: tl.tensor) -> tl.tensor:
    """Load scores from `addresses` as float64, with minus infinity where `present` is false."""
    return tl.load(addresses, present, other=_FORBIDDEN).to(tl.float64)


@triton.jit
def _finite_max(scores: tl.tensor, axis: tl.constexpr) -> tl.tensor:
    """Return the maximum of `scores` along `axis`, or 0 where it is minus infinity."""
    top = tl.max(scores, axis)
    return tl.where(top == _FORBIDDEN, 0.0, top)


@triton.jit
def _log_sum(scores: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    """Return the log-sum-exp of `scores` along axis 0, with the exponentials computed in `dtype`."""
    top = _finite_max(scores, 0)
    return top + tl.log(tl.sum(tl.exp((scores - top).to(dtype)), 0)).to(tl.float64)


@triton.jit
def _normalise(scores: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    """Return the softmax of `scores` [BLOCK] in `dtype`, or zeros if all are minus infinity."""
    weights = tl.exp((scores - _finite_max(scores, 0)).to(dtype))
    # The largest weight is 1 unless all are 0.
    return weights / tl.maximum(tl.sum(weights, 0), 0.5)
