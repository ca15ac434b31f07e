"""SIMD vectors for Numba kernels: eight float64 numbers as one value, in the processor's vector registers.

Numba vectorises only long loops over memory. A chain's loops are as short as its tag set, and are several
times faster with their sums held in registers. Vectors support `+ - * >`, and a float in such an expression
is broadcast to all eight lanes.

The functions marked `@intrinsic` or `@emitter` can only be called from a kernel, without their first
argument. None checks bounds. An intrinsic returns its signature and a function that emits LLVM code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from neuralseq import jit
from neuralseq.codegen import Array, broadcast, call, emitter
from neuralseq.jit import Function

WIDTH = 8

Vector = Any
"""The annotation of a vector, which exists only in compiled code."""

_FLOATS, _INTEGERS = (ir.VectorType(element, WIDTH) for element in (ir.DoubleType(), ir.IntType(64)))
_FUSED = ("contract",)  # A product and a sum may become one instruction; nothing may be reordered.
# Without Numba's runtime there are no reference counts, whose calls would empty the registers in every loop.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy"}


class _VectorType(types.Type):
    """Numba's type for a vector whose lanes have `bits` bits: 64 for floats, or 1 for comparison results."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes({bits})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """The LLVM representation of a `_VectorType`."""

    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), WIDTH) if kind.bits == 1 else _FLOATS)


_vector, _flags = _VectorType(64), _VectorType(1)


def kernel(function: Function) -> Function:
    """Compile `function` like `jit.kernel`, but without Numba's runtime and without fast-math.

    The function cannot allocate, so it writes its results to arrays that its caller passes in.
    """
    return jit.kernel(function, _OPTIONS)


def allocating(function: Function) -> Function:
    """Compile `function` like `kernel`, but with Numba's runtime, so that it can allocate arrays."""
    return jit.kernel(function, _OPTIONS | {"_nrt": True})


def inlined(function: Function) -> Function:
    """Compile `function` as a helper that is inlined into kernels, and that Python cannot call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def padded(size: int) -> int:
    """Return `size` rounded up to a multiple of the vector width."""
    return size + -size % WIDTH


@jit.kernel
def empty(count: int, rows: int, width: int) -> np.ndarray:
    """Return an uninitialised float64 array [count, rows, width].

    Numba allocates it because, unlike NumPy, it aligns memory for vector instructions.
    """
    return np.empty((count, rows, width))


def _lower(emit: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    """Wrap `emit(builder, *vectors)` as a Numba code generator that broadcasts its scalar arguments."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, values: Any) -> ir.Value:
        vectors = (v if isinstance(v.type, ir.VectorType) else broadcast(builder, v, WIDTH) for v in values)
        return emit(builder, *vectors)

    return generate


def _define_operator(
    operation: Callable[..., Any], result: _VectorType, emit: Callable[..., ir.Value]
) -> None:
    """Define a binary operator for two vectors, or for a vector and a float.

    Args:
        operation: The function from the `operator` module.
        result: The type of the result.
        emit: Takes an LLVM builder and two vectors, and emits the instruction.
    """
    pairs = (_vector, _vector), (_vector, types.float64), (types.float64, _vector)
    type_callable(operation)(lambda _: lambda left, right: result if (left, right) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(_lower(emit))


_define_operator(operator.add, _vector, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define_operator(operator.sub, _vector, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define_operator(operator.mul, _vector, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define_operator(operator.gt, _flags, lambda builder, a, b: builder.fcmp_ordered(">", a, b))


def _larger(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    """Emit the lane-wise maximum of two vectors, which is `left` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _widened(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Emit the float32 or float64 vector `value` in float64."""
    return value if value.type == _FLOATS else builder.fpext(value, _FLOATS)


def _part(builder: ir.IRBuilder, row: Array, column: ir.Value) -> tuple[str, list[ir.Value]]:
    """Emit what a masked load or store needs for the part of `row[column : column + WIDTH]` that exists.

    Returns:
        The suffix of the LLVM intrinsic's name, and its arguments: the pointer, the alignment and the mask.
    """
    remaining = broadcast(builder, builder.sub(row.shape[0], column), WIDTH)
    mask = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), remaining)
    suffix = f"v{WIDTH}{row.vector_type.element.intrinsic_name}.p0"
    return suffix, [row.address(row.vector_type, column), ir.IntType(32)(4), mask]


def _reduce(builder: ir.IRBuilder, value: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    """Emit code that reduces the lanes of `value` to a scalar, pairwise, with `combine(builder, a, b)`."""
    half = WIDTH
    while half := half // 2:
        partners = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ half for lane in range(WIDTH)])
        value = combine(builder, value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, ir.IntType(32)(0))


@intrinsic
def full(_: Any, value: Any) -> Any:
    """Return a vector with the float `value` in every lane."""
    return _vector(types.float64), _lower(lambda _, value: value)


@emitter(WIDTH, _vector)
def load(builder: ir.IRBuilder, table: Array, row: ir.Value, column: ir.Value) -> ir.Value:
    """Return the vector `table[row, column : column + WIDTH]` of a C-contiguous float32 or float64 table."""
    return _widened(builder, table.load(row, column).value)


@emitter(WIDTH, _vector)
def repeat(builder: ir.IRBuilder, table: Array, row: ir.Value, column: ir.Value) -> ir.Value:
    """Return a vector with `table[row, column]` in every lane. Negative indices are not supported."""
    return _widened(builder, table.repeat(row, column).value)


@emitter(WIDTH)
def store(builder: ir.IRBuilder, table: Array, row: ir.Value, column: ir.Value, value: ir.Value) -> None:
    """Write the vector `value` to `table[row, column : column + WIDTH]` of a C-contiguous float64 table."""
    builder.store(value, table.address(table.vector_type, row, column), align=8)


@emitter(WIDTH, _vector)
def load_part(builder: ir.IRBuilder, row: Array, column: ir.Value) -> ir.Value:
    """Return `row[column : column + WIDTH]` of a contiguous float32 or float64 row that has no padding.

    The lanes beyond its end are minus infinity.
    """
    (suffix, access), kind = _part(builder, row, column), row.vector_type
    return _widened(builder, call(builder, f"llvm.masked.load.{suffix}", kind, *access, kind(-math.inf)))


@emitter(WIDTH)
def store_part(builder: ir.IRBuilder, row: Array, column: ir.Value, value: ir.Value) -> None:
    """Write the vector `value` to `row[column : column + WIDTH]`, without the lanes beyond the row's end."""
    suffix, access = _part(builder, row, column)
    narrowed = value if row.vector_type == _FLOATS else builder.fptrunc(value, row.vector_type)
    call(builder, f"llvm.masked.store.{suffix}", ir.VoidType(), narrowed, *access)


@emitter(WIDTH)
def prefetch(_: ir.IRBuilder, table: Array, row: ir.Value, column: ir.Value) -> None:
    """Start loading `table[row, column]` into the cache. The indices may be out of bounds."""
    table.prefetch(row, column)


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Return a vector with `chosen` in the lanes where `condition` is true, and `otherwise` in the rest."""
    return _vector(_flags, chosen, otherwise), _lower(ir.IRBuilder.select)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Return the lane-wise maximum of two vectors, which is `left` where either is NaN."""
    return _vector(left, right), _lower(_larger)


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """Return the largest lane of the vector `value`."""
    return types.float64(_vector), _lower(lambda builder, value: _reduce(builder, value, _larger))


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes of the vector `value`."""
    return types.float64(_vector), _lower(lambda builder, value: _reduce(builder, value, ir.IRBuilder.fadd))


@intrinsic
def log(_: Any, value: Any) -> Any:
    """Return the natural logarithm of each lane."""
    return _vector(_vector), _lower(lambda builder, x: call(builder, f"llvm.log.v{WIDTH}f64", _FLOATS, x))


@intrinsic
def exp(_: Any, value: Any) -> Any:
    """Return the exponential of each lane, for values within ±700, to a relative error of 1e-13.

    It is computed as 2ⁿ × exp(rest), the second factor by its Taylor series.
    """

    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        def multiply_add(left: ir.Value, right: ir.Value, addend: ir.Value) -> ir.Value:
            return builder.fadd(builder.fmul(left, right, flags=_FUSED), addend, flags=_FUSED)

        # Adding this rounds to an integer n, and leaves the exponent field of 2ⁿ in the lowest bits.
        rounder = _FLOATS(1.5 * 2**52 + 1023)
        rounded = multiply_add(value, _FLOATS(1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(rounded, rounder), _FLOATS(-math.log(2)), value)
        power = builder.bitcast(builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS(52)), _FLOATS)
        # Estrin's scheme: neighbouring terms are combined in rounds, so few operations depend on another.
        terms = [_FLOATS(1 / math.factorial(degree)) for degree in range(12)]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [multiply_add(high, rest, low) for low, high in pairs] + terms[len(terms) // 2 * 2 :]
            rest = builder.fmul(rest, rest)
        return builder.fmul(terms[0], power)

    return _vector(_vector), _lower(emit)
