"""The dual active-set method, for a convex quadratic under equations, inequalities and bounds.

The rows of T span the null space of the equations, and TWTᵀ = I (`null_space.py`). A bound on aᵀx
then has the row Ta in M and the multiplier u, and x moves by −TᵀMᵀ·Δu. One pass is:

1. Take the gradient from the problem's data, and move x to the minimum for the present u.
2. Minimise the dual over the bounds in the pool (`pivoting.py`).
3. Bring the bounds that x now breaks into the pool (`pricing.py`). If there are none, propose x.

A further pass is a step of iterative refinement. If W is singular on the null space, T is that of a
larger W, and each pass is a proximal step.

This is not feedback linearisation. See Goldfarb and Idnani, "A numerically stable dual method for
solving strictly convex quadratic programs", Mathematical Programming 27 (1983).
"""

import math

from flcmo_fast.core.codes import PROPOSED, RUNNING, SPENT
from flcmo_fast.core.context import COLD, NEVER, RESUMED, Method, has_given_start
from flcmo_fast.core.dual_active_set.null_space import NullSpace, move, reduce, scaled_norm, set_up
from flcmo_fast.core.dual_active_set.pivoting import PAUSED, STUCK, ActiveSet, minimise
from flcmo_fast.core.dual_active_set.pool import ABSENT, empty
from flcmo_fast.core.dual_active_set.pricing import (
    Pricing,
    add_violated,
    fill_pool,
    first_seated,
    forget,
    gather,
    take_up_start,
)
from flcmo_fast.core.interfaces import Factor
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.dense import add_rows, row_products
from flcmo_fast.linalg.vectors import copy, dot, fill, scale
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False

_EXACT = 1e-12  # of its terms, an error that passes the termination test without a factorisation
_PIVOTS = 20  # in a solve, for each slot and member; two are usual, and a cycle would take all
_REPEATS = 25  # passes that bring in no bound, as proximal steps; a few are usual
_REFUSALS = 3  # by the termination test, after which more refinement gains nothing


class DualActiveSet(Method):
    active: ActiveSet
    pricing: Pricing
    space: NullSpace
    box: SeparableProx  # the bounds of the lifted variables
    factor: Factor  # of the equations, if there are any
    W: Matrix  # ∇²f, of which the lower triangle is read
    x: Vector
    gradient: Vector  # of the Lagrangian
    before: Vector  # x at the start of the pass
    reduced: Vector  # scratch, as long as the rows; within a pass, x has yet to move by −Tᵀ of it
    residual: Vector
    scratch: Vector
    warm: bool  # whether the active set is that of a solution
    from_start: bool  # whether it has yet to be read off `context.start`
    first: bool  # whether no pass of this solve has begun
    opened: bool  # whether a pass is under way
    repeats: int
    refusals: int

    def take_matrices(self) -> bool:
        """False if f is not convex on the equations."""
        copy(self.context.scales.units[: self.space.units.size], self.space.units)
        empty(self.active.pool)
        self.warm = False
        return set_up(self.space, self.W, self.active.pool.H, self.active.L)

    def advance(self, stop: float) -> int:
        context, active, pool = self.context, self.active, self.active.pool
        if self.entry != RESUMED and not _begin(self):
            self.wait, self.warm = NEVER, False
            return SPENT
        if not fill_pool(self.pricing, stop - context.work):
            context.work, pool.work = context.work + pool.work, 0.0
            return RUNNING
        if self.from_start:
            self.from_start = False
            take_up_start(self.pricing, context)
        self.refusals += self.warm
        self.warm = False
        while self.refusals <= _REFUSALS and self.repeats <= _REPEATS and active.pivots >= 0:
            if not self.opened:
                _open_pass(self, self.first)
            self.opened, self.first = True, False
            status = minimise(active, stop - context.work)
            context.work, pool.work = context.work + pool.work, 0.0
            if status == PAUSED:
                return RUNNING
            if status == STUCK:
                break
            exact = _close_pass(self)
            self.opened = active.settled = False
            if not add_violated(self.pricing):
                if exact:
                    self.warm = True
                    return PROPOSED
                self.repeats += 1
            active.pivots -= 1  # or newcomers that never move could take turns without end
        _leave_hint(self)
        self.wait = NEVER
        return SPENT


@kernel
def _begin(method: DualActiveSet) -> bool:
    """Keep the last active set if its bounds are still finite. False if g is more than bounds."""
    active, owners, box, curved = method.active, method.active.pool.owners, method.box, 0.0
    weight, ridge, warm = box.weight, box.ridge, method.warm and method.entry != COLD
    for i in range(weight.size):
        curved += weight[i] + ridge[i]
    if curved > 0.0:
        return False
    for k in range(active.size if warm else 0):
        slot = active.members[k]
        active.sides[k] = 1.0 if active.u[slot] > 0.0 else -1.0
        bound = (box.upper if active.u[slot] > 0.0 else box.lower)[owners[slot]]
        warm &= abs(bound) < math.inf
    if not warm:
        forget(method.pricing)
        fill(active.u, 0.0)
    method.from_start = not warm and has_given_start(method.context)
    fill(method.x, 0.0)
    if method.space.lent > 0.0:
        copy(method.context.start.x, method.x)
    active.pivots = _PIVOTS * (len(active.u) + len(active.members))
    method.repeats, method.refusals, method.first = 0, 0, True
    method.warm = method.opened = active.settled = False
    return True


@kernel
def _open_pass(method: DualActiveSet, first: bool) -> None:
    """Set the gradient and the bounds in the pool."""
    active, pool, space, n = method.active, method.active.pool, method.space, method.before.size
    x, step, at_zero = method.x[:n], method.reduced[: len(space.T)], first and space.lent == 0.0
    if space.equations:
        _meet_equations(method, at_zero)
    copy(x, method.before)
    _lagrangian_gradient(method, at_zero and not space.equations)
    reduce(space.T, method.gradient[:n], step)
    active.magnitude = math.sqrt(dot(step, step))
    if at_zero and not space.equations:  # x can wait for the end of the pass, and move only once
        row_products(pool.M, step, active.gradient, 0, pool.count)
    else:
        move(space.T, step, x)
        fill(step, 0.0)
        _take_values(method)
        active.magnitude += scaled_norm(space, x) if method.refusals == 0 else 0.0
    gather(method.pricing, method.box.lower, active.lower)
    gather(method.pricing, method.box.upper, active.upper)
    pool.work += 2 * space.T.size + pool.count * n


@kernel
def _close_pass(method: DualActiveSet) -> bool:
    """Write the candidate and the violations. Returns whether x is as exact as it will get."""
    active, pool, space, x = method.active, method.active.pool, method.space, method.x
    step, n = method.reduced[: len(space.T)], method.before.size
    add_rows(pool.M, active.moved[: pool.count], step, 0)
    move(space.T, step, x)
    if method.refusals == 0 and 2 * (pool.count - active.size) > x.size - n:
        _row_values_from_pool(method)
    else:
        _row_values(method)
    pool.work += space.T.size + space.rows.size
    _write_candidate(method)
    x_norm, error, moved = scaled_norm(space, x[:n]), 0.0, 0.0
    for k in range(active.size):
        i = pool.owners[active.members[k]]
        error = max(error, abs(x[i] - method.context.candidate.x[i]) * space.scales[i])
    for i in range(n if space.lent > 0.0 else 0):
        moved = max(moved, abs(x[i] - method.before[i]) / space.units[i])
    # The rounding of a long way here, or the proximal term, is left in the gradient.
    error = max(error, space.lent * moved)
    return error <= _EXACT * x_norm or method.repeats >= (2 if space.lent == 0.0 else 20)


@kernel
def _leave_hint(method: DualActiveSet) -> None:
    """After a failure, leave in the context any sign that there is no solution."""
    active, context, n = method.active, method.context, method.before.size
    if active.ray_descent > 0.0:
        fill(context.weights, 0.0)
        fill(method.gradient, 0.0)
        for slot in range(active.pool.count):
            i = active.pool.owners[slot]
            _add_row(method, i, active.ray[slot])
            if i >= n:
                context.weights[method.space.equations + i - n] = active.ray[slot]
        _balance(method, context.weights)
        context.suspect = True
    elif method.space.lent > 0.0:
        for i in range(n):
            method.x[i] -= method.before[i]
        _row_values(method)
        copy(method.x, context.direction)
        context.suspect = True


@kernel
def _take_values(method: DualActiveSet) -> None:
    """The pool's gradient is minus the values of its lifted variables."""
    pool, x, n = method.active.pool, method.x, method.before.size
    whole = 2 * pool.count > x.size - n
    if whole:
        _row_values(method)
    for slot in range(pool.count):
        i = pool.owners[slot]
        if i >= n and not whole:
            x[i] = dot(method.space.rows[method.space.equations + i - n], x[:n])
        method.active.gradient[slot] = -x[i]


@kernel
def _row_values(method: DualActiveSet) -> None:
    """z = Gx."""
    n = method.before.size
    z = method.x[n:]
    row_products(method.space.rows[method.space.equations :], method.x[:n], z, 0, z.size)


@kernel
def _row_values_from_pool(method: DualActiveSet) -> None:
    """The same, mostly from the pool's gradient. The members' rows show the error, so are fresh."""
    active, x, n = method.active, method.x, method.before.size
    slots, rows = active.pool.slots, method.space.rows[method.space.equations :]
    first, done = first_seated(method.pricing), n
    if ABSENT < first <= n:
        done = first + active.pool.count
        z, gradient = x[n:done], active.gradient[n - first :]
        for k in range(z.size):
            z[k] = -gradient[k]
    for i in range(max(done, n), x.size):
        x[i] = dot(rows[i - n], x[:n]) if slots[i] == ABSENT else -active.gradient[slots[i]]
    for k in range(active.size):
        i = active.pool.owners[active.members[k]]
        if i >= n:
            x[i] = dot(rows[i - n], x[:n])


@kernel
def _meet_equations(method: DualActiveSet, at_zero: bool) -> None:
    """Project x on the equations."""
    x, d = method.x[: method.before.size], method.context.d
    residual, weights = (
        method.residual[: method.space.equations],
        method.reduced[: len(method.space.inverse)],
    )
    fill(residual, 0.0)
    row_products(method.space.rows, x, residual, 0, 0 if at_zero else residual.size)
    for i in range(residual.size):
        residual[i] = -residual[i] - d[i]
    method.factor.to_factor_rows(residual, weights, method.scratch)
    add_rows(method.space.inverse, weights, x, 0)
    method.active.pool.work += 4 * method.space.inverse.size + x.size * x.size


@kernel
def _lagrangian_gradient(method: DualActiveSet, at_zero: bool) -> None:
    """∇f + Σ u·a, without the equations."""
    active, gradient, n = method.active, method.gradient, method.before.size
    if at_zero:
        copy(method.context.f.gradient_at_zero[:n], gradient)
    elif method.refusals == 0:
        method.context.f.gradient(method.x, gradient)
    else:
        method.context.f.evaluate(method.x, gradient)
    for k in range(active.size):
        _add_row(method, active.pool.owners[active.members[k]], active.u[active.members[k]])


@kernel
def _add_row(method: DualActiveSet, variable: int, weight: float) -> None:
    """Add weight·a to the gradient, for the lifted variable aᵀx."""
    n = method.before.size
    if variable < n:
        method.gradient[variable] += weight
    else:
        sweep(
            (method.space.rows[method.space.equations + variable - n],),
            (),
            (weight,),
            (method.gradient,),
            n,
        )


@kernel
def _balance(method: DualActiveSet, multipliers: Vector) -> None:
    """Write those of the equations, which cancel what they can of the gradient."""
    if method.space.equations:
        weights = method.reduced[: len(method.space.inverse)]
        row_products(
            method.space.inverse, method.gradient[: method.before.size], weights, 0, weights.size
        )
        scale(weights, -1.0)
        method.factor.to_user_rows(weights, multipliers[: method.space.equations], method.scratch)


@kernel
def _write_candidate(method: DualActiveSet) -> None:
    active, candidate, n = method.active, method.context.candidate, method.before.size
    x, point, lower, upper = method.x, candidate.x, method.box.lower, method.box.upper
    multipliers, violations, scales = (
        candidate.multipliers,
        method.pricing.violations,
        method.space.scales,
    )
    for i in range(x.size):
        point[i] = min(max(x[i], lower[i]), upper[i])
        violations[i] = abs(point[i] - x[i]) * scales[i]
    fill(multipliers, 0.0)
    for k in range(active.size):
        slot = active.members[k]
        i = active.pool.owners[slot]
        point[i] = upper[i] if active.sides[k] > 0.0 else lower[i]
        if i >= n and (lower[i] == upper[i] or active.u[slot] * active.sides[k] > 0.0):
            multipliers[method.space.equations + i - n] = active.u[slot]
    if method.space.equations:
        _lagrangian_gradient(method, False)
        _balance(method, multipliers)
    candidate.convex = True
