"""The polish, for a quadratic f and a piecewise g: Newton steps on the active pattern.

It solves the pattern's KKT system and, where the pattern proves wrong, mends it one kink at a
time (see `polish_pattern.py`). Every move descends, so it cannot cycle. The residuals supply each
right-hand side.
"""

import math

from flcmo_fast.core.context import COLD, RESUMED
from flcmo_fast.core.settings import (
    LOOSE_TOL,
    POLISH_EVERY,
    POLISH_SHARE,
)
from flcmo_fast.core.stages.polish_pattern import (
    Pattern,
    descend,
    grow,
    order_free,
    side_of,
    snap_to_kinks,
    update_multipliers,
)
from flcmo_fast.core.step import aim, take_out_shift
from flcmo_fast.core.termination.residuals import measure
from flcmo_fast.linalg.vectors import copy, larger
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices

NEGATIVE_SUBSCRIPTS = False

_IDLE, _WORKING, _PROPOSED = range(3)
_MOST_REFUSALS = 4  # each asks for three more digits, so there are none left after these
_MOST_SNAPS = 3  # in an attempt, so that snapping and freeing cannot undo each other for ever


class Polish(Pattern):
    seen: Indices  # the loop's last pattern
    cost: float  # of an iteration, in entries read
    patience: float  # grows with each failure
    batch: int  # how many are freed at a time
    stalls: int
    snaps: int
    refined: bool  # whether this solve has had its extra round
    mode: int
    last_turn: int  # the iteration up to which it has its credit
    refusals: int  # by the judge, in this attempt; from the first on it reads the user's data
    descended: bool  # whether x is the minimum of the augmented Lagrangian on its pattern
    settled: bool  # whether the last round freed no coordinate

    def advance(self, stop: float) -> bool:
        context = self.context
        if not _take_turn(self):
            self.due = max(context.iterations + POLISH_EVERY, self.planned)
            return False
        while self.mode == _WORKING and self.credit > 0.0:
            if context.work >= stop:
                return False
            passed, credit = _measure(self), self.credit
            if self.snaps < _MOST_SNAPS and self.refusals == 0 and snap_to_kinks(self, passed):
                self.snaps += 1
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
def _still_on_face(polish: Polish) -> bool:
    """Whether the last solution and its factor serve under g as it is now."""
    g, x = polish.g, polish.x
    for i in range(x.size):
        if x[i] < g.lower[i] or x[i] > g.upper[i] or side_of(g, i, x[i]) != polish.side[i]:
            return False
    return True


@kernel
def _start(polish: Polish) -> bool:
    """Take up the loop's point, once its pattern has settled or the credit is ample."""
    state, x, side = polish.state, polish.x, polish.side
    count = changes = 0
    for i in range(x.size):
        side[i] = side_of(polish.g, i, state.p[i])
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
    order_free(polish)
    if not grow(polish, count):
        _give_up(polish)
        return False
    take_out_shift(polish.plant, state, x, polish.move)
    copy(state.shift if state.shift.size else state.multipliers, polish.multipliers)
    _begin_rounds(polish)
    return True


@kernel
def _begin_rounds(polish: Polish) -> None:
    update_multipliers(polish, polish.x, polish.state.offset)
    polish.snaps, polish.refusals, polish.descended = 0, 0, False
    polish.mode, polish.batch, polish.stalls, polish.least_error = _WORKING, 4, 0, math.inf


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
    if freed > 0 and not grow(polish, before + freed):
        _give_up(polish)
        return
    if freed == 0 and polish.descended:  # any sooner, λ would take in ρ times the start's error
        error = larger(r.optimality, r.feasibility)
        polish.stalls = 0 if error < 0.7 * polish.least_error else polish.stalls + 1
        polish.least_error = min(error, polish.least_error)
        for i in range(residual.size):
            residual[i] -= force[i]
        update_multipliers(polish, polish.x, polish.state.offset)
        for i in range(residual.size):
            residual[i] += force[i]
    polish.descended = True
    if not descend(polish) or polish.stalls > 12:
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
