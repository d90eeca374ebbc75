"""The primal form of the active-set finish: least squares in a box, with at most one equation.

On aᵀx = t the columns may lose any multiple of a. So A = Ã + maᵀ, where m takes out their common
level, and M = [Ã; ρaᵀ]ᵀ. The last row makes the members' block of H definite whenever they are
independent on the equation. The gradient of f is then Hx + ∇f(0) + t·Ãᵀm, plus a multiple of a.
"""

import math

from flcmo_fast.core.dual_active_set.pivoting import NOISE
from flcmo_fast.core.dual_active_set.pool import ABSENT, cache
from flcmo_fast.core.dual_active_set.rounds import ActiveStage, forget, gather
from flcmo_fast.core.settings import ROUNDING
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False


class PrimalStage(ActiveStage):
    columns: Matrix  # M, for all variables
    lengths: Vector  # of its rows
    tie: Vector  # a; empty if there is no equation
    side: Vector  # −t, as its first entry
    pull: Vector  # Ãᵀm
    surplus: float  # ‖m‖² − ρ²
    fresh: bool  # whether `gradient` is that of f at x
    shift: float  # ν − λ, but for pullᵀx

    def describe(self, variable: int, row: Vector) -> None:
        copy(self.columns[variable], row)

    def begin(self) -> bool:
        x, lower, upper = self.x, self.box.lower, self.box.upper
        for i in range(x.size if self.warm else 0):
            self.warm &= lower[i] <= x[i] <= upper[i]
        self.fresh = False
        if self.warm and (self.tie.size == 0 or _excess(self) == 0.0):
            return True
        forget(self)
        for i in range(x.size):
            x[i] = min(max(0.0, lower[i]), upper[i])
        return self.tie.size == 0 or _meet_equation(self)

    def open_round(self, first: bool) -> None:
        active, pool, x, tie = self.active, self.active.pool, self.x, self.tie
        gradient, lower, upper = self.gradient, self.box.lower, self.box.upper
        at_zero, total = self.context.f.gradient_at_zero, -self.side[0]
        from_cache = first and pool.count == x.size
        if from_cache:
            _linear_term(self)
            self.shift = total * self.surplus
        elif tie.size:
            self.shift = -dot(self.pull, x)
        if not (from_cache or self.fresh):
            _take_gradient(self)
        gather(self, x, active.u)
        gather(self, gradient, active.gradient)
        gather(self, lower, active.lower)
        gather(self, upper, active.upper)
        if tie.size:
            gather(self, tie, active.tie)
        for slot in range(x.size if from_cache else 0):
            if x[slot] != 0.0:
                cache(pool, slot)
                add_multiple(pool.H[slot][: x.size], x[slot], active.gradient)
        lengths, largest, terms = self.lengths, 0.0, 0.0
        for i in range(x.size):
            largest = peak(largest, at_zero[i] / lengths[i] if lengths[i] > 0.0 else 0.0)
            terms += abs(x[i]) * lengths[i]
        active.excess = dot(tie, x) - total if tie.size else 0.0
        active.magnitude = largest + terms if self.refusals == 0 else 0.0

    def close_round(self) -> bool:
        active, pool, x, tie = self.active, self.active.pool, self.x, self.tie
        candidate, lower, upper = self.context.candidate, self.box.lower, self.box.upper
        owners, u, multiplier = pool.owners, active.u, 0.0
        if pool.count == x.size:
            copy(u, x)
        for slot in range(pool.count if pool.count < x.size else 0):
            x[owners[slot]] = u[slot]
        for i in range(x.size):
            x[i] = min(max(x[i], lower[i]), upper[i])
        copy(x, candidate.x)
        candidate.convex, self.fresh = True, False
        if tie.size:
            multiplier = active.multiplier - self.shift - dot(self.pull, x)
            fill(candidate.multipliers, multiplier + _margin(self))
        if pool.count < x.size:
            _take_gradient(self)
            for i in range(x.size):
                slope = self.gradient[i] + (multiplier * tie[i] if tie.size else 0.0)
                free = x[i] < upper[i] if slope < 0.0 else x[i] > lower[i]
                movable = free and self.lengths[i] > 0.0
                self.breaches[i] = abs(slope) / self.lengths[i] if movable else 0.0
        return tie.size == 0 or _excess(self) == 0.0


@kernel
def _margin(method: PrimalStage) -> float:
    """What λ needs, so that rounding leaves no member with a slope towards an infinite bound.

    The duality gap is then finite, and the judge needs no second-order test.
    """
    active, scales, margin = method.active, method.context.scales, 0.0
    for k in range(active.size):
        i = active.pool.owners[active.members[k]]
        side = (method.box.upper[i] == math.inf) - (method.box.lower[i] == -math.inf)
        needed = side * 2.0 * NOISE * scales.lengths[i] * scales.target_norm / method.tie[i]
        margin = needed if abs(margin) < abs(needed) < math.inf else margin
    return margin


@kernel
def _take_gradient(method: PrimalStage) -> None:
    method.context.f.evaluate(method.x, method.gradient)
    method.fresh = True
    method.active.pool.work += 2 * method.columns.size


@kernel
def _linear_term(method: PrimalStage) -> None:
    """The c of ½xᵀHx + cᵀx, in place of the gradient."""
    copy(method.context.f.gradient_at_zero, method.gradient)
    sweep((method.pull,), (), (-method.side[0],), (method.gradient,), method.tie.size)


@kernel
def _excess(method: PrimalStage) -> float:
    """aᵀx − t, or zero if that is rounding."""
    x, tie, excess, terms = method.x, method.tie, method.side[0], 0.0
    for i in range(x.size):
        excess += tie[i] * x[i]
        terms += abs(tie[i] * x[i])
    return excess if abs(excess) > ROUNDING * terms else 0.0


@kernel
def _meet_equation(method: PrimalStage) -> bool:
    """Move the variables that cost least by themselves, each as far as it can and need go."""
    x, tie, lower, upper = method.x, method.tie, method.box.lower, method.box.upper
    slopes, lengths, costs = method.gradient, method.lengths, method.breaches
    _linear_term(method)
    for _ in range(x.size + 1):
        excess = _excess(method)
        if excess == 0.0:
            return True
        for i in range(x.size):
            move = -excess / tie[i]
            free = (tie[i] != 0.0) & (x[i] != (upper[i] if move > 0.0 else lower[i]))
            cost = move * (slopes[i] + 0.5 * move * lengths[i] * lengths[i])
            costs[i] = cost if free else math.inf
        best, least = ABSENT, math.inf
        for i in range(x.size):
            if costs[i] < least:
                best, least = i, costs[i]
        if best == ABSENT:
            break
        x[best] = min(max(x[best] - excess / tie[best], lower[best]), upper[best])
    return False


@entry
def take_out_level(method: PrimalStage, level: Vector) -> None:
    """Turn the columns of A into M. `level` is zeros, and becomes m."""
    columns, tie, height = method.columns, method.tie, level.size
    square, spread = dot(tie, tie), 0.0
    inverse = 1.0 / square if square > 0.0 else 0.0
    for i in range(tie.size):
        sweep((columns[i],), (), (tie[i] * inverse,), (level,), height)
    for i in range(tie.size):
        sweep((level,), (), (-tie[i],), (columns[i],), height)
        method.pull[i], own = sweep((columns[i],), (level, columns[i]), (), (), height)
        spread += own
    weight = spread * inverse if spread > 0.0 else 1.0  # ρ², for a row of the columns' size
    method.surplus = dot(level, level) - weight
    for i in range(len(columns)):
        if tie.size:
            columns[i, height] = math.sqrt(weight) * tie[i]
        method.lengths[i] = math.sqrt(dot(columns[i], columns[i]))
