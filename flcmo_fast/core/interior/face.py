"""From near the solution onto it: guess the face, solve on it, and mend the guess.

An interior point is never on a bound, and the judge wants x exactly there. Where the face does not
determine x or λ, the solve moves them least, so they keep the room that the barrier gave them.
"""

import math

from flcmo_fast.core.interior.barrier import Barrier
from flcmo_fast.core.interior.expansion import renew
from flcmo_fast.core.interior.program import Program, evaluate, set_diagonal
from flcmo_fast.core.interior.settings import (
    EXACT,
    FACE_EXPANSIONS,
    FACE_SOLVES,
    FEW_ACTIVE,
    LONG_STEP,
    NOISE,
    PASSABLE,
    SETTLED,
    STEADY,
    STEP_ACCURACY,
    STEP_SOLVES,
    VANISHING,
)
from flcmo_fast.linalg.kkt import solve
from flcmo_fast.linalg.vectors import EPSILON, add_multiple, copy, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False
LOWER, LEFT, KINK, RIGHT, UPPER = range(-2, 3)  # where a v lies; the odd ones are free


class Face(Record):
    program: Program
    point: Vector
    pieces: Indices
    move: Vector
    changes: int  # that the last mending made
    residual: float  # of the equations on the face


@kernel
def is_decided(barrier: Barrier) -> bool:
    """Whether in each pair the last step kept one side and all but removed the other.

    Few may be active: while the barrier is wider than the problem, all pairs seem to be.
    """
    s, z, ds, dz = barrier.s, barrier.z, barrier.direction.ds, barrier.direction.dz
    if barrier.alpha < LONG_STEP:
        return False
    active = 0
    for k in range(barrier.pairs):
        first, second = ds[k] / s[k], dz[k] / z[k]
        if min(abs(first), abs(second)) > STEADY or min(first, second) > -VANISHING:
            return False
        active += first < second
    return active <= FEW_ACTIVE * barrier.pairs


@entry
def guess(face: Face, barrier: Barrier, by_trend: bool) -> None:
    """A pair is active if s fell by a larger factor than z in the last step, or is the smaller."""
    b, p, pieces, point = barrier, face.program, face.pieces, face.point
    s, z, ds, dz, owners = b.s, b.z, b.direction.ds, b.direction.dz, b.owners
    copy(b.point, point)
    for i in range(pieces.size):
        pieces[i] = LOWER if p.lower[i] == p.upper[i] else LEFT if point[i] < p.center[i] else RIGHT
    for k in range(b.bounds + 2 * b.kinks):
        if by_trend:
            b.targets[k] = ds[k] * z[k] - dz[k] * s[k]
        else:
            b.targets[k] = s[k] * b.dual_extent - z[k] * b.x_norm
    for k in range(b.bounds, b.bounds + b.kinks):
        if b.targets[k] < 0.0 and b.targets[k + b.kinks] < 0.0:
            pieces[owners[k]] = KINK
    for k in range(b.bounds):
        i = owners[k]
        if b.targets[k] < 0.0:
            pieces[i] = LOWER if point[i] - p.lower[i] < p.upper[i] - point[i] else UPPER


@entry
def keep_guess(face: Face) -> bool:
    """Free each v whose bound or kink an update has removed; True if there was none."""
    p, pieces, point, same = face.program, face.pieces, face.point, True
    for i in range(pieces.size):
        piece, lower, upper = pieces[i], p.lower[i], p.upper[i]
        gone = (
            lower == -math.inf if piece == LOWER else upper == math.inf if piece == UPPER else False
        )
        if lower == upper:
            pieces[i] = LOWER
        elif gone or (piece == KINK and p.weight[i] == 0.0):
            pieces[i] = LEFT if point[i] < p.center[i] else RIGHT
        same = same and pieces[i] & 1 == piece & 1
    return same


@entry
def write(face: Face, x: Vector) -> None:
    """Put the unscaled x exactly on the face, and within its bounds."""
    source, pieces, point = face.program.source, face.pieces, face.point
    places, lower, upper, center = source.places, source.g.lower, source.g.upper, source.g.center
    for i in range(pieces.size):
        j, piece = places[i], pieces[i]
        if j >= 0:
            value = 0.0 if abs(point[i]) < NOISE * NOISE else x[j]  # what refinement leaves of zero
            value = value if piece & 1 else center[j] if piece == KINK else piece * math.inf
            if face.program.weight[i] > 0.0 and piece * (value - center[j]) < 0.0:
                value = center[j]
            x[j] = min(max(value, lower[j]), upper[j])


@entry
def pin(face: Face) -> None:
    """Put the point on its face, and set the diagonal for that."""
    p, pieces, point, stiffness = face.program, face.pieces, face.point, face.move
    if p.source.smooth:
        renew(p, point)
    for i in range(pieces.size):
        piece = pieces[i]
        stiffness[i] = p.curvature[i] if piece & 1 else math.inf
        if not piece & 1:
            point[i] = p.center[i] if piece == KINK else p.lower[i] if piece < 0 else p.upper[i]
        elif i < p.d.size and stiffness[i] == 0.0:
            point[pieces.size + i] = p.slope[i] + piece * p.weight[i]
    set_diagonal(p, stiffness)


@kernel
def _extents(face: Face) -> tuple[float, float]:
    """The sizes of x and of λ."""
    point, m, size = face.point, face.program.d.size, face.pieces.size
    return 1.0 + largest_size(point[m:size]), 1.0 + largest_size(point[size:])


@kernel
def _residuals(face: Face) -> float:
    """Set the right side of Newton's equations on the face, and each free z. Returns its size."""
    p, pieces, point = face.program, face.pieces, face.point
    m, size, side = p.d.size, pieces.size, p.side
    evaluate(p, point)
    gradient, weight, misfit, n = p.gradient, p.weight, p.misfit, size - m
    for i in range(m, size):
        side[i - m] = -gradient[i] - pieces[i] * weight[i] if pieces[i] & 1 else 0.0
    dual, primal = largest_size(side[:n]), 0.0
    for j in range(m):
        side[n + j] = -misfit[j]
        if pieces[j] & 1:
            point[j] += misfit[j]
            gradient[j] += p.curvature[j] * misfit[j]
            error = gradient[j] + pieces[j] * weight[j]
            side[n + j] = -error / p.curvature[j] if p.curvature[j] > 0.0 else 0.0
            dual = max(dual, abs(error))
        else:
            primal = max(primal, abs(misfit[j]))
    x_norm, dual_extent = _extents(face)
    return max(primal / x_norm, dual / dual_extent)


@kernel
def settle(face: Face) -> None:
    """Solve on the face to full precision, after `pin` and a factor, which serves each parabola."""
    p = face.program
    _settle_parabola(face)
    for _ in range(FACE_EXPANSIONS if p.source.smooth else 0):
        if not face.residual < PASSABLE:
            return
        moved = renew(p, face.point)
        pin(face)
        _settle_parabola(face)
        if moved < SETTLED:
            return


@entry
def _settle_parabola(face: Face) -> None:
    p, move, error = face.program, face.move, _residuals(face)
    unknown = face.point[p.d.size :]
    while error > 2.0 * EPSILON:
        x_norm, dual_extent = _extents(face)
        solve(p.kkt, p.side, move, 0.5 * EPSILON * math.sqrt(x_norm * dual_extent), FACE_SOLVES)
        add_multiple(move, 1.0, unknown)
        last, error = error, _residuals(face)
        if not error < 0.1 * last:  # not even a digit
            break
    if error < EXACT and mend(face, math.inf) < PASSABLE and _drop_rounding(face):
        solve(p.kkt, p.side, move, STEP_ACCURACY * largest_size(p.side), STEP_SOLVES)
        add_multiple(move, 1.0, unknown)
        error = _residuals(face)
    face.residual = error
    if error < EXACT and _may_rest(face):
        _try_zero_multipliers(face)


@kernel
def _may_rest(face: Face) -> bool:
    """Whether λ, or the objective's own slope in each v, is no more than rounding."""
    p, point = face.program, face.point
    if largest_size(point[face.pieces.size :]) < NOISE:
        return True
    for i in range(face.pieces.size):
        if abs(p.slope[i] + p.curvature[i] * point[i]) + p.weight[i] > NOISE:
            return False
    return True


@kernel
def _try_zero_multipliers(face: Face) -> None:
    """No relative test is passed on the way to λ = 0, nor by multipliers that only cancel."""
    multipliers, kept = face.point[face.pieces.size :], face.move[: face.program.d.size]
    copy(multipliers, kept)
    fill(multipliers, 0.0)
    if not max(_residuals(face), mend(face, math.inf)) < EXACT:
        copy(kept, multipliers)
    face.residual = _residuals(face)


@kernel
def _drop_rounding(face: Face) -> bool:
    """Keep only the residuals that their own terms do not explain; False if there are none.

    Those of small equations are otherwise lost in the rounding of large ones.
    """
    p, m = face.program, face.program.d.size
    unknown, side, matrix, slope = face.point[m:], p.side, p.kkt.matrix, p.slope[m:]
    data, indices, pointers = matrix.data, matrix.indices, matrix.pointers
    for i in range(side.size):
        terms = abs(slope[i]) if i < slope.size else 0.0
        for at in range(pointers[i], pointers[i + 1]):
            terms += abs(data[at] * unknown[indices[at]])
        side[i] = side[i] if abs(side[i]) > EPSILON * terms else 0.0
    return largest_size(side) > 0.0


@entry
def mend(face: Face, allowed: float) -> float:
    """Hold each v that has left its piece, and free each whose multiplier has the wrong sign.

    Breaches up to `allowed` are left. Returns the largest of all.
    """
    p, pieces, point = face.program, face.pieces, face.point
    lower, upper, center, weight, gradient = p.lower, p.upper, p.center, p.weight, p.gradient
    x_norm, dual_extent = _extents(face)
    face.changes, worst = 0, 0.0
    for i in range(pieces.size):
        piece, kinked = pieces[i], weight[i] > 0.0
        if lower[i] == upper[i]:
            continue
        if piece & 1:
            below = (center[i] if kinked and piece == RIGHT else lower[i]) - point[i]
            above = point[i] - (center[i] if kinked and piece == LEFT else upper[i])
            breach, way = max(below, above) / x_norm, -1 if below > above else 1
            wanted = piece + way if kinked else 2 * way
        else:
            way = (1 if gradient[i] < 0.0 else -1) if piece == KINK else (1 if piece < 0 else -1)
            wanted = piece + way
            breach = -way * (gradient[i] + wanted * weight[i]) / dual_extent
        worst = max(worst, breach)
        if breach > allowed:
            pieces[i], face.changes = wanted, face.changes + 1
    return worst
