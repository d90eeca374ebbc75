"""The dual form of the active-set finish: a quadratic under equations, inequalities and bounds.

The rows of T span the null space of the equations, and TWTᵀ = I. A bound on aᵀx then has the row
Ta in M, its multiplier is u, and x moves by −TᵀMᵀ·Δu. This is the FL correction in the metric
W⁻¹, where it is an exact Newton step. If W is singular on that null space, T is that of a larger
W, and each round is a proximal step.
"""

import math

from flcmo_fast.core.dual_active_set.pool import ABSENT
from flcmo_fast.core.dual_active_set.rounds import ActiveStage, first_seated, forget, gather
from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.dense import add_rows, row_products
from flcmo_fast.linalg.vectors import copy, dot, fill, four_weights, scale, store_four
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.simd import four_rows, sweep

NEGATIVE_SUBSCRIPTS = False

_FIXED = 1e-11  # of a row's length: the equations fix its value, and the rest of Ta is rounding
_EXACT = 1e-12  # of its terms, an error that the judge needs no second-order test to pass


class DualActiveSet(ActiveStage):
    rows: Matrix  # C over G
    equations: int
    factor: Factor  # of the equations, if there are any
    B: Matrix  # its rows
    inverse: Matrix  # BM, whose transpose takes the factor's residual to a step
    T: Matrix
    units: Vector
    scales: Vector  # 1/‖a∘units‖ for each lifted variable aᵀx
    before: Vector  # x at the start of the round
    reduced: Vector  # scratch, as long as the rows; within a round, x has yet to move by −Tᵀ of it
    residual: Vector
    scratch: Vector
    lent: float  # the curvature added to W

    def describe(self, variable: int, row: Vector) -> None:
        T, n = self.T, self.units.size
        if variable < n:
            for k in range(row.size):
                row[k] = T[k, variable]
        else:
            _reduce(self, self.rows[self.equations + variable - n], row)
        if math.sqrt(dot(row, row)) * self.scales[variable] < _FIXED:
            fill(row, 0.0)
        self.active.pool.work += T.size

    def begin(self) -> bool:
        active, owners, box = self.active, self.active.pool.owners, self.box
        for k in range(active.size if self.warm else 0):
            slot = active.members[k]
            active.sides[k] = 1.0 if active.u[slot] > 0.0 else -1.0
            bound = (box.upper if active.u[slot] > 0.0 else box.lower)[owners[slot]]
            self.warm &= abs(bound) < math.inf
        if not self.warm:
            forget(self)
            fill(active.u, 0.0)
        fill(self.x, 0.0)
        if self.lent > 0.0:
            copy(self.context.start.x, self.x)
        return True

    def open_round(self, first: bool) -> None:
        active, pool, n = self.active, self.active.pool, self.units.size
        x, step, at_zero = self.x[:n], self.reduced[: len(self.T)], first and self.lent == 0.0
        if self.equations:
            _meet_equations(self, at_zero)
        copy(x, self.before)
        _lagrangian_gradient(self, at_zero and not self.equations)
        _reduce(self, self.gradient[:n], step)
        active.magnitude = math.sqrt(dot(step, step))
        if at_zero and not self.equations:  # x can wait for the round's end, and move only once
            row_products(pool.M, step, active.gradient, 0, pool.count)
        else:
            _move(self, step)
            fill(step, 0.0)
            _take_values(self)
            active.magnitude += scaled_norm(self, x) if self.refusals == 0 else 0.0
        gather(self, self.box.lower, active.lower)
        gather(self, self.box.upper, active.upper)
        pool.work += 2 * self.T.size + pool.count * n

    def close_round(self) -> bool:
        active, pool, n, x = self.active, self.active.pool, self.units.size, self.x
        step = self.reduced[: len(self.T)]
        add_rows(pool.M, active.moved[: pool.count], step, 0)
        _move(self, step)
        if self.refusals == 0 and 2 * (pool.count - active.size) > x.size - n:
            _row_values_from_pool(self)
        else:
            _row_values(self)
        pool.work += self.T.size + self.rows.size
        _write_candidate(self)
        x_norm, error, moved = scaled_norm(self, x[:n]), 0.0, 0.0
        for k in range(active.size):
            i = pool.owners[active.members[k]]
            error = max(error, abs(x[i] - self.context.candidate.x[i]) * self.scales[i])
        for i in range(n if self.lent > 0.0 else 0):
            moved = max(moved, abs(x[i] - self.before[i]) / self.units[i])
        # The rounding of a long way here, or the proximal term, is left in the gradient.
        error = max(error, self.lent * moved)
        return error <= _EXACT * x_norm or self.repeats >= (2 if self.lent == 0.0 else 20)

    def suspect(self) -> None:
        active, context, n = self.active, self.context, self.units.size
        if active.ray_descent > 0.0:
            fill(context.weights, 0.0)
            fill(self.gradient, 0.0)
            for slot in range(active.pool.count):
                i = active.pool.owners[slot]
                _add_row(self, i, active.ray[slot])
                if i >= n:
                    context.weights[self.equations + i - n] = active.ray[slot]
            _balance(self, context.weights)
            context.suspect = True
        elif self.lent > 0.0:
            for i in range(n):
                self.x[i] -= self.before[i]
            _row_values(self)
            copy(self.x, context.direction)
            context.suspect = True


@kernel
def _width(T: Matrix, first: int) -> int:
    """Of four rows, in whole vectors of eight. Without equations T is lower triangular."""
    n = T.shape[1]
    return min((first + 11) & -8, n) if len(T) == n else n


@kernel
def _reduce(method: DualActiveSet, vector: Vector, out: Vector) -> None:
    """out = T·vector."""
    T = method.T
    for i in range(0, len(T), 4):
        width = _width(T, i)
        store_four(sweep(four_rows(T, i, len(T), 0), (vector,), (), (), width), out, i, len(T))


@kernel
def _move(method: DualActiveSet, step: Vector) -> None:
    """x −= Tᵀ·step."""
    T = method.T
    for i in range(0, len(T), 4):
        a, b, c, d = four_weights(step, i, len(T))
        width = _width(T, i)
        sweep(four_rows(T, i, len(T), 0), (), (-a, -b, -c, -d), (method.x,), width)


@kernel
def _take_values(method: DualActiveSet) -> None:
    """The pool's gradient is minus the values of its lifted variables."""
    pool, x, n = method.active.pool, method.x, method.units.size
    whole = 2 * pool.count > x.size - n
    if whole:
        _row_values(method)
    for slot in range(pool.count):
        i = pool.owners[slot]
        if i >= n and not whole:
            x[i] = dot(method.rows[method.equations + i - n], x[:n])
        method.active.gradient[slot] = -x[i]


@kernel
def scaled_norm(method: DualActiveSet, x: Vector) -> float:
    """‖x‖ in the units."""
    total, scales = 0.0, method.scales
    for i in range(x.size):
        total += (x[i] * scales[i]) * (x[i] * scales[i])
    return math.sqrt(total)


@kernel
def _row_values(method: DualActiveSet) -> None:
    """z = Gx."""
    n = method.units.size
    z = method.x[n:]
    row_products(method.rows[method.equations :], method.x[:n], z, 0, z.size)


@kernel
def _row_values_from_pool(method: DualActiveSet) -> None:
    """The same, mostly from the pool's gradient. The members' rows show the error, so are fresh."""
    active, x, n = method.active, method.x, method.units.size
    slots, rows = active.pool.slots, method.rows[method.equations :]
    first, done = first_seated(method), n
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
    """The FL correction, on the equations."""
    x, d = method.x[: method.units.size], method.context.d
    residual, weights = method.residual[: method.equations], method.reduced[: len(method.inverse)]
    fill(residual, 0.0)
    row_products(method.rows, x, residual, 0, 0 if at_zero else residual.size)
    for i in range(residual.size):
        residual[i] = -residual[i] - d[i]
    method.factor.to_factor_rows(residual, weights, method.scratch)
    add_rows(method.inverse, weights, x, 0)
    method.active.pool.work += 4 * method.inverse.size + x.size * x.size


@kernel
def _lagrangian_gradient(method: DualActiveSet, at_zero: bool) -> None:
    """∇f + Σ u·a, without the equations."""
    active, gradient, n = method.active, method.gradient, method.units.size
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
    n = method.units.size
    if variable < n:
        method.gradient[variable] += weight
    else:
        sweep((method.rows[method.equations + variable - n],), (), (weight,), (method.gradient,), n)


@kernel
def _balance(method: DualActiveSet, multipliers: Vector) -> None:
    """Write those of the equations, which cancel what they can of the gradient."""
    if method.equations:
        weights = method.reduced[: len(method.inverse)]
        row_products(method.inverse, method.gradient[: method.units.size], weights, 0, weights.size)
        scale(weights, -1.0)
        method.factor.to_user_rows(weights, multipliers[: method.equations], method.scratch)


@kernel
def _write_candidate(method: DualActiveSet) -> None:
    active, candidate, n = method.active, method.context.candidate, method.units.size
    x, point, lower, upper = method.x, candidate.x, method.box.lower, method.box.upper
    multipliers, breaches, scales = candidate.multipliers, method.breaches, method.scales
    for i in range(x.size):
        point[i] = min(max(x[i], lower[i]), upper[i])
        breaches[i] = abs(point[i] - x[i]) * scales[i]
    fill(multipliers, 0.0)
    for k in range(active.size):
        slot = active.members[k]
        i = active.pool.owners[slot]
        point[i] = upper[i] if active.sides[k] > 0.0 else lower[i]
        if i >= n and (lower[i] == upper[i] or active.u[slot] * active.sides[k] > 0.0):
            multipliers[method.equations + i - n] = active.u[slot]
    if method.equations:
        _lagrangian_gradient(method, False)
        _balance(method, multipliers)
    candidate.convex = True
