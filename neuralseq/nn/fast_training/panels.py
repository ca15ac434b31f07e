"""Small matrix products inside a kernel, by a matrix that is laid out once and multiplied by many times.

The matrix is cut into panels of a few columns. A tile of the result stays in registers until it is complete:
in vector registers for float32 factors, and in AMX's tile registers for bfloat16 factors.
"""

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy import ndarray

from neuralseq.codegen import CPU_FEATURES, INDEX, Array, call, emitter, indices_from, tile_product
from neuralseq.jit import kernel
from neuralseq.nn.fast_training.products import stored

_COLUMNS = 32  # In a panel.
# A float32 tile has the first of these numbers of rows. The others are for the rows that remain.
_HEIGHTS = (8, 4, 2, 1) if "+avx512f" in CPU_FEATURES else (3, 2, 1)
_AMX_ROWS, _AMX_DEPTH = 16, 32  # An AMX tile has 16 rows of 64 bytes.
_BYTE = ir.IntType(8)


@kernel
def prepare(matrix: ndarray, rows: int, like: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """Return the three arguments of `multiply` for products by `matrix` [inner, columns].

    They are the left factor [rows, inner], the panels, and the result [rows, columns]. The first and the last
    hold zeros, and may be larger than that. The factors have the element type of the array `like`.
    """
    (inner, columns), is_amx = matrix.shape, like.itemsize == 2
    count, depth = -(-columns // _COLUMNS), inner + (-inner % _AMX_DEPTH if is_amx else 0)
    rows += -rows % _AMX_ROWS if is_amx else 0
    group = 2 if is_amx else 1  # AMX wants each two rows interleaved.
    panels = np.zeros((count, depth // group, _COLUMNS * group), like.dtype)
    for number in range(count):
        for row in range(inner):
            target, values = panels[number, row // group, row % group :], matrix[row, number * _COLUMNS :]
            for column in range(min(_COLUMNS, len(values))):
                target[np.uintp(column * group)] = stored(values[column], like)
    return np.zeros((rows, depth), like.dtype), panels, np.zeros((rows, count * _COLUMNS), np.float32)


@emitter(_COLUMNS)
def multiply(builder: ir.IRBuilder, left: Array, panels: Array, out: Array) -> None:
    """Write `left` times the matrix in `panels` to `out`. See `prepare`. Only a kernel can call this."""
    emit = _emit_with_vectors if left.vector_type.element == ir.FloatType() else _emit_with_amx
    emit(builder, left, panels, out)


def _emit_with_vectors(builder: ir.IRBuilder, left: Array, panels: Array, out: Array) -> None:
    """Emit `multiply` for float32."""
    rows, inner = left.shape
    with cgutils.for_range(builder, panels.shape[0]) as panel:
        weights, column = panels.subarray(panel.index), builder.mul(panel.index, INDEX(_COLUMNS))
        done = INDEX(0)
        for height in _HEIGHTS:
            end = builder.sub(rows, builder.srem(builder.sub(rows, done), INDEX(height)))
            with cgutils.for_range_slice(builder, done, end, INDEX(height)) as (first, _):
                tile = indices_from(builder, first, height)
                for (n, _), sums in tile_product(left, weights, tile, [0], inner).items():
                    out.store(sums, tile[n], column)
            done = end


def _emit_with_amx(builder: ir.IRBuilder, left: Array, panels: Array, out: Array) -> None:
    """Emit `multiply` for bfloat16. Tiles 2 and 3 hold a panel's halves, 0 and 1 their sums, 4 `left`."""

    def amx(name: str, *values: ir.Value | int) -> None:
        arguments = [_BYTE(value) if isinstance(value, int) else value for value in values]
        call(builder, f"llvm.x86.{name}", ir.VoidType(), *arguments)

    # The configuration holds the palette, then each tile's bytes in a row (16 bits), then each tile's rows.
    layout = (
        bytes([1]).ljust(16, b"\0")
        + bytes([64, 0] * 5).ljust(32, b"\0")
        + bytes([_AMX_ROWS] * 5).ljust(16, b"\0")
    )
    configuration = cgutils.global_constant(builder, "amx_tiles", cgutils.make_bytearray(layout))
    amx("ldtilecfg", builder.bitcast(configuration, _BYTE.as_pointer()))
    with (
        cgutils.for_range(builder, panels.shape[0]) as panel,
        cgutils.for_range_slice(builder, INDEX(0), left.shape[0], INDEX(_AMX_ROWS)) as (row, _),
    ):
        for half in (0, 1):
            amx("tilezero", half)
        with cgutils.for_range_slice(builder, INDEX(0), left.shape[1], INDEX(_AMX_DEPTH)) as (term, _):
            amx("tileloadd64", 4, left.address(_BYTE, row, term), left.strides[0])
            for half in (0, 1):
                start = panels.address(_BYTE, panel.index, builder.lshr(term, INDEX(1)), half * _COLUMNS)
                amx("tileloadd64", 2 + half, start, panels.strides[1])
                amx("tdpbf16ps", half, 4, 2 + half)
        for half in (0, 1):
            column = builder.add(builder.mul(panel.index, INDEX(_COLUMNS)), INDEX(half * _COLUMNS // 2))
            amx("tilestored64", half, out.address(_BYTE, row, column), out.strides[0])
    amx("tilerelease")
