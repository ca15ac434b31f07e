"""The chain's Triton kernels. A program takes one row, and holds the table of transitions in registers.

Tensors are contiguous, and shaped as in `Potentials`. `BLOCK` is the number of tags, rounded up to a power
of two with forbidden ones. Scores add up in float64, so long rows need no rescaling; the exponentials, which
cost the most, are in the scores' own type.
"""

import triton
import triton.language as tl

_NEVER = tl.constexpr(float("-inf"))


@triton.jit
def forward_backward(
    emissions: tl.tensor,
    transitions: tl.tensor,
    start: tl.tensor,
    end: tl.tensor,
    lengths: tl.tensor,
    log_partition: tl.tensor,  # out, float64 [batch], zeroed
    alphas: tl.tensor,  # scratch, float64 [batch, time, tags]
    marginals: tl.tensor,  # out, [batch, time, tags], zeroed
    counts: tl.tensor,  # out, [batch, from, to], zeroed
    time: tl.tensor,
    size: tl.tensor,
    BLOCK: tl.constexpr,
    BOTH_WAYS: tl.constexpr,  # Without it, only `log_partition` is written.
) -> None:
    row, tags = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    length, is_tag = tl.load(lengths + row), tags < size
    pairs, is_pair = tags[:, None] * size + tags[None, :], is_tag[:, None] & is_tag[None, :]
    dtype: tl.constexpr = emissions.dtype.element_ty
    if length > 0:
        moves = _load(transitions + pairs, is_pair)
        first = row * time * size
        here, last = first, first + (length - 1) * size
        alpha = _load(start + tags, is_tag) + _load(emissions + here + tags, is_tag)
        while here < last:
            if BOTH_WAYS:
                tl.store(alphas + here + tags, alpha, is_tag)
            here += size
            alpha = _log_sum(alpha[:, None] + moves, dtype) + _load(emissions + here + tags, is_tag)
        beta = _load(end + tags, is_tag)
        tl.store(log_partition + row, _log_sum(alpha + beta, dtype))

        if BOTH_WAYS:
            tl.debug_barrier()  # A thread may read alphas that another wrote.
            tl.store(marginals + here + tags, _normalise(alpha + beta, dtype), is_tag)
            expected = tl.zeros((BLOCK, BLOCK), dtype)
            while here > first:
                onward = moves + (beta + _load(emissions + here + tags, is_tag))[None, :]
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
    pointers: tl.tensor,  # scratch, uint8 [batch, time, tags]
    paths: tl.tensor,  # out, int64 [batch, time], filled with -1
    time: tl.tensor,
    size: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    row, tags = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    length, is_tag = tl.load(lengths + row), tags < size
    if length > 0:
        moves = _load(transitions + tags[:, None] * size + tags[None, :], is_tag[:, None] & is_tag[None, :])
        first = row * time
        token, last = first, first + length - 1
        best = _load(start + tags, is_tag) + _load(emissions + token * size + tags, is_tag)
        while token < last:
            token += 1
            top, pointer = tl.max(best[:, None] + moves, 0, return_indices=True)
            tl.store(pointers + token * size + tags, pointer, is_tag)
            best = top + _load(emissions + token * size + tags, is_tag)

        tl.debug_barrier()  # A thread may read pointers that another wrote.
        # Among NaNs any index may win, so each is kept in range before it is followed.
        tag = tl.minimum(tl.argmax(best + _load(end + tags, is_tag), 0), size - 1)
        tl.store(paths + token, tag)
        while token > first:
            tag = tl.minimum(tl.load(pointers + token * size + tag).to(tl.int32), size - 1)
            token -= 1
            tl.store(paths + token, tag)


@triton.jit
def _load(addresses: tl.tensor, present: tl.tensor) -> tl.tensor:
    return tl.load(addresses, present, other=_NEVER).to(tl.float64)


@triton.jit
def _finite_max(scores: tl.tensor, axis: tl.constexpr) -> tl.tensor:
    top = tl.max(scores, axis)
    return tl.where(top == _NEVER, 0.0, top)


@triton.jit
def _log_sum(scores: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    top = _finite_max(scores, 0)
    return top + tl.log(tl.sum(tl.exp((scores - top).to(dtype)), 0)).to(tl.float64)


@triton.jit
def _normalise(scores: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    weights = tl.exp((scores - _finite_max(scores, 0)).to(dtype))
    # The largest weight is 1 unless all are 0.
    return weights / tl.maximum(tl.sum(weights, 0), 0.5)
