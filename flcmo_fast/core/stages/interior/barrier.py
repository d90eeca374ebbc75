"""Mehrotra's predictor and corrector, with proximal terms at the present point.

A bound is a pair s = ±v − level ≥ 0 with its multiplier z ≥ 0. A kink is two pairs: v − center =
s₊ − s₋, with z₊ = weight − ξ and z₋ = weight + ξ. Every pair is eliminated into the diagonal.
"""

import math

from flcmo_fast.core.stages.interior.program import Program, evaluate, largest, set_diagonal
from flcmo_fast.linalg.kkt import solve, solve_shifted
from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False
_DISTANT = 1e12


class Direction(Record):
    move: Vector
    ds: Vector
    dz: Vector


class Barrier(Record):
    """The pairs are those of the bounds, then each kink's s₊, then each kink's s₋."""

    program: Program
    point: Vector
    direction: Direction
    outward: Direction  # what a unit of dτ adds to it
    stiffness: Vector  # of each v
    dual: Vector  # the residual of each v's equation
    force: Vector  # the right side of that equation
    owners: Indices  # the v of each pair
    signs: Vector
    levels: Vector
    s: Vector
    z: Vector
    gaps: Vector  # what each pair's definition of s is off by
    targets: Vector  # the change that s·z should make
    inverses: Vector  # 1/s of a bound, 1/z of a kink
    tau: float
    dtau: float
    kappa: float
    dkappa: float
    alpha: float
    lean: int
    tilt: float
    bounds: int
    kinks: int
    pairs: int
    mean: float  # of s·z
    primal_error: float
    dual_error: float
    extent: float  # of x
    dual_extent: float
    length: float  # of the last step
    dual_length: float


@entry
def list_pairs(barrier: Barrier) -> None:
    """Also sets the diagonal for `first_point`."""
    b, p, count = barrier, barrier.program, 0
    lower, upper, weight, point = p.lower, p.upper, p.weight, b.point
    owners, signs, levels, stiffness = b.owners, b.signs, b.levels, b.stiffness
    fill(point, 0.0)
    b.extent = b.dual_extent = b.tilt = 1.0
    for i in range(lower.size):
        point[i], before = min(max(p.center[i], lower[i]), upper[i]), count
        if lower[i] == upper[i]:
            stiffness[i] = math.inf
            continue
        if lower[i] > -_DISTANT:
            owners[count], signs[count], levels[count], count = i, 1.0, lower[i], count + 1
        if upper[i] < _DISTANT:
            owners[count], signs[count], levels[count], count = i, -1.0, -upper[i], count + 1
        stiffness[i] = p.curvature[i] + (1.0 if count > before or weight[i] > 0.0 else p.tune[2])
    b.bounds = count
    for i in range(lower.size):
        if weight[i] > 0.0:
            owners[count], levels[count], count = i, p.center[i], count + 1
    b.kinks, b.pairs = count - b.bounds, 2 * count - b.bounds
    set_diagonal(p, stiffness)


@kernel
def _solve(barrier: Barrier, cure: float, goal: float, move: Vector) -> None:
    """Set the move for these forces, which removes the share `cure` of the misfit."""
    p, force = barrier.program, barrier.force
    m, size, misfit = p.d.size, force.size, p.misfit
    rows, softness = p.side[size - m :], p.kkt.diagonal[size - m :]
    copy(force[m:], p.side)
    for j in range(m):
        rows[j] = -cure * misfit[j] - softness[j] * force[j]
    if goal < math.inf:
        miss = solve(p.kkt, p.side, move[m:], goal, int(p.tune[3])) / goal
        rest = p.kkt.scratch[2]
        barrier.lean = 0 if miss <= p.tune[41] or goal < 1e-15 else 1 if largest(rest[size - m :]) > largest(rest[: size - m]) else -1
    else:
        solve_shifted(p.kkt, p.side, move[m:])
    multipliers = move[size:]
    for j in range(m):
        move[j] = -softness[j] * (force[j] + multipliers[j])


@entry
def first_point(barrier: Barrier) -> None:
    """The point on the rows that is best with a spring in place of each bound and kink."""
    b, p, point, s, z = barrier, barrier.program, barrier.point, barrier.s, barrier.z
    owners, signs, levels = b.owners, b.signs, b.levels
    evaluate(p, point)
    for i in range(b.force.size):
        b.force[i] = -p.gradient[i]
    _solve(b, 1.0, math.inf, b.direction.move)
    for i in range(point.size):
        point[i] += b.direction.move[i]
    evaluate(p, point)
    outside = pull = 0.0
    for k in range(b.bounds):
        s[k] = signs[k] * point[owners[k]] - levels[k]
        outside, pull = max(outside, -s[k]), max(pull, abs(p.gradient[owners[k]]))
    floor, pull = max(p.tune[4] * outside, p.tune[5]), max(pull * p.tune[6], p.tune[7])
    for k in range(b.bounds):
        s[k] = max(s[k], 0.0) + floor
        z[k] = pull * min(1.0, p.tune[8] * floor / s[k])
    for k in range(b.bounds, b.bounds + b.kinks):
        offset = point[owners[k]] - levels[k]
        z[k] = z[k + b.kinks] = p.weight[owners[k]]
        room = floor * min(1.0, p.tune[8] * pull / z[k]) * p.tune[18]
        s[k], s[k + b.kinks] = max(offset, 0.0) + room, max(-offset, 0.0) + room
    b.tau, b.kappa, b.alpha, b.dtau = 1.0, 0.0, 1.0, 0.0


@entry
def assess(barrier: Barrier) -> None:
    """Set the residuals and their sizes at the point, and the stiffness."""
    b, p, point, s, z = barrier, barrier.program, barrier.point, barrier.s, barrier.z
    owners, signs, levels, gaps, inverses = b.owners, b.signs, b.levels, b.gaps, b.inverses
    dual, stiffness, m, kinks = b.dual, b.stiffness, p.d.size, b.kinks
    evaluate(p, point)
    gradient, curvature, lower, upper = p.gradient, p.curvature, p.lower, p.upper
    b.extent, b.dual_extent = (
        p.tune[22] + largest(point[m : dual.size]),
        p.tune[22] + max(largest(point[dual.size :]), min(1.0, largest(gradient))),
    )
    p.kkt.balance = (b.dual_extent / b.extent) ** p.tune[23] * b.tilt
    shift = p.kkt.shift * p.kkt.balance
    for i in range(dual.size):
        fixed = lower[i] == upper[i]
        dual[i] = 0.0 if fixed else gradient[i]
        stiffness[i] = math.inf if fixed else curvature[i] + (shift if i < m else 0.0)
    outside = largest(p.misfit)
    for k in range(b.bounds):
        i, inverses[k] = owners[k], 1.0 / s[k]
        gaps[k] = signs[k] * point[i] - levels[k] - s[k]
        dual[i] -= signs[k] * z[k]
        stiffness[i] += z[k] * inverses[k]
        outside = max(outside, abs(gaps[k]) - 1e-10 * s[k])
    for k in range(b.bounds, b.bounds + kinks):
        i, inverses[k], inverses[k + kinks] = owners[k], 1.0 / z[k], 1.0 / z[k + kinks]
        gaps[k] = point[i] - levels[k] - s[k] + s[k + kinks]
        dual[i] += 0.5 * (z[k + kinks] - z[k])
        signs[k] = 1.0 / (s[k] * inverses[k] + s[k + kinks] * inverses[k + kinks])
        stiffness[i] += signs[k]
    pairs = b.bounds + 2 * kinks
    b.mean = dot(s[:pairs], z) / max(pairs, 1)
    b.primal_error, b.dual_error = outside / b.extent, largest(dual) / b.dual_extent
    p.kkt.work += 8 * (pairs + dual.size)


@kernel
def _direct(barrier: Barrier, cure: float, goal: float, out: Direction) -> float:
    """Newton's direction for the targets and that share of the residuals.

    Returns its product with the residuals.
    """
    b, s, z, move, ds, dz = barrier, barrier.s, barrier.z, out.move, out.ds, out.dz
    owners, signs, gaps, inverses, targets = b.owners, b.signs, b.gaps, b.inverses, b.targets
    force, dual, kinks = b.force, b.dual, b.kinks
    for i in range(force.size):
        force[i] = -cure * dual[i]
    for k in range(b.bounds):
        force[owners[k]] += signs[k] * (targets[k] - cure * z[k] * gaps[k]) * inverses[k]
    for k in range(b.bounds, b.bounds + kinks):
        dz[k] = cure * gaps[k] - targets[k] * inverses[k] + targets[k + kinks] * inverses[k + kinks]
        force[owners[k]] -= signs[k] * dz[k]
    _solve(b, cure, goal, move)
    for k in range(b.bounds):
        ds[k] = signs[k] * move[owners[k]] + cure * gaps[k]
        dz[k] = (targets[k] - z[k] * ds[k]) * inverses[k]
    for k in range(b.bounds, b.bounds + kinks):
        change = signs[k] * (move[owners[k]] + dz[k])
        dz[k], dz[k + kinks] = -change, change
        ds[k] = (targets[k] + s[k] * change) * inverses[k]
        ds[k + kinks] = (targets[k + kinks] - s[k + kinks] * change) * inverses[k + kinks]
    b.program.kkt.work += 10 * (b.bounds + 2 * kinks + force.size)
    return (
        dot(dual, move)
        - dot(b.program.misfit, move[force.size :])
        + dot(gaps[: b.bounds + kinks], dz)
    )


@kernel
def _room(values: Vector, changes: Vector, length: float) -> float:
    """How far positive values can follow their changes, up to `length`."""
    for k in range(values.size):
        if values[k] + length * changes[k] < 0.0:
            length = -values[k] / changes[k]
    return length


@kernel
def _combine(b: Barrier, cure: float, goal: float, target: float, bend: float) -> float:
    """Returns α."""
    pairs = b.bounds + 2 * b.kinks
    total = target + cure * (pairs * b.mean + b.kappa)
    for k in range(pairs):
        total += b.targets[k]
    b.dtau = (total + _direct(b, cure, goal, b.direction)) / bend
    length = 1e30
    if bend < math.inf:
        sweep((b.outward.move,), (), (b.dtau,), (b.direction.move,), b.direction.move.size)
        sweep((b.outward.ds,), (), (b.dtau,), (b.direction.ds,), pairs)
        sweep((b.outward.dz,), (), (b.dtau,), (b.direction.dz,), pairs)
        b.dkappa = target - 2.0 * b.kappa * b.dtau
        if b.dkappa < 0.0:
            length = -b.kappa / b.dkappa
    b.length, b.dual_length = (
        _room(b.s[:pairs], b.direction.ds, length),
        _room(b.z[:pairs], b.direction.dz, length),
    )
    length = min(b.length, b.dual_length)
    return 1.0 / max(1.0 / length - b.dtau, 0.5)


@entry
def step(barrier: Barrier) -> None:
    """One iteration, after `assess` and a factor with its stiffness."""
    b, p, ds, dz, targets = (
        barrier,
        barrier.program,
        barrier.direction.ds,
        barrier.direction.dz,
        barrier.targets,
    )
    pairs, T = b.bounds + 2 * b.kinks, p.tune
    s, z = b.s[:pairs], b.z[:pairs]
    goal = (
        T[9]
        * max(b.primal_error, b.dual_error, b.mean / (b.extent * b.dual_extent))
        * math.sqrt(b.extent * b.dual_extent)
    )
    rough = goal if T[10] > 0.0 else math.inf
    bend = math.inf
    if not b.kappa > 0.0:
        b.kappa = b.mean
    if (
        T[13] > 0.0
        and max(b.primal_error, b.dual_error) > T[19]
        and (b.alpha <= T[20] or b.dtau < -T[40] - 0.5)
    ):
        for k in range(pairs):
            targets[k] = -2.0 * s[k] * z[k]
        bend = pairs * b.mean + b.kappa - _direct(b, 1.0, goal, b.outward)
        if not bend > 0.0:
            bend = math.inf
    for k in range(pairs):
        targets[k] = -s[k] * z[k]
    length = min(_combine(b, 1.0, rough, -b.kappa, bend), 1.0)
    dtau, total = b.dtau, 0.0
    a1 = a2 = length
    if bend == math.inf and T[15] > 0.0:
        a1, a2 = min(b.length, 1.0), min(b.dual_length, 1.0)
    for k in range(pairs):
        ds[k] += dtau * s[k]
        dz[k] += dtau * z[k]
        total += (s[k] + a1 * ds[k]) * (z[k] + a2 * dz[k])
    kept = min(total / (pairs * b.mean), 0.95)
    kept *= kept * kept
    eager = kept
    kept = max(kept, min(0.5, T[45] * max(b.primal_error, b.dual_error) * b.extent * b.dual_extent / b.mean)) if max(b.primal_error, b.dual_error) > 1e-14 else kept
    aim = kept * (pairs * b.mean + b.kappa) / (pairs + 1)
    damp = length if length < T[21] else 1.0
    for k in range(pairs):
        targets[k] += aim - damp * ds[k] * dz[k]
    cure = 1.0 - T[11] * eager
    alpha = _combine(b, cure, goal, aim - b.kappa - damp * dtau * (b.dkappa + b.kappa * dtau), bend)
    if alpha < T[12] * length:
        kept = max(kept, 0.3)
        for k in range(pairs):
            targets[k] = kept * b.mean - s[k] * z[k]
        alpha = _combine(b, 1.0 - T[11] * kept, goal, kept * b.mean - b.kappa, bend)
    b.tilt = min(max(b.tilt * T[42] ** b.lean, 1.0 / T[43]), T[43])
    b.alpha = alpha = min(T[14] * alpha, 1.0)
    b.tau *= 1.0 + alpha * b.dtau
    length = dual_length = alpha / (1.0 + alpha * b.dtau)
    b.kappa = b.kappa + length * b.dkappa if bend < math.inf else 0.0
    if bend == math.inf and T[15] > 0.0:
        length, dual_length = min(T[14] * b.length, 1.0), min(T[14] * b.dual_length, 1.0)
    point, move, size = b.point, b.direction.move, b.force.size
    if T[15] > 1.0 and length != dual_length:
        worst, curvature = 0.0, p.curvature
        for i in range(size):
            worst = max(worst, abs(curvature[i] * move[i]))
        if worst * abs(length - dual_length) > T[44] * max(b.dual_error * b.dual_extent * (1.0 - min(length, dual_length)), T[46] * b.mean / b.extent):
            length = dual_length = min(length, dual_length)
    for i in range(point.size):
        point[i] += (length if i < size else dual_length) * move[i]
    for k in range(pairs):
        s[k] += length * ds[k]
        z[k] += dual_length * dz[k]
