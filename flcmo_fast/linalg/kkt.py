"""The KKT solver, for systems K·(x, λ) = rhs whose diagonal changes between factorisations:

    K = [[H + D₁, Cᵀ], [C, −D₂]],  with diagonal D₁, D₂ ≥ 0.

It factors the regularised matrix K + diag(δ₁I, −δ₂I). With H + D₁ ⪰ 0 that is quasi-definite, so it
has an LDLᵀ factor in any order (Vanderbei 1995). Iterative refinement on K itself then removes the
error that the regularisation causes.
"""

import math

import numpy as np

from flcmo_fast.linalg.ldl import Elimination, backward, eliminate, forward, load
from flcmo_fast.linalg.rows import SparseRows, multiply
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.linalg.vectors import EPSILON, dot, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False
FACTORED, PAUSED, INDEFINITE = range(3)
_GROWTH = 30.0  # of the regularisation, after rounding has spoilt a pivot
_REGULARISATIONS = 1e-10, 1e-4  # the usual one, and the largest that rounding can call for
_PIVOT_NOISE = 4 * EPSILON  # a pivot's rounding error, relative to the terms that it adds up
_DEPTH = 9  # directions that refinement keeps
_NO_PROGRESS = 0.999  # a step that leaves more than this share of the error adds only noise
_SLOW = 0.7  # refinement ends at the second step that leaves more than this share of the error


class KKT(Record):
    """Scale K so that its entries are at most about one: the regularisation is absolute."""

    matrix: SparseRows  # both triangles, no diagonal; the data may change between two factors
    diagonal: Vector  # ≥ 0 for variables, ≤ 0 for rows; ±inf fixes that unknown at zero
    variables: int  # they come first
    regularisation: float  # δ; set it before `factorise`, which raises it if a pivot fails
    largest_regularisation: float
    balance: float  # about ‖λ‖/‖x‖; δ₁ = δ·balance and δ₂ = δ/balance
    factor: Elimination
    scratch: Matrix
    residual: Vector  # weighted, as the last `solve` left it
    refined: bool  # whether the factor alone missed the tolerance of that solve
    factoring: bool  # whether a factor is paused; clear it to drop that one
    work: float  # multiplications so far, for the caller to collect


@entry
def _assemble(H: SparseRows, C: SparseRows, out: SparseRows, diagonal: Vector, at: Indices) -> int:
    """Place each entry below the diagonal twice: count in the first round, write in the second."""
    data, indices, pointers = out.data, out.indices, out.pointers
    n = diagonal.size - (C.pointers.size - 1)
    for writing in range(2):
        for block in range(2):
            part, first = (C, n) if block else (H, 0)
            values, columns, starts = part.data, part.indices, part.pointers
            for row in range(starts.size - 1):
                i = first + row
                for k in range(starts[row], starts[row + 1]):
                    j = columns[k]
                    if j < min(i, n) and values[k] != 0.0:
                        if writing:
                            data[at[i]] = data[at[j]] = values[k]
                            indices[at[i]], indices[at[j]] = j, i
                        at[i] += 1
                        at[j] += 1
                    elif j == i and not block:
                        diagonal[i] = values[k]
        if not writing:
            for i in range(at.size):
                pointers[i + 1], at[i] = pointers[i] + at[i], pointers[i]
    return pointers[at.size]


def assemble(H: SparseRows, C: SparseRows, variables: int) -> tuple[SparseRows, Vector]:
    """[[H, Cᵀ], [C, 0]] off its diagonal, and that diagonal. Neither block may have duplicates.

    Only H's lower triangle is read, and it may have fewer rows than there are variables.
    Columns of C beyond the variables are left out.
    """
    size, most = variables + C.pointers.size - 1, 2 * (H.data.size + C.data.size)
    data, indices = np.empty(most), np.empty(most, np.int64)
    pointers, diagonal = np.zeros(size + 1, np.int64), np.zeros(size)
    out = SparseRows(data=data, indices=indices, pointers=pointers)
    count = _assemble(H, C, out, diagonal, np.zeros(size, np.int64))
    out.data, out.indices = data[:count], indices[:count]
    return out, diagonal


def new_kkt(matrix: SparseRows, variables: int, plan: Symmetric) -> KKT:
    """`plan` is `Symmetric(matrix)`, with finite work. Nothing is allocated after this."""
    table = np.zeros((4 + 2 * _DEPTH, matrix.pointers.size - 1))
    return KKT(
        matrix=matrix,
        diagonal=table[0],
        variables=variables,
        regularisation=_REGULARISATIONS[0],
        largest_regularisation=_REGULARISATIONS[1],
        balance=1.0,
        factor=plan.allocate(_PIVOT_NOISE),
        residual=table[1],
        scratch=table[2:],
    )


@entry
def factorise(kkt: KKT, budget: float) -> int:
    """Factor the regularised matrix; after PAUSED, call again with nothing changed.

    FACTORED also shows that H + D₁ is positive semidefinite, up to the regularisation, along the
    directions that the rows and the fixed unknowns allow.
    """
    factor, diagonal, stop = kkt.factor, kkt.diagonal, kkt.work + budget
    order, pivots, floors = factor.order, factor.pivots, factor.floors
    while True:
        if not kkt.factoring:
            load(factor, kkt.matrix.data)
            up, down = kkt.regularisation * kkt.balance, -kkt.regularisation / kkt.balance
            for k in range(order.size):
                delta = up if order[k] < kkt.variables else down
                value = diagonal[order[k]]
                pivots[k] = value + delta if abs(value) < math.inf else delta * math.inf
                floors[k] = 0.25 * delta  # in exact arithmetic no pivot is smaller than δ
            kkt.work += factor.L.data.size
        kkt.work += eliminate(factor, stop - kkt.work)
        kkt.factoring = factor.done < order.size
        if kkt.factoring:
            return PAUSED
        if factor.failures == 0:
            return FACTORED
        if kkt.regularisation >= kkt.largest_regularisation:
            return INDEFINITE
        kkt.regularisation *= _GROWTH


@entry
def solve_regularised(kkt: KKT, rhs: Vector, out: Vector) -> None:
    """Solve with the factor alone, without refinement. `out` may be `rhs`."""
    L, order, x = kkt.factor.L, kkt.factor.order, kkt.scratch[0]
    inverse = L.inverse
    for k in range(x.size):
        x[k] = rhs[order[k]]
    forward(L, x)
    for k in range(x.size):
        x[k] *= inverse[k]
    backward(L, x)
    for k in range(x.size):
        out[order[k]] = x[k]
    kkt.work += 2 * L.data.size + 8 * x.size


@kernel
def _weigh(kkt: KKT, rhs: Vector, weights: Vector, residual: Vector) -> None:
    """Set the weights of the residual's norm, and residual = weights·rhs.

    They treat x and λ as equally large, and scale down equations with a large diagonal entry.
    """
    diagonal, up, down = kkt.diagonal, kkt.balance, 1.0 / kkt.balance
    for i in range(residual.size):
        weights[i] = 1.0 / math.sqrt(abs(diagonal[i]) + (up if i < kkt.variables else down))
        residual[i] = weights[i] * rhs[i]


@kernel
def _apply(kkt: KKT, x: Vector, weights: Vector, out: Vector) -> None:
    """out = weights·Kx, after zeroing the fixed entries of x."""
    diagonal = kkt.diagonal
    for i in range(x.size):
        x[i] = x[i] if weights[i] > 0.0 else 0.0
    multiply(kkt.matrix, x, out)
    for i in range(x.size):
        out[i] = weights[i] * (out[i] + diagonal[i] * x[i]) if weights[i] > 0.0 else 0.0
    kkt.work += kkt.matrix.data.size + 4 * x.size


@entry
def solve(kkt: KKT, rhs: Vector, out: Vector, tolerance: float, most_solves: int) -> float:
    """Solve K·out = rhs with at most `most_solves` solves; returns the weighted residual's norm.

    The method is generalised conjugate residuals, preconditioned by the factor, so the factor of a
    nearby diagonal will do. It stops at `tolerance`, or when the residual stops falling. `out` must
    not be `rhs`, whose entries must be finite, even those of fixed unknowns.
    """
    weights, residual = kkt.scratch[1], kkt.residual
    moves, images = kkt.scratch[2:], kkt.scratch[2 + _DEPTH :]
    _weigh(kkt, rhs, weights, residual)
    solve_regularised(kkt, rhs, out)
    _apply(kkt, out, weights, images[0])
    for i in range(out.size):
        residual[i] -= images[0, i]
    error, slow = math.sqrt(dot(residual, residual)), 0
    kkt.refined = not error <= tolerance
    for k in range(min(most_solves - 1, _DEPTH)):
        if not error > tolerance or slow > 1:
            break
        move, image = moves[k], images[k]
        for i in range(out.size):
            move[i] = residual[i] / weights[i] if weights[i] > 0.0 else 0.0
        solve_regularised(kkt, move, move)
        _apply(kkt, move, weights, image)
        before = dot(image, image)
        for j in range(k):
            coefficient = -dot(image, images[j])
            sweep((images[j],), (), (coefficient,), (image,), out.size)
            sweep((moves[j],), (), (coefficient,), (move,), out.size)
        square = dot(image, image)
        if not square > EPSILON * max(before, error * error):
            break
        scale(image, 1.0 / math.sqrt(square))
        scale(move, 1.0 / math.sqrt(square))
        coefficient = dot(image, residual)
        sweep((image,), (), (-coefficient,), (residual,), out.size)
        last, error = error, math.sqrt(dot(residual, residual))
        if error > _NO_PROGRESS * last:
            return last
        sweep((move,), (), (coefficient,), (out,), out.size)
        slow += error > _SLOW * last
        kkt.work += (k + 2) * out.size
    return error
