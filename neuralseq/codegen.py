"""Emitting vector instructions for Numba kernels, and the tiled matrix product that the kernels share.

Numba vectorises only long loops over memory. A recurrence multiplies a few rows at each step, and is several
times faster if a *tile* of the result stays in the processor's registers until it is complete. A call of
BLAS would take longer than such a product.

`tile_product` is the loop that computes a tile. Its three users choose the shape of a tile, and its use:

| Module                               | Numbers          | The columns of a tile                           |
|--------------------------------------|------------------|-------------------------------------------------|
| `structures/chain/kernels/matmul.py` | float64          | Up to 24 tags, from a matrix in its usual order |
| `nn/fast_inference/tiles.py`         | float32 or int16 | The four gates of a few units, to update them   |
| `nn/fast_training/panels.py`         | float32          | A panel of 32, which also suits AMX's bfloat16  |
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import wraps
from typing import Any, Self, TypeAlias

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

CPU_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
"""The features of the processor that Numba compiles for, as in "+avx2,-avx512f"."""

INDEX = ir.IntType(64)
Index: TypeAlias = ir.Value | int

_INT32 = ir.IntType(32)


def emitter(lanes: int, result: Any = types.void) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator for a function that emits LLVM code in the place where a kernel calls it.

    The function's first argument is the LLVM builder, which the kernel leaves out. It gets each array as an
    `Array`, and each other argument as an LLVM value. Python cannot call the decorated function.

    Args:
        lanes: The number of items in a vector of the arrays.
        result: The Numba type of the LLVM value that the function returns, if it returns one.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
            arguments = (
                Array(context, builder, kind, value, lanes) if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, values, strict=True)
            )
            return emit(builder, *arguments)

        @wraps(emit)
        def typed(_: Any, *kinds: Any) -> Any:
            widened = (types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds)
            return result(*widened), generate

        return intrinsic(typed)

    return decorate


def _operator(instruction: str) -> Callable[["Vector", "Vector | float"], "Vector"]:
    """Return the method of `Vector` that emits `instruction`. A product and a sum may be fused."""

    def emit(left: "Vector", right: "Vector | float") -> "Vector":
        operand = right.value if isinstance(right, Vector) else left.value.type(float(right))
        value = getattr(left.builder, instruction)(left.value, operand, flags=("contract",))
        return Vector(left.builder, value)

    return emit


class Vector:
    """The LLVM vector `value`, whose arithmetic emits instructions with `builder`."""

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("fadd", "fsub", "fmul", "fdiv"))

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def plus_product(self, left: "Vector", right: "Vector") -> "Vector":
        """Return `self + left * right`.

        An int32 lane of a factor is a pair of int16 numbers, and both products are added. That needs
        AVX-512 VNNI.
        """
        if (kind := self.value.type).element != _INT32:
            return self + left * right
        # LLVM would split its own intrinsic for this instruction in two, which is no faster than floats.
        binding.initialize_native_asmparser()
        signature, values = ir.FunctionType(kind, [kind] * 3), [self.value, left.value, right.value]
        total = self.builder.asm(signature, "vpdpwssd $3, $2, $0", "=v,0,v,v", values, False)
        return Vector(self.builder, total)


class Array:
    """An array that a kernel has passed to an `emitter`. Its methods emit instructions, and check no bounds.

    Attributes:
        shape: The size of each dimension, as LLVM values.
        strides: The stride of each dimension in bytes, as LLVM values.
        vector_type: The LLVM type of a vector of its items.
    """

    def __init__(self, context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value, lanes: int) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._context, self.builder, self._data, self._layout = context, builder, array.data, kind.layout
        self.shape = cgutils.unpack_tuple(builder, array.shape)
        self.strides = cgutils.unpack_tuple(builder, array.strides)
        self.vector_type = ir.VectorType(context.get_data_type(kind.dtype), lanes)

    def subarray(self, index: Index) -> Self:
        """Return the array at `index` along the first dimension. This array must be C-contiguous."""
        part = copy(self)
        part._data = self.address(self.vector_type.element, index, *[0] * (len(self.shape) - 1))
        part.shape, part.strides = self.shape[1:], self.strides[1:]
        return part

    def address(self, kind: ir.Type, *indices: Index) -> ir.Value:
        """Return the address of an item, as a pointer to `kind`. No index may be negative."""
        if isinstance(kind, ir.VectorType) and self._layout != "C":
            raise TypeError("expected a C-contiguous array for a vector")
        values = [INDEX(index) if isinstance(index, int) else index for index in indices]
        layout = self._data, self.shape, self.strides, self._layout
        item = cgutils.get_item_pointer2(self._context, self.builder, *layout, values)
        return self.builder.bitcast(item, kind.as_pointer())

    def item(self, *indices: Index) -> ir.Value:
        """Return one item."""
        return self.builder.load(self.address(self.vector_type.element, *indices))

    def repeat(self, *indices: Index) -> Vector:
        """Return a vector with one item in every lane."""
        return Vector(self.builder, broadcast(self.builder, self.item(*indices), self.vector_type.count))

    def load(self, *indices: Index) -> Vector:
        """Return the vector that starts at an item."""
        return Vector(self.builder, self.builder.load(self.address(self.vector_type, *indices), align=4))

    def store(self, vector: Vector, *indices: Index) -> None:
        """Write `vector` from an item on."""
        self.builder.store(vector.value, self.address(self.vector_type, *indices), align=4)

    def prefetch(self, *indices: Index) -> None:
        """Start to bring an item into the processor's cache. The indices may be out of bounds."""
        options = map(_INT32, (0, 3, 1))  # For reading; to the L1 cache; data.
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), self.address(ir.IntType(8), *indices), *options)


def broadcast(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    """Emit a vector that has the scalar `value` in each of its `lanes`."""
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes)(None))


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    """Emit a call of the LLVM intrinsic `name` with `values`. It returns a value of the type `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def indices_from(builder: ir.IRBuilder, first: ir.Value, count: int, step: int = 1) -> list[ir.Value]:
    """Emit `count` indices that start at `first` and are `step` apart."""
    return [builder.add(first, INDEX(n * step)) for n in range(count)]


def cases(builder: ir.IRBuilder, size: ir.Value, largest: int) -> Iterator[int]:
    """Yield each number from 1 to `largest`. The code that is emitted for it runs if `size` is that number.

    The size of a tile must be a constant in its code, for its sums to stay in registers.
    """
    for number in range(1, largest + 1):
        with builder.if_then(builder.icmp_signed("==", size, INDEX(number))):
            yield number


def tile_product(
    left: Array,
    right: Array,
    rows: Sequence[Index],
    columns: Sequence[Index],
    depth: ir.Value,
    initial: Callable[[Index, Index], Vector] | None = None,
) -> dict[tuple[int, int], Vector]:
    """Emit the loop that computes one tile of `left[:, :depth] @ right[:depth]`.

    Each sum is taken in one fixed order, so a row's result never depends on the shape of its tile.

    Args:
        left: [any, at least `depth`].
        right: [at least `depth`, any], C-contiguous and of the same type.
        rows: The rows of `left` that the tile has.
        columns: The column of `right` at which each of the tile's vectors starts.
        depth: The number of terms in each sum.
        initial: Returns the vector to which the sums of a row and a column are added. By default it is 0.

    Returns:
        The vector of sums for each pair of an index in `rows` and an index in `columns`.
    """
    builder, zeros = left.builder, right.vector_type(None)
    sums = {
        (i, j): cgutils.alloca_once_value(builder, initial(row, column).value if initial else zeros)
        for i, row in enumerate(rows)
        for j, column in enumerate(columns)
    }
    with cgutils.for_range(builder, depth) as term:
        shared = [right.load(term.index, column) for column in columns]
        for (i, j), total in sums.items():
            so_far, factor = Vector(builder, builder.load(total)), left.repeat(rows[i], term.index)
            builder.store(so_far.plus_product(factor, shared[j]).value, total)
    return {place: Vector(builder, builder.load(total)) for place, total in sums.items()}
