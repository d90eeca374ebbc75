"""What "solved" promises: the rows hold to tol, and the objective is within 100·tol of the optimum.

A small residual does not show that where terms cancel, so a bound on the error follows it:

    a loss         the duality gap, with the dual point scaled into its set
    a quadratic    the Newton decrement, at the least curvature that the data can express
    either         the Newton decrement on the face, if the first is not enough
    neither        none; the residual is then held to the net terms
"""

import math

from flcmo_fast.core.codes import INACCURATE, NEEDS_STAGE, RUNNING, SOLVED
from flcmo_fast.core.residuals import confirm
from flcmo_fast.core.settings import (
    ABOUT_ZERO,
    DECREMENT_MARGIN,
    DEFAULT_TOL,
    DUST_LEVELS,
    OBJECTIVE_PER_TOL,
    ROUNDING,
    RUNAWAY_GROWTH,
    SOLUTION_ROUNDING,
    VANISHING_SHARE,
)
from flcmo_fast.core.stage import SADDLE, Context, Curvature
from flcmo_fast.linalg.vectors import EPSILON, copy, dot
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Record, Vector

OTHER, LOSS, QUADRATIC = range(3)  # what is known of a problem whose g is convex
AT_SADDLE, AT_LIMIT = 101, 102  # refusals that the driver acts on
_DEFAULT_PROMISE = OBJECTIVE_PER_TOL * DEFAULT_TOL


class Verdict(Record):
    context: Context
    curvature: Curvature
    strong_convexity: Curvature  # a bound that needs no factor, if f is `strongly_convex`
    strongly_convex: bool
    kind: int
    convex: bool  # whether f is known to be
    asymptotic: bool  # whether f is a loss that nears zero without ever reaching it
    lower: Vector  # of the user's variables in the domain of g; empty if x must not be snapped
    upper: Vector
    center: Vector  # where their kinks are; empty if at zero
    no_steps: Vector  # all but zero; empty if the domain of g is a box, or unknown
    proposed: Vector  # x before it was snapped
    scratch: Vector
    objective: float
    gap: float  # NaN where only the residual was tested
    separable: bool  # whether the classes are, so that no minimum exists


@entry
def judge(verdict: Verdict) -> int:
    """The only source of SOLVED. It leaves the candidate and its residuals as they are reported."""
    context, x = verdict.context, verdict.context.candidate.x
    copy(x, verdict.proposed)
    for level in DUST_LEVELS:
        if not _snap_to_face(verdict, level):
            break
        status = _bound_error(verdict) if _in_domain(verdict) and confirm(context) else RUNNING
        if status == SOLVED:
            return status
        copy(verdict.proposed, x)
        if status == NEEDS_STAGE:
            return status
    return _bound_error(verdict) if describe(verdict) and _in_domain(verdict) else RUNNING


@kernel
def _in_domain(verdict: Verdict) -> bool:
    """Whether the projection on the domain of g, a prox with no step, moves x only by rounding."""
    context, nearest = verdict.context, verdict.scratch
    x, steps, moved, size = context.candidate.x, verdict.no_steps, 0.0, 0.0
    if steps.size == 0:
        return True
    context.g.prox(x, steps, nearest)
    for i in range(context.width):
        moved, size = moved + abs(nearest[i] - x[i]), size + abs(x[i])
    return moved <= VANISHING_SHARE * DEFAULT_TOL * size


@entry
def describe(verdict: Verdict) -> bool:
    """Set the residuals and the objective at the candidate; True if the residuals pass."""
    context = verdict.context
    passed = confirm(context)
    verdict.objective = context.residuals.value + _stated_penalty(verdict)
    verdict.gap, verdict.separable = math.nan, False
    return passed


@kernel
def outruns_data(verdict: Verdict) -> bool:
    """Whether the terms at the candidate are so large that they could hide a want of any solution.

    Without one, x or λ runs off until a contradiction in the rows is within tol of their terms, or
    a slope without end is within the rounding of the gradient.
    """
    context, r, scales = verdict.context, verdict.context.residuals, verdict.context.scales
    units, norms, at_zero = scales.units, scales.row_norms, context.f.gradient_at_zero
    forced = slope = pull = 0.0  # the sizes that the data give x and the gradient, in the units
    for i in range(norms.size):
        forced = max(forced, abs(context.d[i]) / norms[i] if norms[i] > 0.0 else 0.0)
    for k in range(context.ceilings.size):
        forced = max(forced, -context.ceilings[k] / units[context.width + k])
    for i in range(verdict.lower.size):
        forced = max(forced, max(verdict.lower[i], -verdict.upper[i]) / units[i])
    for i in range(scales.lengths.size):
        slope = max(slope, abs(at_zero[i]) * units[i])
        pull = max(pull, abs(at_zero[i]) * units[i] * min(scales.lengths[i] * units[i], 1.0))
    promise = OBJECTIVE_PER_TOL * max(context.tol, DEFAULT_TOL)
    if forced > 0.0 and r.extent * (r.feasibility + ROUNDING) > promise * max(forced, pull):
        return True
    hidden = ROUNDING * max(r.reach, r.largest)
    return verdict.kind != LOSS and slope > 0.0 and hidden > DEFAULT_TOL * max(slope, forced)


@kernel
def _stated_penalty(verdict: Verdict) -> float:
    """g as the user stated it: on Dx − c, which differs from z by the residual of its row."""
    context, point = verdict.context, verdict.scratch
    x, primal = context.candidate.x, context.residuals.primal
    copy(x, point)
    for i in range(context.width + context.ceilings.size, x.size):
        point[i] += primal[primal.size - x.size + i]
    return context.g.value(point)


@kernel
def _snap_to_face(verdict: Verdict, level: float) -> bool:
    """Put the entries that are all but at a kink or a bound there; False if there are none."""
    context, lower, upper = verdict.context, verdict.lower, verdict.upper
    x, units, at_zero = context.candidate.x, context.scales.units, context.f.gradient_at_zero
    center, scale, moved = verdict.center, 0.0, 0
    for i in range(lower.size):  # a first step from zero has the scale, should all of x be dust
        scale = peak(scale, max(abs(x[i]) / units[i], abs(at_zero[i]) * units[i]))
    for i in range(lower.size):
        value, dust = x[i], level * scale * units[i]
        nearest = lower[i] if value - lower[i] < upper[i] - value else upper[i]
        kink = center[i] if center.size else 0.0
        inside = (lower[i] <= kink) & (kink <= upper[i])
        nearest = kink if inside & (abs(value - kink) < abs(value - nearest)) else nearest
        x[i] = nearest if abs(value - nearest) <= dust else value
        moved += x[i] != value
    return moved > 0


@entry
def _bound_error(verdict: Verdict) -> int:
    """For a candidate whose residuals pass."""
    context, r = verdict.context, verdict.context.residuals
    penalty, promise = _stated_penalty(verdict), OBJECTIVE_PER_TOL * context.tol
    verdict.objective, verdict.gap, verdict.separable = r.value + penalty, math.nan, False
    if verdict.kind == OTHER:
        return _without_bound(context)
    if r.breach > max(context.tol, DEFAULT_TOL):  # only rounding is left in the rows, but it shows
        verdict.gap, r.feasibility = math.inf, r.breach
        return AT_LIMIT
    # F(x) − F* is the error within the rows as x meets them, less λᵀ(Cx + d), plus what
    # g gains from z to Dx − c.
    gain = penalty - context.g.value(context.candidate.x)
    misfit = abs(gain - dot(context.candidate.multipliers, r.primal))
    bound = verdict.strong_convexity.decrement() if verdict.strongly_convex else math.inf
    if verdict.kind == LOSS:
        allowed, scale = _allowed_for_loss(verdict), _dual_scale(verdict)
        if verdict.asymptotic and penalty == 0.0 and _separates(context, scale):
            verdict.separable, verdict.gap = True, verdict.objective
            return INACCURATE
        gap = min(_duality_gap(verdict, scale), bound)
        settled = gap + misfit <= allowed
        if not settled and 0.0 < scale < 1.0 - promise and r.excess > 0.0:
            return RUNNING  # the conditions do not yet hold beside the penalty, however small
    else:
        allowed, gap = (
            _allowed_for_quadratic(verdict, penalty),
            min(_flattest_decrement(context), bound),
        )
        settled = gap + misfit <= allowed and (verdict.convex or context.candidate.convex)
    if not settled:
        if not verdict.curvature.ready:
            return NEEDS_STAGE
        decrement = verdict.curvature.decrement()
        if decrement == SADDLE:
            return AT_SADDLE
        if decrement == decrement:
            gap = min(gap, DECREMENT_MARGIN * decrement)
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
    if r.extent > RUNAWAY_GROWTH * r.first_extent and r.worst > VANISHING_SHARE * r.first_net:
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
    return total * r.extent


@kernel
def _allowed_for_loss(verdict: Verdict) -> float:
    """The error that the promise allows; negative if rounding hides as much.

    Predictions that are off by η leave ½η² of a loss that could be zero, and move any by ‖r‖η.
    """
    context, r, objective = verdict.context, verdict.context.residuals, abs(verdict.objective)
    promise, at_zero = OBJECTIVE_PER_TOL * context.tol, context.scales.target_norm**2
    floor = (ROUNDING * r.reach) ** 2
    if verdict.asymptotic and objective <= DEFAULT_TOL * at_zero:  # its errors are relative
        return promise * objective + EPSILON * at_zero
    hidden = floor + 0.5 * EPSILON * r.reach * math.sqrt(abs(r.value))
    about_zero = objective <= EPSILON * at_zero
    if not about_zero and objective <= ABOUT_ZERO * floor:  # unless x has only run away
        about_zero = objective <= DEFAULT_TOL * at_zero or _is_held_out(verdict)
    if about_zero or hidden <= max(promise, _DEFAULT_PROMISE) * objective:
        return promise * objective + floor + min(hidden, _DEFAULT_PROMISE * objective)
    return -1.0


@kernel
def _is_held_out(verdict: Verdict) -> bool:
    """Whether a row, a bound or a kink lies far enough from zero to explain the size of x."""
    context, lower, upper, center = verdict.context, verdict.lower, verdict.upper, verdict.center
    units, norms, ceilings = context.scales.units, context.scales.row_norms, context.ceilings
    distance = 0.0
    for i in range(norms.size):
        k = i - context.equations
        side = max(-ceilings[k], 0.0) if 0 <= k < ceilings.size else abs(context.d[i])
        distance = max(distance, side / norms[i] if norms[i] > 0.0 else 0.0)
    for i in range(lower.size):
        for place in (lower[i], upper[i], center[i] if center.size else 0.0):
            distance = max(distance, abs(place) / units[i] if abs(place) < math.inf else 0.0)
    return context.residuals.extent <= RUNAWAY_GROWTH * VANISHING_SHARE * distance


@kernel
def _penalty_rounding(verdict: Verdict) -> float:
    """How much g changes if x moves by its rounding, in a zigzag that any penalty feels."""
    context, moved = verdict.context, verdict.scratch
    x, units, dust = context.candidate.x, context.scales.units, SOLUTION_ROUNDING
    for i in range(x.size):
        moved[i] = x[i] + (dust if i & 1 else -dust) * context.residuals.extent * units[i]
    return abs(context.g.value(moved) - context.g.value(x))


@kernel
def _allowed_for_quadratic(verdict: Verdict, penalty: float) -> float:
    """Likewise. Here the terms of the objective cancel, so its rounding is of the first order."""
    context, r, objective = verdict.context, verdict.context.residuals, abs(verdict.objective)
    x, q, units = context.candidate.x, context.f.gradient_at_zero, context.scales.units
    terms, slope, net = r.reach * r.reach + abs(penalty), 0.0, 0.0
    for i in range(x.size):
        terms, slope = terms + abs(q[i] * x[i]), max(slope, abs(q[i]) * units[i])
        net = max(net, abs(r.gradient[i]) * units[i])
    promise, hidden = OBJECTIVE_PER_TOL * context.tol, EPSILON * terms
    of_solution = SOLUTION_ROUNDING * max(slope, net) * r.extent + _penalty_rounding(verdict)
    if hidden < max(promise, _DEFAULT_PROMISE) * objective and objective > of_solution:
        return promise * objective + min(hidden + of_solution, _DEFAULT_PROMISE * objective)
    # Along a ray without curvature, q takes x out to where the rounding of Wx is as large as q.
    ran_away = 0.0 < VANISHING_SHARE * slope < ROUNDING * r.reach
    floor = ABOUT_ZERO * hidden + of_solution
    return floor if objective <= floor and not ran_away else -1.0
