"""The first-order test: 0 ∈ ∇f + ∂g + Cᵀλ and Cx + d = 0, each equation beside its own terms.

Nothing in it is absolute, so other units give the same result. It does not bound the error of the
objective; `verdict.py` does that next.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import DEFAULT_TOL, ROUNDING, SOLUTION_ROUNDING, VANISHING_SHARE
from flcmo_fast.core.termination.sensitivity import sensitivity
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
    return _measure_conditions(context, from_data)


@kernel
def _measure_rows(context: Context) -> None:
    point, r = context.candidate, context.residuals
    context.rows.measure(point.x, point.multipliers, r.primal, r.primal_size, r.constraint_gradient)


@entry
def _measure_conditions(context: Context, from_data: bool) -> bool:
    candidate, r = context.candidate, context.residuals
    x, gradient, dual, subgradient = candidate.x, r.gradient, r.dual, r.subgradient
    constraint_gradient, offered = r.constraint_gradient, candidate.subgradient
    if from_data:
        r.value = context.f.evaluate(x, gradient)
    else:
        context.f.gradient(x, gradient)
    _measure_reach(context)
    for i in range(x.size):
        dual[i], subgradient[i] = -gradient[i] - constraint_gradient[i], offered[i]
    wanted = offered if candidate.predicted else dual
    exact = r.exact = context.g.nearest_subgradient(x, wanted, subgradient)
    _measure_terms(context)
    tol = context.tol if context.tol > 0.0 else DEFAULT_TOL
    r.optimality = _optimality(context, tol, exact)
    r.feasibility = _feasibility(context, tol)
    return r.optimality <= context.tol and r.feasibility <= context.tol


@kernel
def _measure_reach(context: Context) -> None:
    """Set the extent, the reach, and in `dual_rounding` the terms that each entry of ∇f adds up.

    By Cauchy–Schwarz, those of (∇²f·x)ᵢ are at most lengthsᵢ·lengthsⱼ·|xⱼ|.
    """
    x, r, scales = context.candidate.x, context.residuals, context.scales
    units, lengths, terms = scales.units, scales.lengths, r.dual_rounding
    x_norm = squares = 0.0
    for i in range(x.size):
        x_norm = peak(x_norm, x[i] / units[i])
    if lengths.size == 0:
        change = x_norm * sensitivity(context.f, x, r.gradient, units, r.dual_size, r.dual)
        for i in range(x.size):
            terms[i] = change / units[i]
        squares = change * x_norm
    for i in range(lengths.size):
        squares += (lengths[i] * x[i]) * (lengths[i] * x[i])
    r.x_norm, r.reach = x_norm, math.sqrt(squares) + scales.target_norm
    reach = r.reach
    for i in range(lengths.size):
        terms[i] = lengths[i] * reach


@kernel
def _measure_terms(context: Context) -> None:
    r, units, at_zero = context.residuals, context.scales.units, context.f.gradient_at_zero
    gradient, subgradient, constraint_gradient = r.gradient, r.subgradient, r.constraint_gradient
    dual, size, net, data = r.dual, r.dual_size, 0.0, 0.0
    for i in range(dual.size):
        dual[i] = gradient[i] + constraint_gradient[i] + subgradient[i]
        size[i] = abs(gradient[i]) + abs(constraint_gradient[i]) + abs(subgradient[i])
        net, data = peak(net, units[i] * size[i]), peak(data, units[i] * at_zero[i])
    r.net, r.largest = net, max(net, data)
    if r.first_x_norm == 0.0:
        r.first_x_norm, r.first_net = r.x_norm, net


@kernel
def _optimality(context: Context, tol: float, exact: bool) -> float:
    r, units, row_norms = context.residuals, context.scales.units, context.scales.row_norms
    dual, size, rounding = r.dual, r.dual_size, r.dual_rounding
    multipliers, doubt = context.candidate.multipliers, context.candidate.subgradient_error
    # Nearly parallel rows have large multipliers, whose terms cancel in Cᵀλ.
    cancelled = 0.0
    for i in range(multipliers.size):
        cancelled = peak(cancelled, multipliers[i] * row_norms[i])
    shared = r.largest + min(cancelled, r.largest / DEFAULT_TOL)
    granted, per_tol = VANISHING_SHARE * r.largest, 1.0 / tol
    optimality = worst = excess = total = 0.0
    for i in range(dual.size):
        inverse = 1.0 / units[i]
        rounding[i] = ROUNDING * (rounding[i] + shared * inverse)
        size[i] += granted * inverse + rounding[i] * per_tol + _TINY
        error = abs(dual[i]) + (0.0 if exact else doubt[i])
        optimality, total = peak(optimality, error / size[i]), total + error + size[i] * tol
        worst = peak(worst, error * units[i])
        excess = peak(excess, max(error - rounding[i], 0.0) * units[i])
    r.worst, r.excess = worst, excess
    return optimality if total + r.x_norm < math.inf else math.inf


@kernel
def _feasibility(context: Context, tol: float) -> float:
    r, d, row_norms = context.residuals, context.d, context.scales.row_norms
    primal, size, granted = r.primal, r.primal_size, SOLUTION_ROUNDING * r.x_norm / tol
    feasibility = 0.0
    for i in range(d.size):
        primal[i] += d[i]
        size[i] += abs(d[i]) + granted * row_norms[i] + _TINY
        feasibility = peak(feasibility, primal[i] / size[i])
    return feasibility


@entry
def confirm(context: Context) -> bool:
    """`measure` on the user's data and inequalities.

    A row with room takes the slack z = Gx and the multiplier zero, and no multiplier is negative.
    """
    candidate, r, slack_bounds = context.candidate, context.residuals, context.slack_bounds
    slacks, multipliers = candidate.x[context.width :], candidate.multipliers[context.equations :]
    _measure_rows(context)
    misfits, sizes = r.primal[context.equations :], r.primal_size[context.equations :]
    changes = 0  # that leave the measured rows wrong, or would cancel their digits
    for k in range(slack_bounds.size):
        slack, multiplier = slacks[k], multipliers[k]
        binds = (slack >= slack_bounds[k]) & (multiplier > 0.0)
        moved = slack if binds else min(slack + misfits[k], slack_bounds[k])
        size = sizes[k] + (abs(moved) - abs(slack))
        changes += (not abs(moved - slack) <= 0.25 * size) | ((multiplier != 0.0) & (not binds))
        slacks[k], multipliers[k] = moved, multiplier if binds else 0.0
        misfits[k], sizes[k] = misfits[k] + (slack - moved), size
    if changes:
        _measure_rows(context)
    return _measure_conditions(context, True)
