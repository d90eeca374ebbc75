"""What is measured at the end p of an FL step, and the candidate that p makes."""

import math

from flcmo_fast.core.nonlinear.scaling import Scaling, overshoot, size_of, slope_of
from flcmo_fast.core.settings import ROUNDING
from flcmo_fast.linalg.vectors import add_multiple, copy, dot
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector


class Probe(Record):
    scaling: Scaling
    p: Vector
    multipliers: Vector
    gradient: Vector  # ∇L(p)
    constraint_gradient: Vector  # its part Jᵀλ
    before: Vector  # Jᵀλ at x
    primal: Vector  # the residual of each row
    sizes: Vector  # of its terms
    curvature: float  # ‖∇L(p) − ∇L(x)‖/‖s‖; zero if rounding hides it
    error: float  # the larger of the two relative residuals


@entry
def measure_at_p(probe: Probe) -> float:
    """Evaluate ∇L and the rows at p. Returns a ratio that exceeds one if the step was too long."""
    scaling, step, context = probe.scaling, probe.scaling.owner, probe.scaling.owner.context
    state, units, constraint_gradient = (
        step.subproblem,
        context.scales.units,
        probe.constraint_gradient,
    )
    p, multipliers, before = probe.p, probe.multipliers, probe.before
    context.g.prox(state.answer, step.no_steps, p)
    copy(step.multipliers, multipliers)
    context.f.gradient(p, probe.gradient)
    step.rows.measure(p, multipliers, probe.primal, probe.sizes, constraint_gradient)
    add_multiple(context.d, 1.0, probe.primal)
    state.system.C.products(multipliers, before)
    context.work += step.cost
    change = move = terms = dual = 0.0
    for j in range(context.width):
        terms = max(terms, units[j] * (abs(probe.gradient[j]) + abs(constraint_gradient[j])))
        probe.gradient[j] += constraint_gradient[j]
        change += (units[j] * (probe.gradient[j] - step.gradient[j] - before[j])) ** 2
        move += ((p[j] - state.center[j]) / units[j]) ** 2
        dual = max(dual, units[j] * abs(probe.gradient[j] + state.subgradient[j]))
    copy(constraint_gradient[context.width :], probe.gradient[context.width :])
    if not change + abs(dot(probe.primal, probe.primal)) < math.inf:
        return math.inf
    size = size_of(scaling, p)
    # The termination test decides. These only say when it is worth asking, so they are lenient.
    tol, slope = step.rows.tol, slope_of(scaling)
    noise = context.derivative_error * size / scaling.step
    error = dual / (terms + slope + noise / tol) if dual > 0.0 and slope > 0.0 else 0.0
    for i in range(multipliers.size):
        allowed = probe.sizes[i] + abs(context.d[i])
        error = max(error, abs(probe.primal[i]) / allowed if probe.primal[i] != 0.0 else 0.0)
    change, move, probe.error = math.sqrt(change), math.sqrt(move), error
    hidden = change <= context.derivative_error * terms or move <= ROUNDING * size
    probe.curvature = 0.0 if hidden else change / move
    return max(scaling.step * probe.curvature, overshoot(scaling, step.violations, move))


@kernel
def write_candidate(probe: Probe) -> None:
    """p, with each idle row's slack at its value and its multiplier at zero."""
    step = probe.scaling.owner
    context, state = step.context, step.subproblem
    candidate, shift = context.candidate, context.candidate.x.size - context.d.size
    copy(probe.p, candidate.x)
    copy(probe.multipliers, candidate.multipliers)
    for j in range(candidate.x.size):
        candidate.subgradient[j] = state.subgradient[j]
        candidate.subgradient_error[j] = 0.0
    for k in range(step.rows.values.size):
        i = step.rows.first + k
        lower, upper = step.rows.lower[k], step.rows.upper[k]
        z, multiplier = candidate.x[shift + i], candidate.multipliers[i]
        if not ((z >= upper and multiplier > 0.0) or (z <= lower and multiplier < 0.0)):
            candidate.x[shift + i] = min(max(z + probe.primal[i], lower), upper)
            candidate.multipliers[i] = candidate.subgradient[shift + i] = 0.0
