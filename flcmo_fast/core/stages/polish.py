"""The polish, for a quadratic f and a piecewise g: Newton steps on the active pattern.

It solves the pattern's KKT system and, where the pattern proves wrong, mends it one kink at a
time with an updated Cholesky factor. The system is that of the proximal augmented Lagrangian,
H + ρBᵀB + εM⁻¹, which stays definite however degenerate the pattern is. Every move descends, so
it cannot cycle. The residuals supply each right-hand side.
"""

import math

import numpy as np

from flcmo_fast.core.residuals import measure
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import (
    LOOSE_TOL,
    POLISH_DAMPING,
    POLISH_EVERY,
    POLISH_PENALTY,
    POLISH_SHARE,
)
from flcmo_fast.core.stage import COLD, RESUMED, Stage
from flcmo_fast.core.step import Plant, State, aim, take_out_shift
from flcmo_fast.linalg.cholesky import extend, remove, solve_lower, solve_upper
from flcmo_fast.linalg.dense import cross_products
from flcmo_fast.linalg.vectors import copy, fill, larger
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector

_IDLE, _WORKING, _PROPOSED = range(3)
_MOST_REFUSALS = 4  # each asks for three more digits, so there are none left after these


class Polish(Stage):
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
    seen: Indices  # the loop's last pattern
    x: Vector
    multipliers: Vector
    constraint_gradient: Vector
    move: Vector
    zeros: Vector
    direction: Vector
    ends: Vector  # the kink that each free coordinate heads for
    cosines: Vector
    sines: Vector
    cost: float  # of an iteration, in entries read
    credit: float
    patience: float  # grows with each failure
    unit: float  # the curvature that the factor was built with
    least_error: float  # on this pattern
    count: int  # of free coordinates
    batch: int  # how many are freed at a time
    stalls: int
    dustings: int
    refined: bool  # whether this solve has had its extra round
    mode: int
    last_turn: int  # the iteration up to which it has its credit
    refusals: int  # by the judge, in this attempt; from the first on it reads the user's data
    settled: bool  # whether the last round freed no coordinate
    definite: bool  # whether every pivot was positive, which shows f to be convex on the face

    def advance(self, stop: float) -> bool:
        context = self.context
        if not _take_turn(self):
            self.due = max(context.iterations + POLISH_EVERY, self.planned)
            return False
        while self.mode == _WORKING and self.credit > 0.0:
            if context.work >= stop:
                return False
            passed, credit = _measure(self), self.credit
            if self.dustings < 3 and _dust(self, passed):
                self.dustings += 1
                continue
            if passed and (self.settled or self.refusals == 0) and not _wants_digits(self):
                context.candidate.convex, self.mode, self.first = self.definite, _PROPOSED, 0
                return True
            _improve(self)
            context.work += credit - self.credit
        self.due = context.iterations + POLISH_EVERY
        return False


@kernel
def _take_turn(polish: Polish) -> bool:
    """Draw credit for the iterations since the last turn; True if there is a pattern to work on."""
    context, share = polish.context, POLISH_SHARE * polish.cost
    if polish.entry != RESUMED:
        warm = polish.entry != COLD and polish.mode == _PROPOSED and polish.first == 0
        polish.mode, polish.patience, polish.refined = _IDLE, 0.0, False
        polish.credit, polish.last_turn = 0.0, max(context.iterations - POLISH_EVERY, 0)
        if polish.entry == COLD:
            for i in range(polish.seen.size):
                polish.seen[i] = 0
        if warm and _still_on_face(polish):
            polish.credit = 30.0 * share
            aim(polish.plant, polish.state)
            _begin_rounds(polish)
    elif polish.mode == _PROPOSED:
        polish.mode, polish.refusals, polish.settled = _WORKING, polish.refusals + 1, False
        if polish.refusals > _MOST_REFUSALS:
            _give_up(polish)
    elapsed, polish.last_turn = context.iterations - polish.last_turn, context.iterations
    polish.credit += elapsed * share
    if polish.mode == _WORKING:
        return True
    if elapsed == 0 or polish.state.rejected or polish.plant.controller.active:
        return False
    return _start(polish)


@kernel
def _measure(polish: Polish) -> bool:
    candidate = polish.context.candidate
    copy(polish.x, candidate.x)
    polish.plant.factor.to_user_rows(
        polish.multipliers, candidate.multipliers, polish.state.scratch
    )
    return measure(polish.context, polish.refusals > 0)


@kernel
def _wants_digits(polish: Polish) -> bool:
    """A point that only just passes gets one more round, which adds several digits."""
    r, tol = polish.context.residuals, polish.context.tol
    if polish.refined or tol > LOOSE_TOL or max(r.optimality, r.feasibility) <= 1e-3 * tol:
        return False
    polish.refined = True
    return True


@kernel
def _side(g: SeparableProx, i: int, x: float) -> int:
    if x <= g.lower[i] or x >= g.upper[i] or (x == g.center[i] and g.weight[i] > 0.0):
        return 0
    return 1 if x > g.center[i] or g.weight[i] == 0.0 else -1


@kernel
def _still_on_face(polish: Polish) -> bool:
    """Whether the last solution and its factor serve under g as it is now."""
    g, x = polish.g, polish.x
    for i in range(x.size):
        if x[i] < g.lower[i] or x[i] > g.upper[i] or _side(g, i, x[i]) != polish.side[i]:
            return False
    return True


@kernel
def _start(polish: Polish) -> bool:
    """Take up the loop's point, once its pattern has settled or the credit is ample."""
    state, x, side = polish.state, polish.x, polish.side
    count = changes = 0
    for i in range(x.size):
        side[i] = _side(polish.g, i, state.p[i])
        changes += side[i] != polish.seen[i]
        polish.seen[i] = side[i]
        count += side[i] != 0
    setup = count * count * (count + 3.0 * polish.B.shape[0]) / 24.0
    settled = changes * count * count <= POLISH_EVERY * polish.cost
    needed = setup if settled else 8.0 * setup + 200.0 * polish.cost
    if polish.context.tol > LOOSE_TOL and count > 200:
        needed = 16.0 * setup + 400.0 * polish.cost
    if count > polish.free.size or polish.credit < needed + polish.patience:
        return False
    copy(state.p, x)
    curvature = state.curvature  # where f is nearly flat, the step has the scale
    polish.unit = max(curvature, min(10.0 * curvature, 1.0 / state.step), 1e-3 / state.step)
    polish.count, polish.definite = 0, True
    _order(polish)
    if not _grow(polish, count):
        return False
    take_out_shift(polish.plant, state, x, polish.move)
    copy(state.shift if state.shift.size else state.multipliers, polish.multipliers)
    _begin_rounds(polish)
    return True


@kernel
def _begin_rounds(polish: Polish) -> None:
    _project(polish, polish.x, polish.state.offset)
    polish.dustings = polish.refusals = 0
    polish.mode, polish.batch, polish.stalls, polish.least_error = _WORKING, 4, 0, math.inf


@kernel
def _order(polish: Polish) -> None:
    """List the free coordinates, those near a kink last: there they are cheap to remove."""
    g, x, free, room, count = polish.g, polish.x, polish.free, polish.ends, 0
    for i in range(x.size):
        if polish.side[i] != 0:
            gap = min(x[i] - g.lower[i], g.upper[i] - x[i])
            gap = (
                min(gap, abs(x[i] - g.center[i])) if g.weight[i] > 0.0 else gap
            ) / polish.state.root[i]
            a = count
            while a > 0 and room[a - 1] < gap:
                free[a], room[a] = free[a - 1], room[a - 1]
                a -= 1
            free[a], room[a] = i, gap
            count += 1


@kernel
def _project(polish: Polish, x: Vector, offset: Vector) -> None:
    """λ += ρ(Bx + offset)."""
    step, scratch = 1.0 / (POLISH_PENALTY * polish.unit), polish.state.scratch
    polish.plant.factor.project(
        x, offset, step, polish.multipliers, polish.constraint_gradient, scratch
    )


@kernel
def _grow(polish: Polish, stop: int) -> bool:
    """Extend the factor to free[:stop]; False if f proves not to be convex there."""
    H, B, L, free, columns = polish.H, polish.B, polish.L, polish.free, polish.columns
    start, root, unit = polish.count, polish.state.root, polish.unit
    for a in range(start, stop):
        column, i, scale = columns[a], free[a], root[free[a]]
        for k in range(column.size):
            column[k] = B[k, i] * scale
    cross_products(columns, L, start, stop)
    curved = np.uint64(polish.curved)
    for a in range(start, stop):
        row, i, scale = L[a], np.uint64(free[a]), root[free[a]]  # unsigned: no test for negatives
        for b in range(a + 1):
            j = np.uint64(free[b])
            curvature = scale * root[j] * H[max(i, j), min(i, j)] if max(i, j) < curved else 0.0
            row[b] = POLISH_PENALTY * unit * row[b] + curvature
        row[a] += POLISH_DAMPING * unit + scale * scale * polish.g.ridge[i]
    polish.count = stop
    polish.credit -= (stop - start) * stop * (stop + 3.0 * B.shape[0]) / 24.0
    pivot = extend(L, start, stop, POLISH_DAMPING * unit)
    polish.definite = polish.definite and pivot > 0.0
    if not pivot > -1e-5 * unit:
        _give_up(polish)
        return False
    return True


@kernel
def _give_up(polish: Polish) -> None:
    polish.mode = _IDLE
    polish.patience = 2.0 * polish.patience + 50.0 * POLISH_SHARE * polish.cost
    polish.credit = min(polish.credit, 0.0)


@kernel
def _improve(polish: Polish) -> None:
    """One round: free the worst violators, or else update λ; then descend."""
    r = polish.context.residuals
    residual, force, before = r.dual, polish.constraint_gradient, polish.count
    polish.credit -= 3.0 * polish.cost
    freed = _free_violators(polish)
    polish.settled = freed == 0
    if freed > 0 and not _grow(polish, before + freed):
        return
    if freed == 0:
        error = larger(r.optimality, r.feasibility)
        polish.stalls = 0 if error < 0.7 * polish.least_error else polish.stalls + 1
        polish.least_error = min(error, polish.least_error)
        for i in range(residual.size):
            residual[i] -= force[i]
        _project(polish, polish.x, polish.state.offset)
        for i in range(residual.size):
            residual[i] += force[i]
    if not _descend(polish) or polish.stalls > 12:
        _give_up(polish)
    elif freed > 0:
        kept = polish.count - before
        polish.batch = min(2 * polish.batch, 64) if 2 * kept > freed else max(polish.batch - 2, 2)


@kernel
def _free_violators(polish: Polish) -> int:
    """Append to `free` the resting coordinates that are pulled off their kinks the most."""
    r, side, x, root = polish.context.residuals, polish.side, polish.x, polish.state.root
    residual, size, violation = r.dual, r.dual_size, polish.move
    unsolved, share = 0.0, 0.5 * polish.context.tol
    for _ in range(polish.refusals):
        share *= 1e-3
    for i in range(x.size):
        excess = abs(residual[i]) > share * size[i]
        violation[i] = abs(residual[i]) * root[i] if excess and side[i] == 0 else 0.0
        unsolved = max(unsolved, abs(residual[i]) * root[i] if side[i] != 0 else 0.0)
    room = min(polish.batch, polish.free.size - polish.count)
    for freed in range(room):
        worst, most = -1, unsolved
        for i in range(x.size):
            if violation[i] > most:
                worst, most = i, violation[i]
        if worst < 0:
            return freed
        violation[worst] = 0.0
        offset = x[worst] - polish.g.center[worst]
        rises = offset > 0.0 or (offset == 0.0 and residual[worst] < 0.0)
        side[worst] = 1 if rises or polish.g.weight[worst] == 0.0 else -1
        polish.free[polish.count + freed] = worst
    return room


@kernel
def _descend(polish: Polish) -> bool:
    """Walk to the pattern's minimum. A coordinate that meets a kink on the way rests there."""
    g, x, free, side, move = polish.g, polish.x, polish.free, polish.side, polish.move
    L, root, residual = polish.L, polish.state.root, polish.context.residuals.dual
    pull = L[polish.count][: polish.count]  # L⁻¹ of the descent force; `remove` keeps it so
    for a in range(polish.count):
        pull[a] = -residual[free[a]] * root[free[a]]
    solve_lower(L, pull)
    fill(move, 0.0)
    while polish.count > 0:
        count = polish.count
        polish.credit -= count * count + 20.0 * count
        pull, direction, ends = L[count], polish.direction[:count], polish.ends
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
            polish.least_error = math.inf
        for a in range(count - 1, -1, -1):  # all that are stuck, from the cheap end
            if x[free[a]] == ends[a] and direction[a] != 0.0:
                _rest(polish, a)
    # From the move, not from x: ρ would magnify the rounding of Bx.
    _project(polish, move, polish.zeros)
    return True


@kernel
def _dust(polish: Polish, passed: bool) -> bool:
    """Put to rest the free coordinates that only rounding keeps off zero; False if none."""
    g, x, root, before = polish.g, polish.x, polish.state.root, polish.count
    if polish.refusals > 0:
        return False
    r, at_zero, limit = polish.context.residuals, polish.plant.f.gradient_at_zero, 0.0
    share = 0.1 * min(polish.context.tol, 1e-8) if passed else 0.0
    for i in range(x.size):
        slope = root[i] * max(
            abs(at_zero[i]), abs(r.gradient[i]) + g.weight[i] * abs(polish.side[i])
        )
        limit = max(limit, 1e-15 * slope / polish.unit, share * abs(x[i]) / root[i])
    for a in range(before - 1, -1, -1):
        i = polish.free[a]
        kink = g.center[i]
        tiny = abs(x[i] - kink) <= limit * root[i]
        if tiny and g.lower[i] <= kink <= g.upper[i] and _side(g, i, kink) == 0:
            x[i] = kink
            _rest(polish, a)
    return polish.count < before


@kernel
def _rest(polish: Polish, place: int) -> None:
    free, columns = polish.free, polish.columns
    polish.side[free[place]] = 0
    remove(polish.L, polish.count, place, polish.cosines, polish.sines)
    polish.count -= 1
    polish.credit -= 4.0 * (polish.count - place) * polish.count
    for a in range(place, polish.count):
        free[a] = free[a + 1]
        copy(columns[a + 1], columns[a])
