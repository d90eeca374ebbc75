"""A Cholesky factor L that grows and shrinks by rows.

L is the leading block of a table. Its diagonal is stored inverted, so solves do not divide.
"""

import math

from flcmo_fast.linalg.dense import DEPTH, add_column_products
from flcmo_fast.linalg.vectors import add_multiple, copy, fill, scale
from flcmo_fast.runtime.jit import entry, kernel, strict
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.simd import four_rows, pick, sweep, sweep_panel

NEGATIVE_SUBSCRIPTS = False
_STRIP = 128  # columns at a time, which stay in the cache
# A pivot is raised only once it is under this share of its lower bound. Raising one that is merely
# rounded below the bound would make the factor inconsistent, and later pivots would blow up.
_BREAKDOWN = 0.25

Four = tuple[float, ...]


@kernel
def _forward(L: Matrix, j: int, x: Vector, known: Four) -> Four:
    """Entries j to j + 3 of L⁻¹x, given what the earlier ones contribute."""
    a, b, c, d = four_rows(L, j, j + 4, j)
    x0 = (x[j] - known[0]) * a[0]
    x1 = (x[j + 1] - known[1] - b[0] * x0) * b[1]
    x2 = (x[j + 2] - known[2] - c[0] * x0 - c[1] * x1) * c[2]
    return x0, x1, x2, (x[j + 3] - known[3] - d[0] * x0 - d[1] * x1 - d[2] * x2) * d[3]


@kernel
def _store(x: Vector, j: int, values: Four) -> None:
    x[j], x[j + 1], x[j + 2], x[j + 3] = values


@kernel
def _forward_rest(L: Matrix, x: Vector, size: int) -> None:
    """The last entries of L⁻¹x, which fill no block of four."""
    for j in range(size & -4, size):
        x[j] = (x[j] - sweep((L[j],), (x,), (), (), j)[0]) * L[j, j]


@kernel
def _substitute(L: Matrix, size: int, stop: int) -> None:
    """Replace the first `size` entries x of the next rows, four at most, by L⁻¹x."""
    rows = four_rows(L, size, stop, 0)
    for j in range(0, size - 3, 4):
        tile = sweep(rows, four_rows(L, j, size, 0), (), (), j)
        a, b = _forward(L, j, rows[0], tile[0:4]), _forward(L, j, rows[1], tile[4:8])
        c, d = _forward(L, j, rows[2], tile[8:12]), _forward(L, j, rows[3], tile[12:16])
        _store(rows[0], j, a)  # only now: the last rows may be one and the same
        _store(rows[1], j, b)
        _store(rows[2], j, c)
        _store(rows[3], j, d)
    for k in range(size, stop):
        _forward_rest(L, L[k], size)


@entry
def extend(L: Matrix, size: int, stop: int, floor: float) -> float:
    """Factor rows size ≤ i < stop, which hold the matrix's lower triangle, in place.

    Returns the least pivot met. Pivots under `floor` are raised to it.
    """
    least = math.inf
    for i in range(size, stop, 4):
        end = min(i + 4, stop)
        _substitute(L, i, end)
        rows = four_rows(L, i, stop, 0)
        tile = sweep(rows, rows, (), (), i)
        for a in range(i, end):
            for b in range(i, a + 1):
                value = L[a, b] - pick(tile, 4 * (a - i) + b - i)
                k = i
                while k < b:
                    value, k = value - L[a, k] * L[b, k], k + 1
                if b < a:
                    L[a, b] = value * L[b, b]
                else:
                    least = value if value < least else least
                    L[a, a] = 1.0 / math.sqrt(value if value > floor else floor)
    return least


@kernel
def solve_lower(L: Matrix, x: Vector) -> None:
    """x ← L⁻¹x."""
    for j in range(0, x.size - 3, 4):
        _store(x, j, _forward(L, j, x, sweep(four_rows(L, j, x.size, 0), (x,), (), (), j)))
    _forward_rest(L, x, x.size)


@entry
def solve_columns(L: Matrix, X: Matrix, start: int, stop: int) -> None:
    """X[:, start:stop] ← L⁻¹X[:, start:stop]."""
    for column in range(start, stop, _STRIP):
        solve_rows(L, X, 0, column, min(_STRIP, stop - column))


@entry
def solve_rows(L: Matrix, X: Matrix, first: int, column: int, width: int) -> None:
    """X ← L⁻¹X on `width` columns, whose rows before `first` are solved already."""
    for top in range(first, len(X), 4):
        outs = four_rows(X, top, len(X), column)
        for j in range(0, top, DEPTH):
            weights = four_rows(L, top, len(X), j)
            sweep_panel(outs, -1.0, weights, 1, X[j : min(j + DEPTH, top)], column, width)
        for i in range(top, min(top + 4, len(X))):
            row = X[i][column : column + width]
            for j in range(top, i):
                add_multiple(X[j][column : column + width], -L[i, j], row)
            scale(row, L[i, i])


@kernel
def solve_upper(L: Matrix, x: Vector) -> None:
    """x ← L⁻ᵀx."""
    for j in range(x.size - 1, (x.size & -4) - 1, -1):
        row, value = L[j], x[j] * L[j, j]
        x[j] = value
        for k in range(j):
            x[k] -= value * row[k]
    for j in range((x.size & -4) - 4, -1, -4):
        a, b, c, d = four_rows(L, j, j + 4, j)
        x3 = x[j + 3] * d[3]
        x2 = (x[j + 2] - d[2] * x3) * c[2]
        x1 = (x[j + 1] - d[1] * x3 - c[1] * x2) * b[1]
        x0 = (x[j] - d[0] * x3 - c[0] * x2 - b[0] * x1) * a[0]
        _store(x, j, (x0, x1, x2, x3))
        sweep(four_rows(L, j, j + 4, 0), (), (-x0, -x1, -x2, -x3), (x,), j)


@kernel
def remove(L: Matrix, size: int, gone: int, cosines: Vector, sines: Vector) -> None:
    """Delete a row and column of the matrix; Givens rotations make L triangular again.

    Row `size` holds L⁻¹b for some b. It moves up with the others, and stays so.
    """
    for first in range(gone, size, 4):
        start, carries = gone, _move_up(L, first, size, gone)
        if first + 4 <= size:
            start, carries = first, _rotate_four(L, first, gone, carries, cosines, sines)
        for i in range(first, min(first + 4, size)):
            source, row, carried, j = L[i + 1], L[i], pick(carries, i - first), start
            while j < i:
                row[j] = cosines[j] * carried + sines[j] * source[j + 1]
                carried, j = cosines[j] * source[j + 1] - sines[j] * carried, j + 1
            if i < size - 1:
                diagonal = 1.0 / source[i + 1]
                row[i] = 1.0 / math.sqrt(carried * carried + diagonal * diagonal)
                cosines[i], sines[i] = carried * row[i], diagonal * row[i]


@kernel
def _move_up(L: Matrix, first: int, size: int, gone: int) -> Four:
    """Give up to four rows the next ones' entries before `gone`; return those at `gone`."""
    for i in range(first, min(first + 4, size)):
        copy(L[i + 1][:gone], L[i])
    a, b, c, d = four_rows(L, first + 1, size + 1, gone)
    return a[0], b[0], c[0], d[0]


@kernel
def _rotate_four(
    L: Matrix, first: int, gone: int, carries: Four, cosines: Vector, sines: Vector
) -> Four:
    """Apply the rotations before `first` to four rows at once: in one, each waits for the last."""
    a, b, c, d = four_rows(L, first, first + 4, gone)
    e, f, g, h = four_rows(L, first + 1, first + 5, gone + 1)
    (p, q, r, s), cosines, sines = carries, cosines[gone:], sines[gone:]
    for j in range(first - gone):
        cos, sin, w, x, y, z = cosines[j], sines[j], e[j], f[j], g[j], h[j]
        a[j], b[j] = cos * p + sin * w, cos * q + sin * x
        c[j], d[j] = cos * r + sin * y, cos * s + sin * z
        p, q, r, s = cos * w - sin * p, cos * x - sin * q, cos * y - sin * r, cos * z - sin * s
    return p, q, r, s


@entry
def update_gram(R: Matrix, Y: Matrix, size: int, sign: float, floor: float) -> None:
    """RᵀR += sign·YᵀY on the first `size` columns, for a lower triangular R. It overwrites Y.

    An update is by Givens rotations. A downdate is by hyperbolic ones, in the mixed form that is
    stable (Bojanczyk, Brent, van Dooren and de Hoog, 1987). In exact arithmetic no pivot would fall
    under `floor`.
    """
    for k in range(size - 1, -1, -1):
        row = R[k]
        for a in range(len(Y)):
            y, inverse = Y[a], row[k]
            if y[k] == 0.0:
                continue
            ratio = y[k] * inverse
            growth = math.sqrt(
                max(1.0 + sign * ratio * ratio, _BREAKDOWN * floor * inverse * inverse)
            )
            shrink = 1.0 / growth
            row[k], sine = inverse * shrink, ratio * shrink
            if sign > 0.0:
                for j in range(k):
                    row[j], y[j] = shrink * row[j] + sine * y[j], shrink * y[j] - sine * row[j]
            else:
                _rotate_hyperbolically(row[:k], y, shrink, sine, growth, ratio)


@strict
def _rotate_hyperbolically(
    row: Vector, y: Vector, shrink: float, sine: float, growth: float, ratio: float
) -> None:
    """The new y comes from the new row as it was rounded, so the compiler must not reorder this."""
    for j in range(row.size):
        value = shrink * row[j] - sine * y[j]
        row[j], y[j] = value, growth * y[j] - ratio * value


@entry
def factor_gram(Y: Matrix, R: Matrix, size: int, floor: float) -> None:
    """RᵀR = YᵀY + floor·I on the first `size` columns, with R as `update_gram` takes it."""
    for i in range(size):
        fill(R[i][: min(i + 4, size)], 0.0)
        R[i, i] = floor
    add_column_products(Y, R, 0, size)
    _reverse(R, size)
    extend(R, 0, size, _BREAKDOWN * floor)
    _reverse(R, size)


@kernel
def _reverse(table: Matrix, size: int) -> None:
    """Number rows and columns backwards, and transpose. That turns a factor LLᵀ into RᵀR."""
    for i in range(size):
        for j in range(min(i + 1, size - 1 - i)):
            other = table[size - 1 - j, size - 1 - i]
            table[size - 1 - j, size - 1 - i], table[i, j] = table[i, j], other
