"""The error that the objective F may have.

    F is well above its rounding error    100·tol·|F|
    F is zero but for rounding            that rounding too, unless x has run away
    neither                               none: double precision cannot show that x is optimal

Whether F is zero is asked with each entry of Dx − c moved towards zero by its own rounding. So the
rounding of a lifted term never hides an error in a part of F that is not zero.
"""

import math

from flcmo_fast.core.settings import (
    ABOUT_ZERO,
    DEFAULT_TOL,
    EXPLAINED_GROWTH,
    OBJECTIVE_PER_TOL,
    ROUNDING,
    SHORT_ROUNDING,
    SOLUTION_ROUNDING,
)
from flcmo_fast.core.termination.reach import has_run_away, slope_at_zero
from flcmo_fast.core.termination.rows import measure_terms_at_largest
from flcmo_fast.core.termination.verdict import LOSS, Verdict, stated_point
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak

NEGATIVE_SUBSCRIPTS = False
_DEFAULT_SHARE = OBJECTIVE_PER_TOL * DEFAULT_TOL


@kernel
def objective_tolerance(verdict: Verdict, penalty: float) -> float:
    """Negative if there is none. `penalty` is the part of the objective that is g."""
    objective, share = abs(verdict.objective), OBJECTIVE_PER_TOL * verdict.context.tol
    if verdict.kind == LOSS:
        rounding, floor, harmless = _loss_rounding(verdict)
    else:
        rounding, floor, harmless = _quadratic_rounding(verdict, penalty)
    of_rows = lifting_rounding(verdict, penalty)
    if abs(verdict.objective - of_rows) <= ABOUT_ZERO * floor:
        negligible = max(objective, floor / ABOUT_ZERO) <= harmless
        if negligible or not has_run_away(verdict, EXPLAINED_GROWTH):
            return share * objective + floor + 2.0 * of_rows
    elif objective <= harmless:
        return share * objective + floor
    elif rounding < max(share, _DEFAULT_SHARE) * objective:
        # A tol under the default gets the rounding error too, up to the default.
        asked = share * objective
        return max(asked, min(asked + rounding + floor + of_rows, _DEFAULT_SHARE * objective))
    return -1.0


@kernel
def _loss_rounding(verdict: Verdict) -> tuple[float, float, float]:
    """The rounding error of f; the most that it leaves of an f of zero; and that of f(0).

    Predictions that are off by η change a squared loss with the residual r by ‖r‖η + ½η². This η is
    a bound, of which about half is reached.
    """
    context, r = verdict.context, verdict.context.residuals
    target = context.scales.target_norm
    if verdict.asymptotic and r.value <= DEFAULT_TOL * target * target:  # its errors are relative
        return 0.0, EPSILON * target * target, 0.0
    eta = min(ROUNDING, SHORT_ROUNDING + EPSILON * math.sqrt(context.width)) * r.term_norm
    eta += SHORT_ROUNDING * verdict.presolve.term_norm if verdict.presolved else 0.0
    rounding = eta * eta + 0.5 * EPSILON * r.term_norm * math.sqrt(abs(r.value))
    # No loss is steeper near a perfect fit than at zero. That limits Huber's, which grows linearly.
    slope = slope_at_zero(context)
    return rounding, 0.25 * eta * min(eta, slope), EPSILON * target * min(target, slope)


@kernel
def _quadratic_rounding(verdict: Verdict, penalty: float) -> tuple[float, float, float]:
    """The same for ½xᵀWx + qᵀx, whose terms cancel, so that it keeps ε of their size, not ε²."""
    context, r = verdict.context, verdict.context.residuals
    x, q, units = context.candidate.x, context.f.gradient_at_zero, context.scales.units
    terms, slope = r.term_norm * r.term_norm + abs(penalty), slope_at_zero(context)
    for j in range(context.width):
        terms, slope = terms + abs(q[j] * x[j]), peak(slope, r.gradient[j] * units[j])
    if terms > 0.0:
        return EPSILON * terms, ABOUT_ZERO * EPSILON * terms, 0.0
    # No term gives a scale. What remains is the rounding of x, or that of a step from zero.
    return 0.0, SOLUTION_ROUNDING * slope * (r.x_norm + SOLUTION_ROUNDING * slope), 0.0


@kernel
def lifting_rounding(verdict: Verdict, penalty: float) -> float:
    """How much of the penalty goes if each entry of Dx − c moves towards zero by its rounding."""
    context, point, unscaled = verdict.context, verdict.scratch, verdict.spare
    if context.priced_rows == 0:
        return 0.0
    measure_terms_at_largest(verdict)
    stated_point(verdict)
    for k in range(1, context.priced_rows + 1):
        i, j = context.d.size - k, point.size - k
        size = context.residuals.x_norm * context.scales.units[j]
        size = min(size, unscaled[i] + abs(context.d[i])) if unscaled[i] > 0.0 else size
        point[j] -= math.copysign(min(abs(point[j]), SHORT_ROUNDING * size), point[j])
    return max(penalty - context.g.value(point), 0.0)
