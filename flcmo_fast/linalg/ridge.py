"""Solve w + Ty = −a and y − Tᵀw = r, which is least squares on a dense T with a unit ridge.

It factors the smaller of I + TTᵀ and I + TᵀT. If that matrix is too ill-conditioned for Cholesky,
the factor is the R of a QR of I stacked on T (or Tᵀ), which does not square the condition number.
"""

import math

import numpy as np

from flcmo_fast.linalg.cholesky import extend, solve_lower, solve_upper
from flcmo_fast.linalg.dense import (
    add_cross_products,
    add_rows,
    aligned_empty,
    aligned_table,
    cross_products,
    row_products,
)
from flcmo_fast.linalg.vectors import GOLDEN, add_multiple, dot, fill
from flcmo_fast.runtime.interrupt import Interrupt, poll
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector

_LEAST_PIVOT = 1e-11  # of its diagonal entry; a smaller one has under four digits left
# Of the matrix scaled to a unit diagonal. It leaves two digits, with which refinement converges.
_LEAST_EIGENVALUE = 1e-13
_REFINED = 1e-10  # a residual, relative to the solution, that needs no further round
_MOST_ROUNDS = 6
_QR_WORK = 5.0  # the cost of the QR, as a multiple of that of the Gram matrix and its factor
_STRIP = 256  # rows of T that are transposed at a time
_BAND = 128  # rows of the factor between two polls


class Ridge(Record):
    interrupt: Interrupt
    table: Matrix  # T is its first `count` rows
    count: int
    lower: Matrix
    strip: Matrix
    diagonal: Vector
    residual: Vector
    change: Vector


def ridge_entries(capacity: int, width: int) -> int:
    return (capacity + _STRIP) * width + min(capacity, width) ** 2


@entry
def ridge_work(count: int, width: int) -> float:
    """The cost of filling and factoring that many rows, in entries read."""
    return count * (width * (10.0 + min(count, width) / 6.0))


def new_ridge(capacity: int, width: int, interrupt: Interrupt) -> Ridge:
    """For a T of that width and up to `capacity` rows."""
    order = min(capacity, width)
    diagonal, residual, change = np.empty((3, max(capacity, width)))
    return Ridge(
        interrupt=interrupt,
        table=aligned_empty(capacity, width),
        lower=aligned_table(order, order),
        strip=aligned_table(width, min(capacity, _STRIP)) if capacity > width else np.empty((0, 0)),
        diagonal=diagonal,
        residual=residual,
        change=change,
    )


@kernel
def _gram_of_columns(ridge: Ridge) -> None:
    """The lower triangle of TᵀT."""
    T, L, strip = ridge.table, ridge.lower, ridge.strip
    width = T.shape[1]
    for i in range(width):
        fill(L[i][: i + 1], 0.0)
    for top in range(0, ridge.count, _STRIP):
        height = min(_STRIP, ridge.count - top)
        for first in range(0, height, 8):  # a cache line of the strip at a time
            for i in range(width):
                for k in range(first, min(first + 8, height)):
                    strip[i, k] = T[top + k, i]
        add_cross_products(strip, L, 0, width, height)
        poll(ridge.interrupt, 0.5 * height * width * width)


@kernel
def _rotate_in(R: Matrix, row: Vector) -> None:
    """Add rowᵀ·row to RᵀR, by Givens rotations, which do not mind rows of very unequal size."""
    for j in range(row.size):
        if row[j] != 0.0:
            length = math.sqrt(R[j, j] * R[j, j] + row[j] * row[j])
            cosine, sine = R[j, j] / length, row[j] / length
            R[j, j] = length
            upper, rest = R[j][j + 1 : row.size], row[j + 1 :]
            for k in range(rest.size):
                a, b = upper[k], rest[k]
                upper[k], rest[k] = cosine * a + sine * b, cosine * b - sine * a


@kernel
def _factor_by_qr(ridge: Ridge, order: int) -> None:
    T, L, row = ridge.table, ridge.lower, ridge.change[:order]
    for i in range(order):
        fill(L[i][i:order], 0.0)
        L[i, i] = 1.0
    for k in range(max(ridge.count, T.shape[1])):
        for i in range(order):
            row[i] = T[k, i] if order < ridge.count else T[i, k]
        _rotate_in(L, row)
        poll(ridge.interrupt, _QR_WORK * order * order)
    for i in range(order):
        L[i, i] = 1.0 / L[i, i]
        for j in range(i):
            L[i, j] = L[j, i]


@kernel
def _keeps_digits(ridge: Ridge, order: int) -> bool:
    """Whether the Cholesky factor is accurate enough for iterative refinement.

    The pivots alone cannot tell: a small one magnifies the rounding of later ones, so a singular
    matrix may show none that is too small. So one step of inverse iteration also estimates the
    least eigenvalue.
    """
    L, diagonal, z = ridge.lower, ridge.diagonal, ridge.change[:order]
    for i in range(order):
        if not _LEAST_PIVOT * diagonal[i] * L[i, i] * L[i, i] <= 1.0:
            return False
        z[i] = math.sqrt(diagonal[i]) * (i * GOLDEN % 1.0 - 0.5)
    solve_lower(L, z)
    before, after = dot(z, z), 0.0
    solve_upper(L, z)
    for i in range(order):
        after += diagonal[i] * z[i] * z[i]
    return _LEAST_EIGENVALUE * after <= before


@entry
def factor_ridge(ridge: Ridge) -> float:
    """Returns the work, in entries read."""
    T, L, diagonal = ridge.table, ridge.lower, ridge.diagonal
    order = min(ridge.count, T.shape[1])
    if order < ridge.count:
        _gram_of_columns(ridge)
    for start in range(0, order, _BAND):
        stop = min(start + _BAND, order)
        if order == ridge.count:
            cross_products(T, L, start, stop)
        for i in range(start, stop):
            L[i, i] += 1.0
            diagonal[i] = L[i, i]
        extend(L, start, stop, 1e-3)
        poll(ridge.interrupt, float((stop - start) * stop * T.shape[1]))
    if _keeps_digits(ridge, order):
        return ridge_work(ridge.count, T.shape[1])
    _factor_by_qr(ridge, order)
    return _QR_WORK * ridge_work(ridge.count, T.shape[1])


@entry
def solve_ridge(ridge: Ridge, w: Vector, y: Vector, a: Vector, r: Vector) -> None:
    """One equation holds by construction; iterative refinement solves the other."""
    T, count, last = ridge.table, ridge.count, math.inf
    by_rows = y.size < count
    order = min(count, y.size)
    residual, change = ridge.residual[:order], ridge.change[:count]
    for c in range(count):
        w[c] = -a[c] if by_rows else 0.0
    for i in range(y.size):
        y[i] = 0.0 if by_rows else r[i]
    for _ in range(_MOST_ROUNDS):
        if by_rows:
            for i in range(order):
                residual[i] = r[i] - y[i]
            add_rows(T, w[:count], residual, 0)
        else:
            row_products(T, y, residual, 0, count)
            for c in range(count):
                residual[c] = -(residual[c] + a[c]) - w[c]
        solution = y if by_rows else w[:count]
        if dot(residual, residual) <= _REFINED**2 * dot(solution, solution):
            return
        solve_lower(ridge.lower, residual)
        energy = dot(residual, residual)
        if not energy < 0.25 * last:
            return
        last = energy
        solve_upper(ridge.lower, residual)
        add_multiple(residual, 1.0, solution)
        if by_rows:
            row_products(T, residual, change, 0, count)
            add_multiple(change, -1.0, w)
        else:
            add_rows(T, residual, y, 0)
