"""Newton steps on the free candidates, with a Cholesky factor that follows them in and out.

The matrix is AᵀDA + ridge + CᵀρC, that of the augmented Lagrangian, with D the loss's curvature.
Its rows come from the columns of A as they enter, so nothing is formed for the others.
"""

import math

from flcmo_fast.linalg.cholesky import extend, remove, solve_lower, solve_upper
from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.wide.candidates import (
    Candidates,
    add_column,
    column_product,
    multiply,
    residual,
)
from flcmo_fast.wide.settings import DAMPING, EXPLAINED, STIFFNESS

NEGATIVE_SUBSCRIPTS = False


class Face(Record):
    pool: Candidates
    L: Matrix  # with a row to spare, which holds L⁻¹ of the descent force
    free: Indices  # candidates, in the order of L
    count: int  # of them
    factored: int  # how many of them L covers
    curvatures: Vector  # D, as it was when the first of them was factored
    centred: bool  # whether an intercept is minimised out
    plain: bool  # whether none is, and D is the identity
    softness: float  # the mean of D over the bound on it, which the candidates' lengths assume
    stiffness: Vector  # ρ
    multipliers: Vector
    misfit: Vector  # Cx + d
    work: float
    force: Vector  # this and the rest are scratch
    direction: Vector
    ends: Vector
    cosines: Vector
    sines: Vector


@entry
def stiffen(face: Face) -> None:
    """Give each row the ρ that suits its softest free variable, or else its stiffest candidate.

    The softest takes up the row's misfit, and a larger ρ would drown its curvature in rounding.
    """
    C, lengths, side, stiffness = face.pool.C, face.pool.lengths, face.pool.side, face.stiffness
    free, stiffest = stiffness, face.force
    fill(free, 0.0)
    fill(stiffest, 0.0)
    for j in range(lengths.size):
        for k in range(C.pointers[j], C.pointers[j + 1]):
            i, compliance = C.indices[k], (C.data[k] / lengths[j]) ** 2
            free[i] = max(free[i], compliance if side[j] != 0 else 0.0)
            stiffest[i] = max(stiffest[i], 1.0 / compliance if compliance > 0.0 else 0.0)
    for i in range(stiffness.size):
        curvature = 1.0 / free[i] if free[i] > 0.0 else stiffest[i]
        stiffness[i] = STIFFNESS * face.softness * curvature


@entry
def grow(face: Face) -> None:
    """Extend the factor by as many free variables as the panel has vectors."""
    pool, L, free, curvatures, force = face.pool, face.L, face.free, face.curvatures, face.force
    C, start, panel, one = pool.C, face.factored, pool.panel, face.direction[:1]
    stop, total, one[0] = min(face.count, start + len(panel.vectors)), 0.0, 1.0
    for i in range(curvatures.size if face.centred else 0):
        total += curvatures[i]
    for a in range(start, stop):
        column = panel.vectors[a - start][: curvatures.size]
        fill(column, 0.0)
        panel.A.combine(pool.places[free[a] :], one, column)
        mean = dot(curvatures, column) / total if face.centred else 0.0
        for i in range(0 if face.plain else column.size):
            column[i] = curvatures[i] * (column[i] - mean)
    multiply(pool, free[:stop], stop - start)
    for a in range(start, stop):
        row, j = L[a], free[a]
        copy(panel.products[a - start][: a + 1], row)
        if force.size:
            fill(force, 0.0)
            for k in range(C.pointers[j], C.pointers[j + 1]):
                force[C.indices[k]] = face.stiffness[C.indices[k]] * C.data[k]
            for b in range(a + 1):
                row[b] += column_product(C, free[b], force)
        row[a] = (abs(row[a]) + pool.g.ridge[j]) * (1.0 + DAMPING)
        face.ends[a] = DAMPING * max(row[a], DAMPING * face.softness * pool.lengths[j] ** 2)
    floor = math.inf
    for a in range(start, stop):
        floor = min(floor, face.ends[a])
    extend(L, start, stop, floor)
    face.factored = stop
    face.work += (stop - start) * stop * (pool.cost + 0.5 * stop) / 4.0


@entry
def descend(face: Face, first_new: int) -> bool:
    """Walk to the face's minimum; a variable that meets a kink rests there. False on overflow.

    The variables from `first_new` on were freed just now, the most violated first.
    """
    pool, L, free, force = face.pool, face.L, face.free, face.force
    x, move, members = pool.x, pool.move, pool.members
    for i in range(force.size):
        force[i] = face.stiffness[i] * face.misfit[i]
    pull = L[face.count][: face.count]
    for a in range(face.count):
        pull[a] = -residual(pool, free[a]) - column_product(pool.C, free[a], force)
    solve_lower(L, pull)
    _drop_explained(face, first_new)
    for a in range(pool.size):
        move[members[a]] = 0.0
    while face.count > 0:
        count = face.count
        pull, direction, ends = L[count], face.direction[:count], face.ends
        copy(pull[:count], direction)
        solve_upper(L, direction)
        face.work += count * (count + 20.0)
        if not dot(direction, direction) < math.inf:
            return False
        length, blocked = _longest_step(face)
        for a in range(count):
            j = free[a]
            move[j] += length * direction[a]
            x[j] += length * direction[a]
            if a == blocked or (x[j] - ends[a]) * direction[a] > 0.0:
                x[j] = ends[a]
            pull[a] *= 1.0 - length
        if blocked < 0:
            break
        for a in range(count - 1, -1, -1):  # all that are stuck, from the cheap end
            if x[free[a]] == ends[a] and direction[a] != 0.0:
                _rest(face, a)
    # λ += ρ(Cx + d) at the new x. It is taken from the move, as ρ would magnify the rounding of Cx.
    for a in range(pool.size):
        if move[members[a]] != 0.0:
            add_column(pool.C, members[a], move[members[a]], face.misfit)
    for i in range(force.size):
        face.multipliers[i] += face.stiffness[i] * face.misfit[i]
    return True


@kernel
def _drop_explained(face: Face, first_new: int) -> None:
    """Put back each newcomer that would hardly violate once those before it had moved.

    Among nearly collinear columns, that is most of them.
    """
    L, a = face.L, first_new + 1
    while a < face.count:
        remaining, violation = L[face.count, a] / L[a, a], -residual(face.pool, face.free[a])
        if remaining / violation > EXPLAINED:
            a += 1
        else:
            _rest(face, a)


@kernel
def _longest_step(face: Face) -> tuple[float, int]:
    """Up to one, and the place of the variable that blocks it. Sets each one's next kink."""
    pool, free, direction, ends = face.pool, face.free, face.direction, face.ends
    x, side, weight, lower, upper = pool.x, pool.side, pool.g.weight, pool.g.lower, pool.g.upper
    length, blocked = 1.0, -1
    for a in range(face.count):
        j = free[a]
        end = upper[j] if direction[a] > 0.0 else lower[j]
        ends[a] = 0.0 if (weight[j] > 0.0) & (side[j] * end < 0.0) else end
        if abs(ends[a] - x[j]) < length * abs(direction[a]):
            length, blocked = abs((ends[a] - x[j]) / direction[a]), a
    return length, blocked


@entry
def _rest(face: Face, place: int) -> None:
    free = face.free
    face.pool.side[free[place]] = 0
    remove(face.L, face.count, place, face.cosines, face.sines)
    face.count = face.factored = face.count - 1
    face.work += 2.0 * (face.count - place) * face.count
    for a in range(place, face.count):
        free[a] = free[a + 1]
