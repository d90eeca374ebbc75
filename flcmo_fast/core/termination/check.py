"""What "solved" promises: the rows hold to tol, and the objective is within 100·tol of the optimum.

A small residual does not show that where terms cancel, so a bound on the error follows it:

    a loss         the duality gap, with the dual point scaled into its set
    a quadratic    the Newton decrement, at the least curvature that the data can express
    either         the Newton decrement on the face, if the first is not enough
    neither        none; the residual is then held to the net terms
"""

import math

from flcmo_fast.core.codes import INACCURATE, NEEDS_MEMORY, RUNNING, SOLVED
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
    allowed_for_loss,
    allowed_for_quadratic,
    in_domain,
    row_violation,
    slope_along_x,
)
from flcmo_fast.core.termination.verdict import LOSS, OTHER, Verdict, describe, stated_penalty
from flcmo_fast.linalg.vectors import EPSILON, copy, dot
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak

NEGATIVE_SUBSCRIPTS = False
AT_SADDLE, AT_LIMIT = 101, 102  # refusals that the driver acts on


@entry
def check_termination(verdict: Verdict) -> int:
    """The only source of SOLVED. It leaves the candidate and its residuals as they are reported."""
    context, x = verdict.context, verdict.context.candidate.x
    copy(x, verdict.proposed)
    for level in SNAP_THRESHOLDS:
        if not _snap_to_face(verdict, level):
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
def _snap_to_face(verdict: Verdict, level: float) -> bool:
    """Put the entries that are all but at a kink or a bound there; False if there are none."""
    context, lower, upper = verdict.context, verdict.lower, verdict.upper
    x, units, at_zero = context.candidate.x, context.scales.units, context.f.gradient_at_zero
    center, scale, moved = verdict.center, 0.0, 0
    # Should all of x be dust, a first step from zero has the scale. It may also dwarf a true x.
    step = 1.0 if level > SNAP_THRESHOLDS[2] else 0.0
    for i in range(lower.size):
        scale = peak(scale, max(abs(x[i]) / units[i], step * abs(at_zero[i]) * units[i]))
    for i in range(lower.size):
        value, dust = x[i], level * scale * units[i]
        nearest = lower[i] if value - lower[i] < upper[i] - value else upper[i]
        kink = center[i] if center.size else 0.0
        kink = kink if abs(value - kink) <= abs(value) else 0.0  # where rows may hold it
        inside = (lower[i] <= kink) & (kink <= upper[i])
        nearest = kink if inside & (abs(value - kink) < abs(value - nearest)) else nearest
        x[i] = nearest if abs(value - nearest) <= dust else value
        moved += x[i] != value
    return moved > 0


@entry
def _bound_error(verdict: Verdict) -> int:
    """For a candidate whose residuals pass."""
    context, r = verdict.context, verdict.context.residuals
    penalty, promise = stated_penalty(verdict), OBJECTIVE_PER_TOL * context.tol
    verdict.objective, verdict.gap, verdict.separable = r.value + penalty, math.nan, False
    if verdict.kind == OTHER:
        return _without_bound(context)
    violation = row_violation(verdict)
    if violation > 0.0:
        verdict.gap = math.inf
        return RUNNING if violation > 1.0 else AT_LIMIT
    # F(x) − F* is the error within the rows as x meets them, less λᵀ(Cx + d), plus what
    # g gains from z to Dx − c.
    gain = penalty - context.g.value(context.candidate.x)
    misfit = abs(gain - dot(context.candidate.multipliers, r.primal))
    bound = verdict.strong_convexity.decrement() if verdict.strongly_convex else math.inf
    if verdict.kind == LOSS:
        allowed, scale = allowed_for_loss(verdict), _dual_scale(verdict)
        if verdict.asymptotic and penalty == 0.0 and _separates(context, scale):
            verdict.separable, verdict.gap = True, verdict.objective
            return INACCURATE
        gap = min(_duality_gap(verdict, scale), bound)
        settled = gap + misfit <= allowed
        if not settled and 0.0 < scale < 1.0 - promise and r.excess > 0.0:
            return RUNNING  # the conditions do not yet hold beside the penalty, however small
    else:
        allowed = allowed_for_quadratic(verdict, penalty)
        gap = min(_flattest_decrement(context), bound)
        settled = gap + misfit <= allowed and (verdict.convex or context.candidate.convex)
    if not settled:
        if not verdict.curvature.ready:
            return NEEDS_MEMORY
        decrement = verdict.curvature.decrement()
        if decrement == SADDLE:
            return AT_SADDLE
        if decrement == decrement:
            gap = min(gap, max(DECREMENT_MARGIN * decrement, slope_along_x(verdict)))
        elif allowed >= 0.0 and not gap + misfit <= allowed:
            return _without_bound(context) if misfit <= allowed or gain == 0.0 else RUNNING
    verdict.gap = gap + misfit
    if verdict.gap <= allowed:
        return SOLVED
    return AT_LIMIT if r.excess == 0.0 or allowed < 0.0 else RUNNING


@kernel
def _without_bound(context: Context) -> int:
    """The residual beside the net terms. An x that has run away must not excuse it as rounding."""
    r = context.residuals
    if r.x_norm > RUNAWAY_GROWTH * r.first_x_norm and r.worst > VANISHING_SHARE * r.first_net:
        return SOLVED if r.worst <= context.tol * r.net else RUNNING
    return SOLVED if r.excess <= context.tol * r.net else RUNNING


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
    """At the dual point s·(ℓ′(Ax), λ), or at zero if that is better.

    The loss's share is convex in s, zero at s = 1, and at s = 0 the loss less its infimum.
    """
    context, least = verdict.context, verdict.context.f.least
    gap = (1.0 - scale) * (context.residuals.value - least)
    gap += context.g.fenchel_gap(context.candidate.x, verdict.scratch, scale)
    return max(gap if gap < verdict.objective - least else verdict.objective - least, 0.0)


@kernel
def _separates(context: Context, scale: float) -> bool:
    """Whether the loss has all but vanished, and nothing stops x from lowering it further."""
    r, at_zero = context.residuals, context.scales.target_norm**2
    unopposed = scale == 0.0 and r.worst > VANISHING_SHARE * r.net
    return r.value == 0.0 or (r.value <= DEFAULT_TOL * at_zero and unopposed)


@kernel
def _flattest_decrement(context: Context) -> float:
    """Σ rᵢ²/curvature, where no curvature that differs from zero is under ε of the largest.

    A residual of one ε then counts as a slope across the whole extent of x.
    """
    r, units = context.residuals, context.scales.units
    dual, rounding, total = r.dual, r.dual_rounding, 0.0
    for i in range(dual.size):
        error = abs(dual[i])
        ratio = error * (ROUNDING / EPSILON) / rounding[i] if error > 0.0 else 0.0
        total += error * units[i] * max(ratio, 1.0)
    return total * r.x_norm
