"""The errors that the promise allows, in the rows, the domain of g and the objective."""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import (
    ABOUT_ZERO,
    DEFAULT_TOL,
    OBJECTIVE_PER_TOL,
    ROUNDING,
    RUNAWAY_GROWTH,
    SHORT_ROUNDING,
    SOLUTION_ROUNDING,
    VANISHING_SHARE,
)
from flcmo_fast.core.termination.verdict import LOSS, Verdict
from flcmo_fast.linalg.vectors import EPSILON, dot, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False
_DEFAULT_PROMISE = OBJECTIVE_PER_TOL * DEFAULT_TOL
# Up to here, the rounding of x is within the promise for an objective of the data's own size.
_EXPLAINED_GROWTH = _DEFAULT_PROMISE / SOLUTION_ROUNDING


@kernel
def row_violation(verdict: Verdict) -> float:
    """Zero if each row holds to its own terms, or to the rounding of x.

    The residuals take that rounding in the units of x. Here it must hold in the user's scale too:
    in mixed units, either alone would let a large variable excuse the rows of small ones. For a
    row that fails, this returns its error over what the residuals take for rounding.
    """
    context, r, norms = verdict.context, verdict.context.residuals, verdict.context.scales.row_norms
    split, tol = context.equations, max(context.tol, DEFAULT_TOL)
    stated = split + context.slack_bounds.size  # the rows of D follow
    met = _meet_own_terms(context, 0, context.d[:split], tol)
    met = met and _meet_own_terms(context, split, context.slack_bounds, tol)
    if met and _meet_own_terms(context, stated, context.d[stated:], tol):
        return 0.0
    _measure_terms_at_largest(verdict)
    raw, far = verdict.spare, _has_run_away(verdict, RUNAWAY_GROWTH)
    for i in range(norms.size):
        error, dust = abs(r.primal[i]), SOLUTION_ROUNDING * r.x_norm * norms[i]
        own = r.primal_size[i] - dust / context.tol
        side = context.slack_bounds[i - split] if split <= i < stated else context.d[i]
        whole = 0.0 if far else r.x_norm * norms[i]
        whole = min(whole, raw[i]) if raw[i] > 0.0 or i < stated else whole  # x = 0 has no scale
        noise = abs(side) if abs(side) <= SOLUTION_ROUNDING * whole else 0.0  # of the user's sums
        rounding = noise + max(SHORT_ROUNDING * whole, SOLUTION_ROUNDING * own)
        if not (error <= rounding or _is_met(error, own, side, tol)):
            r.feasibility = max(r.feasibility, error / max(own, error))
            return error / dust if dust > 0.0 else math.inf
    return 0.0


@kernel
def _measure_terms_at_largest(verdict: Verdict) -> None:
    """Begin `spare` with each row's terms, were each variable as large as the largest."""
    context, x, spare = verdict.context, verdict.scratch, verdict.spare
    m, n, multipliers = context.d.size, context.width, context.candidate.multipliers
    fill(x, 0.0)
    fill(x[:n], largest_size(context.candidate.x[:n]))
    context.rows.measure(x, multipliers, spare[m : 2 * m], spare[:m], spare[2 * m :])


@kernel
def _is_met(error: float, own: float, side: float, tol: float) -> bool:
    """A large enough x would meet any right-hand side to tol of its terms, so that caps them."""
    return error <= tol * (min(own, abs(side) * (1.0 / VANISHING_SHARE)) if side != 0.0 else own)


@kernel
def _meet_own_terms(context: Context, first: int, sides: Vector, tol: float) -> bool:
    """The usual case, for the rows from `first` on, in a loop that is vectorised."""
    r, norms = context.residuals, context.scales.row_norms[first:]
    errors, sizes, met = r.primal[first:], r.primal_size[first:], 0
    granted = SOLUTION_ROUNDING * r.x_norm / context.tol
    for i in range(sides.size):
        met += _is_met(abs(errors[i]), sizes[i] - granted * norms[i], sides[i], tol)
    return met == sides.size


@kernel
def in_domain(verdict: Verdict) -> bool:
    """Whether the projection on the domain of g, a prox with no step, moves x only by rounding.

    A bounded set is held to its own size, which a large x in another block does not add to.
    """
    context, nearest, lower, upper = verdict.context, verdict.scratch, verdict.lower, verdict.upper
    x, steps, moved, size = context.candidate.x, verdict.no_steps, 0.0, 0.0
    if steps.size == 0:
        return True
    context.g.prox(x, steps, nearest)
    for i in range(context.width):
        size += abs(x[i])
    for i in range(context.width):
        if nearest[i] != x[i]:
            moved += abs(nearest[i] - x[i]) / min(size, max(abs(lower[i]), abs(upper[i])))
    return moved <= VANISHING_SHARE * DEFAULT_TOL


@kernel
def allowed_for_loss(verdict: Verdict) -> float:
    """The error that the promise allows; negative if rounding hides as much.

    Predictions that are off by η leave ½η² of a loss that could be zero, and move any by ‖r‖η.
    """
    context, r, objective = verdict.context, verdict.context.residuals, abs(verdict.objective)
    of_sum = min(ROUNDING, SHORT_ROUNDING + EPSILON * math.sqrt(context.width))
    target, floor = context.scales.target_norm, (of_sum * r.reach) ** 2
    if verdict.asymptotic and objective <= DEFAULT_TOL * target**2:  # its errors are relative
        return OBJECTIVE_PER_TOL * context.tol * objective + EPSILON * target**2
    hidden = floor + 0.5 * EPSILON * r.reach * math.sqrt(abs(r.value))
    # f(0) is about ‖b‖ times its slope there. ‖b‖² is far more for an outlier under Huber's loss.
    at_zero = target * min(target, _slope_at_zero(context))
    lifted = context.candidate.x.size > context.width + context.slack_bounds.size
    # Dx − c is not zero where z is.
    of_rows = _penalty_rounding(verdict) if lifted else 0.0
    about_zero = objective <= EPSILON * at_zero
    if not about_zero and objective <= ABOUT_ZERO * floor + of_rows:  # unless x has only run away
        slight = objective <= DEFAULT_TOL * at_zero
        about_zero = slight and not _has_run_away(verdict, _EXPLAINED_GROWTH)
        about_zero = about_zero or _is_held_out(verdict)
    if about_zero:
        return _promised(context, objective, hidden) + floor + of_rows
    return _promised(context, objective, hidden) if _shows(context, objective, hidden) else -1.0


@kernel
def _promised(context: Context, objective: float, rounding: float) -> float:
    """A tol under the default is excused the rounding, but never more than the default promises."""
    asked = OBJECTIVE_PER_TOL * context.tol * objective
    return max(asked, min(asked + rounding, _DEFAULT_PROMISE * objective))


@kernel
def _shows(context: Context, objective: float, rounding: float) -> bool:
    """Whether the objective has the digits that are promised."""
    return rounding < OBJECTIVE_PER_TOL * max(context.tol, DEFAULT_TOL) * objective


@kernel
def _slope_at_zero(context: Context) -> float:
    """The largest entry of ∇f(0), in the units."""
    gradient, units, slope = context.f.gradient_at_zero, context.scales.units, 0.0
    for i in range(context.width):
        slope = peak(slope, gradient[i] * units[i])
    return slope


@kernel
def _first_move(context: Context) -> float:
    """How far ∇f(0) takes a variable before the curvature stops it, in the units; none if flat."""
    gradient, scales, move = context.f.gradient_at_zero, context.scales, 0.0
    units, lengths = scales.units, scales.lengths
    for i in range(min(lengths.size, context.width)):
        move = peak(move, gradient[i] * units[i] * min(lengths[i] * units[i], 1.0))
    return move


@kernel
def _is_held_out(verdict: Verdict) -> bool:
    """Whether a row, a bound or a kink lies far enough from zero to explain the size of x."""
    return verdict.context.residuals.x_norm <= _EXPLAINED_GROWTH * _distance(verdict)


@kernel
def _has_run_away(verdict: Verdict, growth: float) -> bool:
    """Whether x is that many times farther out than any number in the data would put it."""
    context, farthest = verdict.context, max(_distance(verdict), _first_move(verdict.context))
    slack_bounds, units = context.slack_bounds, context.scales.units[context.width :]
    for k in range(slack_bounds.size):
        farthest = peak(farthest, slack_bounds[k] / units[k] if slack_bounds[k] < math.inf else 0.0)
    farthest = max(farthest, context.scales.target_norm)
    return context.residuals.x_norm > growth * farthest > 0.0


@kernel
def slope_along_x(verdict: Verdict) -> float:
    """|xᵀ(∇f + ξ + Cᵀλ)|, which vanishes at the optimum; zero if it is slight or is rounding.

    An x or a λ that has run away makes every entry of that sum look like rounding to the decrement.
    """
    context, r = verdict.context, verdict.context.residuals
    slope = abs(dot(context.candidate.x, r.dual))
    terms = r.reach * (context.scales.target_norm if verdict.kind == LOSS else r.reach)
    return slope if slope > VANISHING_SHARE * abs(verdict.objective) + ROUNDING * terms else 0.0


@kernel
def _distance(verdict: Verdict) -> float:
    """How far from zero the bounds, the kinks and the rows that exclude it lie, in the units."""
    context, lower, upper, center = verdict.context, verdict.lower, verdict.upper, verdict.center
    units, norms, slack_bounds = (
        context.scales.units,
        context.scales.row_norms,
        context.slack_bounds,
    )
    distance = 0.0
    for i in range(norms.size):
        k = i - context.equations
        side = max(-slack_bounds[k], 0.0) if 0 <= k < slack_bounds.size else abs(context.d[i])
        distance = max(distance, side / norms[i] if norms[i] > 0.0 else 0.0)
    for i in range(lower.size):
        for place in (lower[i], upper[i], center[i] if center.size else 0.0):
            distance = max(distance, abs(place) / units[i] if abs(place) < math.inf else 0.0)
    return distance


@kernel
def allowed_for_quadratic(verdict: Verdict, penalty: float) -> float:
    """Likewise. Here the terms of the objective cancel, so its rounding is of the first order."""
    context, r, objective = verdict.context, verdict.context.residuals, abs(verdict.objective)
    x, q, units = context.candidate.x, context.f.gradient_at_zero, context.scales.units
    terms, slope, net = r.reach * r.reach + abs(penalty), _slope_at_zero(context), 0.0
    for i in range(context.width):
        terms, net = terms + abs(q[i] * x[i]), peak(net, r.gradient[i] * units[i])
    hidden = EPSILON * terms
    of_solution = SOLUTION_ROUNDING * max(slope, net) * r.x_norm
    of_solution += _penalty_rounding(verdict)
    if _shows(context, objective, hidden) and objective > of_solution:
        return _promised(context, objective, hidden + of_solution)
    # Along a ray without curvature, q takes x out to where the rounding of Wx is as large as q.
    ran_away = 0.0 < VANISHING_SHARE * slope < ROUNDING * r.reach
    # One step from zero gains about slope², so an objective is not about zero beside less.
    if slope > 0.0 and EPSILON * r.reach * r.reach > _DEFAULT_PROMISE * slope * slope:
        ran_away = ran_away or not _is_held_out(verdict)
    floor = ABOUT_ZERO * hidden + of_solution
    ran_away = ran_away or _has_run_away(verdict, _EXPLAINED_GROWTH)
    return floor if objective <= floor and not ran_away else -1.0


@kernel
def _penalty_rounding(verdict: Verdict) -> float:
    """How much g changes if x moves by its rounding, in a zigzag that any penalty feels."""
    context, moved = verdict.context, verdict.scratch
    x, units = context.candidate.x, context.scales.units
    dust = SHORT_ROUNDING * context.residuals.x_norm
    for i in range(x.size):
        moved[i] = x[i] + (dust if i & 1 else -dust) * units[i]
    return abs(context.g.value(moved) - context.g.value(x))


@kernel
def outruns_data(verdict: Verdict) -> bool:
    """Whether the terms at the candidate are so large that they could hide a want of any solution.

    Without one, x or λ runs off until a contradiction in the rows is within tol of their terms, or
    a slope without end is within the rounding of the gradient.
    """
    context, r, scales = verdict.context, verdict.context.residuals, verdict.context.scales
    units, norms = scales.units, scales.row_norms
    forced = 0.0  # the size that the rows and bounds force on x, in the units
    slack_bounds, slack_units = context.slack_bounds, units[context.width :]
    for i in range(norms.size):
        forced = peak(forced, context.d[i] / norms[i] if norms[i] > 0.0 else 0.0)
    for k in range(slack_bounds.size):
        forced = peak(forced, min(slack_bounds[k], 0.0) / slack_units[k])
    for i in range(verdict.lower.size):
        forced = peak(forced, max(max(verdict.lower[i], -verdict.upper[i]), 0.0) / units[i])
    slope, pull = _slope_at_zero(context), _first_move(context)
    promise = OBJECTIVE_PER_TOL * max(context.tol, DEFAULT_TOL)
    if forced > 0.0 and r.x_norm * (r.feasibility + ROUNDING) > promise * max(forced, pull):
        return True
    hidden = ROUNDING * max(r.reach, r.largest)
    return verdict.kind != LOSS and slope > 0.0 and hidden > DEFAULT_TOL * max(slope, forced)
