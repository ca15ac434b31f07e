"""The matrix product for the chain's kernels, in tiles whose sums stay in the processor's registers."""

from llvmlite import ir
from numpy import ndarray

from neuralseq.codegen import CPU_FEATURES, Array, Index, Vector, cases, emitter, indices_from, tile_product
from neuralseq.structures.chain.kernels.simd import WIDTH, inlined

ROWS = 4
"""The number of rows of a tile."""

# It takes two vectors to keep the multipliers busy, and the registers have room for three at most. Without
# AVX-512, one vector already takes two or four registers.
_MOST_VECTORS = 3 if "+avx512f" in CPU_FEATURES else 1


@inlined
def matmul(left: ndarray, right: ndarray, out: ndarray, rows: int, inner: int, add: bool) -> None:
    """Compute `left[:rows, :inner] @ right[:inner]`.

    Args:
        left: At least [rows, inner].
        right: At least [inner, width].
        out: At least [rows, width]. Written to.
        rows: The number of rows of the product. It is rounded up to a multiple of `ROWS`.
        inner: The size of the dimension that is summed over.
        add: Whether to add the product to `out` instead of replacing it.
    """
    j = 0
    while j < right.shape[1]:
        remaining = (right.shape[1] - j) // WIDTH
        vectors = 1 if _MOST_VECTORS == 1 else 2 if remaining == 4 else min(remaining, _MOST_VECTORS)
        for i in range(0, rows, ROWS):
            _tile(left, right, out, i, j, inner, add, vectors)
        j += vectors * WIDTH


@emitter(WIDTH)
def _tile(
    builder: ir.IRBuilder,
    left: Array,
    right: Array,
    out: Array,
    i: ir.Value,
    j: ir.Value,
    inner: ir.Value,
    add: ir.Value,
    vectors: ir.Value,
) -> None:
    """Compute the tile of `matmul` that starts at `out[i, j]`, and is so many `vectors` wide."""

    def initial(row: Index, column: Index) -> Vector:
        return Vector(builder, builder.select(add, out.load(row, column).value, out.vector_type(None)))

    for width in cases(builder, vectors, _MOST_VECTORS):
        rows, columns = indices_from(builder, i, ROWS), indices_from(builder, j, width, WIDTH)
        for (row, column), sums in tile_product(left, right, rows, columns, inner, initial).items():
            out.store(sums, rows[row], columns[column])
