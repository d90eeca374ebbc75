"""Least squares by conjugate gradients on the normal equations (CGLS), one iteration at a time.

It finds the u that minimises ‖residual − S·Mᵀ·T·u‖, for diagonal S and T. If the earlier gradients
fit in memory, each new one is reorthogonalised against them. The method then ends within rank(M)
iterations, however ill-conditioned M is.
"""

import math

import numpy as np

from flcmo_fast.linalg.rows import SparseRows, combine, multiply
from flcmo_fast.linalg.vectors import EPSILON, dot, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector

_BASIS = 500_000  # the most entries of earlier gradients to keep, unless M itself has more


class Krylov(Record):
    matrix: SparseRows  # M
    column_scales: Vector  # S; a zero leaves a column out
    row_scales: Vector  # T; the rows of TMS should have an ℓ1 norm of at most one
    residual: Vector
    solution: Vector  # Tu
    gradient: Vector
    direction: Vector
    by_rows: Vector  # scratch
    by_columns: Vector
    basis: Matrix  # the earlier gradients, normalised; empty if they do not fit
    count: int  # of iterations
    square: float  # the squared norm of the last gradient
    floor: float  # the rounding of a gradient's entries
    work: float  # entries read, for the caller to collect


def new_krylov(matrix: SparseRows, columns: int) -> Krylov:
    rows = matrix.pointers.size - 1
    rank = min(rows, columns)
    row_scales, solution, gradient, direction, by_rows = np.zeros((5, rows))
    column_scales, residual, by_columns = np.zeros((3, columns))
    return Krylov(
        matrix=matrix,
        column_scales=column_scales,
        row_scales=row_scales,
        residual=residual,
        solution=solution,
        gradient=gradient,
        direction=direction,
        by_rows=by_rows,
        by_columns=by_columns,
        basis=np.empty((rank if rank * rows <= max(_BASIS, matrix.data.size) else 0, rows)),
    )


@kernel
def _measure_gradient(krylov: Krylov) -> None:
    scaled, gradient = krylov.by_columns, krylov.gradient
    for j in range(scaled.size):
        scaled[j] = krylov.column_scales[j] * krylov.residual[j]
    multiply(krylov.matrix, scaled, gradient)
    for i in range(gradient.size):
        gradient[i] *= krylov.row_scales[i]
    krylov.work += 4.0 * (krylov.matrix.data.size + scaled.size + gradient.size)


@kernel
def restart(krylov: Krylov) -> float:
    """Start on a new residual or new scales. Returns the gradient's largest entry."""
    _measure_gradient(krylov)
    fill(krylov.solution, 0.0)
    fill(krylov.direction, 0.0)
    krylov.count, krylov.square = 0, math.inf
    krylov.floor = 4.0 * EPSILON * largest_size(krylov.residual)
    return largest_size(krylov.gradient)


@kernel
def iterate(krylov: Krylov) -> bool:
    """One iteration; False once the gradient is down to its rounding."""
    gradient, direction, move = krylov.gradient, krylov.direction, krylov.by_rows
    basis, image = krylov.basis, krylov.by_columns
    for k in range(2 * min(krylov.count, len(basis))):  # two Gram–Schmidt passes suffice
        earlier = basis[k % krylov.count]
        share = dot(earlier, gradient)
        for i in range(gradient.size):
            gradient[i] -= share * earlier[i]
        krylov.work += gradient.size
    if not largest_size(gradient) > krylov.floor or 0 < len(basis) == krylov.count:
        return False
    square = dot(gradient, gradient)
    for i in range(gradient.size):
        direction[i] = gradient[i] + square / krylov.square * direction[i]
        move[i] = krylov.row_scales[i] * direction[i]
        if len(basis):
            basis[krylov.count, i] = gradient[i] / math.sqrt(square)
    combine(krylov.matrix, move, image)
    for j in range(image.size):
        image[j] *= krylov.column_scales[j]
    length = dot(image, krylov.residual) / dot(image, image)
    if not abs(length) < math.inf:
        return False
    for i in range(move.size):
        krylov.solution[i] += length * move[i]
    for j in range(image.size):
        krylov.residual[j] -= length * image[j]
    krylov.count, krylov.square = krylov.count + 1, square
    _measure_gradient(krylov)
    return True
