"""The termination test. "Solved" means that the rows hold to tol and the objective to 100·tol.

A candidate must first pass the test of the KKT residuals in `residuals.py`. Where terms cancel,
small residuals do not imply a small error in the objective, so that error is then bounded:

    f is a loss        by the duality gap, with the dual point scaled to be feasible
    f is a quadratic   by the Newton decrement, at the least curvature that the data can express
    either             by the Newton decrement on the face, if the first bound is too large
    neither            not at all; the residual must be under tol times ∇f, ξ and Cᵀλ

`tolerance.py` says how large the bound may be. For the duality gap and the Newton decrement, see
Boyd and Vandenberghe, "Convex Optimization", sections 5.5 and 9.5.
"""

import math

from flcmo_fast.core.codes import AT_LIMIT, AT_SADDLE, INACCURATE, NEEDS_MEMORY, RUNNING, SOLVED
from flcmo_fast.core.context import SADDLE, Context
from flcmo_fast.core.settings import (
    DECREMENT_MARGIN,
    DEFAULT_TOL,
    OBJECTIVE_PER_TOL,
    ROUNDING,
    RUNAWAY_GROWTH,
    SNAP_THRESHOLDS,
    VANISHING_SHARE,
)
from flcmo_fast.core.termination.residuals import confirm
from flcmo_fast.core.termination.tolerance import (
    in_domain,
    loss_tolerance,
    penalty_rounding,
    quadratic_tolerance,
    row_violation,
    slope_along_x,
)
from flcmo_fast.core.termination.verdict import (
    LOSS,
    OTHER,
    Verdict,
    describe,
    offset_change,
    stated_penalty,
)
from flcmo_fast.linalg.vectors import EPSILON, copy, dot
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak

NEGATIVE_SUBSCRIPTS = False


@entry
def check_termination(verdict: Verdict) -> int:
    """The only source of SOLVED. It leaves the candidate and its residuals as they are reported.

    It first tries x with its nearly active bounds and kinks made exactly active, and then x itself.
    """
    context, x = verdict.context, verdict.context.candidate.x
    copy(x, verdict.proposed)
    for threshold in SNAP_THRESHOLDS:
        moved = _snap_to_face(verdict, threshold)
        if verdict.presolved and verdict.lower.size:
            moved |= verdict.presolve.project(x, verdict.lower, verdict.upper)
        if not moved:
            break
        passes = in_domain(verdict) and confirm(context) and context.residuals.exact
        status = _bound_error(verdict) if passes else RUNNING
        if status == SOLVED:
            return status
        copy(verdict.proposed, x)
        if status == NEEDS_MEMORY:
            return status
    return _bound_error(verdict) if describe(verdict) and in_domain(verdict) else RUNNING


@kernel
def _snap_to_face(verdict: Verdict, threshold: float) -> bool:
    """Move each entry within threshold·‖x‖∞ of a kink or a bound onto it; False if none moves."""
    context, lower, upper = verdict.context, verdict.lower, verdict.upper
    x, units, at_zero = context.candidate.x, context.scales.units, context.f.gradient_at_zero
    center, scale, moved = verdict.center, 0.0, 0
    # If x ≈ 0, ‖x‖∞ gives no scale, so use the first gradient step from zero. That can far exceed
    # x, so the finest threshold omits it.
    step = 1.0 if threshold > SNAP_THRESHOLDS[2] else 0.0
    for i in range(lower.size):
        scale = peak(scale, max(abs(x[i]) / units[i], step * abs(at_zero[i]) * units[i]))
    for i in range(lower.size):
        value, negligible = x[i], threshold * scale * units[i]
        nearest = lower[i] if value - lower[i] < upper[i] - value else upper[i]
        kink = center[i] if center.size else 0.0
        kink = kink if abs(value - kink) <= abs(value) else 0.0  # rows may hold x at zero
        inside = (lower[i] <= kink) & (kink <= upper[i])
        nearest = kink if inside & (abs(value - kink) < abs(value - nearest)) else nearest
        x[i] = nearest if abs(value - nearest) <= negligible else value
        moved += x[i] != value
    return moved > 0


@entry
def _bound_error(verdict: Verdict) -> int:
    """Bound the objective's error at a candidate whose residuals pass, and return the status."""
    context, r = verdict.context, verdict.context.residuals
    penalty, objective_tol = stated_penalty(verdict), OBJECTIVE_PER_TOL * context.tol
    change = offset_change(verdict)
    verdict.objective, verdict.gap, verdict.separable = r.value + penalty + change, math.nan, False
    if verdict.kind == OTHER:
        return RUNNING if abs(change) > objective_tol * abs(r.value) else _without_bound(context)
    violation = row_violation(verdict)
    if violation > 0.0:
        verdict.gap = math.inf
        return RUNNING if violation > 1.0 else AT_LIMIT
    # F(x) − F* has three parts: the error in the problem whose rows are shifted to hold at x, the
    # first-order effect −λᵀ(Cx + d) of that shift, and g(Dx − c) − g(z) for lifted terms. The
    # presolve's offsets add to the second.
    lifting_error = penalty - context.g.value(context.candidate.x)
    infeasibility_error = abs(lifting_error - dot(context.candidate.multipliers, r.primal))
    infeasibility_error += abs(change) + _multiplier_rounding(verdict)
    bound = verdict.strong_convexity.decrement() if verdict.strongly_convex else math.inf
    if verdict.kind == LOSS:
        tolerance, scale = loss_tolerance(verdict), _dual_scale(verdict)
        if verdict.asymptotic and penalty == 0.0 and _separates(context, scale):
            verdict.separable, verdict.gap = True, verdict.objective
            return INACCURATE
        gap = min(_duality_gap(verdict, scale), bound)
        bounded = gap + infeasibility_error <= tolerance
        if not bounded and 0.0 < scale < 1.0 - objective_tol and r.excess > 0.0:
            return RUNNING  # v exceeds the weights of g, by more than tol or rounding explains
    else:
        tolerance = quadratic_tolerance(verdict, penalty)
        gap = min(_worst_case_decrement(context), bound)
        bounded = gap + infeasibility_error <= tolerance and (
            verdict.convex or context.candidate.convex
        )
    if not bounded and _is_limited_by_lifting(verdict, gap, lifting_error, tolerance):
        verdict.gap = gap + infeasibility_error
        return INACCURATE
    if not bounded and context.candidate.factored:
        on_face = max(DECREMENT_MARGIN * verdict.face.decrement(), slope_along_x(verdict))
        bounded = on_face + infeasibility_error <= tolerance
        gap = min(gap, on_face) if bounded else gap
        if not bounded and context.candidate.refinable:
            return RUNNING  # a step of the engine costs far less than the factor below
    if not bounded:
        if not verdict.curvature.ready:
            return NEEDS_MEMORY
        decrement = verdict.curvature.decrement()
        if decrement == SADDLE:
            return AT_SADDLE
        if decrement == decrement:
            gap = min(gap, max(DECREMENT_MARGIN * decrement, slope_along_x(verdict)))
        elif tolerance >= 0.0 and not gap + infeasibility_error <= tolerance:
            return (
                _without_bound(context)
                if infeasibility_error <= tolerance or lifting_error == change == 0.0
                else RUNNING
            )
    verdict.gap = gap + infeasibility_error
    if verdict.gap <= tolerance:
        return SOLVED
    return AT_LIMIT if r.excess == 0.0 or tolerance < 0.0 else RUNNING


@kernel
def _multiplier_rounding(verdict: Verdict) -> float:
    """What the rounding of Cᵀλ can hide along the face: Σ ε·|xⱼ|·|Cᵀλ|ⱼ.

    A row that repeats an equation of g lets λ and ξ grow without bound, until every slope is lost
    in their sum. A separable g has a large ξ only where x cannot move, so nothing is lost there.
    """
    x, terms, total = (
        verdict.context.candidate.x,
        verdict.context.residuals.constraint_gradient,
        0.0,
    )
    for j in range(0 if verdict.center.size else x.size):
        total += abs(x[j] * terms[j])
    return EPSILON * total


@kernel
def _is_limited_by_lifting(verdict: Verdict, gap: float, error: float, tolerance: float) -> bool:
    """Whether the lifted problem is solved, and only the rounding of x spoils g(Dx − c)."""
    lifted_gap = gap + abs(
        dot(verdict.context.candidate.multipliers, verdict.context.residuals.primal)
    )
    limited = tolerance < 0.25 * error and lifted_gap <= max(tolerance, 0.25 * error)
    return limited and tolerance > 0.0 and error <= penalty_rounding(verdict)


@kernel
def _without_bound(context: Context) -> int:
    """Where no bound is known, test the dual residual against tol·`gradient_norm`.

    Its rounding error is subtracted first, unless x has grown so far that this would hide a slope.
    """
    r = context.residuals
    if (
        r.x_norm > RUNAWAY_GROWTH * r.first_x_norm
        and r.worst > VANISHING_SHARE * r.first_gradient_norm
    ):
        return SOLVED if r.worst <= context.tol * r.gradient_norm else RUNNING
    return SOLVED if r.excess <= context.tol * r.gradient_norm else RUNNING


@kernel
def _dual_scale(verdict: Verdict) -> float:
    """Set `scratch` to v = −∇f − Cᵀλ, and return the s that brings it into the domain of g*."""
    r, v = verdict.context.residuals, verdict.scratch
    gradient, constraint_gradient = r.gradient, r.constraint_gradient
    for i in range(v.size):
        v[i] = -gradient[i] - constraint_gradient[i]
    return verdict.context.g.dual_scale(v)


@kernel
def _duality_gap(verdict: Verdict, scale: float) -> float:
    """The gap at the dual point s·(ℓ′(Ax), λ), or at zero if that is smaller.

    The loss's part of the gap is convex in s, zero at s = 1 and f(x) − inf f at s = 0. So it is at
    most (1 − s)(f(x) − inf f).
    """
    context, least = verdict.context, verdict.context.f.least
    gap = (1.0 - scale) * (context.residuals.value - least)
    gap += context.g.fenchel_gap(context.candidate.x, verdict.scratch, scale)
    return max(gap if gap < verdict.objective - least else verdict.objective - least, 0.0)


@kernel
def _separates(context: Context, scale: float) -> bool:
    """Whether the classes are separable: the loss is about zero, and nothing stops its fall."""
    r, at_zero = context.residuals, context.scales.target_norm**2
    still_descending = scale == 0.0 and r.worst > VANISHING_SHARE * r.gradient_norm
    return r.value == 0.0 or (r.value <= DEFAULT_TOL * at_zero and still_descending)


@kernel
def _worst_case_decrement(context: Context) -> float:
    """An estimate of the Newton decrement that needs no factor: ‖x‖∞·Σ |rᵢ|·max(|rᵢ|/(ε·tᵢ), 1).

    r is the dual residual and tᵢ the size of its terms, in the units of x. This takes a nonzero
    curvature to be at least ε·tᵢ/‖x‖∞. A residual under ε·tᵢ counts as a constant slope over a
    distance of ‖x‖∞.
    """
    r, units = context.residuals, context.scales.units
    dual, rounding, total = r.dual, r.dual_rounding, 0.0
    for i in range(dual.size):
        error = abs(dual[i])
        ratio = error * (ROUNDING / EPSILON) / rounding[i] if error > 0.0 else 0.0
        total += error * units[i] * max(ratio, 1.0)
    return total * r.x_norm
