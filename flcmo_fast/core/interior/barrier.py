"""The primal-dual iterate, its residuals, and the Newton direction.

Each inequality is a complementary pair of a slack s ≥ 0 and a multiplier z ≥ 0. A bound is one
pair, s = ±v − offset. A kink weight·|v − center| is two pairs: v − center = s₊ − s₋, with
z₊ = weight − ξ and z₋ = weight + ξ, where ξ is the subgradient.

Complementarity is linearised as z·Δs + s·Δz = target. Eliminating Δs, Δz and Δw leaves

    (H + Dₓ)Δx + CᵀΔλ = rhsₓ
    CΔx − Δλ/D_w = −reduction·(Cx + d − w) + rhs_w/D_w.

The diagonal D is the curvature of φ, plus z/s for each bound and 1/(s₊/z₊ + s₋/z₋) for each kink.
"""

import math

from flcmo_fast.core.interior.program import Program, evaluate, set_diagonal
from flcmo_fast.core.interior.settings import (
    DISTANT_BOUND,
    FIRST_MARGIN,
    FIRST_SPREAD,
    FREE_PROXIMAL_WEIGHT,
    NOISE,
    STEP_REGULARISATION,
    STEP_SOLVES,
)
from flcmo_fast.linalg.kkt import solve, solve_regularised
from flcmo_fast.linalg.vectors import copy, dot, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class Direction(Record):
    move: Vector  # (Δw, Δx, Δλ)
    ds: Vector
    dz: Vector


class Barrier(Record):
    """The iterate. The pairs are ordered: the bounds, then each kink's s₊, then each kink's s₋."""

    program: Program
    point: Vector
    direction: Direction
    tau_direction: Direction  # what the direction gains for each unit of dτ
    saved_direction: Direction  # the direction before a centrality corrector
    hessian_diagonal: Vector  # D, for each v
    dual_residual: Vector  # the gradient of the Lagrangian in v, with the bounds and kinks
    rhs: Vector  # the right-hand side of each v's Newton equation
    owners: Indices  # the v of each pair
    signs: Vector  # +1 for a lower bound, −1 for an upper; for a kink, its term of D
    offsets: Vector  # lower, −upper, or the center of a kink
    s: Vector
    z: Vector
    slack_residual: Vector  # ±v − offset − s for a bound, v − center − s₊ + s₋ for a kink
    targets: Vector  # the right-hand side of z·Δs + s·Δz = target
    inverses: Vector  # 1/s of a bound, 1/z of a kink
    # The residual to which the Newton equations are refined. Once the factor alone has met it, it
    # is infinite for the rest of the step, and solves are no longer checked.
    solve_tol: float
    reduction: float  # the fraction of the residuals that a full step removes
    last_target: float  # as `targets`, for τκ
    tau: float  # of the homogeneous embedding, by which the point is already divided
    kappa: float  # κ/τ, where κ is complementary to τ; zero while the embedding is off
    dtau: float  # the change of τ in the direction, over τ
    dkappa: float  # the same for κ
    tau_pivot: float  # the pivot of dτ in Newton's equations; infinite while the embedding is off
    alpha: float  # the step length, as a fraction of the direction
    # Where a refinement that failed left the larger residual: 1 in the rows, −1 in the variables.
    # It is 0 if refinement succeeded.
    error_block: int
    balance_factor: float  # multiplies `kkt.balance`, in response to `error_block`
    bounds: int
    kinks: int
    pairs: int
    degree: int  # the pairs and the cones
    mu: float  # the duality measure μ: the mean of s·z
    primal_error: float  # the largest primal residual, over `x_norm`
    dual_error: float  # the largest dual residual, over `dual_norm`
    x_norm: float  # 1 + ‖x‖∞
    dual_norm: float  # 1 + max(‖λ‖∞, min(1, ‖gradient‖∞))
    length: float  # the longest step along the direction that keeps s positive
    dual_length: float  # the same for z


@entry
def list_pairs(barrier: Barrier) -> None:
    """List the pairs of the bounds and kinks, and set the diagonal for `starting_point`."""
    b, p, count = barrier, barrier.program, 0
    lower, upper, weight, point = p.lower, p.upper, p.weight, b.point
    owners, signs, offsets, hessian_diagonal = b.owners, b.signs, b.offsets, b.hessian_diagonal
    fill(point, 0.0)
    b.x_norm = b.dual_norm = b.balance_factor = 1.0
    for i in range(lower.size):
        point[i], before = min(max(p.center[i], lower[i]), upper[i]), count
        if lower[i] == upper[i]:
            hessian_diagonal[i] = math.inf
            continue
        if lower[i] > -DISTANT_BOUND:
            owners[count], signs[count], offsets[count], count = i, 1.0, lower[i], count + 1
        if upper[i] < DISTANT_BOUND:
            owners[count], signs[count], offsets[count], count = i, -1.0, -upper[i], count + 1
        hessian_diagonal[i] = p.curvature[i] + (
            1.0 if count > before or weight[i] > 0.0 else FREE_PROXIMAL_WEIGHT
        )
    b.bounds = count
    for i in range(lower.size):
        if weight[i] > 0.0:
            owners[count], offsets[count], count = i, p.center[i], count + 1
    b.kinks, b.pairs = count - b.bounds, 2 * count - b.bounds
    b.degree = b.pairs + p.cone_count
    set_diagonal(p, hessian_diagonal)


@kernel
def _solve(barrier: Barrier, reduction: float, solve_tol: float, move: Vector) -> None:
    """Solve the reduced Newton equations for `barrier.rhs`, and write (Δw, Δx, Δλ) to `move`."""
    p, rhs = barrier.program, barrier.rhs
    m, size, primal_residual = p.d.size, rhs.size, p.primal_residual
    rows, row_diagonal = p.kkt_rhs[size - m :], p.kkt.diagonal[size - m :]
    copy(rhs[m:], p.kkt_rhs)
    for j in range(m):
        rows[j] = -reduction * primal_residual[j] - row_diagonal[j] * rhs[j]
    if solve_tol < math.inf:
        missed = solve(p.kkt, p.kkt_rhs, move[m:], solve_tol, STEP_SOLVES) > solve_tol >= NOISE
        residual, barrier.error_block = p.kkt.residual, 0
        barrier.solve_tol = solve_tol if p.kkt.refined else math.inf
        if missed:
            barrier.error_block = (
                1 if largest_size(residual[size - m :]) > largest_size(residual[: size - m]) else -1
            )
    else:
        solve_regularised(p.kkt, p.kkt_rhs, move[m:])
    multipliers = move[size:]
    for j in range(m):
        move[j] = -row_diagonal[j] * (rhs[j] + multipliers[j])


@entry
def starting_point(barrier: Barrier) -> None:
    """Choose the first iterate, in the manner of Mehrotra (1992).

    Minimise the objective subject to the rows, with a proximal term in place of the bounds and
    kinks. Then choose s and z well inside the positive orthant.
    """
    b, p, point, s, z = barrier, barrier.program, barrier.point, barrier.s, barrier.z
    owners, signs, offsets = b.owners, b.signs, b.offsets
    evaluate(p, point)
    for i in range(b.rhs.size):
        b.rhs[i] = -p.gradient[i]
    _solve(b, 1.0, math.inf, b.direction.move)
    for i in range(point.size):
        point[i] += b.direction.move[i]
    # The quadratic model of a loss is unreliable that far away, so keep its w at zero.
    if p.source.smooth:
        fill(point[p.source.d.size : p.d.size], 0.0)
    evaluate(p, point)
    violation = gradient_norm = 0.0
    for k in range(b.bounds):
        s[k] = signs[k] * point[owners[k]] - offsets[k]
        violation = max(violation, -s[k])
        gradient_norm = max(gradient_norm, abs(p.gradient[owners[k]]))
    least_slack, gradient_norm = max(FIRST_MARGIN * violation, 1.0), max(gradient_norm, 1.0)
    for k in range(b.bounds):
        s[k] = max(s[k], 0.0) + least_slack
        z[k] = gradient_norm * min(1.0, FIRST_SPREAD * least_slack / s[k])
    for k in range(b.bounds, b.bounds + b.kinks):
        distance = point[owners[k]] - offsets[k]
        z[k] = z[k + b.kinks] = p.weight[owners[k]]
        margin = least_slack * min(1.0, FIRST_SPREAD * gradient_norm / z[k])
        s[k], s[k + b.kinks] = max(distance, 0.0) + margin, max(-distance, 0.0) + margin
    if p.cone_count:
        p.cones.start(point, least_slack, FIRST_SPREAD * least_slack * gradient_norm)
    b.tau, b.kappa, b.alpha, b.dtau = 1.0, 0.0, 1.0, 0.0


@entry
def update_residuals(barrier: Barrier) -> None:
    """Set the residuals, their norms, μ and the diagonal D at the present iterate."""
    b, p, point, s, z = barrier, barrier.program, barrier.point, barrier.s, barrier.z
    owners, signs, offsets = b.owners, b.signs, b.offsets
    slack_residual, inverses = b.slack_residual, b.inverses
    dual_residual, hessian_diagonal = b.dual_residual, b.hessian_diagonal
    m, kinks, of_cones = p.d.size, b.kinks, p.cones.expand(point) if p.cone_count else 0.0
    evaluate(p, point)
    gradient, curvature, lower, upper = p.gradient, p.curvature, p.lower, p.upper
    b.x_norm = 1.0 + largest_size(point[m : dual_residual.size])
    b.dual_norm = 1.0 + max(
        largest_size(point[dual_residual.size :]), min(1.0, largest_size(gradient))
    )
    p.kkt.balance = b.balance_factor * b.dual_norm / b.x_norm
    regularisation = p.kkt.regularisation * p.kkt.balance
    for i in range(dual_residual.size):
        fixed = lower[i] == upper[i]
        dual_residual[i] = 0.0 if fixed else gradient[i]
        hessian_diagonal[i] = (
            math.inf if fixed else curvature[i] + (regularisation if i < m else 0.0)
        )
    violation = largest_size(p.primal_residual)
    for k in range(b.bounds):
        i, inverses[k] = owners[k], 1.0 / s[k]
        slack_residual[k] = signs[k] * point[i] - offsets[k] - s[k]
        dual_residual[i] -= signs[k] * z[k]
        hessian_diagonal[i] += z[k] * inverses[k]
        # The slack of a distant bound is large, so allow it an error in proportion.
        violation = max(violation, abs(slack_residual[k]) - STEP_REGULARISATION * s[k])
    for k in range(b.bounds, b.bounds + kinks):
        i, inverses[k], inverses[k + kinks] = owners[k], 1.0 / z[k], 1.0 / z[k + kinks]
        slack_residual[k] = point[i] - offsets[k] - s[k] + s[k + kinks]
        dual_residual[i] += 0.5 * (z[k + kinks] - z[k])
        signs[k] = 1.0 / (s[k] * inverses[k] + s[k + kinks] * inverses[k + kinks])
        hessian_diagonal[i] += signs[k]
    pairs = b.bounds + 2 * kinks
    b.mu = (dot(s[:pairs], z) + of_cones) / max(b.degree, 1)
    b.primal_error, b.dual_error = violation / b.x_norm, largest_size(dual_residual) / b.dual_norm
    p.kkt.work += 8 * (pairs + dual_residual.size)


@entry
def newton_direction(barrier: Barrier, reduction: float, solve_tol: float, out: Direction) -> None:
    """The Newton direction for `barrier.targets` that removes `reduction` of the residuals."""
    b, s, z, move, ds, dz = barrier, barrier.s, barrier.z, out.move, out.ds, out.dz
    owners, signs, slack_residual = b.owners, b.signs, b.slack_residual
    inverses, targets = b.inverses, b.targets
    rhs, dual_residual, kinks = b.rhs, b.dual_residual, b.kinks
    for i in range(rhs.size):
        rhs[i] = -reduction * dual_residual[i]
    for k in range(b.bounds):
        rhs[owners[k]] += (
            signs[k] * (targets[k] - reduction * z[k] * slack_residual[k]) * inverses[k]
        )
    for k in range(b.bounds, b.bounds + kinks):
        dz[k] = (
            reduction * slack_residual[k]
            - targets[k] * inverses[k]
            + targets[k + kinks] * inverses[k + kinks]
        )
        rhs[owners[k]] -= signs[k] * dz[k]
    if b.program.cone_count:
        b.program.cones.add_targets(rhs)
    _solve(b, reduction, solve_tol, move)
    if b.program.cone_count:
        b.program.cones.complete(b.point, move)
    for k in range(b.bounds):
        ds[k] = signs[k] * move[owners[k]] + reduction * slack_residual[k]
        dz[k] = (targets[k] - z[k] * ds[k]) * inverses[k]
    for k in range(b.bounds, b.bounds + kinks):
        change = signs[k] * (move[owners[k]] + dz[k])
        dz[k], dz[k + kinks] = -change, change
        ds[k] = (targets[k] + s[k] * change) * inverses[k]
        ds[k + kinks] = (targets[k + kinks] - s[k + kinks] * change) * inverses[k + kinks]
    b.program.kkt.work += 10 * (b.bounds + 2 * kinks + rhs.size)
