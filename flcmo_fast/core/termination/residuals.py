"""The first-order test: the KKT conditions 0 ∈ ∇f + ∂g + Cᵀλ and Cx + d = 0.

With ξ ∈ ∂g(x), each equation is compared with the size of its own terms:

    |∇f + ξ + Cᵀλ|ᵢ ≤ tol·(|∇f| + |ξ| + |Cᵀλ| + a small share of the largest term)ᵢ + rounding
    |Cx + d|ᵢ       ≤ tol·(|C||x| + |d|)ᵢ + rounding

No tolerance is absolute, so a change of units gives the same result. This does not bound the error
of the objective; `check.py` does that next.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import DEFAULT_TOL, ROUNDING, SOLUTION_ROUNDING, VANISHING_SHARE
from flcmo_fast.core.termination.sensitivity import sensitivity
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak

NEGATIVE_SUBSCRIPTS = False
_TINY = 1e-300  # turns 0/0 into 0


@entry
def measure(context: Context, from_data: bool) -> bool:
    """Fill the residuals at the candidate, and say whether they pass.

    `from_data` takes ∇f from the user's data rather than from a Gram matrix, and f(x) with it.
    """
    _measure_rows(context)
    return _measure_conditions(context, from_data, context.d.size)


@kernel
def _measure_rows(context: Context) -> None:
    point, r = context.candidate, context.residuals
    context.rows.measure(point.x, point.multipliers, r.primal, r.primal_size, r.constraint_gradient)


@entry
def _measure_conditions(context: Context, from_data: bool, rows: int) -> bool:
    """Only the first `rows` count in the feasibility."""
    candidate, r = context.candidate, context.residuals
    x, gradient, dual, subgradient = candidate.x, r.gradient, r.dual, r.subgradient
    constraint_gradient, offered = r.constraint_gradient, candidate.subgradient
    if from_data:
        r.value = context.f.evaluate(x, gradient)
    else:
        context.f.gradient(x, gradient)
    _measure_gradient_terms(context)
    for i in range(x.size):
        dual[i], subgradient[i] = -gradient[i] - constraint_gradient[i], offered[i]
    wanted = offered if candidate.predicted else dual
    exact = r.exact = context.g.nearest_subgradient(x, wanted, subgradient)
    _measure_terms(context)
    tol = context.tol if context.tol > 0.0 else DEFAULT_TOL
    r.optimality = _optimality(context, tol, exact)
    r.feasibility = _feasibility(context, tol, rows)
    return r.optimality <= context.tol and r.feasibility <= context.tol


@kernel
def _measure_gradient_terms(context: Context) -> None:
    """Set `x_norm` and `term_norm`, and in `dual_rounding` the size of the terms of each ∇fᵢ.

    By Cauchy–Schwarz, those of (∇²f·x)ᵢ are at most lengthsᵢ·lengthsⱼ·|xⱼ|. Without lengths, a
    finite difference estimates ‖∇²f‖.
    """
    x, r, scales = context.candidate.x, context.residuals, context.scales
    units, lengths, terms = scales.units, scales.lengths, r.dual_rounding
    x_norm = squares = 0.0
    if context.nonlinear:  # the value of such a row says nothing of the size of x
        x = x[: context.width]
    for i in range(x.size):
        x_norm = peak(x_norm, x[i] / units[i])
    if lengths.size == 0:
        change = x_norm * sensitivity(context.f, x, r.gradient, units, r.dual_size, r.dual)
        for i in range(x.size):
            terms[i] = change / units[i]
        squares = change * x_norm
        fill(terms[x.size :], 0.0)
    for i in range(min(lengths.size, x.size)):
        squares += (lengths[i] * x[i]) * (lengths[i] * x[i])
    r.x_norm, r.term_norm = x_norm, math.sqrt(squares) + scales.target_norm
    term_norm = r.term_norm
    for i in range(lengths.size):
        terms[i] = lengths[i] * term_norm


@kernel
def _measure_terms(context: Context) -> None:
    """Set the dual residual ∇f + ξ + Cᵀλ, and the sizes of its three terms."""
    r, units, at_zero = context.residuals, context.scales.units, context.f.gradient_at_zero
    gradient, subgradient, constraint_gradient = r.gradient, r.subgradient, r.constraint_gradient
    dual, size, gradient_norm, data = r.dual, r.dual_size, 0.0, 0.0
    for i in range(dual.size):
        dual[i] = gradient[i] + constraint_gradient[i] + subgradient[i]
        size[i] = abs(gradient[i]) + abs(constraint_gradient[i]) + abs(subgradient[i])
        gradient_norm = peak(gradient_norm, units[i] * size[i])
        data = peak(data, units[i] * at_zero[i])
    r.gradient_norm, r.largest = gradient_norm, max(gradient_norm, data)
    if r.first_x_norm == 0.0:
        r.first_x_norm, r.first_gradient_norm = r.x_norm, gradient_norm


@kernel
def _optimality(context: Context, tol: float, exact: bool) -> float:
    """Complete `dual_size` and `dual_rounding`, and return the largest |dual|/dual_size."""
    r, units, row_norms = context.residuals, context.scales.units, context.scales.row_norms
    dual, size, rounding = r.dual, r.dual_size, r.dual_rounding
    multipliers = context.candidate.multipliers
    subgradient_error = context.candidate.subgradient_error
    # Nearly parallel rows have large multipliers, whose terms cancel in Cᵀλ.
    cancelled = 0.0
    for i in range(multipliers.size):
        cancelled = peak(cancelled, multipliers[i] * row_norms[i])
    shared = r.largest + min(cancelled, r.largest / DEFAULT_TOL)
    least_size, per_tol = VANISHING_SHARE * r.largest, 1.0 / tol
    optimality = worst = excess = total = 0.0
    for i in range(dual.size):
        inverse = 1.0 / units[i]
        unseen = context.derivative_error * (rounding[i] + r.gradient_norm * inverse)
        rounding[i] = ROUNDING * (rounding[i] + shared * inverse) + unseen
        size[i] += least_size * inverse + rounding[i] * per_tol + _TINY
        error = abs(dual[i]) + (0.0 if exact else subgradient_error[i])
        optimality, total = peak(optimality, error / size[i]), total + error + size[i] * tol
        worst = peak(worst, error * units[i])
        excess = peak(excess, max(error - rounding[i], 0.0) * units[i])
    r.worst, r.excess = worst, excess
    return optimality if total + r.x_norm < math.inf else math.inf


@kernel
def _feasibility(context: Context, tol: float, rows: int) -> float:
    """Add d to `primal`, complete `primal_size`, and return the largest ratio of the two."""
    r, d, row_norms = context.residuals, context.d, context.scales.row_norms
    primal, size, rounding_size = r.primal, r.primal_size, SOLUTION_ROUNDING * r.x_norm / tol
    feasibility, rounding_size = 0.0, 0.0 if context.nonlinear else rounding_size  # see their rows
    for i in range(d.size):
        primal[i] += d[i]
        size[i] += abs(d[i]) + rounding_size * row_norms[i] + _TINY
        feasibility = peak(feasibility, primal[i] / size[i] if i < rows else 0.0)
    return feasibility


@entry
def confirm(context: Context) -> bool:
    """`measure` on the user's data, after making the inequalities satisfy complementarity.

    A row that is inactive, or whose multiplier is not positive, gets the slack z = min(Gx, h) and
    the multiplier zero.
    """
    candidate, r, slack_bounds = context.candidate, context.residuals, context.slack_bounds
    slacks, multipliers = candidate.x[context.width :], candidate.multipliers[context.equations :]
    _measure_rows(context)
    primal_residuals, sizes = r.primal[context.equations :], r.primal_size[context.equations :]
    changes = 0  # rows that must be measured again, as an update would be wrong or inexact
    for k in range(slack_bounds.size):
        slack, multiplier = slacks[k], multipliers[k]
        binds = (slack >= slack_bounds[k]) & (multiplier > 0.0)
        moved = slack if binds else min(slack + primal_residuals[k], slack_bounds[k])
        size = sizes[k] + (abs(moved) - abs(slack))
        changes += (not abs(moved - slack) <= 0.25 * size) | ((multiplier != 0.0) & (not binds))
        slacks[k], multipliers[k] = moved, multiplier if binds else 0.0
        primal_residuals[k], sizes[k] = primal_residuals[k] + (slack - moved), size
    if changes:
        _measure_rows(context)
    return _measure_conditions(context, True, context.d.size - context.priced_rows)
