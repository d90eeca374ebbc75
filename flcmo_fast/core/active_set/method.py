"""The engine as a method of the driver.

It starts from zero, from the point that the FL iteration has reached, or from its own last solution
with the factor that it had there. A simplex is the bound x ≥ 0 and one row.
"""

import math

from flcmo_fast.core.active_set.decrement import face_decrement, resting_decrement
from flcmo_fast.core.active_set.engine import (
    PAUSED,
    PROPOSE,
    Engine,
    advance,
    begin,
    forget_face,
)
from flcmo_fast.core.active_set.settings import BLOCK_SPEED
from flcmo_fast.core.codes import MAX_ITER, PROPOSED, RUNNING, SPENT
from flcmo_fast.core.context import RESUMED, WARM, Context, Curvature, Method
from flcmo_fast.core.separable import is_smooth
from flcmo_fast.core.settings import ENGINE_COMMITMENT, ENGINE_RETRY
from flcmo_fast.linalg.vectors import copy, fill, largest_size, scale
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices

NEGATIVE_SUBSCRIPTS = False


class ActiveSet(Method):
    engine: Engine
    simplex: bool  # whether the engine has the one row Σx = total, and the context none
    seen: Indices  # the face of the start at the last turn, as `Variables.side` would give it
    under_way: bool  # whether the engine has a point of its own to go on from

    def advance(self, stop: float) -> int:
        context = self.context
        if self.entry != RESUMED:
            self.under_way = self.entry == WARM
            for j in range(self.seen.size):
                self.seen[j] = 0
            if self.under_way:
                _begin(self)
        if not (self.under_way or _take_up_start(self)):
            return SPENT
        outcome = advance(self.engine, context, stop, context.pause)
        if outcome == PROPOSE:
            context.candidate.factored = self.propose(False)
            context.candidate.refinable = self.engine.refusals == 0
            return PROPOSED
        if outcome == PAUSED:
            return RUNNING if context.work >= stop else MAX_ITER
        self.under_way, self.wait = False, 2 * context.clock + ENGINE_RETRY
        return SPENT

    def propose(self, iterate: bool) -> bool:
        candidate, engine, total = self.context.candidate, self.engine, 0.0
        copy(engine.variables.x, candidate.x)
        copy(engine.multipliers[: candidate.multipliers.size], candidate.multipliers)
        candidate.convex = candidate.predicted = candidate.factored = False
        if not self.simplex:
            return True
        for j in range(candidate.x.size):
            total += candidate.x[j]
        wanted = -engine.d[0]
        if total > 0.0:
            scale(candidate.x, wanted / total)
        else:
            fill(candidate.x, wanted / candidate.x.size)
        return True


@kernel
def _begin(method: ActiveSet) -> None:
    engine, context = method.engine, method.context
    if method.simplex:
        engine.rows.weigh(engine.variables.units, engine.row_norms, engine.row_norms[:0])
    begin(engine, context.tol, True)


@kernel
def _take_up_start(method: ActiveSet) -> bool:
    """False if the budget would not pay for the factor of that face, and for correcting the face.

    As many variables are taken to be wrong as have changed sides since the last turn.
    """
    engine, start, seen = method.engine, method.context.start, method.seen
    g, x, count, changes = engine.variables.g, start.x, 0, 0
    for j in range(x.size):
        free = x[j] != 0.0 and is_smooth(g, x[j], j)
        side = (1 if x[j] > g.center[j] or g.weight[j] == 0.0 else -1) if free else 0
        count, changes, seen[j] = count + free, changes + (side != seen[j]), side
    slots = min(len(engine.factor.R), count * count)
    factor_work = count * (count * count / 4.0 + (count + slots) * slots / 2.0) / BLOCK_SPEED
    updates = changes * (count * (count + 2.0 * slots) + slots * slots)
    if count >= len(engine.factor.Y) or factor_work + updates > method.budget:
        return False
    copy(x, engine.variables.x)
    fill(engine.multipliers, 0.0)
    copy(start.multipliers, engine.multipliers)
    forget_face(engine)
    at_zero = largest_size(x) == 0.0
    engine.weight_before = largest_size(method.context.f.gradient_at_zero) if at_zero else 0.0
    _begin(method)
    method.under_way = True
    method.budget *= 1.0 if at_zero else ENGINE_COMMITMENT
    return True


class FaceCurvature(Curvature):
    """The Newton decrement of a candidate that is `factored`; infinite if that cannot tell."""

    engine: Engine
    context: Context

    def decrement(self) -> float:
        variables, r, x = self.engine.variables, self.context.residuals, self.context.candidate.x
        at_rest = 0.0
        for j in range(x.size):
            if variables.side[j] == 0:
                if is_smooth(variables.g, x[j], j):
                    return math.inf
                at_rest += resting_decrement(self.context, j)
        residuals = self.engine.step.direction[: variables.count]
        for a in range(variables.count):
            residuals[a] = r.dual[variables.free[a]]
        return face_decrement(self.engine.factor, residuals) + at_rest
