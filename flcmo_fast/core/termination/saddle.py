"""The second-order test for a nonconvex quadratic f: is there negative curvature on the face?

A minimiser's Hessian is positive semidefinite on the face and the null space of C (Nocedal and
Wright, "Numerical Optimization", section 12.5). The test reduces the Hessian to that subspace and
eliminates it, largest diagonal pivot first. Once no pivot is positive, the Schur complement either
vanishes or gives a direction of negative curvature.
"""

import math

from flcmo_fast.core.context import SADDLE, Context, Curvature
from flcmo_fast.core.dense_system import DenseSystem
from flcmo_fast.core.face_system import (
    balanced_steps,
    find_face,
    from_face,
    set_metric,
    set_penalties,
    shifted_prox,
    to_face,
)
from flcmo_fast.core.settings import (
    MOST_WIDENINGS,
    NO_STEP,
    OBJECTIVE_PER_TOL,
    PERTURBATION,
    ROUNDING,
)
from flcmo_fast.linalg.columns import Columns
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill, largest_size, scale
from flcmo_fast.runtime.interrupt import poll
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector

_HALVINGS = 40  # of a step; after that many it lowers the objective by less than its rounding


class SaddleTest(Curvature):
    context: Context
    system: DenseSystem  # with no rows of A, so that its table is C on the face
    W: Columns
    steps: Vector
    H: Matrix
    basis: Matrix  # orthonormal rows that span C on the face
    rank: int
    pivots: Indices
    eliminated: int
    x: Vector  # the candidate, moved off the bounds and kinks that are only weakly active
    point: Vector
    probe: Vector
    w: Vector
    v: Vector
    rows: Vector

    def decrement(self) -> float:
        context, system, x = self.context, self.system, self.x
        start, subgradient = context.candidate.x, context.residuals.subgradient
        set_metric(system, context.scales)
        fill(self.rows, 1.0)
        set_penalties(system, system.metric, self.rows)
        balanced_steps(start, subgradient, system.metric, 1.0, self.steps)
        _perturb(self)
        for attempt in range(MOST_WIDENINGS, -1, -1):
            if attempt == 0:
                copy(start, x)
            shifted_prox(context.g, x, subgradient, self.steps, self.point, self.probe)
            known = find_face(system, self.point, self.steps, self.probe)
            if not (known and system.factor(system.metric)):
                return math.nan
            _span_rows(self)
            noise = _reduce_hessian(self)
            decrement = _eliminate(self, noise)
            if not _find_negative_curvature(self, noise):
                break
            outward = _orient(self)
            if _step_lowers(self):
                return SADDLE
            if not outward:
                break
        return decrement


@kernel
def _perturb(test: SaddleTest) -> None:
    """Move x slightly off each bound or kink whose multiplier is zero.

    It perturbs x in two opposite directions, applies the prox to each, and takes the mean. The prox
    returns a strongly active variable to its place, and a free variable's two moves cancel.
    """
    context, x, metric = test.context, test.x, test.system.metric
    start, x_norm = context.candidate.x, 0.0
    for i in range(x.size):
        x_norm = max(x_norm, abs(start[i]) / math.sqrt(metric[i]))
    copy(start, x)
    for sign in (1.0, -1.0):
        for i in range(x.size):
            size = PERTURBATION * (x_norm if x_norm > 0.0 else 1.0) * (2.0 + math.sin(i))
            test.v[i] = start[i] + sign * size * math.sqrt(metric[i])
        shifted_prox(
            context.g, test.v, context.residuals.subgradient, test.steps, test.point, test.w
        )
        for i in range(x.size):
            x[i] += 0.5 * (test.w[i] - start[i])


@kernel
def _project(test: SaddleTest, w: Vector) -> None:
    """Project w on the null space of C."""
    for k in range(test.rank):
        add_multiple(test.basis[k][: w.size], -dot(w, test.basis[k]), w)


@kernel
def _span_rows(test: SaddleTest) -> None:
    """Gram–Schmidt, twice over, on the rows of C that have no free slack."""
    system, count = test.system, test.system.ridge.count
    test.rank = 0
    for i in range(system.slack_entries.size):
        if system.slack_entries[i] == 0.0 and test.rank < count:
            row = test.basis[test.rank][:count]
            for c in range(count):
                row[c] = system.ridge.table[c, i]
            _project(test, row)
            _project(test, row)
            poll(system.ridge.interrupt, 8.0 * test.rank * count)
            length = math.sqrt(dot(row, row))
            if length > ROUNDING * count:  # each row of C was scaled to length one
                scale(row, 1.0 / length)
                test.rank += 1


@kernel
def _reduce_hessian(test: SaddleTest) -> float:
    """Form H = PSᵀ(W + ∇²g)SP, and return the rounding error of its entries.

    P projects on the null space of C. ∇²g is not stored, but follows from Sᵀ(∇²g + 1/metric)S = I.
    """
    system, H, w, v, count = test.system, test.H, test.w, test.v, test.system.ridge.count
    largest = 1.0
    for c in range(count):
        fill(w, 0.0)
        w[c] = 1.0
        from_face(system, w, v)
        for j in range(v.size):
            test.probe[j] = -v[j] / test.system.metric[j]
        for j in range(test.W.width):
            if v[j] != 0.0:
                test.W.add(j, v[j], test.probe)
        to_face(system, test.probe, w)
        w[c] += 1.0
        largest = max(largest, largest_size(w[:count]))
        _project(test, w[:count])
        copy(w[:count], H[c])
        poll(system.ridge.interrupt, 4.0 * test.rank * count)
    for c in range(count if test.rank else 0):
        for k in range(count):
            w[k] = H[k, c]
        _project(test, w[:count])
        for k in range(count):
            H[k, c] = w[k]
        poll(system.ridge.interrupt, 4.0 * test.rank * count)
    test.context.work += count * count * count / 4
    return ROUNDING * largest * math.sqrt(count)


@kernel
def _eliminate(test: SaddleTest, noise: float) -> float:
    """Eliminate the positive pivots of H, and return the Newton decrement.

    Each pivot's row stays as it was when chosen, for back substitution. The other coordinates count
    with the curvature `noise`.
    """
    H, pivots, r, count = test.H, test.pivots, test.w, test.system.ridge.count
    to_face(test.system, test.context.residuals.dual, r)
    _project(test, r[:count])
    for c in range(count):
        pivots[c] = c
    decrement, test.eliminated = 0.0, 0
    for k in range(count):
        for j in range(k + 1, count):
            if H[pivots[j], pivots[j]] > H[pivots[k], pivots[k]]:
                pivots[j], pivots[k] = pivots[k], pivots[j]
        p = pivots[k]
        if not H[p, p] > noise:
            break
        decrement, test.eliminated = decrement + 0.5 * r[p] * r[p] / H[p, p], k + 1
        for c in pivots[k + 1 : count]:
            ratio = H[c, p] / H[p, p]
            add_multiple(H[p][:count], -ratio, H[c])
            r[c] -= ratio * r[p]
        poll(test.system.ridge.interrupt, 4.0 * count * count)
    for c in pivots[test.eliminated : count]:
        decrement += 0.5 * r[c] * r[c] / noise
    return decrement


@kernel
def _find_negative_curvature(test: SaddleTest, noise: float) -> bool:
    """Write a direction of negative curvature to `v`; False if there is none.

    It takes the most negative among one or two coordinates of the Schur complement, and completes
    it by back substitution.
    """
    system, H, pivots, count = test.system, test.H, test.pivots, test.system.ridge.count
    least, first, second, w = -4.0 * noise, -1, -1, test.w
    for a in pivots[test.eliminated : count]:
        for b in pivots[test.eliminated : count]:
            curvature = H[a, a] if a == b else 0.5 * (H[a, a] + H[b, b]) - abs(H[a, b])
            if curvature < least:
                least, first, second = curvature, a, b
    if first < 0:
        return False
    fill(w, 0.0)
    w[second] = -math.copysign(1.0, H[first, second])
    w[first] = 1.0
    for k in range(test.eliminated - 1, -1, -1):
        w[pivots[k]] = -dot(w[:count], H[pivots[k]]) / H[pivots[k], pivots[k]]
    _project(test, w[:count])
    direction, rows = test.v, test.rows
    from_face(system, w, direction)
    fill(rows, 0.0)
    for j in range(direction.size):
        system.C.add(j, direction[j], rows)
    for k in range(1, system.slacks + 1):
        direction[-k] += rows[-k] if system.slack_entries[-k] != 0.0 else 0.0
    return True


@kernel
def _orient(test: SaddleTest) -> bool:
    """Give the direction the sign that agrees with the perturbation of x.

    Variables that it would still move back into their bound or kink are fixed again; True if any.
    """
    x, start, direction, metric = test.x, test.context.candidate.x, test.v, test.system.metric
    agreement, opposed = 0.0, False
    for i in range(x.size):
        agreement += (x[i] - start[i]) * direction[i] / metric[i]
    scale(direction, math.copysign(1.0, agreement))
    for i in range(x.size):
        if (x[i] - start[i]) * direction[i] < 0.0:
            x[i], opposed = start[i], True
    return opposed


@kernel
def _step_lowers(test: SaddleTest) -> bool:
    """Backtrack along the direction, with alternating signs; True if a step disproves "solved".

    Such a step stays in the domain of g and lowers the objective by more than its tolerance. It is
    written to `context.direction`.
    """
    context, r, direction, metric = test.context, test.context.residuals, test.v, test.system.metric
    start, trial, scratch = context.candidate.x, test.point, test.w
    fill(scratch, 0.0)
    size = 0.0
    for j in range(start.size):
        size = max(size, abs(direction[j]) / context.scales.units[j])
        if j < test.W.width:
            test.W.add(j, direction[j], scratch)
    curvature, slope = dot(direction, scratch), dot(direction, r.gradient)
    penalty = context.g.value(start)
    tolerance = OBJECTIVE_PER_TOL * context.tol * abs(r.value + penalty) + ROUNDING * r.term_norm**2
    length = 4.0 * (r.x_norm if r.x_norm > 0.0 else 1.0) / size
    for i in range(start.size):
        scratch[i] = NO_STEP * metric[i]  # steps with which the prox projects on the domain
    for _ in range(2 * _HALVINGS):
        length *= -math.sqrt(0.5)
        for i in range(start.size):
            trial[i] = start[i] + length * direction[i]
        context.g.prox(trial, scratch, test.probe)
        outside = 0.0
        for i in range(start.size):
            outside = max(outside, abs(test.probe[i] - trial[i]) / context.scales.units[i])
        change = length * (slope + 0.5 * length * curvature) + context.g.value(test.probe) - penalty
        if outside <= context.tol * abs(length) * size and change < -tolerance:
            for i in range(start.size):
                context.direction[i] = test.probe[i] - start[i]
            return True
    return False
