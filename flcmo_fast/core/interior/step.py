"""One step of Mehrotra's predictor-corrector method (Mehrotra 1992).

1. Predictor: solve z·Δs + s·Δz = −s·z. Let μ_aff be the mean of s·z after that step.
2. Corrector: with σ = (μ_aff/μ)³, solve z·Δs + s·Δz = σμ − s·z − Δs_aff·Δz_aff.
3. While the step is short, add centrality correctors (Gondzio 1996).
4. Move a fixed fraction of the way to the boundary of s, z ≥ 0.

All solves share one factor. Its regularisation acts as a proximal term at the present iterate.

While steps are short and the residuals are not small, the homogeneous embedding (Andersen and Ye
1999) adds a variable τ that rescales the whole iterate, at the cost of one more solve. That
corrects a starting point of the wrong size. If there is no solution, τ → 0 and the iterate tends to
a certificate of that. Neither it nor step 3 is used with cones (`cones.py`).
"""

import math

from flcmo_fast.core.interior.barrier import Barrier, Direction, newton_direction
from flcmo_fast.core.interior.expansion import backtrack
from flcmo_fast.core.interior.settings import (
    BALANCE_STEP,
    CENTRALITY,
    DIVERGENCE_LIMIT,
    EMBEDDING_STEP,
    FEASIBLE,
    FRACTION_TO_BOUNDARY,
    LARGEST_AFFINE_RATIO,
    LARGEST_BALANCE_FACTOR,
    LEAST_GAIN,
    MOST_CORRECTORS,
    MU_PER_RESIDUAL,
    POOR_CORRECTOR,
    SHORT_STEP,
    STEP_ACCURACY,
    STEP_INCREASE,
    VIOLATION_TOL,
)
from flcmo_fast.linalg.vectors import add_multiple, copy, dot
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def predict(barrier: Barrier) -> None:
    """The affine-scaling direction, towards s·z = 0. Needs `update_residuals` and a factor."""
    b, size = barrier, barrier.x_norm * barrier.dual_norm
    b.solve_tol = STEP_ACCURACY * max(b.primal_error, b.dual_error, b.mu / size) * math.sqrt(size)
    _embed(b)
    _set_targets(b, 0.0, 1.0)
    _find_direction(b, 1.0, math.inf, -b.kappa)


@entry
def correct(barrier: Barrier) -> None:
    """Correct the direction towards the central path, and take the step."""
    predicted = min(barrier.alpha, 1.0)
    sigma = _add_second_order(barrier, _centring(barrier, predicted))
    if barrier.alpha < POOR_CORRECTOR * predicted:
        _centre(barrier, max(sigma, POOR_CORRECTOR))
    for _ in range(0 if barrier.program.cone_count else MOST_CORRECTORS):
        if barrier.alpha > SHORT_STEP or not _centrality_corrector(barrier, sigma * barrier.mu):
            break
    if barrier.program.source.smooth:
        _backtrack(barrier)
    _move(barrier)
    _rebalance_regularisation(barrier)


@kernel
def _embed(b: Barrier) -> None:
    """Decide whether τ moves in this step. If so, set `tau_direction` and `tau_pivot`."""
    b.tau_pivot, b.kappa = math.inf, b.kappa if b.kappa > 0.0 else b.mu
    blocked = b.alpha <= EMBEDDING_STEP or b.dtau < -SHORT_STEP
    if blocked and max(b.primal_error, b.dual_error) > FEASIBLE and not b.program.cone_count:
        _set_targets(b, 0.0, 2.0)
        newton_direction(b, 1.0, b.solve_tol, b.tau_direction)
        pivot = b.pairs * b.mu + b.kappa - _along_residuals(b, b.tau_direction)
        b.tau_pivot = pivot if pivot > 0.0 else math.inf


@kernel
def _centring(b: Barrier, predicted: float) -> float:
    """Mehrotra's centring parameter, (μ_aff/μ)³."""
    s, z, ds, dz, total = b.s, b.z, b.direction.ds, b.direction.dz, 0.0
    length, dual_length = min(b.length, 1.0), min(b.dual_length, 1.0)
    if b.tau_pivot < math.inf:
        length = dual_length = predicted
        add_multiple(s[: b.pairs], b.dtau, ds)
        add_multiple(z[: b.pairs], b.dtau, dz)
    for k in range(b.pairs):
        total += (s[k] + length * ds[k]) * (z[k] + dual_length * dz[k])
    if b.program.cone_count:
        total += b.program.cones.product_after(b.point, b.direction.move, length, dual_length)
    ratio = min(total / (b.degree * b.mu), LARGEST_AFFINE_RATIO)
    return ratio * ratio * ratio


@kernel
def _add_second_order(b: Barrier, centring: float) -> float:
    """Solve for Mehrotra's corrector. Returns the σ that was used.

    That is `centring`, raised where necessary so that μ does not fall far below the residuals.
    """
    targets, ds, dz, sigma = b.targets, b.direction.ds, b.direction.dz, centring
    error = max(b.primal_error, b.dual_error)
    if error > VIOLATION_TOL:
        sigma = max(sigma, min(0.5, MU_PER_RESIDUAL * error * b.x_norm * b.dual_norm / b.mu))
    target_mu = sigma * (b.degree * b.mu + b.kappa) / (b.degree + 1)
    for k in range(b.pairs):
        targets[k] += target_mu - ds[k] * dz[k]
    if b.program.cone_count:
        b.program.cones.aim(b.point, target_mu, b.direction.move)
    second_order = b.dtau * (b.dkappa + b.kappa * b.dtau)
    _find_direction(b, 1.0 - centring, b.solve_tol, target_mu - b.kappa - second_order)
    return sigma


@kernel
def _centre(b: Barrier, sigma: float) -> None:
    """The direction to s·z = σμ, for when the second-order term has shortened the step."""
    _set_targets(b, sigma * b.mu, 1.0)
    _find_direction(b, 1.0 - sigma, b.solve_tol, sigma * b.mu - b.kappa)


@kernel
def _centrality_corrector(b: Barrier, target_mu: float) -> bool:
    """Gondzio's corrector: move the outlying products s·z of a longer trial step towards σμ.

    It is kept only if it lengthens the step. Returns whether it gained enough to try another.
    """
    direction, s, z, targets, growth = b.direction, b.s, b.z, b.targets, 1.0
    before = b.alpha, b.length, b.dual_length, b.dtau, b.dkappa
    length = min(b.length + STEP_INCREASE, 1.0)
    dual_length = min(b.dual_length + STEP_INCREASE, 1.0)
    if b.tau_pivot < math.inf:
        length = dual_length = min(b.alpha + STEP_INCREASE, 1.0)
        growth += length * b.dtau
    ds, dz, low, high = direction.ds, direction.dz, target_mu / CENTRALITY, target_mu * CENTRALITY
    for k in range(b.pairs):
        product = (growth * s[k] + length * ds[k]) * (growth * z[k] + dual_length * dz[k])
        targets[k] += max(min(max(product, low), high) - product, -high)
    _copy_direction(direction, b.saved_direction, b.pairs)
    _find_direction(b, b.reduction, b.solve_tol, b.last_target)
    if not b.alpha > before[0]:
        _copy_direction(b.saved_direction, direction, b.pairs)
        b.alpha, b.length, b.dual_length, b.dtau, b.dkappa = before
    return b.alpha > LEAST_GAIN * before[0]


@kernel
def _copy_direction(source: Direction, out: Direction, pairs: int) -> None:
    copy(source.move, out.move)
    copy(source.ds[:pairs], out.ds)
    copy(source.dz[:pairs], out.dz)


@kernel
def _backtrack(b: Barrier) -> None:
    wanted = min(b.length, 1.0)
    length = backtrack(b.program, b.direction.move, wanted)
    if length < wanted:
        b.alpha, b.length, b.dual_length = min(b.alpha, length), length, min(b.dual_length, length)


@kernel
def _move(b: Barrier) -> None:
    """Take the step. Without the embedding, the primal and dual step lengths may differ."""
    share, size, direction = FRACTION_TO_BOUNDARY, b.rhs.size, b.direction
    b.alpha = min(share * b.alpha, 1.0)
    length, dual_length = min(share * b.length, 1.0), min(share * b.dual_length, 1.0)
    if b.tau_pivot < math.inf:
        b.tau *= 1.0 + b.alpha * b.dtau
        length = dual_length = b.alpha / (1.0 + b.alpha * b.dtau)
    b.kappa = b.kappa + length * b.dkappa if b.tau_pivot < math.inf else 0.0
    add_multiple(direction.move[:size], length, b.point)
    add_multiple(direction.move[size:], dual_length, b.point[size:])
    add_multiple(direction.ds[: b.pairs], length, b.s)
    add_multiple(direction.dz[: b.pairs], dual_length, b.z)
    if b.program.cone_count:
        b.program.cones.move(length)


@kernel
def _rebalance_regularisation(b: Barrier) -> None:
    """If refinement failed, regularise less in the block that kept the larger residual."""
    if b.error_block > 0:
        b.balance_factor = min(b.balance_factor * BALANCE_STEP, LARGEST_BALANCE_FACTOR)
    elif b.error_block < 0:
        b.balance_factor = max(b.balance_factor / BALANCE_STEP, 1.0 / LARGEST_BALANCE_FACTOR)


@kernel
def _set_targets(b: Barrier, target_mu: float, share: float) -> None:
    s, z, targets = b.s, b.z, b.targets
    for k in range(b.pairs):
        targets[k] = target_mu - share * s[k] * z[k]
    if b.program.cone_count:
        b.program.cones.aim(b.point, target_mu, targets[:0])


@entry
def _find_direction(b: Barrier, reduction: float, solve_tol: float, target: float) -> None:
    """Set the direction and its step lengths. `target` is the change that τκ should make."""
    direction, pairs, limit = b.direction, b.pairs, DIVERGENCE_LIMIT
    newton_direction(b, reduction, solve_tol, direction)
    b.dtau, b.reduction, b.last_target = 0.0, reduction, target
    if b.tau_pivot < math.inf:
        total, targets = target + reduction * (pairs * b.mu + b.kappa), b.targets
        for k in range(pairs):
            total += targets[k]
        b.dtau = (total + _along_residuals(b, direction)) / b.tau_pivot
        b.dkappa = target - 2.0 * b.kappa * b.dtau
        add_multiple(b.tau_direction.move, b.dtau, direction.move)
        add_multiple(b.tau_direction.ds[:pairs], b.dtau, direction.ds)
        add_multiple(b.tau_direction.dz[:pairs], b.dtau, direction.dz)
        limit = -b.kappa / b.dkappa if b.dkappa < 0.0 else limit
    b.length = _step_to_boundary(b.s[:pairs], direction.ds, limit)
    b.dual_length = _step_to_boundary(b.z[:pairs], direction.dz, limit)
    if b.program.cone_count:
        cones = b.program.cones  # unequal lengths would leave a dual residual that never goes
        b.length = b.dual_length = min(b.length, b.dual_length, cones.length, cones.dual_length)
    b.alpha = 1.0 / max(1.0 / min(b.length, b.dual_length) - b.dtau, 0.5)


@kernel
def _along_residuals(b: Barrier, direction: Direction) -> float:
    """The inner product of the residuals with a direction, which enters the equation for dτ."""
    rows = dot(b.program.primal_residual, direction.move[b.rhs.size :])
    return (
        dot(b.dual_residual, direction.move)
        - rows
        + dot(b.slack_residual[: b.bounds + b.kinks], direction.dz)
    )


@kernel
def _step_to_boundary(values: Vector, changes: Vector, length: float) -> float:
    """The longest step, up to `length`, that keeps values + step·changes ≥ 0."""
    for k in range(values.size):
        if values[k] + length * changes[k] < 0.0:
            length = -values[k] / changes[k]
    return length
