"""Whether the rows hold, and the price of what remains of their errors.

A row of C or G must hold to tol times its own terms. A row Dx − z = c is ours, not the user's: its
error is only the distance of Dx − c from the domain of g.

A point that breaks a row can lie below the optimum. By how much depends on the true multiplier, and
the candidate's says nothing of that where it is zero. So an error e beyond rounding is charged at
the largest multiplier in sight, Λ, and at the curvature κ of f: Λe + ½κe².
"""

import math

from flcmo_fast.core.settings import (
    DEFAULT_TOL,
    RUNAWAY_GROWTH,
    SHORT_ROUNDING,
    SOLUTION_ROUNDING,
    VANISHING_SHARE,
)
from flcmo_fast.core.termination.reach import has_run_away
from flcmo_fast.core.termination.verdict import Verdict, stated_point
from flcmo_fast.linalg.vectors import EPSILON, dot, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def measure_errors(verdict: Verdict) -> None:
    """Set `errors`, which the two functions below read."""
    context, point, nearest = verdict.context, verdict.scratch, verdict.spare
    primal, errors = context.residuals.primal, verdict.errors
    for i in range(errors.size):
        errors[i] = abs(primal[i])
    if context.priced_rows:
        stated_point(verdict)
        context.g.prox(point, verdict.no_steps, nearest[: point.size])
    for k in range(1, context.priced_rows + 1):
        i, j = errors.size - k, point.size - k
        move = abs(nearest[j] - point[j])  # a short step still moves by a little where g is finite
        errors[i] = min(errors[i], move) if move > math.sqrt(verdict.no_steps[j]) else 0.0


@kernel
def row_violation(verdict: Verdict) -> float:
    """Zero if each row holds to tol times its own terms, or to the rounding error of x.

    That error is taken in the equilibrated units and in the user's, whichever gives less, as either
    alone would let a large variable hide errors in the rows of small ones. For the first row that
    fails, this returns its error over what rounding can explain at most.
    """
    context, r, norms = verdict.context, verdict.context.residuals, verdict.context.scales.row_norms
    split, tol = context.equations, max(context.tol, DEFAULT_TOL)
    stated = split + context.slack_bounds.size  # the rows of D follow
    met = _meet_own_terms(verdict, 0, context.d[:split], tol)
    met = met and _meet_own_terms(verdict, split, context.slack_bounds, tol)
    if met and _meet_own_terms(verdict, stated, context.d[stated:], tol):
        return 0.0
    measure_terms_at_largest(verdict)
    unscaled, far = verdict.spare, has_run_away(verdict, RUNAWAY_GROWTH)
    for i in range(norms.size):
        error, negligible = verdict.errors[i], SOLUTION_ROUNDING * r.x_norm * norms[i]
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
def row_price(verdict: Verdict, lifting_error: float) -> float:
    """How far the errors of the rows can move the objective, either way.

    The candidate solves the problem whose rows are shifted to hold at x. To first order that shift
    changes the optimum by −λᵀ(Cx + d), and `lifting_error` is g(Dx − c) − g(z).
    """
    context, r, scales = verdict.context, verdict.context.residuals, verdict.context.scales
    multipliers, errors, norms = context.candidate.multipliers, verdict.errors, scales.row_norms
    largest, total, squares, curvature = r.gradient_norm, 0.0, 0.0, 0.0
    for i in range(errors.size):
        rounding = SHORT_ROUNDING * (r.primal_size[i] + r.x_norm * norms[i])
        error = (errors[i] - rounding) / norms[i] if errors[i] > rounding and norms[i] else 0.0
        total, squares = total + error, squares + error * error
        largest = peak(largest, multipliers[i] * norms[i])
    for j in range(scales.lengths.size if total > 0.0 else 0):
        curvature += min(scales.lengths[j] * scales.units[j], 1.0) ** 2  # the trace bounds κ
    shift = abs(lifting_error - dot(multipliers, r.primal))
    return shift + largest * total + 0.5 * curvature * squares + _multiplier_rounding(verdict)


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
def measure_terms_at_largest(verdict: Verdict) -> None:
    """Write |C|·(‖x‖∞, …, ‖x‖∞), over the user's variables, to the start of `spare`."""
    context, x, spare = verdict.context, verdict.scratch, verdict.spare
    m, n, multipliers = context.d.size, context.width, context.candidate.multipliers
    fill(x, 0.0)
    fill(x[:n], largest_size(context.candidate.x[:n]))
    context.rows.measure(x, multipliers, spare[m : 2 * m], spare[:m], spare[2 * m :])


@kernel
def _is_met(error: float, own_terms: float, side: float, tol: float) -> bool:
    """Whether error ≤ tol·own_terms, with the terms capped at |side|/VANISHING_SHARE.

    Without the cap, a large enough x would meet any nonzero right-hand side.
    """
    return error <= tol * (
        min(own_terms, abs(side) * (1.0 / VANISHING_SHARE)) if side != 0.0 else own_terms
    )


@kernel
def _meet_own_terms(verdict: Verdict, first: int, sides: Vector, tol: float) -> bool:
    """Whether the rows from `first` on all pass `_is_met`: the usual case, in a vectorised loop."""
    context, r, met = verdict.context, verdict.context.residuals, 0
    errors, sizes, norms = (
        verdict.errors[first:],
        r.primal_size[first:],
        context.scales.row_norms[first:],
    )
    rounding_size = SOLUTION_ROUNDING * r.x_norm / context.tol
    for i in range(sides.size):
        met += _is_met(errors[i], sizes[i] - rounding_size * norms[i], sides[i], tol)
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
        if abs(nearest[i] - x[i]) > math.sqrt(steps[i]):  # a slope of g moves it by less
            moved += abs(nearest[i] - x[i]) / min(size, max(abs(lower[i]), abs(upper[i])))
    return moved <= VANISHING_SHARE * DEFAULT_TOL
