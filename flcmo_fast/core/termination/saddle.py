"""The second-order test for a quadratic f that is not convex: does it bend down on the face?

It eliminates the Hessian on the face and on the null space of C, largest pivot first. What is
left once no pivot is positive either vanishes, or shows a direction of negative curvature.
"""

import math

from flcmo_fast.core.context import SADDLE, Context, Curvature
from flcmo_fast.core.face_system import (
    DenseSystem,
    balanced_steps,
    find_face,
    from_face,
    step_out,
    take_scales,
    to_face,
    weigh_rows,
)
from flcmo_fast.core.settings import MOST_WIDENINGS, NO_STEP, NUDGE, OBJECTIVE_PER_TOL, ROUNDING
from flcmo_fast.linalg.columns import Columns
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill, largest_size, scale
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
    x: Vector  # the candidate, nudged off the bounds and kinks that hold it by no force
    point: Vector
    probe: Vector
    w: Vector
    v: Vector
    rows: Vector

    def decrement(self) -> float:
        context, system, x = self.context, self.system, self.x
        start, subgradient = context.candidate.x, context.residuals.subgradient
        take_scales(system, context.scales)
        fill(self.rows, 1.0)
        weigh_rows(system, system.metric, self.rows)
        balanced_steps(start, subgradient, system.metric, 1.0, self.steps)
        _nudge(self)
        for attempt in range(MOST_WIDENINGS, -1, -1):
            if attempt == 0:
                copy(start, x)
            step_out(context.g, x, subgradient, self.steps, self.point, self.probe)
            known = find_face(system, self.point, self.steps, self.probe)
            if not (known and system.factor(system.metric)):
                return math.nan
            _span_rows(self)
            noise = _reduce_hessian(self)
            decrement = _eliminate(self, noise)
            if not _bends_down(self, noise):
                break
            outward = _orient(self)
            if _step_lowers(self):
                return SADDLE
            if not outward:
                break
        return decrement


@kernel
def _nudge(test: SaddleTest) -> None:
    """The mean of two opposite nudges: each frees what it pulls away from a bound or a kink."""
    context, x, metric = test.context, test.x, test.system.metric
    start, x_norm = context.candidate.x, 0.0
    for i in range(x.size):
        x_norm = max(x_norm, abs(start[i]) / math.sqrt(metric[i]))
    copy(start, x)
    for sign in (1.0, -1.0):
        for i in range(x.size):
            size = NUDGE * (x_norm if x_norm > 0.0 else 1.0) * (2.0 + math.sin(i))
            test.v[i] = start[i] + sign * size * math.sqrt(metric[i])
        step_out(context.g, test.v, context.residuals.subgradient, test.steps, test.point, test.w)
        for i in range(x.size):
            x[i] += 0.5 * (test.w[i] - start[i])


@kernel
def _project(test: SaddleTest, w: Vector) -> None:
    for k in range(test.rank):
        add_multiple(test.basis[k][: w.size], -dot(w, test.basis[k]), w)


@kernel
def _span_rows(test: SaddleTest) -> None:
    system, count = test.system, test.system.ridge.count
    test.rank = 0
    for i in range(system.reach.size):
        if system.reach[i] == 0.0 and test.rank < count:
            row = test.basis[test.rank][:count]
            for c in range(count):
                row[c] = system.ridge.table[c, i]
            _project(test, row)
            _project(test, row)
            length = math.sqrt(dot(row, row))
            if length > ROUNDING * count:  # each row of C was weighed to length one
                scale(row, 1.0 / length)
                test.rank += 1


@kernel
def _reduce_hessian(test: SaddleTest) -> float:
    """H = PSᵀ(W + ∇²g)SP, as Sᵀ(∇²g + 1/metric)S = I. Returns the rounding of its entries."""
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
    for c in range(count if test.rank else 0):
        for k in range(count):
            w[k] = H[k, c]
        _project(test, w[:count])
        for k in range(count):
            H[k, c] = w[k]
    test.context.work += count * count * count / 4
    return ROUNDING * largest * math.sqrt(count)


@kernel
def _eliminate(test: SaddleTest, noise: float) -> float:
    """Returns the decrement over the positive pivots, whose rows stay as they were when chosen."""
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
    for c in pivots[test.eliminated : count]:
        decrement += 0.5 * r[c] * r[c] / noise
    return decrement


@kernel
def _bends_down(test: SaddleTest, noise: float) -> bool:
    """Find the most negative curvature among one or two of the remaining coordinates."""
    system, H, pivots, count = test.system, test.H, test.pivots, test.system.ridge.count
    least, first, second, w = -4.0 * noise, -1, -1, test.w
    for a in pivots[test.eliminated : count]:
        for b in pivots[test.eliminated : count]:
            bend = H[a, a] if a == b else 0.5 * (H[a, a] + H[b, b]) - abs(H[a, b])
            if bend < least:
                least, first, second = bend, a, b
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
        direction[-k] += rows[-k] if system.reach[-k] != 0.0 else 0.0
    return True


@kernel
def _orient(test: SaddleTest) -> bool:
    """Turn the direction the way of the nudges. Take back those that it opposes; True if any."""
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
    """Try ever shorter steps. One counts if it stays in the domain and breaks the promise."""
    context, r, direction, metric = test.context, test.context.residuals, test.v, test.system.metric
    start, trial, bent = context.candidate.x, test.point, test.w
    fill(bent, 0.0)
    size = 0.0
    for j in range(start.size):
        size = max(size, abs(direction[j]) / context.scales.units[j])
        if j < test.W.width:
            test.W.add(j, direction[j], bent)
    bend, slope = dot(direction, bent), dot(direction, r.gradient)
    penalty = context.g.value(start)
    allowed = OBJECTIVE_PER_TOL * context.tol * abs(r.value + penalty) + ROUNDING * r.reach**2
    length = 4.0 * (r.x_norm if r.x_norm > 0.0 else 1.0) / size
    for i in range(start.size):
        bent[i] = NO_STEP * metric[i]  # steps with which the prox is the projection on the domain
    for _ in range(2 * _HALVINGS):
        length *= -math.sqrt(0.5)
        for i in range(start.size):
            trial[i] = start[i] + length * direction[i]
        context.g.prox(trial, bent, test.probe)
        outside = 0.0
        for i in range(start.size):
            outside = max(outside, abs(test.probe[i] - trial[i]) / context.scales.units[i])
        change = length * (slope + 0.5 * length * bend) + context.g.value(test.probe) - penalty
        if outside <= context.tol * abs(length) * size and change < -allowed:
            for i in range(start.size):
                context.direction[i] = test.probe[i] - start[i]
            return True
    return False
