"""The polish, for a quadratic f and a piecewise g: Newton steps on the active pattern.

It solves the pattern's KKT system and, where the pattern proves wrong, mends it one kink at a
time with an updated Cholesky factor. The system is that of the proximal augmented Lagrangian,
H + ρBᵀB + εM⁻¹, which stays definite however degenerate the pattern is. Every move descends, so
it cannot cycle. The certificate supplies each right-hand side, and has the last word.
"""

import math

import numpy as np

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import Finisher
from flcmo_fast.core.step import Plant, State
from flcmo_fast.core.verdict import Certificate, certify
from flcmo_fast.linalg.cholesky import extend, remove, solve_lower, solve_upper
from flcmo_fast.linalg.dense import cross_products
from flcmo_fast.linalg.vectors import copy, fill, larger
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector

_PENALTY = 1e5  # ρ, in units of the curvature
_DAMPING = 1e-10  # ε, likewise
_SHARE = 6.0  # its time for each unit of the loop's
_LOOSE = 1e-4
_LONGEST_TURN = 1e8  # in entries read; then Python can hear Ctrl-C
_IDLE, _WORKING, _WARM = range(3)


class Polish(Finisher):
    plant: Plant
    state: State
    certificate: Certificate
    g: SeparableProx
    H: Matrix  # ∇²f, of which the lower triangle is read; empty for zero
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

    def attempt(self, iterations: int) -> bool:
        if iterations == 0:
            self.credit, self.patience, self.refined = 0.0, 0.0, False
            if self.mode == _WORKING:
                self.mode = _IDLE
            if self.mode == _IDLE:
                return False
            self.credit = 30.0 * _SHARE * self.cost
        self.credit += _SHARE * iterations * self.cost
        if self.mode != _WORKING and not _start(self, iterations):
            return False
        limit = max(self.credit - _LONGEST_TURN, 0.0)
        while self.mode == _WORKING and self.credit > limit:
            passed = certify(self.certificate, self.plant, self.state, self.x, self.multipliers)
            if self.dustings < 3 and _dust(self, passed):
                self.dustings += 1
                continue
            if passed and not _wants_digits(self):
                _hand_over(self)
                return True
            _improve(self)
        return False


@kernel
def _wants_digits(polish: Polish) -> bool:
    """A point that only just passes gets one more round, which adds several digits."""
    certificate = polish.certificate
    error = max(certificate.optimality, certificate.feasibility)
    if polish.refined or certificate.tol > _LOOSE or error <= max(1e-3 * certificate.tol, 1e-13):
        return False
    polish.refined = True
    return True


@kernel
def _side(g: SeparableProx, i: int, x: float) -> int:
    if x <= g.lower[i] or x >= g.upper[i] or (x == 0.0 and g.weight[i] > 0.0):
        return 0
    return 1 if x > 0.0 or g.weight[i] == 0.0 else -1


@kernel
def _start(polish: Polish, iterations: int) -> bool:
    """Take up the last solution and its factor, or the loop's point once its pattern settles."""
    state, x, side = polish.state, polish.x, polish.side
    if polish.mode == _WARM:
        for i in range(x.size):  # g may have changed
            outside = x[i] < polish.g.lower[i] or x[i] > polish.g.upper[i]
            if outside or _side(polish.g, i, x[i]) != side[i]:
                polish.mode = _IDLE
                return False
    else:
        count = changes = 0
        for i in range(x.size):
            side[i] = _side(polish.g, i, state.p[i])
            changes += side[i] != polish.seen[i]
            polish.seen[i] = side[i]
            count += side[i] != 0
        setup = count * count * (count + 3.0 * polish.B.shape[0]) / 24.0
        settled = changes * count * count <= iterations * polish.cost
        needed = setup if settled else 8.0 * setup + 200.0 * polish.cost
        if polish.certificate.tol > _LOOSE and count > 200:  # the loop is likely to get there first
            needed = 16.0 * setup + 400.0 * polish.cost
        needed += polish.patience
        if count > polish.free.size or polish.credit < needed:
            return False
        copy(state.p, x)
        curvature = polish.certificate.curvature  # where f is nearly flat, the step has the scale
        polish.unit = max(curvature, min(10.0 * curvature, 1.0 / state.step), 1e-3 / state.step)
        polish.count = 0
        _order(polish)
        if not _grow(polish, count):
            return False
    copy(state.multipliers, polish.multipliers)
    _project(polish, x, state.offset)
    polish.dustings = 0
    polish.mode, polish.batch, polish.stalls, polish.least_error = _WORKING, 4, 0, math.inf
    return True


@kernel
def _order(polish: Polish) -> None:
    """List the free coordinates, those near a kink last: there they are cheap to remove."""
    g, x, free, room, count = polish.g, polish.x, polish.free, polish.ends, 0
    for i in range(x.size):
        if polish.side[i] != 0:
            gap = min(x[i] - g.lower[i], g.upper[i] - x[i])
            gap = (min(gap, abs(x[i])) if g.weight[i] > 0.0 else gap) / polish.state.root[i]
            a = count
            while a > 0 and room[a - 1] < gap:
                free[a], room[a] = free[a - 1], room[a - 1]
                a -= 1
            free[a], room[a] = i, gap
            count += 1


@kernel
def _project(polish: Polish, x: Vector, offset: Vector) -> None:
    """λ += ρ(Bx + offset)."""
    step, scratch = 1.0 / (_PENALTY * polish.unit), polish.state.scratch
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
    for a in range(start, stop):
        row, i, scale = L[a], np.uint64(free[a]), root[free[a]]  # unsigned: no test for negatives
        for b in range(a + 1):
            j = np.uint64(free[b])
            curvature = scale * root[j] * H[max(i, j), min(i, j)] if H.size else 0.0
            row[b] = _PENALTY * unit * row[b] + curvature
        row[a] += _DAMPING * unit + scale * scale * polish.g.ridge[i]
    polish.count = stop
    polish.credit -= (stop - start) * stop * (stop + 3.0 * B.shape[0]) / 24.0
    if not extend(L, start, stop, _DAMPING * unit) > -1e-5 * unit:
        _give_up(polish)
        return False
    return True


@kernel
def _give_up(polish: Polish) -> None:
    polish.mode = _IDLE
    polish.patience = 2.0 * polish.patience + 50.0 * _SHARE * polish.cost
    polish.credit = min(polish.credit, 0.0)


@kernel
def _improve(polish: Polish) -> None:
    """One round: free the worst violators, or else update λ; then descend."""
    certificate = polish.certificate
    residual, force, before = certificate.residual, polish.constraint_gradient, polish.count
    polish.credit -= 3.0 * polish.cost
    freed = _free_violators(polish)
    if freed > 0 and not _grow(polish, before + freed):
        return
    if freed == 0:
        error = larger(certificate.optimality, certificate.feasibility)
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
    certificate, side, x, root = polish.certificate, polish.side, polish.x, polish.state.root
    residual, size, violation = certificate.residual, certificate.size, polish.move
    unsolved = 0.0
    for i in range(x.size):
        excess = abs(residual[i]) > 0.5 * certificate.tol * size[i]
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
        rises = x[worst] > 0.0 or (x[worst] == 0.0 and residual[worst] < 0.0)
        side[worst] = 1 if rises or polish.g.weight[worst] == 0.0 else -1
        polish.free[polish.count + freed] = worst
    return room


@kernel
def _descend(polish: Polish) -> bool:
    """Walk to the pattern's minimum. A coordinate that meets a kink on the way rests there."""
    g, x, free, side, move = polish.g, polish.x, polish.free, polish.side, polish.move
    L, root, residual = polish.L, polish.state.root, polish.certificate.residual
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
            ends[a] = 0.0 if g.weight[i] > 0.0 and side[i] * end < 0.0 else end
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
    limit = 1e-15 * polish.certificate.first_size / polish.unit
    if passed:
        for i in range(x.size):
            limit = max(limit, 0.1 * min(polish.certificate.tol, 1e-8) * abs(x[i]) / root[i])
    for a in range(before - 1, -1, -1):
        i = polish.free[a]
        tiny = abs(x[i]) <= limit * root[i]
        if tiny and g.lower[i] <= 0.0 <= g.upper[i] and _side(g, i, 0.0) == 0:
            x[i] = 0.0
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


@kernel
def _hand_over(polish: Polish) -> None:
    state = polish.state
    copy(polish.x, state.x)
    copy(polish.x, state.p)
    copy(polish.multipliers, state.multipliers)
    copy(polish.constraint_gradient, state.constraint_gradient)
    polish.mode = _WARM
