"""The termination test. "Solved" means that the rows hold to tol and the objective to 100·tol.

docs/termination.md derives it. A candidate must pass each of these in turn:

1. The KKT residuals are small beside their terms (`residuals.py`).
2. The rows hold, and what is left of their errors has a price (`rows.py`).
3. That price plus a bound on the error (`bounds.py`, `decrement.py`) is the gap, and the gap is
   within the tolerance (`tolerance.py`).
4. The loss does not fall for ever along some direction (`existence.py`).

For a user's own terms and nonconvex ones no bound is known, and only the residuals are tested.
"""

import math

from flcmo_fast.core.codes import AT_LIMIT, AT_SADDLE, INACCURATE, NEEDS_MEMORY, RUNNING, SOLVED
from flcmo_fast.core.context import SADDLE, Context, is_loaded
from flcmo_fast.core.settings import (
    DECREMENT_MARGIN,
    DEFAULT_TOL,
    EXPLAINED_GROWTH,
    OBJECTIVE_PER_TOL,
    RUNAWAY_GROWTH,
    SNAP_THRESHOLDS,
    VANISHING_SHARE,
)
from flcmo_fast.core.termination.bounds import (
    dual_scale,
    duality_gap,
    slope_along_x,
    worst_case_decrement,
)
from flcmo_fast.core.termination.existence import may_lack_minimum
from flcmo_fast.core.termination.reach import has_run_away
from flcmo_fast.core.termination.residuals import confirm
from flcmo_fast.core.termination.rows import in_domain, measure_errors, row_price, row_violation
from flcmo_fast.core.termination.tolerance import lifting_rounding, objective_tolerance
from flcmo_fast.core.termination.verdict import (
    LOSS,
    OTHER,
    Verdict,
    describe,
    offset_change,
    stated_penalty,
)
from flcmo_fast.linalg.vectors import copy, dot, fill, largest_size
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
        status = _judge(verdict) if passes else RUNNING
        if status == SOLVED:
            return status
        copy(verdict.proposed, x)
        if status == NEEDS_MEMORY:
            return status
    passes = describe(verdict)
    if not in_domain(verdict):
        return RUNNING
    if not passes and _may_waive_residuals(verdict):
        status = _judge(verdict)
        return (
            status
            if status == NEEDS_MEMORY or (status == SOLVED and verdict.gap >= 0.0)
            else RUNNING
        )
    status = _judge(verdict) if passes else RUNNING
    if status in (RUNNING, AT_LIMIT) and (_may_be_flat(verdict) or _multipliers_cancel(context)):
        return _judge_without_multipliers(verdict, status)
    return status


@kernel
def _may_waive_residuals(verdict: Verdict) -> bool:
    """The promise is about the rows and the gap, so a method that has stalled may rest on those."""
    context, r = verdict.context, verdict.context.residuals
    near = r.optimality <= VANISHING_SHARE and r.feasibility <= context.tol
    stalled = near and context.candidate.stalled and verdict.kind != OTHER
    return stalled and not has_run_away(verdict, EXPLAINED_GROWTH)


@kernel
def _may_be_flat(verdict: Verdict) -> bool:
    """Whether x is feasible, and the objective may give no scale to excuse the noise in λ."""
    context, r = verdict.context, verdict.context.residuals
    flat = verdict.objective == 0.0 or (context.nonlinear and largest_size(r.gradient) == 0.0)
    return flat and r.feasibility <= context.tol


@kernel
def _multipliers_cancel(context: Context) -> bool:
    """Whether λ is all redundancy: its terms in Cᵀλ dwarf the gradient that they balance."""
    multipliers, norms, largest = context.candidate.multipliers, context.scales.row_norms, 0.0
    for i in range(multipliers.size):
        largest = peak(largest, multipliers[i] * norms[i])
    return context.residuals.gradient_norm < DEFAULT_TOL * largest


@kernel
def _judge_without_multipliers(verdict: Verdict, status: int) -> int:
    """Try λ = 0. If that is no solution either, put λ back and return that status."""
    multipliers, gap = verdict.context.candidate.multipliers, verdict.gap
    kept, candidate = verdict.proposed_multipliers, verdict.context.candidate
    copy(multipliers, kept)
    fill(multipliers, 0.0)
    predicted, candidate.predicted = candidate.predicted, False  # that ξ belongs to the old λ
    outcome = _judge(verdict) if describe(verdict) else RUNNING
    candidate.predicted = predicted
    if outcome == SOLVED:
        return outcome
    copy(kept, multipliers)
    describe(verdict)
    verdict.gap = gap
    return outcome if outcome == NEEDS_MEMORY else status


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
def _judge(verdict: Verdict) -> int:
    """Steps 2 to 4, for a candidate whose residuals pass."""
    context, r = verdict.context, verdict.context.residuals
    penalty, change = stated_penalty(verdict), offset_change(verdict)
    verdict.objective, verdict.gap, verdict.no_minimum = r.value + penalty + change, math.nan, False
    if verdict.kind == OTHER:
        exact = not abs(change) > OBJECTIVE_PER_TOL * context.tol * abs(r.value)
        return _without_bound(context) if exact else RUNNING
    measure_errors(verdict)
    violation = row_violation(verdict)
    if violation > 0.0:
        verdict.gap = math.inf
        return RUNNING if violation > 1.0 else AT_LIMIT
    if verdict.asymptotic and r.value <= DEFAULT_TOL * context.scales.target_norm**2:
        # The whole loss has vanished. No relative tolerance is met while it falls on.
        status = _test_existence(verdict, RUNNING)
        if status != RUNNING:
            verdict.gap = verdict.objective
            return status
    tolerance = objective_tolerance(verdict, penalty)
    price = row_price(verdict, penalty - context.g.value(context.candidate.x)) + abs(change)
    # If only the rounding of x spoils g(Dx − c), no further step can lower the price.
    of_rows = lifting_rounding(verdict, penalty) if price > tolerance > 0.0 else 0.0
    status = _bound_error(verdict, price, tolerance + of_rows)
    if status == SOLVED and verdict.gap > tolerance:
        if not _has_curvature(verdict):
            return NEEDS_MEMORY
        if _passes_rounded(verdict, tolerance):
            return SOLVED
        return INACCURATE if price > 4.0 * tolerance else AT_LIMIT
    return _test_existence(verdict, status) if status in (SOLVED, AT_LIMIT) else status


@kernel
def _has_curvature(verdict: Verdict) -> bool:
    is_loaded(verdict.curvature)
    return verdict.curvature.ready


@kernel
def _test_existence(verdict: Verdict, status: int) -> int:
    """INACCURATE if the loss is shown to have no minimum, and otherwise that status."""
    if may_lack_minimum(verdict):
        if not _has_curvature(verdict):
            return NEEDS_MEMORY
        verdict.recession.gap = verdict.gap
        verdict.no_minimum = verdict.recession.succeeds()
    return INACCURATE if verdict.no_minimum else status


@kernel
def _bound_error(verdict: Verdict, price: float, tolerance: float) -> int:
    """Set the gap to the price plus a bound. The bounds are tried from the cheapest to the best."""
    context, r, candidate = verdict.context, verdict.context.residuals, verdict.context.candidate
    bound = verdict.strong_convexity.decrement() if verdict.strongly_convex else math.inf
    allowed = tolerance - price
    if verdict.kind == LOSS:
        scale = dual_scale(verdict)
        bound = min(duality_gap(verdict, scale), bound)
        too_steep = 0.0 < scale < 1.0 - OBJECTIVE_PER_TOL * context.tol and r.excess > 0.0
        if too_steep and not bound <= allowed:
            return (
                RUNNING  # ∇f + Cᵀλ exceeds the weights of g by more than tol or rounding explains
            )
    elif verdict.convex or candidate.convex:
        bound = min(worst_case_decrement(context), bound)
    if not bound <= allowed and candidate.factored:
        on_face = max(DECREMENT_MARGIN * verdict.face.decrement(), slope_along_x(verdict))
        if on_face <= allowed:
            bound = on_face
        elif candidate.refinable:
            return RUNNING  # a step of the engine costs far less than the factor below
    if allowed < 0.0 < tolerance and r.excess > 0.0:
        return RUNNING  # no bound can help, and the method can still do better
    if not bound <= (price if allowed < 0.0 else allowed):  # else a better one changes nothing
        if not _has_curvature(verdict):
            return NEEDS_MEMORY
        decrement = verdict.curvature.decrement()
        if decrement == SADDLE:
            return AT_SADDLE
        if decrement == decrement:
            bound = min(bound, max(DECREMENT_MARGIN * decrement, slope_along_x(verdict)))
        elif allowed >= 0.0:
            return _without_bound(context)
    verdict.gap = bound + price
    if verdict.gap <= tolerance:
        return SOLVED
    return AT_LIMIT if r.excess == 0.0 or tolerance < 0.0 else RUNNING


@kernel
def _passes_rounded(verdict: Verdict, tolerance: float) -> bool:
    """Round x as `rounding.py` says, and keep it if its gap is then within the tolerance."""
    context, x, gap = verdict.context, verdict.context.candidate.x, verdict.gap
    least = verdict.objective - gap  # a lower bound on the optimum, whatever x is
    copy(x, context.direction)
    if verdict.rounding.succeeds():
        describe(verdict)
        measure_errors(verdict)
        first_order = dot(context.candidate.multipliers, context.residuals.primal)
        verdict.gap = abs(verdict.objective - least) + row_price(verdict, first_order)
        if verdict.gap <= tolerance and row_violation(verdict) == 0.0 and in_domain(verdict):
            return True
    copy(context.direction, x)
    describe(verdict)
    verdict.gap = gap
    return False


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
