"""A Cholesky factor L that grows and shrinks by rows.

L is the leading block of a table. Its diagonal is stored inverted, so solves do not divide.
"""

import math

from flcmo_fast.kernels.jit import entry, kernel
from flcmo_fast.kernels.record import Table, Vector
from flcmo_fast.kernels.simd import four_rows, pick, sweep
from flcmo_fast.kernels.vectors import four_weights


@entry
def substitute(L: Table, size: int, X: Table, start: int, stop: int) -> None:
    """Replace the first `size` entries x of each row start ≤ i < stop of X by L⁻¹x."""
    for i in range(start, stop, 4):
        rows = four_rows(X, i, stop, 0)
        r0, r1, r2, r3 = rows
        for j in range(0, size, 4):
            tile = sweep(four_rows(L, j, size, 0), rows, (), (), j)
            for b in range(min(4, size - j)):
                c, pivot_row = j + b, L[j + b]
                x0, x1 = r0[c] - pick(tile, 4 * b), r1[c] - pick(tile, 4 * b + 1)
                x2, x3 = r2[c] - pick(tile, 4 * b + 2), r3[c] - pick(tile, 4 * b + 3)
                for k in range(3):
                    if k < b:
                        weight = pivot_row[j + k]
                        x0, x1 = x0 - weight * r0[j + k], x1 - weight * r1[j + k]
                        x2, x3 = x2 - weight * r2[j + k], x3 - weight * r3[j + k]
                inverse = pivot_row[c]
                r0[c], r1[c], r2[c], r3[c] = x0 * inverse, x1 * inverse, x2 * inverse, x3 * inverse


@entry
def extend(L: Table, size: int, stop: int, floor: float) -> float:
    """Factor rows size ≤ i < stop, which hold the matrix's lower triangle, in place.

    Returns the least pivot met. Pivots under `floor` are raised to it.
    """
    least = math.inf
    for i in range(size, stop, 4):
        end = min(i + 4, stop)
        substitute(L, i, L, i, end)
        rows = four_rows(L, i, stop, 0)
        tile = sweep(rows, rows, (), (), i)
        for a in range(i, end):
            for b in range(i, a + 1):
                value = L[a, b] - pick(tile, 4 * (a - i) + b - i)
                for k in range(3):
                    if i + k < b:
                        value -= L[a, i + k] * L[b, i + k]
                if b < a:
                    L[a, b] = value * L[b, b]
                else:
                    least = value if value < least else least
                    L[a, a] = 1.0 / math.sqrt(value if value > floor else floor)
    return least


@kernel
def solve_lower(L: Table, x: Vector) -> None:
    """x ← L⁻¹x."""
    for i in range(0, x.size, 4):
        products = sweep(four_rows(L, i, x.size, 0), (x,), (), (), i)
        for a in range(i, min(i + 4, x.size)):
            value = x[a] - pick(products, a - i)
            for k in range(3):
                if i + k < a:
                    value -= L[a, i + k] * x[i + k]
            x[a] = value * L[a, a]


@kernel
def solve_upper(L: Table, x: Vector) -> None:
    """x ← L⁻ᵀx."""
    for i in range((x.size - 1) & -4, -1, -4):
        stop = min(i + 4, x.size)
        for a in range(stop - 1, i - 1, -1):
            value = x[a]
            for k in range(1, 4):
                if a + k < stop:
                    value -= L[a + k, a] * x[a + k]
            x[a] = value * L[a, a]
        w0, w1, w2, w3 = four_weights(x, i, stop)
        sweep(four_rows(L, i, stop, 0), (), (-w0, -w1, -w2, -w3), (x,), i)


@kernel
def remove(L: Table, size: int, gone: int, cosines: Vector, sines: Vector) -> None:
    """Delete a row and column of the matrix; Givens rotations make L triangular again.

    Row `size` holds L⁻¹b for some b. It moves up with the others, and stays so.
    """
    for i in range(gone, size):
        source, row = L[i + 1], L[i]
        for j in range(gone):
            row[j] = source[j]
        carried = source[gone]
        for j in range(gone, i):
            row[j] = cosines[j] * carried + sines[j] * source[j + 1]
            carried = cosines[j] * source[j + 1] - sines[j] * carried
        if i == size - 1:
            break
        diagonal = 1.0 / source[i + 1]
        row[i] = 1.0 / math.sqrt(carried * carried + diagonal * diagonal)
        cosines[i], sines[i] = carried * row[i], diagonal * row[i]
