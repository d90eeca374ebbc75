"""The barrier's point, its residuals, and Newton's direction from there.

A bound is a pair s = ±v − level ≥ 0 with its multiplier z ≥ 0. A kink is two pairs: v − center =
s₊ − s₋, with z₊ = weight − ξ and z₋ = weight + ξ. Every pair is eliminated into the diagonal.
"""

import math

from flcmo_fast.core.interior.program import Program, evaluate, set_diagonal
from flcmo_fast.core.interior.settings import (
    DISTANT,
    FIRST_MARGIN,
    FIRST_SPREAD,
    FREE_SPRING,
    NOISE,
    STEP_SHIFT,
    STEP_SOLVES,
)
from flcmo_fast.linalg.kkt import solve, solve_shifted
from flcmo_fast.linalg.vectors import copy, dot, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False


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
    spare: Direction  # the direction before a correction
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
    goal: float  # the residual to which Newton's equations are solved; infinite once that is sure
    cure: float  # the share of the residuals that the direction removes
    last_target: float  # as `targets`, for τκ
    tau: float  # of the homogeneous embedding, by which the point is already divided
    kappa: float  # its partner, over τ; zero while the embedding is off
    dtau: float  # their changes in the direction, over τ
    dkappa: float
    bend: float  # the pivot of dτ in Newton's equations; infinite while the embedding is off
    alpha: float  # the share of its direction that the last step took
    lean: int  # 1 or −1 if refinement left its error in the rows or the variables; else 0
    tilt: float  # of the shift, from the rows to the variables
    bounds: int
    kinks: int
    pairs: int
    mean: float  # of s·z
    primal_error: float
    dual_error: float
    x_norm: float  # of x
    dual_extent: float
    length: float  # the longest step along the direction that keeps s positive
    dual_length: float  # and z


@entry
def list_pairs(barrier: Barrier) -> None:
    """Also sets the diagonal for `first_point`."""
    b, p, count = barrier, barrier.program, 0
    lower, upper, weight, point = p.lower, p.upper, p.weight, b.point
    owners, signs, levels, stiffness = b.owners, b.signs, b.levels, b.stiffness
    fill(point, 0.0)
    b.x_norm = b.dual_extent = b.tilt = 1.0
    for i in range(lower.size):
        point[i], before = min(max(p.center[i], lower[i]), upper[i]), count
        if lower[i] == upper[i]:
            stiffness[i] = math.inf
            continue
        if lower[i] > -DISTANT:
            owners[count], signs[count], levels[count], count = i, 1.0, lower[i], count + 1
        if upper[i] < DISTANT:
            owners[count], signs[count], levels[count], count = i, -1.0, -upper[i], count + 1
        stiffness[i] = p.curvature[i] + (1.0 if count > before or weight[i] > 0.0 else FREE_SPRING)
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
        missed = solve(p.kkt, p.side, move[m:], goal, STEP_SOLVES) > goal >= NOISE
        rest, barrier.lean = p.kkt.residual, 0
        barrier.goal = goal if p.kkt.refined else math.inf
        if missed:
            barrier.lean = (
                1 if largest_size(rest[size - m :]) > largest_size(rest[: size - m]) else -1
            )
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
    if p.source.smooth:  # its parabola is no guide so far out
        fill(point[p.source.d.size : p.d.size], 0.0)
    evaluate(p, point)
    outside = pull = 0.0
    for k in range(b.bounds):
        s[k] = signs[k] * point[owners[k]] - levels[k]
        outside, pull = max(outside, -s[k]), max(pull, abs(p.gradient[owners[k]]))
    floor, pull = max(FIRST_MARGIN * outside, 1.0), max(pull, 1.0)
    for k in range(b.bounds):
        s[k] = max(s[k], 0.0) + floor
        z[k] = pull * min(1.0, FIRST_SPREAD * floor / s[k])
    for k in range(b.bounds, b.bounds + b.kinks):
        offset = point[owners[k]] - levels[k]
        z[k] = z[k + b.kinks] = p.weight[owners[k]]
        room = floor * min(1.0, FIRST_SPREAD * pull / z[k])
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
    b.x_norm = 1.0 + largest_size(point[m : dual.size])
    b.dual_extent = 1.0 + max(largest_size(point[dual.size :]), min(1.0, largest_size(gradient)))
    p.kkt.balance = b.tilt * b.dual_extent / b.x_norm
    shift = p.kkt.shift * p.kkt.balance
    for i in range(dual.size):
        fixed = lower[i] == upper[i]
        dual[i] = 0.0 if fixed else gradient[i]
        stiffness[i] = math.inf if fixed else curvature[i] + (shift if i < m else 0.0)
    outside = largest_size(p.misfit)
    for k in range(b.bounds):
        i, inverses[k] = owners[k], 1.0 / s[k]
        gaps[k] = signs[k] * point[i] - levels[k] - s[k]
        dual[i] -= signs[k] * z[k]
        stiffness[i] += z[k] * inverses[k]
        outside = max(outside, abs(gaps[k]) - STEP_SHIFT * s[k])  # a far bound has fewer digits
    for k in range(b.bounds, b.bounds + kinks):
        i, inverses[k], inverses[k + kinks] = owners[k], 1.0 / z[k], 1.0 / z[k + kinks]
        gaps[k] = point[i] - levels[k] - s[k] + s[k + kinks]
        dual[i] += 0.5 * (z[k + kinks] - z[k])
        signs[k] = 1.0 / (s[k] * inverses[k] + s[k + kinks] * inverses[k + kinks])
        stiffness[i] += signs[k]
    pairs = b.bounds + 2 * kinks
    b.mean = dot(s[:pairs], z) / max(pairs, 1)
    b.primal_error, b.dual_error = outside / b.x_norm, largest_size(dual) / b.dual_extent
    p.kkt.work += 8 * (pairs + dual.size)


@entry
def direct(barrier: Barrier, cure: float, goal: float, out: Direction) -> None:
    """Newton's direction for the targets and that share of the residuals."""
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
