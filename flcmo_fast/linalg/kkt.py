"""The KKT solver: systems with [[H, Cᵀ], [C, 0]] off the diagonal, and a diagonal that changes.

With H ⪰ 0, a small shift of the diagonal, up for the variables and down for the rows, makes the
matrix quasi-definite: it has an LDLᵀ factor in any order (Vanderbei 1995). Refinement then
removes the shift from the solution.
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
_GROWTH = 30.0  # of the shift, after rounding has spoilt a pivot
_SHIFTS = 1e-10, 1e-4  # the usual one, and the largest that rounding can call for
_PIVOT_NOISE = 4 * EPSILON  # of the terms that a pivot adds up
_DEPTH = 9  # directions that refinement keeps
_FUTILE = 0.999  # a step that leaves more than this share of the error adds only noise
_SLOW = 0.7  # refinement ends at the second step that leaves more than this share of the error


class KKT(Record):
    """Scale it so that its entries are at most about one: the shift is absolute."""

    matrix: SparseRows  # both triangles, no diagonal; the data may change between two factors
    diagonal: Vector  # ≥ 0 for variables, ≤ 0 for rows; ±inf pins that unknown at zero
    variables: int  # they come first
    shift: float  # set it before a factor, which raises it if it must
    largest_shift: float
    balance: float  # ‖λ‖/‖x‖, by which the shift is larger for variables and smaller for rows
    factor: Elimination
    scratch: Matrix
    residual: Vector  # weighted, as the last `solve` left it
    refined: bool  # whether the factor alone missed the goal of that solve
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
        shift=_SHIFTS[0],
        largest_shift=_SHIFTS[1],
        balance=1.0,
        factor=plan.allocate(_PIVOT_NOISE),
        residual=table[1],
        scratch=table[2:],
    )


@entry
def factorise(kkt: KKT, budget: float) -> int:
    """Factor the shifted matrix; after PAUSED, call again with nothing changed.

    FACTORED also shows that H is convex, up to the shift, where the rows and pins let x move.
    """
    factor, diagonal, stop = kkt.factor, kkt.diagonal, kkt.work + budget
    order, pivots, floors = factor.order, factor.pivots, factor.floors
    while True:
        if not kkt.factoring:
            load(factor, kkt.matrix.data)
            up, down = kkt.shift * kkt.balance, -kkt.shift / kkt.balance
            for k in range(order.size):
                shift = up if order[k] < kkt.variables else down
                value = diagonal[order[k]]
                pivots[k] = value + shift if abs(value) < math.inf else shift * math.inf
                floors[k] = 0.25 * shift  # without rounding no pivot is under the shift
            kkt.work += factor.L.data.size
        kkt.work += eliminate(factor, stop - kkt.work)
        kkt.factoring = factor.done < order.size
        if kkt.factoring:
            return PAUSED
        if factor.failures == 0:
            return FACTORED
        if kkt.shift >= kkt.largest_shift:
            return INDEFINITE
        kkt.shift *= _GROWTH


@entry
def solve_shifted(kkt: KKT, side: Vector, out: Vector) -> None:
    """Solve with the factor alone. `out` may be `side`."""
    L, order, x = kkt.factor.L, kkt.factor.order, kkt.scratch[0]
    inverse = L.inverse
    for k in range(x.size):
        x[k] = side[order[k]]
    forward(L, x)
    for k in range(x.size):
        x[k] *= inverse[k]
    backward(L, x)
    for k in range(x.size):
        out[order[k]] = x[k]
    kkt.work += 2 * L.data.size + 8 * x.size


@kernel
def _weigh(kkt: KKT, side: Vector, weights: Vector, rest: Vector) -> None:
    """Equations count as if x and λ were equally large, and no diagonal entry above one."""
    diagonal, up, down = kkt.diagonal, kkt.balance, 1.0 / kkt.balance
    for i in range(rest.size):
        weights[i] = 1.0 / math.sqrt(abs(diagonal[i]) + (up if i < kkt.variables else down))
        rest[i] = weights[i] * side[i]


@kernel
def _apply(kkt: KKT, x: Vector, weights: Vector, out: Vector) -> None:
    """out = weights·Kx, with zero in x where it is pinned."""
    diagonal = kkt.diagonal
    for i in range(x.size):
        x[i] = x[i] if weights[i] > 0.0 else 0.0
    multiply(kkt.matrix, x, out)
    for i in range(x.size):
        out[i] = weights[i] * (out[i] + diagonal[i] * x[i]) if weights[i] > 0.0 else 0.0
    kkt.work += kkt.matrix.data.size + 4 * x.size


@entry
def solve(kkt: KKT, side: Vector, out: Vector, goal: float, most: int) -> float:
    """Solve without the shift, in at most that many steps; returns the residual's size.

    The steps are those of conjugate residuals, so the factor of a nearby diagonal will do. It
    stops at a residual of `goal`, or when steps no longer pay. `out` is not `side`, whose entries
    must be finite, also where they are pinned.
    """
    weights, rest = kkt.scratch[1], kkt.residual
    moves, images = kkt.scratch[2:], kkt.scratch[2 + _DEPTH :]
    _weigh(kkt, side, weights, rest)
    solve_shifted(kkt, side, out)
    _apply(kkt, out, weights, images[0])
    for i in range(out.size):
        rest[i] -= images[0, i]
    error, slow = math.sqrt(dot(rest, rest)), 0
    kkt.refined = not error <= goal
    for k in range(min(most - 1, _DEPTH)):
        if not error > goal or slow > 1:
            break
        move, image = moves[k], images[k]
        for i in range(out.size):
            move[i] = rest[i] / weights[i] if weights[i] > 0.0 else 0.0
        solve_shifted(kkt, move, move)
        _apply(kkt, move, weights, image)
        before = dot(image, image)
        for j in range(k):
            share = -dot(image, images[j])
            sweep((images[j],), (), (share,), (image,), out.size)
            sweep((moves[j],), (), (share,), (move,), out.size)
        square = dot(image, image)
        if not square > EPSILON * max(before, error * error):
            break
        scale(image, 1.0 / math.sqrt(square))
        scale(move, 1.0 / math.sqrt(square))
        share = dot(image, rest)
        sweep((image,), (), (-share,), (rest,), out.size)
        last, error = error, math.sqrt(dot(rest, rest))
        if error > _FUTILE * last:
            return last
        sweep((move,), (), (share,), (out,), out.size)
        slow += error > _SLOW * last
        kkt.work += (k + 2) * out.size
    return error
