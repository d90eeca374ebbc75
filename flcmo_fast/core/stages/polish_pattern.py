"""The polish's pattern: its free variables, a Cholesky factor on them, and the descent on it.

The factor is that of the proximal augmented Lagrangian, H + ρBᵀB + εM⁻¹, which stays definite
however degenerate the pattern is. It is updated as variables are freed or come to rest.
"""

import math

from flcmo_fast.core.context import Method
from flcmo_fast.core.separable import SeparableProx, is_smooth
from flcmo_fast.core.settings import (
    POLISH_DAMPING,
    POLISH_PENALTY,
)
from flcmo_fast.core.step import Plant, State
from flcmo_fast.linalg.cholesky import extend, remove, solve_lower, solve_upper
from flcmo_fast.linalg.dense import cross_products
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False

_INDEFINITE = 1e-5  # of the curvature: a negative pivot that the rounding of ρBᵀB cannot explain


class Pattern(Method):
    plant: Plant
    state: State
    g: SeparableProx
    H: Matrix  # ∇²f, of which the lower triangle is read
    curved: int  # how many of the first variables H is for
    B: Matrix  # the constraint, with BMBᵀ = I
    L: Matrix  # the factor on the free coordinates, with a row to spare
    columns: Matrix  # those of B, in the order of `free`
    free: Indices
    side: Indices  # ±1 for a free coordinate's side of zero; 0 if it rests on a kink
    x: Vector
    multipliers: Vector
    constraint_gradient: Vector
    move: Vector
    zeros: Vector
    direction: Vector
    ends: Vector  # the kink that each free coordinate heads for
    cosines: Vector
    sines: Vector
    credit: float
    unit: float  # the curvature that the factor was built with
    least_error: float  # on this pattern
    count: int  # of free coordinates
    definite: bool  # whether every pivot was positive, which shows f to be convex on the face


@kernel
def side_of(g: SeparableProx, i: int, x: float) -> int:
    if not is_smooth(g, x, i):
        return 0
    return 1 if x > g.center[i] or g.weight[i] == 0.0 else -1


@kernel
def order_free(pattern: Pattern) -> None:
    """List the free coordinates, those near a kink last: there they are cheap to remove."""
    g, x, free, room, count = pattern.g, pattern.x, pattern.free, pattern.ends, 0
    for i in range(x.size):
        if pattern.side[i] != 0:
            gap = min(x[i] - g.lower[i], g.upper[i] - x[i])
            gap = (
                min(gap, abs(x[i] - g.center[i])) if g.weight[i] > 0.0 else gap
            ) / pattern.state.root[i]
            a = count
            while a > 0 and room[a - 1] < gap:
                free[a], room[a] = free[a - 1], room[a - 1]
                a -= 1
            free[a], room[a] = i, gap
            count += 1


@kernel
def update_multipliers(pattern: Pattern, x: Vector, offset: Vector) -> None:
    """λ += ρ(Bx + offset)."""
    step, scratch = 1.0 / (POLISH_PENALTY * pattern.unit), pattern.state.scratch
    pattern.plant.factor.project(
        x, offset, step, pattern.multipliers, pattern.constraint_gradient, scratch
    )


@kernel
def grow(pattern: Pattern, stop: int) -> bool:
    """Extend the factor to free[:stop]; False if f proves not to be convex there."""
    H, B, L, free, columns = pattern.H, pattern.B, pattern.L, pattern.free, pattern.columns
    start, root, unit = pattern.count, pattern.state.root, pattern.unit
    for a in range(start, stop):
        column, i, scale = columns[a], free[a], root[free[a]]
        for k in range(len(B)):
            column[k] = B[k, i] * scale
    cross_products(columns, L, start, stop)
    last, penalty = pattern.curved - 1, POLISH_PENALTY * unit
    for a in range(start, stop):
        row, i, scale = L[a], free[a], root[free[a]]
        for b in range(a + 1):
            row[b] *= penalty
        for b in range(a + 1 if i <= last else 0):
            j = min(free[b], last)  # a read that is always safe needs no branch
            row[b] += (scale * root[j] if free[b] <= last else 0.0) * H[max(i, j), min(i, j)]
        row[a] += POLISH_DAMPING * unit + scale * scale * pattern.g.ridge[i]
    pattern.count = stop
    pattern.credit -= (stop - start) * stop * (stop + 3.0 * B.shape[0]) / 24.0
    pivot = extend(L, start, stop, POLISH_DAMPING * unit)
    pattern.definite = pattern.definite and pivot > 0.0
    return pivot > -_INDEFINITE * unit


@kernel
def descend(pattern: Pattern) -> bool:
    """Walk to the pattern's minimum. A coordinate that meets a kink on the way rests there."""
    g, x, free, side, move = pattern.g, pattern.x, pattern.free, pattern.side, pattern.move
    L, root, residual = pattern.L, pattern.state.root, pattern.context.residuals.dual
    pull = L[pattern.count][: pattern.count]  # L⁻¹ of the descent force; `remove` keeps it so
    for a in range(pattern.count):
        pull[a] = -residual[free[a]] * root[free[a]]
    solve_lower(L, pull)
    fill(move, 0.0)
    while pattern.count > 0:
        count = pattern.count
        pattern.credit -= count * count + 20.0 * count
        pull, direction, ends = L[count], pattern.direction[:count], pattern.ends
        copy(pull[:count], direction)
        solve_upper(L, direction)
        length, blocked = 1.0, -1
        for a in range(count):
            i = free[a]
            direction[a] *= root[i]
            if not abs(direction[a]) < math.inf:
                return False
            end = g.upper[i] if direction[a] > 0.0 else g.lower[i]
            kinked = g.weight[i] > 0.0 and side[i] * (end - g.center[i]) < 0.0
            ends[a] = g.center[i] if kinked else end
            if abs(ends[a] - x[i]) < length * abs(direction[a]):
                length, blocked = abs((ends[a] - x[i]) / direction[a]), a
        for a in range(count):
            i = free[a]
            move[i] += length * direction[a]
            x[i] += length * direction[a]
            if a == blocked or (x[i] - ends[a]) * direction[a] > 0.0:
                x[i] = ends[a]
            pull[a] *= 1.0 - length
        if blocked < 0:
            break
        if length > 0.0:
            pattern.least_error = math.inf
        for a in range(count - 1, -1, -1):  # all that are stuck, from the cheap end
            if x[free[a]] == ends[a] and direction[a] != 0.0:
                _rest(pattern, a)
    # From the move, not from x: ρ would magnify the rounding of Bx.
    update_multipliers(pattern, move, pattern.zeros)
    return True


@kernel
def snap_to_kinks(pattern: Pattern, passed: bool) -> bool:
    """Put to rest the free coordinates that only rounding keeps off zero; False if none."""
    g, x, root, before = pattern.g, pattern.x, pattern.state.root, pattern.count
    r, at_zero, limit = pattern.context.residuals, pattern.plant.f.gradient_at_zero, 0.0
    share = 0.1 * min(pattern.context.tol, 1e-8) if passed else 0.0
    for i in range(x.size):
        slope = root[i] * max(
            abs(at_zero[i]), abs(r.gradient[i]) + g.weight[i] * abs(pattern.side[i])
        )
        limit = max(limit, 1e-15 * slope / pattern.unit, share * abs(x[i]) / root[i])
    for a in range(before - 1, -1, -1):
        i = pattern.free[a]
        kink = g.center[i]
        tiny = abs(x[i] - kink) <= limit * root[i]
        if tiny and g.lower[i] <= kink <= g.upper[i] and side_of(g, i, kink) == 0:
            x[i] = kink
            _rest(pattern, a)
    return pattern.count < before


@kernel
def _rest(pattern: Pattern, place: int) -> None:
    free, columns = pattern.free, pattern.columns
    pattern.side[free[place]] = 0
    remove(pattern.L, pattern.count, place, pattern.cosines, pattern.sines)
    pattern.count -= 1
    pattern.credit -= 4.0 * (pattern.count - place) * pattern.count
    for a in range(place, pattern.count):
        free[a] = free[a + 1]
        copy(columns[a + 1], columns[a])
