"""How far from zero the data can put x.

Each tolerance includes a rounding error, and that grows with x and λ. Iterates that have run away
along a ray would pass any test, so a size that the data do not explain must widen none.
"""

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import DEFAULT_TOL, OBJECTIVE_PER_TOL, ROUNDING
from flcmo_fast.core.termination.verdict import LOSS, Verdict
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak

NEGATIVE_SUBSCRIPTS = False


@kernel
def slope_at_zero(context: Context) -> float:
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
def _distance(verdict: Verdict) -> float:
    """The farthest from zero that a row, a bound or a kink holds x, in the units.

    An inequality counts only if zero breaks it or x rests on it. An idle one explains nothing.
    """
    context, lower, upper, center = verdict.context, verdict.lower, verdict.upper, verdict.center
    x, units, norms = context.candidate.x, context.scales.units, context.scales.row_norms
    slack_bounds, n, distance = context.slack_bounds, context.width, 0.0
    for i in range(norms.size):
        distance = peak(distance, context.d[i] / norms[i] if norms[i] > 0.0 else 0.0)
    for k in range(slack_bounds.size):
        h = slack_bounds[k]
        distance = peak(distance, h / units[n + k] if h < 0.0 or h == x[n + k] else 0.0)
    for j in range(lower.size):
        rests = x[j] == lower[j] or x[j] == upper[j] or (center.size > 0 and x[j] == center[j])
        held = abs(x[j]) if rests else max(lower[j], -upper[j], 0.0)
        distance = max(distance, (abs(x[j]) if verdict.bounded_set else held) / units[j])
    return distance


@kernel
def has_run_away(verdict: Verdict, growth: float) -> bool:
    """Whether x is that many times farther out than any number in the data would put it."""
    context = verdict.context
    reach = max(_distance(verdict), _first_move(context), context.scales.target_norm)
    return context.residuals.x_norm > growth * reach > 0.0


@kernel
def outruns_data(verdict: Verdict) -> bool:
    """Whether x or λ is so large that an infeasible or unbounded problem could pass as solved.

    On such a problem they diverge, until a contradiction in the rows is within tol of their terms,
    or the slope along a ray is within the rounding error of the gradient.
    """
    context, r = verdict.context, verdict.context.residuals
    distance, slope = _distance(verdict), slope_at_zero(context)
    hidden = (
        r.x_norm * (r.feasibility + ROUNDING) / (OBJECTIVE_PER_TOL * max(context.tol, DEFAULT_TOL))
    )
    if distance > 0.0 and hidden > max(distance, _first_move(context)):
        return True
    hidden = ROUNDING * max(r.term_norm, r.largest) / DEFAULT_TOL
    return verdict.kind != LOSS and slope > 0.0 and hidden > max(slope, distance)
