"""Eight float64 numbers as one value in a kernel, which LLVM maps to whatever vectors the processor has.

Numba vectorises only long loops over memory. A chain's loops are as short as its tag set, and are several
times faster with their sums held in registers. Lanes have `+ - * >`, and a float stands for eight of itself.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from neuralseq import jit as kernels
from neuralseq.jit import Function

WIDTH = 8

_FLOATS, _INTEGERS = (ir.VectorType(element, WIDTH) for element in (ir.DoubleType(), ir.IntType(64)))
_FUSED = ("contract",)  # A product and a sum may become one instruction; nothing may be reordered.
# Without Numba's runtime there are no reference counts, whose calls would empty the registers in every loop.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy"}


class _LanesType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes({bits})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), WIDTH) if kind.bits == 1 else _FLOATS)


_lanes, _flags = _LanesType(64), _LanesType(1)


def kernel(function: Function) -> Function:
    """As the package's `kernel`, for a function that allocates nothing and fills in its caller's arrays."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A part of such kernels, which Python cannot call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def padded(size: int) -> int:
    return size + -size % WIDTH


@kernels.kernel
def empty(count: int, rows: int, width: int) -> np.ndarray:
    """So many tables. Unlike NumPy's memory, Numba's is aligned for vectors."""
    return np.empty((count, rows, width))


def _spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    if isinstance(value.type, ir.VectorType):
        return value
    zeros = ir.VectorType(ir.IntType(32), WIDTH)(None)
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, zeros)


def _lower(emit: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    return lambda _, builder, __, values: emit(builder, *(_spread(builder, value) for value in values))


def _define_operator(
    operation: Callable[..., Any], result: _LanesType, emit: Callable[..., ir.Value]
) -> None:
    pairs = (_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)
    type_callable(operation)(lambda _: lambda left, right: result if (left, right) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(_lower(emit))


_define_operator(operator.add, _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define_operator(operator.sub, _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define_operator(operator.mul, _lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define_operator(operator.gt, _flags, lambda builder, a, b: builder.fcmp_ordered(">", a, b))


def _larger(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _address(context: Any, builder: ir.IRBuilder, signature: Any, values: Any, kind: ir.Type) -> ir.Value:
    """Of `table[row, column]`, which are the first three arguments. No bounds are checked."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], table, values[1:3])
    return builder.bitcast(pointer, kind.as_pointer())


def _fold(builder: ir.IRBuilder, value: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    half = WIDTH
    while half := half // 2:
        partners = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ half for lane in range(WIDTH)])
        value = combine(builder, value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, ir.IntType(32)(0))


@intrinsic
def full(_: Any, value: Any) -> Any:
    return _lanes(types.float64), _lower(lambda _, value: value)


@intrinsic
def load(_: Any, table: Any, row: Any, column: Any) -> Any:
    """`table[row, column : column + WIDTH]`, of a C-contiguous table of float32 or float64."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        stored = ir.VectorType(context.get_data_type(table.dtype), WIDTH)
        value = builder.load(_address(context, builder, signature, values, stored), align=4)
        return value if stored == _FLOATS else builder.fpext(value, _FLOATS)

    return _lanes(table.copy(layout="C"), types.intp, types.intp), emit


@intrinsic
def repeat(_: Any, table: Any, row: Any, column: Any) -> Any:
    """`full(table[row, column])`, without the test for a negative index."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return _spread(builder, builder.load(_address(context, builder, signature, values, ir.DoubleType())))

    return _lanes(table.copy(dtype=types.float64), types.intp, types.intp), emit


@intrinsic
def store(_: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values, _FLOATS), align=8)

    return types.void(types.float64[:, ::1], types.intp, types.intp, _lanes), emit


@intrinsic
def prefetch(_: Any, table: Any, row: Any, column: Any) -> Any:
    """Start bringing `table[row, column]` into the cache. It need not exist."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        options = [ir.IntType(32)(option) for option in (0, 3, 1)]  # To read; into the first level; data.
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *options)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *options]
        )

    return types.void(table, types.intp, types.intp), emit


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return _lanes(_flags, chosen, otherwise), _lower(ir.IRBuilder.select)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """`left` where either is NaN."""
    return _lanes(left, right), _lower(_larger)


@intrinsic
def largest(_: Any, value: Any) -> Any:
    return types.float64(_lanes), _lower(lambda builder, value: _fold(builder, value, _larger))


@intrinsic
def total(_: Any, value: Any) -> Any:
    return types.float64(_lanes), _lower(lambda builder, value: _fold(builder, value, ir.IRBuilder.fadd))


@intrinsic
def exp(_: Any, value: Any) -> Any:
    """For values within ±700, to a relative error of 1e-13: 2ⁿ × exp(rest), the second by its series."""

    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        def multiply_add(left: ir.Value, right: ir.Value, addend: ir.Value) -> ir.Value:
            return builder.fadd(builder.fmul(left, right, flags=_FUSED), addend, flags=_FUSED)

        # Adding this rounds to an integer n, and leaves the exponent field of 2ⁿ in the lowest bits.
        rounder = _FLOATS(1.5 * 2**52 + 1023)
        rounded = multiply_add(value, _FLOATS(1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(rounded, rounder), _FLOATS(-math.log(2)), value)
        power = builder.bitcast(builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS(52)), _FLOATS)
        # Estrin's scheme: neighbouring terms are joined in rounds, and few steps wait for another.
        terms = [_FLOATS(1 / math.factorial(degree)) for degree in range(12)]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [multiply_add(high, rest, low) for low, high in pairs] + terms[len(terms) // 2 * 2 :]
            rest = builder.fmul(rest, rest)
        return builder.fmul(terms[0], power)

    return _lanes(_lanes), _lower(emit)
