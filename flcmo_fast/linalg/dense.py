"""Products with dense matrices, four rows at a time.

They replace BLAS, whose spinning threads compete with ours, and which cannot multiply float32 data
in float64 arithmetic.
"""

import ctypes

import numpy as np

from flcmo_fast.linalg.vectors import any_of_four, fill, four_weights, store_four
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lowering import entries_of
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.simd import four_rows, pick, sweep, sweep_panel

NEGATIVE_SUBSCRIPTS = False
_STRIP = 1024  # entries of a row at a time
_PANEL = 16  # rows at a time, so that their strips stay in the second-level cache
DEPTH = 48  # rows in one `sweep_panel`, so that their cache lines stay in the first level


def aligned_empty(rows: int, width: int) -> Matrix:
    """An empty table that starts on a cache line, so that fewer loads straddle two."""
    memory = np.empty(rows * width + 7)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64 // 8
    return memory[start : start + rows * width].reshape(rows, width)


def aligned_table(rows: int, width: int) -> Matrix:
    """An empty table, at least that wide, whose rows start on cache lines.

    A row is an odd number of lines long, so that successive rows fall in different cache sets.
    """
    return aligned_empty(rows, (width + 7) & -8 | 8)


@kernel
def row_products(table: Matrix, x: Vector, out: Vector, start: int, stop: int) -> None:
    """out[i] = table[i]·x for start ≤ i < stop."""
    for i in range(start, stop, 4):
        store_four(sweep(four_rows(table, i, stop, 0), (x,), (), (), x.size), out, i, stop)


@kernel
def add_rows(table: Matrix, weights: Vector, out: Vector, column: int) -> None:
    """out += Σ weights[i]·table[i, column : column + len(out)]."""
    count = weights.size
    for i in range(0, count, 4):
        four = four_weights(weights, i, count)
        if any_of_four(four):
            sweep(four_rows(table, i, count, column), (), four, (out,), out.size)


@kernel
def add_symmetric_product(W: Matrix, x: Vector, out: Vector, start: int, n: int) -> None:
    """Add to `out` the part of Wx that rows start ≤ i < n of W's lower triangle account for."""
    for i in range(start, n, 4):
        products = sweep(four_rows(W, i, n, 0), (x,), four_weights(x, i, n), (out,), i)
        if i + 4 <= n:
            a, b, c, d = four_rows(W, i, n, i)
            x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
            out[i] += products[0] + a[0] * x0 + b[0] * x1 + c[0] * x2 + d[0] * x3
            out[i + 1] += products[1] + b[0] * x0 + b[1] * x1 + c[1] * x2 + d[1] * x3
            out[i + 2] += products[2] + c[0] * x0 + c[1] * x1 + c[2] * x2 + d[2] * x3
            out[i + 3] += products[3] + d[0] * x0 + d[1] * x1 + d[2] * x2 + d[3] * x3
            continue
        for j in range(i, n):
            total = pick(products, j - i) + W[j, j] * x[j]
            for k in range(i, j):
                total += W[j, k] * x[k]
                out[k] += W[j, k] * x[j]
            out[j] += total


@entry
def mirror(table: Matrix) -> None:
    """Copy the lower triangle to the upper one, a few columns at a time for the cache."""
    for first in range(0, len(table), _PANEL):
        for i in range(first, len(table)):
            for j in range(first, min(first + _PANEL, i)):
                table[j, i] = table[i, j]


@kernel
def _add_four(row: Vector, j: int, values: tuple[float, ...]) -> None:
    a, b, c, d = (
        row[j] + values[0],
        row[j + 1] + values[1],
        row[j + 2] + values[2],
        row[j + 3] + values[3],
    )
    row[j], row[j + 1], row[j + 2], row[j + 3] = a, b, c, d


@entry
def cross_products(table: Matrix, out: Matrix, start: int, stop: int) -> None:
    """out[i, j] = table[i]·table[j] for start ≤ i < stop and j ≤ i."""
    for i in range(start, stop):
        fill(out[i][: i + 1], 0.0)
    add_cross_products(table, out, start, stop, table.shape[1])


@entry
def add_cross_products(table: Matrix, out: Matrix, start: int, stop: int, length: int) -> None:
    """Add those products, over the first `length` entries of each row."""
    for column in range(0, length, _STRIP):
        strip = min(_STRIP, length - column)
        for panel in range(0, stop, _PANEL):
            for i in range(start, stop, 4):
                rows = four_rows(table, i, stop, column)
                for j in range(panel, min(panel + _PANEL, i + 4, stop), 4):
                    tile = sweep(rows, four_rows(table, j, stop, column), (), (), strip)
                    if j + 3 <= i and i + 4 <= stop:
                        _add_four(out[i], j, tile[0:4])
                        _add_four(out[i + 1], j, tile[4:8])
                        _add_four(out[i + 2], j, tile[8:12])
                        _add_four(out[i + 3], j, tile[12:16])
                        continue
                    for a in range(min(4, stop - i)):
                        for b in range(min(4, i + a + 1 - j)):
                            out[i + a, j + b] += pick(tile, 4 * a + b)


@entry
def add_column_products(table: Matrix, out: Matrix, start: int, stop: int) -> None:
    """out[i, j] += table[:, i]·table[:, j] for start ≤ i < stop and j ≤ i.

    It also adds to up to three entries of each row beyond the diagonal.
    """
    last = stop - 1
    for top in range(0, len(table), DEPTH):
        rows = table[top : top + DEPTH]
        flat = entries_of(rows)
        for i in range(start, stop, 4):
            a, b, c = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            columns = flat[i:], flat[a:], flat[b:], flat[c:]
            sweep_panel(four_rows(out, i, stop, 0), 1.0, columns, table.shape[1], rows, 0, c + 1)
