"""The FL step on linearised rows, and the merit function that comes with it.

With J = ∇c(x), λ is chosen so that the output of the prox obeys the linearised rows:

    p = prox_{μg}(x − μ∇f − μJᵀλ),   s = p − x,   c + Js = v,   v = δ(λ − λ̄)

Each round for λ is the FL correction in the metric μD, where D is the Jacobian of the prox:
λ⁺ = λ + (μJDJᵀ + δI)⁻¹(c + Js − v). Those rounds and their line search are the ones of
`newton/subproblem.py`, with the penalties ρ = 1/δ. The small δ makes room for redundant rows, and
for linearisations that no point can meet. The merit is the optimal value of that subproblem,

    ψ(x) = f + ∇fᵀs + ‖s‖²/2μ + g(p) + λᵀv − δ‖λ − λ̄‖²/2.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.face_system import find_face, image, shifted_prox
from flcmo_fast.core.newton.subproblem import (
    CONTINUING,
    FAILED,
    Subproblem,
    newton_step,
    start_subproblem,
)
from flcmo_fast.core.nonlinear.rows import NonlinearRows, violation_of
from flcmo_fast.core.nonlinear.settings import MOST_ROUNDS
from flcmo_fast.core.settings import ROUNDING
from flcmo_fast.linalg.vectors import LARGEST, add_multiple, copy, dot, within
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector


class Gather(Record):
    """A copy of some entries of J, in another order."""

    target: Vector
    places: Indices
    sources: Indices


class Step(Record):
    """x is the subproblem's `center`, and p its `answer`. Slacks are among their entries."""

    context: Context
    rows: NonlinearRows
    subproblem: Subproblem
    by_columns: Gather
    in_factor: Gather  # empty if the factor is dense
    no_steps: Vector  # tiny ones, with which the prox projects on the domain of g
    cost: float  # of evaluating f, c and their derivatives
    # At x.
    value: float
    gradient: Vector
    primal: Vector  # the residual of each row
    sizes: Vector  # of its terms
    violations: Vector  # of the nonlinear rows, by their bounds and not their slacks
    # Of the step.
    multipliers: Vector
    merit: float  # ψ
    noise: float  # its rounding error
    squares: float  # ‖s‖²/μ
    slope: Vector  # ∇f + Jᵀλ̄


@kernel
def _gather(gather: Gather, entries: Vector) -> None:
    target, places, sources = gather.target, gather.places, gather.sources
    for k in range(places.size):
        target[places[k]] = entries[sources[k]]


@entry
def move_to(step: Step, x: Vector) -> bool:
    """Evaluate everything at x; False if anything is not finite."""
    context, rows, center = step.context, step.rows, step.subproblem.center
    copy(x, center)
    if not within(center, -LARGEST, LARGEST):
        return False
    step.value = context.f.evaluate(center, step.gradient)
    context.work += step.cost
    if not (abs(step.value) < math.inf and within(step.gradient, -LARGEST, LARGEST)):
        return False
    rows.measure(center, context.start.multipliers, step.primal, step.sizes, step.slope)
    add_multiple(context.d, 1.0, step.primal)
    for k in range(step.violations.size):
        step.violations[k] = violation_of(rows, k)
    _gather(step.by_columns, rows.entries)
    _gather(step.in_factor, rows.entries)
    return within(step.primal, -LARGEST, LARGEST) and within(rows.entries, -LARGEST, LARGEST)


@entry
def take_step(step: Step) -> bool:
    """Find p, λ and ψ, with λ̄ from the context's start; False if that fails."""
    state, system = step.subproblem, step.subproblem.system
    estimate, steps = step.context.start.multipliers, state.steps
    system.C.products(estimate, step.slope)
    add_multiple(step.gradient, 1.0, step.slope)
    for i in range(estimate.size):
        state.offset[i] = system.roots[i] * step.primal[i]
    # The rounds begin on the face that the last subgradient suggests.
    shifted_prox(system.g, state.center, state.subgradient, steps, state.point, state.x)
    outcome = FAILED
    if find_face(system, state.point, steps, state.x):
        outcome = start_subproblem(state, step.slope)
    while outcome == CONTINUING and state.count <= MOST_ROUNDS:
        outcome = newton_step(state)
    if outcome != FAILED:
        _measure_merit(step, outcome == CONTINUING)
    step.context.work, system.work = step.context.work + system.work, 0.0
    sound = outcome != FAILED and abs(step.merit) + step.squares < math.inf
    if not sound:
        for j in range(steps.size):
            state.subgradient[j] = 0.0
    return sound


@kernel
def _measure_merit(step: Step, unfinished: bool) -> None:
    state, system = step.subproblem, step.subproblem.system
    x, p, s, y = state.center, state.answer, state.move, state.y
    estimate = step.context.start.multipliers
    if unfinished:
        copy(state.x, p)
    squares = terms = 0.0
    for j in range(x.size):
        s[j] = p[j] - x[j]
        squares += s[j] * s[j] / state.steps[j]
    for j in range(step.context.width):
        terms += abs(x[j]) * (abs(step.gradient[j]) + abs(x[j]) / state.steps[j])
    image(system, s, state.residual)
    merit = dot(step.slope, s) + 0.5 * squares + dot(estimate, step.primal)
    for i in range(y.size):
        step.multipliers[i] = estimate[i] + system.roots[i] * y[i]
        merit += y[i] * (state.residual[i] + state.offset[i] - 0.5 * y[i])
        terms += abs(step.multipliers[i]) * (step.sizes[i] + abs(step.primal[i]))
    penalty = system.g.value(p)
    step.merit, step.squares = step.value + penalty + merit, squares
    step.noise = ROUNDING * (abs(step.value) + abs(penalty) + terms)
