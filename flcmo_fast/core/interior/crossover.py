"""Crossover: from an interior point near the solution to a point exactly on its face.

An interior iterate never reaches a bound or a kink, and the termination test needs x exactly there.

1. Guess the active set from the iterate.
2. Fix the active v, and solve the KKT equations of the rest to full precision.
3. Fix each free v that has left its piece, free each fixed v whose multiplier has the wrong sign,
   and return to 2.

The result need not be a vertex. Where the face does not determine x or λ, the regularised solve
changes them least, so they stay strictly inside the bounds that are not active.
"""

import math

from flcmo_fast.core.context import Context, start_rounding
from flcmo_fast.core.interior.barrier import Barrier
from flcmo_fast.core.interior.expansion import expand_loss
from flcmo_fast.core.interior.program import Program, evaluate, set_diagonal
from flcmo_fast.core.interior.settings import (
    ACCEPTABLE,
    EXACT,
    EXPANSION_TOL,
    FACE_EXPANSIONS,
    FACE_SOLVES,
    FEW_ACTIVE,
    LONG_STEP,
    NOISE,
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
# The piece of φ on which a v lies. LEFT and RIGHT of the kink are odd, so `piece & 1` means free.
LOWER, LEFT, KINK, RIGHT, UPPER = range(-2, 3)


class Crossover(Record):
    program: Program
    point: Vector
    pieces: Indices  # the active set: LOWER, LEFT, KINK, RIGHT or UPPER for each v
    move: Vector
    changes: int  # how many pieces the last `update_active_set` changed
    residual: float  # of the KKT equations on the face, relative to the sizes of x and λ


@kernel
def is_active_set_clear(barrier: Barrier) -> bool:
    """Whether, in every pair, the last step nearly zeroed one of s and z and kept the other.

    Only a few pairs may look active: while the slacks are far too large for the problem, all of
    them shrink, and so all look active.
    """
    s, z, ds, dz = barrier.s, barrier.z, barrier.direction.ds, barrier.direction.dz
    if barrier.alpha < LONG_STEP or barrier.program.cone_count:
        return False
    active = 0
    for k in range(barrier.pairs):
        first, second = ds[k] / s[k], dz[k] / z[k]
        if min(abs(first), abs(second)) > STEADY or min(first, second) > -VANISHING:
            return False
        active += first < second
    return active <= FEW_ACTIVE * barrier.pairs


@entry
def guess_active_set(crossover: Crossover, barrier: Barrier, by_trend: bool) -> None:
    """Copy the iterate, and guess which bounds and kinks are active.

    A pair is active if Δs/s < Δz/z in the last step (`by_trend`), or else if s/‖x‖ < z/‖λ‖. A kink
    is active if both its pairs are. `barrier.targets` is used as scratch.
    """
    b, p, pieces, point = barrier, crossover.program, crossover.pieces, crossover.point
    s, z, ds, dz, owners = b.s, b.z, b.direction.ds, b.direction.dz, b.owners
    copy(b.point, point)
    for i in range(pieces.size):
        pieces[i] = LOWER if p.lower[i] == p.upper[i] else LEFT if point[i] < p.center[i] else RIGHT
    for k in range(b.bounds + 2 * b.kinks):
        if by_trend:
            b.targets[k] = ds[k] * z[k] - dz[k] * s[k]
        else:
            b.targets[k] = s[k] * b.dual_norm - z[k] * b.x_norm
    for k in range(b.bounds, b.bounds + b.kinks):
        if b.targets[k] < 0.0 and b.targets[k + b.kinks] < 0.0:
            pieces[owners[k]] = KINK
    for k in range(b.bounds):
        i = owners[k]
        if b.targets[k] < 0.0:
            pieces[i] = LOWER if point[i] - p.lower[i] < p.upper[i] - point[i] else UPPER


@kernel
def read_active_set(crossover: Crossover, context: Context) -> None:
    """Take the point and its active set from `context.start`."""
    p, pieces, point, start = crossover.program, crossover.pieces, crossover.point, context.start
    places, g = p.source.places, p.source.g
    fill(point, 0.0)
    for j in range(start.multipliers.size):
        point[places.size + j] = start.multipliers[j] / (
            p.objective_scale * p.scales[places.size + j]
        )
    reach = start_rounding(context)
    for i in range(places.size):
        j = places[i]
        point[i] = start.x[j] / p.scales[i] if j >= 0 else 0.0
        pieces[i] = LOWER if p.lower[i] == p.upper[i] else LEFT if point[i] < p.center[i] else RIGHT
        if j >= 0 and pieces[i] != LOWER:
            x, near = start.x[j], reach * context.scales.units[j]
            if p.weight[i] > 0.0 and abs(x - g.center[j]) <= near:
                pieces[i] = KINK
            elif min(x - g.lower[j], g.upper[j] - x) <= near:
                pieces[i] = LOWER if x - g.lower[j] < g.upper[j] - x else UPPER


@entry
def reuse_active_set(crossover: Crossover) -> bool:
    """Adapt the last active set to updated data, for a warm start.

    A v is freed if its bound or kink is gone, and fixed if its bounds are now equal. Returns
    whether the same v are free as before.
    """
    p, pieces, point, same = crossover.program, crossover.pieces, crossover.point, True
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
def write_solution(crossover: Crossover, x: Vector) -> None:
    """Put the unscaled x exactly on the face, and within its bounds."""
    source, pieces, point = crossover.program.source, crossover.pieces, crossover.point
    places, lower, upper, center = source.places, source.g.lower, source.g.upper, source.g.center
    for i in range(pieces.size):
        j, piece = places[i], pieces[i]
        if j >= 0:
            # Refinement leaves a tiny remainder where the exact value is zero.
            value = 0.0 if abs(point[i]) < NOISE * NOISE else x[j]
            value = value if piece & 1 else center[j] if piece == KINK else piece * math.inf
            if crossover.program.weight[i] > 0.0 and piece * (value - center[j]) < 0.0:
                value = center[j]
            x[j] = min(max(value, lower[j]), upper[j])


@entry
def fix_active(crossover: Crossover) -> None:
    """Move each active v to its bound or kink, and set the KKT diagonal that fixes it there."""
    p, pieces = crossover.program, crossover.pieces
    point, hessian_diagonal = crossover.point, crossover.move
    if p.source.smooth:
        expand_loss(p, point)
    for i in range(pieces.size):
        piece = pieces[i]
        hessian_diagonal[i] = p.curvature[i] if piece & 1 else math.inf
        if not piece & 1:
            point[i] = p.center[i] if piece == KINK else p.lower[i] if piece < 0 else p.upper[i]
        elif i < p.d.size and hessian_diagonal[i] == 0.0:
            point[pieces.size + i] = p.slope[i] + piece * p.weight[i]
    set_diagonal(p, hessian_diagonal)


@kernel
def _norms(crossover: Crossover) -> tuple[float, float]:
    """The sizes of x and of λ."""
    point, m, size = crossover.point, crossover.program.d.size, crossover.pieces.size
    return 1.0 + largest_size(point[m:size]), 1.0 + largest_size(point[size:])


@kernel
def _residuals(crossover: Crossover) -> float:
    """Set the right-hand side of the Newton equations on the face; return the relative residual.

    Each free w is first set to Cx + d.
    """
    p, pieces, point = crossover.program, crossover.pieces, crossover.point
    m, size, kkt_rhs = p.d.size, pieces.size, p.kkt_rhs
    evaluate(p, point)
    gradient, weight, primal_residual, n = p.gradient, p.weight, p.primal_residual, size - m
    for i in range(m, size):
        kkt_rhs[i - m] = -gradient[i] - pieces[i] * weight[i] if pieces[i] & 1 else 0.0
    dual_error, primal_error = largest_size(kkt_rhs[:n]), 0.0
    for j in range(m):
        kkt_rhs[n + j] = -primal_residual[j]
        if pieces[j] & 1:
            point[j] += primal_residual[j]
            gradient[j] += p.curvature[j] * primal_residual[j]
            error = gradient[j] + pieces[j] * weight[j]
            kkt_rhs[n + j] = -error / p.curvature[j] if p.curvature[j] > 0.0 else 0.0
            dual_error = max(dual_error, abs(error))
        else:
            primal_error = max(primal_error, abs(primal_residual[j]))
    x_norm, dual_norm = _norms(crossover)
    return max(primal_error / x_norm, dual_error / dual_norm)


@kernel
def solve_on_face(crossover: Crossover) -> None:
    """Solve the KKT equations on the face to full precision. Needs `fix_active` and a factor.

    A loss that is not quadratic is expanded again after each solve, and the same factor is reused.
    """
    p = crossover.program
    _solve_quadratic(crossover)
    for _ in range(FACE_EXPANSIONS if p.source.smooth else 0):
        if not crossover.residual < ACCEPTABLE:
            return
        moved = expand_loss(p, crossover.point)
        fix_active(crossover)
        _solve_quadratic(crossover)
        if moved < EXPANSION_TOL:
            return


@entry
def _solve_quadratic(crossover: Crossover) -> None:
    """Solve for the present quadratic model, by iterative refinement."""
    p, move, error = crossover.program, crossover.move, _residuals(crossover)
    unknown = crossover.point[p.d.size :]
    while error > 2.0 * EPSILON:
        x_norm, dual_norm = _norms(crossover)
        solve(p.kkt, p.kkt_rhs, move, 0.5 * EPSILON * math.sqrt(x_norm * dual_norm), FACE_SOLVES)
        add_multiple(move, 1.0, unknown)
        last, error = error, _residuals(crossover)
        if not error < 0.1 * last:  # the round gained less than one digit
            break
    if (
        error < EXACT
        and update_active_set(crossover, math.inf) < ACCEPTABLE
        and _drop_rounding(crossover)
    ):
        solve(p.kkt, p.kkt_rhs, move, STEP_ACCURACY * largest_size(p.kkt_rhs), STEP_SOLVES)
        add_multiple(move, 1.0, unknown)
        error = _residuals(crossover)
    crossover.residual = error
    if error < EXACT and _multipliers_may_vanish(crossover):
        _try_zero_multipliers(crossover)


@kernel
def _multipliers_may_vanish(crossover: Crossover) -> bool:
    """Whether λ, or the objective's own gradient, is zero up to rounding."""
    p, point = crossover.program, crossover.point
    if largest_size(point[crossover.pieces.size :]) < NOISE:
        return True
    for i in range(crossover.pieces.size):
        if abs(p.slope[i] + p.curvature[i] * point[i]) + p.weight[i] > NOISE:
            return False
    return True


@kernel
def _try_zero_multipliers(crossover: Crossover) -> None:
    """Set λ = 0 if that satisfies the optimality conditions.

    The termination test is relative to the terms of the gradient. If the true ones are all zero, a
    tiny λ fails it, and so does a λ whose terms in Cᵀλ only cancel each other.
    """
    multipliers = crossover.point[crossover.pieces.size :]
    kept = crossover.move[: crossover.program.d.size]
    copy(multipliers, kept)
    fill(multipliers, 0.0)
    if not max(_residuals(crossover), update_active_set(crossover, math.inf)) < EXACT:
        copy(kept, multipliers)
    crossover.residual = _residuals(crossover)


@kernel
def _drop_rounding(crossover: Crossover) -> bool:
    """Zero each residual that is within the rounding of its equation; False if none remains.

    Otherwise the rounding of equations with large terms would hide the residuals of those with
    small terms.
    """
    p, m = crossover.program, crossover.program.d.size
    unknown, kkt_rhs, matrix, slope = crossover.point[m:], p.kkt_rhs, p.kkt.matrix, p.slope[m:]
    data, indices, pointers = matrix.data, matrix.indices, matrix.pointers
    for i in range(kkt_rhs.size):
        terms = abs(slope[i]) if i < slope.size else 0.0
        for at in range(pointers[i], pointers[i + 1]):
            terms += abs(data[at] * unknown[indices[at]])
        kkt_rhs[i] = kkt_rhs[i] if abs(kkt_rhs[i]) > EPSILON * terms else 0.0
    return largest_size(kkt_rhs) > 0.0


@entry
def update_active_set(crossover: Crossover, allowed: float) -> float:
    """Fix each v that has left its piece, and free each whose multiplier has the wrong sign.

    Violations up to `allowed` change nothing, so infinity only measures. Returns the largest
    relative violation.
    """
    p, pieces, point = crossover.program, crossover.pieces, crossover.point
    lower, upper, center, weight, gradient = p.lower, p.upper, p.center, p.weight, p.gradient
    x_norm, dual_norm = _norms(crossover)
    crossover.changes, worst = 0, 0.0
    for i in range(pieces.size):
        piece, kinked = pieces[i], weight[i] > 0.0
        if lower[i] == upper[i]:
            continue
        if piece & 1:
            below = (center[i] if kinked and piece == RIGHT else lower[i]) - point[i]
            above = point[i] - (center[i] if kinked and piece == LEFT else upper[i])
            violation, sign = max(below, above) / x_norm, -1 if below > above else 1
            wanted = piece + sign if kinked else 2 * sign
        else:
            sign = (1 if gradient[i] < 0.0 else -1) if piece == KINK else (1 if piece < 0 else -1)
            wanted = piece + sign
            violation = -sign * (gradient[i] + wanted * weight[i]) / dual_norm
        worst = max(worst, violation)
        if violation > allowed:
            pieces[i], crossover.changes = wanted, crossover.changes + 1
    return worst
