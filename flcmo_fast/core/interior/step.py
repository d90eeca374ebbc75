"""Mehrotra's predictor and corrector, with proximal terms at the present point.

While steps are short and the rows are not met, the homogeneous embedding (Andersen and Ye 1999)
lets the whole point grow or shrink, for one more solve. That mends a first point of the wrong size,
and leads to a ray if there is no solution.
"""

import math

from flcmo_fast.core.interior.barrier import Barrier, Direction, direct
from flcmo_fast.core.interior.expansion import trusted_length
from flcmo_fast.core.interior.settings import (
    BREACH,
    CENTRAL,
    FEASIBLE,
    HAMPERED,
    LAG,
    LARGEST_TILT,
    LEAST_GAIN,
    MOST_LEFT,
    MOST_LENGTHENINGS,
    POOR_CORRECTOR,
    RUNAWAY,
    SHORT_STEP,
    STEP_ACCURACY,
    STRETCH,
    TILT,
    TO_BOUNDARY,
)
from flcmo_fast.linalg.vectors import add_multiple, copy, dot
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def predict(barrier: Barrier) -> None:
    """The first half of a step, after `assess` and a factor: head straight for s·z = 0."""
    b, size = barrier, barrier.x_norm * barrier.dual_extent
    b.goal = STEP_ACCURACY * max(b.primal_error, b.dual_error, b.mean / size) * math.sqrt(size)
    _embed(b)
    _aim(b, 0.0, 1.0)
    _find_direction(b, 1.0, math.inf, -b.kappa)


@entry
def correct(barrier: Barrier) -> None:
    """The second half: bend the direction towards the central path, and follow it."""
    predicted = min(barrier.alpha, 1.0)
    kept = _add_second_order(barrier, _centring(barrier, predicted))
    if barrier.alpha < POOR_CORRECTOR * predicted:
        _centre(barrier, max(kept, POOR_CORRECTOR))
    for _ in range(MOST_LENGTHENINGS):
        if barrier.alpha > SHORT_STEP or not _lengthen(barrier, kept * barrier.mean):
            break
    if barrier.program.source.smooth:
        _damp(barrier)
    _move(barrier)
    _tilt_shift(barrier)


@kernel
def _embed(b: Barrier) -> None:
    """Decide whether τ moves in this step. If so, find what a unit of it adds to a direction."""
    b.curvature_bound, b.kappa = math.inf, b.kappa if b.kappa > 0.0 else b.mean
    hampered = b.alpha <= HAMPERED or b.dtau < -SHORT_STEP
    if hampered and max(b.primal_error, b.dual_error) > FEASIBLE:
        _aim(b, 0.0, 2.0)
        direct(b, 1.0, b.goal, b.outward)
        bend = b.pairs * b.mean + b.kappa - _along_residuals(b, b.outward)
        b.curvature_bound = bend if bend > 0.0 else math.inf


@kernel
def _centring(b: Barrier, predicted: float) -> float:
    """Mehrotra's σ: the cube of the share of s·z that the predictor would leave."""
    s, z, ds, dz, total = b.s, b.z, b.direction.ds, b.direction.dz, 0.0
    length, dual_length = min(b.length, 1.0), min(b.dual_length, 1.0)
    if b.curvature_bound < math.inf:
        length = dual_length = predicted
        add_multiple(s[: b.pairs], b.dtau, ds)
        add_multiple(z[: b.pairs], b.dtau, dz)
    for k in range(b.pairs):
        total += (s[k] + length * ds[k]) * (z[k] + dual_length * dz[k])
    left = min(total / (b.pairs * b.mean), MOST_LEFT)
    return left * left * left


@kernel
def _add_second_order(b: Barrier, centring: float) -> float:
    """Add the centring and the predictor's second order. Returns the share of s·z to be kept."""
    targets, ds, dz, kept = b.targets, b.direction.ds, b.direction.dz, centring
    error = max(b.primal_error, b.dual_error)
    if error > BREACH:
        kept = max(kept, min(0.5, LAG * error * b.x_norm * b.dual_extent / b.mean))
    aim = kept * (b.pairs * b.mean + b.kappa) / (b.pairs + 1)
    for k in range(b.pairs):
        targets[k] += aim - ds[k] * dz[k]
    second_order = b.dtau * (b.dkappa + b.kappa * b.dtau)
    _find_direction(b, 1.0 - centring, b.goal, aim - b.kappa - second_order)
    return kept


@kernel
def _centre(b: Barrier, kept: float) -> None:
    """The plain direction to the central path, for when the second order misleads."""
    _aim(b, kept * b.mean, 1.0)
    _find_direction(b, 1.0 - kept, b.goal, kept * b.mean - b.kappa)


@kernel
def _lengthen(b: Barrier, aim: float) -> bool:
    """Gondzio's corrector: bring each s·z of a longer step near the aim. True if that paid."""
    way, s, z, targets, growth = b.direction, b.s, b.z, b.targets, 1.0
    before = b.alpha, b.length, b.dual_length, b.dtau, b.dkappa
    length, dual_length = min(b.length + STRETCH, 1.0), min(b.dual_length + STRETCH, 1.0)
    if b.curvature_bound < math.inf:
        length = dual_length = min(b.alpha + STRETCH, 1.0)
        growth += length * b.dtau
    ds, dz, low, high = way.ds, way.dz, aim / CENTRAL, aim * CENTRAL
    for k in range(b.pairs):
        product = (growth * s[k] + length * ds[k]) * (growth * z[k] + dual_length * dz[k])
        targets[k] += max(min(max(product, low), high) - product, -high)
    _copy_direction(way, b.spare, b.pairs)
    _find_direction(b, b.cure, b.goal, b.last_target)
    if not b.alpha > before[0]:
        _copy_direction(b.spare, way, b.pairs)
        b.alpha, b.length, b.dual_length, b.dtau, b.dkappa = before
    return b.alpha > LEAST_GAIN * before[0]


@kernel
def _copy_direction(source: Direction, out: Direction, pairs: int) -> None:
    copy(source.move, out.move)
    copy(source.ds[:pairs], out.ds)
    copy(source.dz[:pairs], out.dz)


@kernel
def _damp(b: Barrier) -> None:
    wanted = min(b.length, 1.0)
    length = trusted_length(b.program, b.direction.move, wanted)
    if length < wanted:
        b.alpha, b.length, b.dual_length = min(b.alpha, length), length, min(b.dual_length, length)


@kernel
def _move(b: Barrier) -> None:
    """Without the embedding, x and λ each go as far as they can."""
    share, size, way = TO_BOUNDARY, b.force.size, b.direction
    b.alpha = min(share * b.alpha, 1.0)
    length, dual_length = min(share * b.length, 1.0), min(share * b.dual_length, 1.0)
    if b.curvature_bound < math.inf:
        b.tau *= 1.0 + b.alpha * b.dtau
        length = dual_length = b.alpha / (1.0 + b.alpha * b.dtau)
    b.kappa = b.kappa + length * b.dkappa if b.curvature_bound < math.inf else 0.0
    add_multiple(way.move[:size], length, b.point)
    add_multiple(way.move[size:], dual_length, b.point[size:])
    add_multiple(way.ds[: b.pairs], length, b.s)
    add_multiple(way.dz[: b.pairs], dual_length, b.z)


@kernel
def _tilt_shift(b: Barrier) -> None:
    if b.lean > 0:
        b.tilt = min(b.tilt * TILT, LARGEST_TILT)
    elif b.lean < 0:
        b.tilt = max(b.tilt / TILT, 1.0 / LARGEST_TILT)


@kernel
def _aim(b: Barrier, level: float, share: float) -> None:
    s, z, targets = b.s, b.z, b.targets
    for k in range(b.pairs):
        targets[k] = level - share * s[k] * z[k]


@entry
def _find_direction(b: Barrier, cure: float, goal: float, target: float) -> None:
    """Set the direction and how far it can go. `target` is the change that τκ should make."""
    way, pairs, limit = b.direction, b.pairs, RUNAWAY
    direct(b, cure, goal, way)
    b.dtau, b.cure, b.last_target = 0.0, cure, target
    if b.curvature_bound < math.inf:
        total, targets = target + cure * (pairs * b.mean + b.kappa), b.targets
        for k in range(pairs):
            total += targets[k]
        b.dtau = (total + _along_residuals(b, way)) / b.curvature_bound
        b.dkappa = target - 2.0 * b.kappa * b.dtau
        add_multiple(b.outward.move, b.dtau, way.move)
        add_multiple(b.outward.ds[:pairs], b.dtau, way.ds)
        add_multiple(b.outward.dz[:pairs], b.dtau, way.dz)
        limit = -b.kappa / b.dkappa if b.dkappa < 0.0 else limit
    b.length, b.dual_length = _room(b.s[:pairs], way.ds, limit), _room(b.z[:pairs], way.dz, limit)
    b.alpha = 1.0 / max(1.0 / min(b.length, b.dual_length) - b.dtau, 0.5)


@kernel
def _along_residuals(b: Barrier, way: Direction) -> float:
    rows = dot(b.program.misfit, way.move[b.force.size :])
    return dot(b.dual, way.move) - rows + dot(b.gaps[: b.bounds + b.kinks], way.dz)


@kernel
def _room(values: Vector, changes: Vector, length: float) -> float:
    """How far positive values can follow their changes, up to `length`."""
    for k in range(values.size):
        if values[k] + length * changes[k] < 0.0:
            length = -values[k] / changes[k]
    return length
