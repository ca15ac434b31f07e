"""The two innermost steps of an LSTM, as SIMD instructions: a tile of a matrix product, and the cell.

A tile is up to `ROWS` rows of `COLUMNS` columns, which is as much as the vector registers hold. Its columns
are the four gates of `LANES` hidden units.

Processors with AVX-512 VNNI multiply 16-bit integers twice as fast as floats. For them, a product can also be
taken in fixed point. Each int32 item of its two matrices is then a pair of int16 numbers.

The cell is not that of `fast_training/lstm_kernels.py`, which has to keep the value of each gate for the
backward pass. Here no gate is needed on its own, so two gates can share one division.
"""

from itertools import product

from llvmlite import ir

from neuralseq.codegen import CPU_FEATURES, INDEX, Array, Vector, cases, emitter, indices_from, tile_product

LANES, ROWS = (16, 6) if "+avx512f" in CPU_FEATURES else (8, 3)
GATES = 4
COLUMNS = GATES * LANES
HAS_FIXED_POINT = "+avx512vnni" in CPU_FEATURES
STATE_SCALE = 1 << 13
"""A hidden state, which lies between -1 and 1, is multiplied by this to give its fixed-point form."""

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_PAIRS = ir.VectorType(ir.IntType(32), LANES)
_SATURATED = 18.0  # Beyond this, a sigmoid is 0 or 1 to the precision of float32.
_HALVINGS = 5
_ROUNDER = 1.5 * 2**23  # Adding this rounds a float32 to an integer, which is then in its lowest bits.


@emitter(LANES)
def multiply(
    builder: ir.IRBuilder,
    left: Array,
    weights: Array,
    addends: Array,
    rows: Array,
    first: ir.Value,
    count: ir.Value,
    panel: ir.Value,
    depth: ir.Value,
    out: Array,
) -> None:
    """Write one tile of `addends + left @ weights` to the first `count` rows of `out`.

    Args:
        builder: The LLVM builder, which the calling kernel leaves out.
        left: [any, at least `depth`], float32 or pairs.
        weights: [panels, at least `depth`, COLUMNS], the columns of a matrix in panels, of the same type. In
            fixed point, a further last row has the bits of the float32 factor of each column's sum.
        addends: [any, panels * COLUMNS].
        rows: int64 [any, at least 2]. Each of its rows names a row of `left` and a row of `addends`.
        first: The first row of `rows` to compute.
        count: How many rows to compute, from 1 to `ROWS`.
        panel: The panel of columns to compute.
        depth: The number of terms in each sum.
        out: [ROWS, COLUMNS]. Written to.
    """
    weights, columns = weights.subarray(panel), range(0, COLUMNS, LANES)
    own_columns = indices_from(builder, builder.mul(panel, INDEX(COLUMNS)), GATES, LANES)
    for height in cases(builder, count, ROWS):
        lefts, added = ([rows.item(n, side) for n in indices_from(builder, first, height)] for side in (0, 1))
        for row, column in product(added, own_columns):
            addends.prefetch(row, column)
        for (n, gate), sums in tile_product(left, weights, lefts, columns, depth).items():
            if weights.vector_type == _PAIRS:
                bits = weights.load(builder.sub(weights.shape[0], INDEX(1)), columns[gate]).value
                factor = Vector(builder, builder.bitcast(bits, _FLOATS))
                sums = Vector(builder, builder.sitofp(sums.value, _FLOATS)) * factor
            out.store(sums + addends.load(added[n], own_columns[gate]), n, columns[gate])


@emitter(LANES)
def update_cell(
    builder: ir.IRBuilder,
    gates: Array,
    n: ir.Value,
    cells: Array,
    cell: ir.Value,
    states: Array,
    state: ir.Value,
    hidden: Array,
    copy: ir.Value,
    unit: ir.Value,
) -> None:
    """Advance `LANES` units of an LSTM by one token.

    Args:
        builder: The LLVM builder, which the calling kernel leaves out.
        gates: [ROWS, COLUMNS], a tile of gates in torch's order: input, forget, candidate, output.
        n: The row of `gates` to read.
        cells: [any, units], cell states.
        cell: The row of `cells` to update.
        states: [any, units], hidden states.
        state: The row of `states` to write.
        hidden: [any, units or units / 2], hidden states as `multiply` reads them: float32 or pairs.
        copy: The row of `hidden` to write.
        unit: The first of the units.
    """
    # With e = exp(x), sigmoid(x) = e / (e + 1) and tanh(x / 2) = (e - 1) / (e + 1).
    input_gate, forget_gate, output_gate = (_exp(gates.load(n, gate * LANES)) for gate in (0, 1, 3))
    candidate = _exp(gates.load(n, 2 * LANES) * 2)
    kept = cells.load(cell, unit) * forget_gate / (forget_gate + 1)
    value = kept + input_gate * (candidate - 1) / ((input_gate + 1) * (candidate + 1))
    cells.store(value, cell, unit)
    value = _exp(value * 2)
    value = output_gate * (value - 1) / ((output_gate + 1) * (value + 1))
    states.store(value, state, unit)
    if hidden.vector_type == _FLOATS:
        hidden.store(value, copy, unit)
    else:
        rounded = builder.bitcast((value * STATE_SCALE + _ROUNDER).value, _PAIRS)
        rounded = builder.trunc(rounded, ir.VectorType(ir.IntType(16), LANES))
        builder.store(rounded, hidden.address(rounded.type, copy, builder.lshr(unit, INDEX(1))), align=4)


def _exp(vector: Vector) -> Vector:
    """Approximate the exponential, closely enough that a sigmoid or tanh made from it is correct to 2e-6.

    It squares a Taylor series of exp(x / 32) five times.
    """
    builder, value = vector.builder, vector.value
    for side, bound in (("<", _FLOATS(-_SATURATED)), (">", _FLOATS(_SATURATED))):
        value = builder.select(builder.fcmp_ordered(side, value, bound), bound, value)
    x, scale = Vector(builder, value), 0.5**_HALVINGS
    power = (((x * (scale**4 / 24) + scale**3 / 6) * x + scale**2 / 2) * x + scale) * x + 1
    for _ in range(_HALVINGS):
        power = power * power
    return power
