"""The tolerances of the termination test, for the rows, the domain of g and the objective.

Each is relative, plus a rounding error. That error grows with x, so a diverging x could pass any
test. Several functions therefore check that the data explain the size of x.
"""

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
from flcmo_fast.core.termination.verdict import LOSS, Verdict, stated_point
from flcmo_fast.linalg.vectors import EPSILON, dot, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False
_DEFAULT_OBJECTIVE_TOL = OBJECTIVE_PER_TOL * DEFAULT_TOL
# If x exceeds the scale of the data by at most this factor, its rounding error is within the
# default tolerance for an objective of the data's own size.
_EXPLAINED_GROWTH = _DEFAULT_OBJECTIVE_TOL / SOLUTION_ROUNDING


@kernel
def row_violation(verdict: Verdict) -> float:
    """Zero if each row holds to tol times its own terms, or to the rounding error of x.

    `residuals.py` measures that error in the equilibrated units. Here it must also hold in the
    user's units, as either alone would let a large variable hide errors in the rows of small ones.
    A row Dx − z = c is ours, so its error is only the distance of Dx − c from the domain of g.
    For the first row that fails, this returns its error divided by the rounding error that
    `residuals.py` accepts.
    """
    context, r, norms = verdict.context, verdict.context.residuals, verdict.context.scales.row_norms
    split, tol = context.equations, max(context.tol, DEFAULT_TOL)
    stated = split + context.slack_bounds.size  # the rows of D follow
    met = _meet_own_terms(context, 0, context.d[:split], tol)
    met = met and _meet_own_terms(context, split, context.slack_bounds, tol)
    if met and _meet_own_terms(context, stated, context.d[stated:], tol):
        return 0.0
    _measure_terms_at_largest(verdict)
    outside = verdict.spare[2 * norms.size :]
    _measure_distances(verdict, outside)
    unscaled, far = verdict.spare, _has_run_away(verdict, RUNAWAY_GROWTH)
    for i in range(norms.size):
        error = (
            abs(r.primal[i])
            if i < stated
            else min(abs(r.primal[i]), outside[i - split + context.width])
        )
        negligible = SOLUTION_ROUNDING * r.x_norm * norms[i]
        own_terms = r.primal_size[i] - negligible / context.tol
        side = context.slack_bounds[i - split] if split <= i < stated else context.d[i]
        full_size = 0.0 if far else r.x_norm * norms[i]
        # At x = 0 the user's units give no scale, so a row of D keeps the equilibrated one.
        full_size = min(full_size, unscaled[i]) if unscaled[i] > 0.0 or i < stated else full_size
        # A right-hand side this small may be the rounding error of the user's own sums.
        noise = abs(side) if abs(side) <= SOLUTION_ROUNDING * full_size else 0.0
        rounding = noise + max(SHORT_ROUNDING * full_size, SOLUTION_ROUNDING * own_terms)
        if not (error <= rounding or _is_met(error, own_terms, side, tol)):
            r.feasibility = max(r.feasibility, error / max(own_terms, error))
            return error / negligible if negligible > 0.0 else math.inf
    return 0.0


@kernel
def _measure_terms_at_largest(verdict: Verdict) -> None:
    """Write |C|·(‖x‖∞, …, ‖x‖∞), over the user's variables, to the start of `spare`."""
    context, x, spare = verdict.context, verdict.scratch, verdict.spare
    m, n, multipliers = context.d.size, context.width, context.candidate.multipliers
    fill(x, 0.0)
    fill(x[:n], largest_size(context.candidate.x[:n]))
    context.rows.measure(x, multipliers, spare[m : 2 * m], spare[:m], spare[2 * m :])


@kernel
def _measure_distances(verdict: Verdict, nearest: Vector) -> None:
    """For each lifted z, how far the projection on the domain of g moves its entry of Dx − c."""
    context, point = verdict.context, verdict.scratch
    first = context.width + context.slack_bounds.size
    if first < point.size:
        stated_point(verdict)
        context.g.prox(point, verdict.no_steps, nearest)
    for j in range(first, point.size):
        nearest[j] = abs(nearest[j] - point[j])


@kernel
def _is_met(error: float, own_terms: float, side: float, tol: float) -> bool:
    """Whether error ≤ tol·own_terms, with the terms capped at |side|/VANISHING_SHARE.

    Without the cap, a large enough x would meet any nonzero right-hand side.
    """
    return error <= tol * (
        min(own_terms, abs(side) * (1.0 / VANISHING_SHARE)) if side != 0.0 else own_terms
    )


@kernel
def _meet_own_terms(context: Context, first: int, sides: Vector, tol: float) -> bool:
    """Whether the rows from `first` on all pass `_is_met`: the usual case, in a vectorised loop."""
    r, norms = context.residuals, context.scales.row_norms[first:]
    errors, sizes, met = r.primal[first:], r.primal_size[first:], 0
    rounding_size = SOLUTION_ROUNDING * r.x_norm / context.tol
    for i in range(sides.size):
        met += _is_met(abs(errors[i]), sizes[i] - rounding_size * norms[i], sides[i], tol)
    return met == sides.size


@kernel
def in_domain(verdict: Verdict) -> bool:
    """Whether the projection on the domain of g moves x only by rounding.

    The move of a bounded variable is relative to its bounds at most, so that a large x in another
    block does not loosen the test.
    """
    context, nearest, lower, upper = verdict.context, verdict.scratch, verdict.lower, verdict.upper
    x, steps, moved, size = context.candidate.x, verdict.no_steps, 0.0, 0.0
    if not verdict.bounded_set:
        return True
    context.g.prox(x, steps, nearest)
    for i in range(context.width):
        size += abs(x[i])
    for i in range(context.width):
        if nearest[i] != x[i]:
            moved += abs(nearest[i] - x[i]) / min(size, max(abs(lower[i]), abs(upper[i])))
    return moved <= VANISHING_SHARE * DEFAULT_TOL


@kernel
def loss_tolerance(verdict: Verdict) -> float:
    """The error that the objective may have; negative if its rounding error is as large.

    Predictions that are off by η change a squared loss with the residual r by ‖r‖η + ½η². An
    objective that is about zero has no relative accuracy, so it may be off by η², which is `floor`.
    """
    context, r, objective = verdict.context, verdict.context.residuals, abs(verdict.objective)
    of_sum = min(ROUNDING, SHORT_ROUNDING + EPSILON * math.sqrt(context.width))
    of_offsets = SHORT_ROUNDING * verdict.presolve.term_norm if verdict.presolved else 0.0
    target, floor = context.scales.target_norm, (of_sum * r.term_norm + of_offsets) ** 2
    if verdict.asymptotic and objective <= DEFAULT_TOL * target**2:  # its errors are relative
        return OBJECTIVE_PER_TOL * context.tol * objective + EPSILON * target**2
    rounding_error = floor + 0.5 * EPSILON * r.term_norm * math.sqrt(abs(r.value))
    # f(0) is about ‖b‖ times its slope there. ‖b‖² is far more for an outlier under Huber's loss.
    at_zero = target * min(target, _slope_at_zero(context))
    lifted = context.candidate.x.size > context.width + context.slack_bounds.size
    # Rounding leaves Dx − c nonzero where z is zero, which adds to g. That is allowed only where
    # f is about zero too. Otherwise it would hide an error in an objective that is not zero.
    of_rows = penalty_rounding(verdict) if lifted and abs(r.value) <= ABOUT_ZERO * floor else 0.0
    about_zero = objective <= EPSILON * at_zero
    # The objective is at its rounding error. That counts as zero unless x has diverged.
    if not about_zero and objective <= ABOUT_ZERO * floor + of_rows:
        small = objective <= DEFAULT_TOL * at_zero
        about_zero = small and not _has_run_away(verdict, _EXPLAINED_GROWTH)
        about_zero = about_zero or _data_explain_norm(verdict)
    if about_zero:
        return _objective_tolerance(context, objective, rounding_error) + floor + of_rows
    return (
        _objective_tolerance(context, objective, rounding_error)
        if _is_resolved(context, objective, rounding_error)
        else -1.0
    )


@kernel
def _objective_tolerance(context: Context, objective: float, rounding: float) -> float:
    """100·tol·objective. A tol under the default gets the rounding error too, up to the default."""
    asked = OBJECTIVE_PER_TOL * context.tol * objective
    return max(asked, min(asked + rounding, _DEFAULT_OBJECTIVE_TOL * objective))


@kernel
def _is_resolved(context: Context, objective: float, rounding: float) -> bool:
    """Whether the rounding error of the objective is under its tolerance."""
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
    """The longest Newton step from zero in one variable, in the units; zero where f is linear."""
    gradient, scales, move = context.f.gradient_at_zero, context.scales, 0.0
    units, lengths = scales.units, scales.lengths
    for i in range(min(lengths.size, context.width)):
        move = peak(move, gradient[i] * units[i] * min(lengths[i] * units[i], 1.0))
    return move


@kernel
def _data_explain_norm(verdict: Verdict) -> bool:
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
    """|xᵀ(∇f + ξ + Cᵀλ)|, which vanishes at the optimum; zero if it is small or a rounding error.

    If x or λ has diverged, the decrement takes each entry of the residual for a rounding error.
    This sum still shows that the objective falls along x.
    """
    context, r = verdict.context, verdict.context.residuals
    slope = abs(dot(context.candidate.x, r.dual))
    terms = r.term_norm * (context.scales.target_norm if verdict.kind == LOSS else r.term_norm)
    return slope if slope > VANISHING_SHARE * abs(verdict.objective) + ROUNDING * terms else 0.0


@kernel
def _distance(verdict: Verdict) -> float:
    """How far from zero the bounds, the kinks and the rows that exclude it lie, in the units."""
    context, lower, upper, center = verdict.context, verdict.lower, verdict.upper, verdict.center
    units, norms = context.scales.units, context.scales.row_norms
    slack_bounds = context.slack_bounds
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
def quadratic_tolerance(verdict: Verdict, penalty: float) -> float:
    """As `loss_tolerance`, for a quadratic f.

    The terms of ½xᵀWx + qᵀx cancel, so its rounding error is ε times their size rather than ε².
    """
    context, r, objective = verdict.context, verdict.context.residuals, abs(verdict.objective)
    x, q, units = context.candidate.x, context.f.gradient_at_zero, context.scales.units
    terms, slope = r.term_norm * r.term_norm + abs(penalty), _slope_at_zero(context)
    gradient_norm = 0.0
    for i in range(context.width):
        terms = terms + abs(q[i] * x[i])
        gradient_norm = peak(gradient_norm, r.gradient[i] * units[i])
    rounding_error = EPSILON * terms
    of_solution = SOLUTION_ROUNDING * max(slope, gradient_norm) * r.x_norm
    of_solution += penalty_rounding(verdict)
    if _is_resolved(context, objective, rounding_error) and objective > of_solution:
        return _objective_tolerance(context, objective, rounding_error + of_solution)
    # Along a ray without curvature, q takes x out to where the rounding of Wx is as large as q.
    ran_away = 0.0 < VANISHING_SHARE * slope < ROUNDING * r.term_norm
    # One step from zero changes the objective by about slope·move, where the move is a Newton step
    # or, for a linear f, the way to the constraints. A rounding error that is large compared with
    # that means that x has diverged, unless the constraints put it there.
    move = slope if r.term_norm > 0.0 else _distance(verdict)
    if rounding_error > _DEFAULT_OBJECTIVE_TOL * slope * move > 0.0:
        ran_away = ran_away or not _data_explain_norm(verdict)
    floor = ABOUT_ZERO * rounding_error + of_solution
    ran_away = ran_away or _has_run_away(verdict, _EXPLAINED_GROWTH)
    return floor if objective <= floor and not ran_away else -1.0


@kernel
def penalty_rounding(verdict: Verdict) -> float:
    """How much g changes if x moves by its rounding error, with alternating signs.

    That of a lifted z is the rounding of its row Dx − c, as `row_violation` measures it.
    """
    context, moved, unscaled = verdict.context, verdict.scratch, verdict.spare
    x, units, x_norm = context.candidate.x, context.scales.units, context.residuals.x_norm
    first = context.width + context.slack_bounds.size
    if first < x.size:
        _measure_terms_at_largest(verdict)
    for j in range(x.size):
        size, row = x_norm * units[j], j - context.width + context.equations
        if j >= first and unscaled[row] > 0.0:
            size = min(size, unscaled[row] + abs(context.d[row]))
        moved[j] = x[j] + (SHORT_ROUNDING if j & 1 else -SHORT_ROUNDING) * size
    return abs(context.g.value(moved) - context.g.value(x))


@kernel
def outruns_data(verdict: Verdict) -> bool:
    """Whether x or λ is so large that an infeasible or unbounded problem could pass as solved.

    On such a problem they diverge, until a contradiction in the rows is within tol of their terms,
    or the slope along a ray is within the rounding error of the gradient.
    """
    context, r, scales = verdict.context, verdict.context.residuals, verdict.context.scales
    units, norms = scales.units, scales.row_norms
    least_norm = 0.0  # a lower bound on ‖x‖ from the rows and the bounds, in the units
    slack_bounds, slack_units = context.slack_bounds, units[context.width :]
    for i in range(norms.size):
        least_norm = peak(least_norm, context.d[i] / norms[i] if norms[i] > 0.0 else 0.0)
    for k in range(slack_bounds.size):
        least_norm = peak(least_norm, min(slack_bounds[k], 0.0) / slack_units[k])
    for i in range(verdict.lower.size):
        least_norm = peak(least_norm, max(max(verdict.lower[i], -verdict.upper[i]), 0.0) / units[i])
    slope, first_move = _slope_at_zero(context), _first_move(context)
    objective_tol = OBJECTIVE_PER_TOL * max(context.tol, DEFAULT_TOL)
    if least_norm > 0.0 and r.x_norm * (r.feasibility + ROUNDING) > objective_tol * max(
        least_norm, first_move
    ):
        return True
    rounding_error = ROUNDING * max(r.term_norm, r.largest)
    return (
        verdict.kind != LOSS
        and slope > 0.0
        and rounding_error > DEFAULT_TOL * max(slope, least_norm)
    )
