"""The dual form of the active-set finish: a quadratic under equations, inequalities and bounds.

The rows of T span the null space of the equations, and TWTᵀ = I. A bound on aᵀx then has the row
Ta in M, its multiplier is u, and x moves by −TᵀMᵀ·Δu. This is the FL correction in the metric
W⁻¹, where it is an exact Newton step. If W is singular on that null space, T is that of a larger
W, and each round is a proximal step.
"""

import math

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.core.stages.active_pool import empty
from flcmo_fast.core.stages.active_rounds import ActiveStage, forget
from flcmo_fast.linalg.cholesky import extend, solve_columns
from flcmo_fast.linalg.dense import add_rows, add_symmetric_product, row_products
from flcmo_fast.linalg.vectors import EPSILON, copy, dot, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.simd import sweep

# The first two are pivots of W, in the units where its diagonal is one.
_SINGULAR = 1e-11  # below it, W⁻¹ would leave too few digits for refinement to build on
_PROXIMAL = 1e-7  # the curvature lent to a flat direction: a round gains that, and H loses it
_FIXED = 1e-11  # of a row's length: the equations fix its value, and the rest of Ta is rounding
_EXACT = 1e-12  # of its terms, an error that the judge needs no second-order test to pass


class DualStage(ActiveStage):
    rows: Matrix  # C over G
    equations: int
    factor: Factor  # of the equations, if there are any
    B: Matrix  # its rows
    inverse: Matrix  # BM, whose transpose takes the factor's residual to a step
    T: Matrix
    units: Vector
    scales: Vector  # 1/‖a∘units‖ for each lifted variable aᵀx
    before: Vector  # x at the start of the round
    reduced: Vector  # scratch, as long as the rows
    residual: Vector
    scratch: Vector
    lent: float  # the curvature added to W

    def describe(self, variable: int, row: Vector) -> None:
        T, n = self.T, self.units.size
        if variable < n:
            for k in range(row.size):
                row[k] = T[k, variable]
        else:
            row_products(T, self.rows[self.equations + variable - n], row, 0, row.size)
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
        row_products(self.T, self.gradient[:n], step, 0, step.size)
        scale(step, -1.0)
        add_rows(self.T, step, x, 0)
        lower, upper, owners = self.box.lower, self.box.upper, pool.owners
        whole = 2 * pool.count > self.x.size - n
        if whole:
            _row_values(self)
        for slot in range(pool.count):
            i = owners[slot]
            if i >= n and not whole:
                row = self.equations + i - n
                self.x[i] = dot(self.rows[row], x) + self.context.d[row]
            active.gradient[slot] = -self.x[i]
            active.lower[slot], active.upper[slot] = lower[i], upper[i]
        extent = _extent(self, x) if self.refusals == 0 else 0.0
        active.magnitude = math.sqrt(dot(step, step)) + extent
        pool.work += 2 * self.T.size + pool.count * n

    def close_round(self) -> bool:
        active, pool, n, x = self.active, self.active.pool, self.units.size, self.x
        step, change = self.reduced[: len(self.T)], active.moved
        fill(step, 0.0)
        for slot in range(pool.count):
            if change[slot] != 0.0:
                sweep((pool.M[slot],), (), (-change[slot],), (step,), step.size)
        add_rows(self.T, step, x[:n], 0)
        _row_values(self)
        pool.work += self.T.size + self.rows.size
        _write_candidate(self)
        extent, error, moved = _extent(self, x[:n]), 0.0, 0.0
        for k in range(active.size):
            i = pool.owners[active.members[k]]
            error = max(error, abs(x[i] - self.context.candidate.x[i]) * self.scales[i])
        for i in range(n if self.lent > 0.0 else 0):
            moved = max(moved, abs(x[i] - self.before[i]) / self.units[i])
        # The rounding of a long way here, or the proximal term, is left in the gradient.
        error = max(error, self.lent * moved)
        return error <= _EXACT * extent or self.repeats >= (2 if self.lent == 0.0 else 20)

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
def _extent(stage: DualStage, x: Vector) -> float:
    """‖x‖ in the units."""
    total, scales = 0.0, stage.scales
    for i in range(x.size):
        total += (x[i] * scales[i]) * (x[i] * scales[i])
    return math.sqrt(total)


@kernel
def _row_values(stage: DualStage) -> None:
    """z = Gx."""
    n, d = stage.units.size, stage.context.d[stage.equations :]
    z = stage.x[n:]
    row_products(stage.rows[stage.equations :], stage.x[:n], z, 0, z.size)
    for i in range(z.size):
        z[i] += d[i]


@kernel
def _meet_equations(stage: DualStage, at_zero: bool) -> None:
    """The FL correction, on the equations."""
    x, d = stage.x[: stage.units.size], stage.context.d
    residual, weights = stage.residual[: stage.equations], stage.reduced[: len(stage.inverse)]
    fill(residual, 0.0)
    row_products(stage.rows, x, residual, 0, 0 if at_zero else residual.size)
    for i in range(residual.size):
        residual[i] = -residual[i] - d[i]
    stage.factor.to_factor_rows(residual, weights, stage.scratch)
    add_rows(stage.inverse, weights, x, 0)
    stage.active.pool.work += 4 * stage.inverse.size + x.size * x.size


@kernel
def _lagrangian_gradient(stage: DualStage, at_zero: bool) -> None:
    """∇f + Σ u·a, without the equations."""
    active, gradient, n = stage.active, stage.gradient, stage.units.size
    if at_zero:
        copy(stage.context.f.gradient_at_zero[:n], gradient)
    elif stage.refusals == 0:
        stage.context.f.gradient(stage.x, gradient)
    else:
        stage.context.f.evaluate(stage.x, gradient)
    for k in range(active.size):
        _add_row(stage, active.pool.owners[active.members[k]], active.u[active.members[k]])


@kernel
def _add_row(stage: DualStage, variable: int, weight: float) -> None:
    """Add weight·a to the gradient, for the lifted variable aᵀx."""
    n = stage.units.size
    if variable < n:
        stage.gradient[variable] += weight
    else:
        sweep((stage.rows[stage.equations + variable - n],), (), (weight,), (stage.gradient,), n)


@kernel
def _balance(stage: DualStage, multipliers: Vector) -> None:
    """Write those of the equations, which cancel what they can of the gradient."""
    if stage.equations:
        weights = stage.reduced[: len(stage.inverse)]
        row_products(stage.inverse, stage.gradient[: stage.units.size], weights, 0, weights.size)
        scale(weights, -1.0)
        stage.factor.to_user_rows(weights, multipliers[: stage.equations], stage.scratch)


@kernel
def _write_candidate(stage: DualStage) -> None:
    active, candidate, n = stage.active, stage.context.candidate, stage.units.size
    x, point, lower, upper = stage.x, candidate.x, stage.box.lower, stage.box.upper
    multipliers, breaches, scales = candidate.multipliers, stage.breaches, stage.scales
    for i in range(x.size):
        point[i] = min(max(x[i], lower[i]), upper[i])
        breaches[i] = abs(point[i] - x[i]) * scales[i]
    fill(multipliers, 0.0)
    for k in range(active.size):
        slot = active.members[k]
        i = active.pool.owners[slot]
        point[i] = upper[i] if active.sides[k] > 0.0 else lower[i]
        if i >= n and (lower[i] == upper[i] or active.u[slot] * active.sides[k] > 0.0):
            multipliers[stage.equations + i - n] = active.u[slot]
    if stage.equations:
        _lagrangian_gradient(stage, False)
        _balance(stage, multipliers)
    candidate.convex = True


@entry
def set_up(stage: DualStage, W: Matrix) -> bool:
    """Find T from the lower triangle of W; False if f is not convex on the equations."""
    T, units, scales, n = stage.T, stage.units, stage.scales, stage.units.size
    reduced, L, product = stage.active.pool.H, stage.active.L, stage.before
    stage.lent = 0.0
    empty(stage.active.pool)
    for i in range(n):
        scales[i] = 1.0 / units[i]
    for k in range(len(stage.inverse)):
        for j in range(n):
            stage.inverse[k, j] = stage.B[k, j] * units[j] * units[j]
    for i in range(n, scales.size):
        row = stage.rows[stage.equations + i - n]
        for j in range(n):
            product[j] = row[j] * units[j]
        square = dot(product, product)
        scales[i] = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
    _null_space(stage)
    for k in range(len(T)):
        if len(T) == n:
            for j in range(k + 1):
                reduced[k, j] = units[k] * W[k, j] * units[j]
        else:
            fill(product, 0.0)
            add_symmetric_product(W, T[k], product, 0, n)
            row_products(T, product, reduced[k], 0, k + 1)
    if not _factor(reduced, L, len(T), 0.0, _SINGULAR) > _SINGULAR:
        rounding = 16 * n * EPSILON
        if not _factor(reduced, L, len(T), rounding, EPSILON) > EPSILON:
            return False
        stage.lent = _PROXIMAL
        _factor(reduced, L, len(T), 0.0, _PROXIMAL)
    solve_columns(L, T, 0, n)
    return True


@kernel
def _factor(matrix: Matrix, L: Matrix, size: int, shift: float, floor: float) -> float:
    for i in range(size):
        copy(matrix[i][: i + 1], L[i])
        L[i, i] += shift
    return extend(L, 0, size, floor)


@kernel
def _null_space(stage: DualStage) -> None:
    """Complete the rows of `inverse` to a basis that is orthonormal in the units, in T."""
    T, known, units, scales = stage.T, stage.inverse, stage.units, stage.scales
    n, weights = units.size, stage.reduced
    left = stage.before  # the diagonal of the projector onto what no row spans yet
    fill(left, 1.0)
    for k in range(len(known)):
        _take_out(known[k], scales, left)
    for k in range(len(T)):
        row, pivot = T[k], k
        fill(row, 0.0)
        if len(T) == n:
            row[k] = units[k]
            continue
        for j in range(n):
            pivot = j if left[j] > left[pivot] else pivot
        row[pivot] = units[pivot]
        for basis in (known, T[:k]):
            for i in range(len(basis)):
                weights[i] = -basis[i, pivot] * scales[pivot]
            add_rows(basis, weights[: len(basis)], row, 0)
        scale(row, 1.0 / _extent(stage, row))
        _take_out(row, scales, left)


@kernel
def _take_out(row: Vector, scales: Vector, left: Vector) -> None:
    for j in range(row.size):
        left[j] -= (row[j] * scales[j]) * (row[j] * scales[j])
