"""The coordinates of the dual active-set method: T spans the null space of C, with TWTᵀ = I."""

import math

from flcmo_fast.linalg.cholesky import extend, solve_columns
from flcmo_fast.linalg.dense import add_rows, add_symmetric_product, row_products
from flcmo_fast.linalg.vectors import EPSILON, copy, dot, fill, four_weights, scale, store_four
from flcmo_fast.runtime.interrupt import Interrupt, poll
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector
from flcmo_fast.runtime.simd import four_rows, sweep

NEGATIVE_SUBSCRIPTS = False

# Pivots of W, in the units where its diagonal is one.
_SINGULAR = 1e-11  # below it, W⁻¹ would leave too few digits for refinement to build on
_PROXIMAL = 1e-7  # the curvature lent to a flat direction: a round gains that, and H loses it
_FIXED = 1e-11  # of a row's length: the equations fix its value, and the rest of Ta is rounding
_BAND = 128  # rows or columns between two polls


class NullSpace(Record):
    interrupt: Interrupt
    rows: Matrix  # C over G
    equations: int
    B: Matrix  # the rows of the equations' factor
    inverse: Matrix  # BM, whose transpose takes the factor's residual to a step
    T: Matrix
    units: Vector
    scales: Vector  # 1/‖a∘units‖ for each lifted variable aᵀx
    lent: float  # the curvature added to W
    product: Vector  # this and the next are scratch
    weights: Vector


@kernel
def describe(space: NullSpace, variable: int, row: Vector) -> None:
    """Write Ta, for the lifted variable aᵀx."""
    T, n = space.T, space.units.size
    if variable < n:
        for k in range(row.size):
            row[k] = T[k, variable]
    else:
        reduce(T, space.rows[space.equations + variable - n], row)
    if math.sqrt(dot(row, row)) * space.scales[variable] < _FIXED:
        fill(row, 0.0)


@kernel
def _width(T: Matrix, first: int) -> int:
    """Of four rows, in whole vectors of eight. Without equations T is lower triangular."""
    n = T.shape[1]
    return min((first + 11) & -8, n) if len(T) == n else n


@kernel
def reduce(T: Matrix, vector: Vector, out: Vector) -> None:
    """out = T·vector."""
    for i in range(0, len(T), 4):
        width = _width(T, i)
        store_four(sweep(four_rows(T, i, len(T), 0), (vector,), (), (), width), out, i, len(T))


@kernel
def move(T: Matrix, step: Vector, x: Vector) -> None:
    """x −= Tᵀ·step."""
    for i in range(0, len(T), 4):
        a, b, c, d = four_weights(step, i, len(T))
        sweep(four_rows(T, i, len(T), 0), (), (-a, -b, -c, -d), (x,), _width(T, i))


@kernel
def scaled_norm(space: NullSpace, x: Vector) -> float:
    """‖x‖ in the units."""
    total, scales = 0.0, space.scales
    for i in range(x.size):
        total += (x[i] * scales[i]) * (x[i] * scales[i])
    return math.sqrt(total)


@entry
def set_up(space: NullSpace, W: Matrix, reduced: Matrix, L: Matrix) -> bool:
    """Find T from the lower triangle of W; False if f is not convex on the equations.

    The last two tables are scratch.
    """
    T, units, scales, n = space.T, space.units, space.scales, space.units.size
    product, space.lent = space.product, 0.0
    for i in range(n):
        scales[i] = 1.0 / units[i]
    for k in range(len(space.inverse)):
        for j in range(n):
            space.inverse[k, j] = space.B[k, j] * units[j] * units[j]
    for i in range(n, scales.size):
        row = space.rows[space.equations + i - n]
        for j in range(n):
            product[j] = row[j] * units[j]
        square = dot(product, product)
        scales[i] = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
    _null_space(space)
    for k in range(len(T)):
        if len(T) == n:
            for j in range(k + 1):
                reduced[k, j] = units[k] * W[k, j] * units[j]
        else:
            fill(product, 0.0)
            add_symmetric_product(W, T[k], product, 0, n)
            row_products(T, product, reduced[k], 0, k + 1)
            poll(space.interrupt, 4.0 * n * n)
    if not _factor(space, reduced, L, 0.0, _SINGULAR) > _SINGULAR:
        rounding = 16 * n * EPSILON
        if not _factor(space, reduced, L, rounding, EPSILON) > EPSILON:
            return False
        space.lent = _PROXIMAL
        _factor(space, reduced, L, 0.0, _PROXIMAL)
    for start in range(0, n, _BAND):
        solve_columns(L, T, start, min(start + _BAND, n))
        poll(space.interrupt, 0.5 * _BAND * len(T) * len(T))
    return True


@kernel
def _factor(space: NullSpace, matrix: Matrix, L: Matrix, shift: float, floor: float) -> float:
    """Factor matrix + shift·I, and return the least pivot; see `extend`."""
    least = math.inf
    for start in range(0, len(space.T), _BAND):
        stop = min(start + _BAND, len(space.T))
        for i in range(start, stop):
            copy(matrix[i][: i + 1], L[i])
            L[i, i] += shift
        least = min(least, extend(L, start, stop, floor))
        poll(space.interrupt, 0.5 * (stop - start) * stop * stop)
    return least


@kernel
def _null_space(space: NullSpace) -> None:
    """Complete the rows of `inverse` to a basis that is orthonormal in the units, in T."""
    T, known, units, scales = space.T, space.inverse, space.units, space.scales
    n, weights = units.size, space.weights
    left = space.product  # the diagonal of the projector onto what no row spans yet
    fill(left, 1.0)
    for k in range(len(known)):
        _take_out(known[k], scales, left)
    for k in range(len(T)):
        row, pivot = T[k], k
        fill(row, 0.0)
        if len(T) == n:
            row[k] = units[k]
            continue
        for j in range(n):
            pivot = j if left[j] > left[pivot] else pivot
        row[pivot] = units[pivot]
        for basis in (known, T[:k]):
            for i in range(len(basis)):
                weights[i] = -basis[i, pivot] * scales[pivot]
            add_rows(basis, weights[: len(basis)], row, 0)
        scale(row, 1.0 / scaled_norm(space, row))
        _take_out(row, scales, left)
        poll(space.interrupt, 4.0 * n * n)


@kernel
def _take_out(row: Vector, scales: Vector, left: Vector) -> None:
    for j in range(row.size):
        left[j] -= (row[j] * scales[j]) * (row[j] * scales[j])
