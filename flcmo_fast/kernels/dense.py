"""Products with dense tables, four rows at a time.

They stand in for BLAS, whose threads spin against ours and which reads no float32 in float64.
"""

from flcmo_fast.kernels.jit import entry, kernel
from flcmo_fast.kernels.record import Table, Vector
from flcmo_fast.kernels.simd import four_rows, sweep
from flcmo_fast.kernels.vectors import fill, four_weights

_STRIP = 512  # entries of a row at a time, so that four rows stay in the first-level cache
_PANEL = 64  # rows at a time, so that their strips stay in the second


@kernel
def row_products(table: Table, x: Vector, out: Vector, start: int, stop: int) -> None:
    """out[i] = table[i]·x for start ≤ i < stop."""
    for i in range(start, stop, 4):
        products = sweep(four_rows(table, i, stop, 0), (x,), (), (), x.size)
        for k in range(min(4, stop - i)):
            out[i + k] = products[k]


@kernel
def add_rows(table: Table, weights: Vector, out: Vector, column: int) -> None:
    """out += Σ weights[i]·table[i, column : column + len(out)]."""
    count = weights.size
    for i in range(0, count, 4):
        rows = four_rows(table, i, count, column)
        sweep(rows, (), four_weights(weights, i, count), (out,), out.size)


@kernel
def add_symmetric_product(W: Table, x: Vector, out: Vector) -> None:
    """out += Wx, from one reading of the lower triangle of W's leading block."""
    n = x.size
    for i in range(0, n, 4):
        products = sweep(four_rows(W, i, n, 0), (x,), four_weights(x, i, n), (out,), i)
        stop = min(i + 4, n)
        for j in range(i, stop):
            total = products[j - i] + W[j, j] * x[j]
            for k in range(i, j):
                total += W[j, k] * x[k]
                out[k] += W[j, k] * x[j]
            out[j] += total


@entry
def cross_products(left: Table, right: Table, out: Table, start: int, stop: int, at: int) -> None:
    """out[i, j] = left[i − at]·right[j] for start ≤ i < stop and j ≤ i."""
    length = left.shape[1]
    for i in range(start, stop):
        fill(out[i][: i + 1], 0.0)
    for column in range(0, length, _STRIP):
        strip = min(_STRIP, length - column)
        for panel in range(0, stop, _PANEL):
            for i in range(start, stop, 4):
                rows = four_rows(left, i - at, stop - at, column)
                for j in range(panel, min(panel + _PANEL, i + 4, stop), 4):
                    tile = sweep(rows, four_rows(right, j, stop, column), (), (), strip)
                    if j + 3 <= i and i + 4 <= stop:
                        for k in range(16):
                            out[i + (k >> 2), j + (k & 3)] += tile[k]
                        continue
                    for a in range(min(4, stop - i)):
                        for b in range(min(4, i + a + 1 - j)):
                            out[i + a, j + b] += tile[4 * a + b]
