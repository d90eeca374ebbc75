"""The set-up of the dual form: T, whose rows span the null space of C with TWTᵀ = I."""

import math

from flcmo_fast.core.dual_active_set.method import DualActiveSet, scaled_norm
from flcmo_fast.core.dual_active_set.pool import empty
from flcmo_fast.linalg.cholesky import extend, solve_columns
from flcmo_fast.linalg.dense import add_rows, add_symmetric_product, row_products
from flcmo_fast.linalg.vectors import EPSILON, copy, dot, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Matrix, Vector

NEGATIVE_SUBSCRIPTS = False

# Pivots of W, in the units where its diagonal is one.
_SINGULAR = 1e-11  # below it, W⁻¹ would leave too few digits for refinement to build on
_PROXIMAL = 1e-7  # the curvature lent to a flat direction: a round gains that, and H loses it


@entry
def set_up(method: DualActiveSet, W: Matrix) -> bool:
    """Find T from the lower triangle of W; False if f is not convex on the equations."""
    T, units, scales, n = method.T, method.units, method.scales, method.units.size
    reduced, L, product = method.active.pool.H, method.active.L, method.before
    method.lent = 0.0
    empty(method.active.pool)
    for i in range(n):
        scales[i] = 1.0 / units[i]
    for k in range(len(method.inverse)):
        for j in range(n):
            method.inverse[k, j] = method.B[k, j] * units[j] * units[j]
    for i in range(n, scales.size):
        row = method.rows[method.equations + i - n]
        for j in range(n):
            product[j] = row[j] * units[j]
        square = dot(product, product)
        scales[i] = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
    _null_space(method)
    for k in range(len(T)):
        if len(T) == n:
            for j in range(k + 1):
                reduced[k, j] = units[k] * W[k, j] * units[j]
        else:
            fill(product, 0.0)
            add_symmetric_product(W, T[k], product, 0, n)
            row_products(T, product, reduced[k], 0, k + 1)
    if not _factor(reduced, L, len(T), 0.0, _SINGULAR) > _SINGULAR:
        rounding = 16 * n * EPSILON
        if not _factor(reduced, L, len(T), rounding, EPSILON) > EPSILON:
            return False
        method.lent = _PROXIMAL
        _factor(reduced, L, len(T), 0.0, _PROXIMAL)
    solve_columns(L, T, 0, n)
    return True


@kernel
def _factor(matrix: Matrix, L: Matrix, size: int, shift: float, floor: float) -> float:
    for i in range(size):
        copy(matrix[i][: i + 1], L[i])
        L[i, i] += shift
    return extend(L, 0, size, floor)


@kernel
def _null_space(method: DualActiveSet) -> None:
    """Complete the rows of `inverse` to a basis that is orthonormal in the units, in T."""
    T, known, units, scales = method.T, method.inverse, method.units, method.scales
    n, weights = units.size, method.reduced
    left = method.before  # the diagonal of the projector onto what no row spans yet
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
        scale(row, 1.0 / scaled_norm(method, row))
        _take_out(row, scales, left)


@kernel
def _take_out(row: Vector, scales: Vector, left: Vector) -> None:
    for j in range(row.size):
        left[j] -= (row[j] * scales[j]) * (row[j] * scales[j])
