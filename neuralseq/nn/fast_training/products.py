"""Matrix products, in bfloat16 where the processor has matrix units for it, and else in float32.

Intel's AMX multiplies bfloat16 about five times as fast as float32, and adds the products up in float32. The
weights and the optimizer stay in float32 on every processor. A kernel that writes a factor or reads a product
takes it from `as_array`, and converts its elements with `load` and `stored`.
"""

import os
from functools import cache
from typing import Any

import torch
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy import ndarray
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from neuralseq.codegen import CPU_FEATURES

_ROW_MULTIPLE = 32
_BITS = ir.IntType(32)


@cache
def factor_type() -> torch.dtype:
    """Return the type of the factors of a product: bfloat16 if oneDNN and Numba may use AMX, else float32."""
    is_enabled = "AMX" in os.environ.get("ONEDNN_MAX_CPU_ISA", "AMX").upper()
    has_amx = "+amx-bf16" in CPU_FEATURES and torch.backends.mkldnn.is_available() and is_enabled
    return torch.bfloat16 if has_amx and torch.cpu._init_amx() else torch.float32


def empty_factor(tokens: int, size: int) -> Tensor:
    """Return a factor [at least `tokens`, size], whose first `tokens` rows are unset and whose others are 0.

    oneDNN generates code for each new shape of a bfloat16 product, so the number of rows is rounded up.
    """
    extra = 0 if factor_type() == torch.float32 else -tokens % _ROW_MULTIPLE
    factor = torch.empty(tokens + extra, size, dtype=factor_type())
    as_array(factor)[tokens:] = 0
    return factor


def as_factor(values: Tensor) -> Tensor:
    """Return a copy of `values` [..., size] as a factor, with one row for each vector."""
    tokens = values.shape[:-1].numel()
    factor = empty_factor(tokens, values.shape[-1])
    factor[:tokens].view(values.shape).copy_(values)
    return factor


def from_product(product: Tensor, tokens: torch.Size) -> Tensor:
    """Return the first rows of `product` [rows, size] in float32, with the shape [*tokens, size]."""
    return product[: tokens.numel()].view(*tokens, -1).float()


def as_array(values: Tensor) -> ndarray:
    """Return a NumPy view of `values`. NumPy has no bfloat16, so its bits are given as int16."""
    return values.detach().view(torch.int16 if values.dtype == torch.bfloat16 else values.dtype).numpy()


@intrinsic
def load(_: Any, element: Any) -> Any:
    """Return an `element` of an array from `as_array` as a float32. Only a kernel can call this."""

    def emit(_: Any, builder: ir.IRBuilder, __: Any, values: Any) -> ir.Value:
        if element == types.float32:
            return values[0]
        return builder.bitcast(builder.shl(builder.zext(values[0], _BITS), _BITS(16)), ir.FloatType())

    return types.float32(element), emit


@intrinsic
def stored(_: Any, value: Any, array: Any) -> Any:
    """Return the float32 `value`, rounded to an element of `array`. Only a kernel can call this."""

    def emit(_: Any, builder: ir.IRBuilder, __: Any, values: Any) -> ir.Value:
        if array.dtype == types.float32:
            return values[0]
        rounded = builder.add(builder.bitcast(values[0], _BITS), _BITS(0x8000))
        return builder.trunc(builder.lshr(rounded, _BITS(16)), ir.IntType(16))

    return array.dtype(types.float32, array), emit


def linear(layer: nn.Linear, vectors: Tensor) -> Tensor:
    """Return `layer(vectors)` in float32, with the product and its gradients computed in `factor_type()`."""
    return (
        layer(vectors) if factor_type() == torch.float32 else _Linear.apply(vectors, layer.weight, layer.bias)
    )


class _Linear(torch.autograd.Function):
    """The autograd function of `linear`."""

    @staticmethod
    def forward(ctx: Any, vectors: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
        inputs, weights = as_factor(vectors), weights.to(factor_type())
        ctx.save_for_backward(inputs, weights)
        return from_product(inputs @ weights.T, vectors.shape[:-1]).add_(bias)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        (inputs, weights), factor = ctx.saved_tensors, as_factor(d_out)
        d_vectors = from_product(factor @ weights, d_out.shape[:-1])
        return d_vectors, (factor.T @ inputs).float(), d_out.flatten(0, -2).sum(0)
