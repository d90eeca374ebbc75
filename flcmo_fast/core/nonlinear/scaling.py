"""μ and δ, and the units that they are measured in.

Each row is scaled by the norm of its gradient. A scale falls only by degrees, and not below what
would ask x to move far beyond its size, so a gradient that vanishes does not blow its row up.
"""

import math

from flcmo_fast.core.face_system import share_among_ties
from flcmo_fast.core.nonlinear.rows import violation_of
from flcmo_fast.core.nonlinear.settings import (
    COLD_PENALTY,
    FARTHEST,
    FASTEST_GROWTH,
    LARGEST_PENALTY,
    NEGLIGIBLE_COST,
    NONLINEARITY,
    RATE,
    SLACK_UNIT,
    STEP_SHARE,
    WARM_PENALTY,
)
from flcmo_fast.core.nonlinear.step import Step
from flcmo_fast.core.settings import NO_STEP, RESOLUTION
from flcmo_fast.linalg.vectors import dot, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector

_FARTHEST_ROW = 10.0  # times the size of x


class Scaling(Record):
    owner: Step
    follows_x: bool  # whether the units of x do
    step: float  # μ
    softness: float  # δ
    reach: float  # the size of the start
    typical: float  # the same, or one if that is zero
    norms: Vector  # the scale of each row
    largest_norms: Vector  # of their gradients, since the start
    growth: float  # the most by which μ may grow next


@kernel
def size_of(scaling: Scaling, x: Vector) -> float:
    """‖x‖∞ of the user's variables, in the units."""
    context, size = scaling.owner.context, 0.0
    for j in range(context.width):
        size = max(size, abs(x[j]) / context.scales.units[j])
    return size if size > math.sqrt(NO_STEP) else 0.0  # a slope of g moves a projection that far


@entry
def follow_sizes(scaling: Scaling) -> None:
    """Where f gives no units, take them from x: its entries' geometric mean, or an entry above it.

    Entries under one count as one, since zero says nothing of a variable's scale. The mean stays
    within the size of the start, so that an entry that runs away does not take the others along.
    """
    context, x = scaling.owner.context, scaling.owner.subproblem.center
    system, units = scaling.owner.subproblem.system, context.scales.units
    if not scaling.follows_x:
        return
    logs = 0.0
    for j in range(context.width):
        logs += math.log(abs(x[j])) if abs(x[j]) > 1.0 else 0.0
    mean = min(math.exp(logs / context.width), max(scaling.owner.rows.first_norm, 1.0))
    for j in range(context.width):
        units[j] = max(abs(x[j]), mean)
        system.metric[j] = units[j] * units[j]
    share_among_ties(system.metric[: context.width], system.ties, system.spare)


@entry
def follow_rows(scaling: Scaling) -> None:
    """Bring the scales of the rows up to date, for the method and for the termination test."""
    step, context = scaling.owner, scaling.owner.context
    system, scales, norms = step.subproblem.system, context.scales, scaling.norms
    size = _FARTHEST_ROW * max(size_of(scaling, step.subproblem.center), scaling.typical)
    current, shift = scales.row_norms, scales.units.size - norms.size
    fill(current, 0.0)
    for j in range(context.width):
        system.C.add_squares(j, system.metric[j], current)
    for i in range(norms.size):
        current[i] = math.sqrt(current[i])
        norm = max(current[i], abs(step.primal[i]) / size)
        if norm > 0.0:
            norms[i] = max(norm, norms[i] / RATE)
        elif norms[i] == 0.0:
            norms[i] = 1.0
        scaling.largest_norms[i] = max(scaling.largest_norms[i], current[i])
        if context.equations <= i < step.rows.first + step.rows.values.size:
            scales.units[shift + i] = norms[i]


@entry
def set_steps_and_penalties(scaling: Scaling) -> None:
    step, context = scaling.owner, scaling.owner.context
    system, steps = step.subproblem.system, step.subproblem.steps
    for j in range(steps.size):
        steps[j] = scaling.step * system.metric[j]
    for i in range(scaling.norms.size):
        system.roots[i] = 1.0 / (math.sqrt(scaling.softness) * scaling.norms[i])
    for i in range(context.equations, step.rows.first + step.rows.values.size):
        steps[steps.size - system.roots.size + i] = (
            scaling.step * (SLACK_UNIT * scaling.norms[i]) ** 2
        )


@kernel
def slope_of(scaling: Scaling) -> float:
    """The size of ∇f and of the slope of g along its face, in the units."""
    step, slope = scaling.owner, 0.0
    units, face = step.context.scales.units, step.subproblem.system.face
    for j in range(step.context.width):
        slope = max(slope, units[j] * max(abs(step.gradient[j]), abs(face.slope[j])))
    return slope


@entry
def start_scaling(scaling: Scaling, warm_step: float) -> None:
    """With that μ, or if it is zero with one whose first step is as long as x."""
    state = scaling.owner.subproblem
    follow_sizes(scaling)
    scaling.reach = size_of(scaling, state.center)
    scaling.typical = scaling.reach if scaling.reach > 0.0 else 1.0
    for vector in (
        state.subgradient,
        state.system.face.slope,
        scaling.norms,
        scaling.largest_norms,
    ):
        fill(vector, 0.0)
    follow_rows(scaling)
    slope, scaling.growth = slope_of(scaling), RATE
    if warm_step > 0.0:
        scaling.step, scaling.softness = warm_step, warm_step / WARM_PENALTY
    else:
        scaling.step = scaling.typical / slope if slope > 0.0 else 1.0
        scaling.softness = scaling.step / COLD_PENALTY


@entry
def adapt(scaling: Scaling, curvature: float, size: float) -> None:
    """Let μ grow, lower δ and renew the units. Too long a μ would lose x in the prox's rounding."""
    longest = min(size / (RESOLUTION * slope_of(scaling)), STEP_SHARE / curvature, FARTHEST)
    if _leaves_rows_unmet(scaling.owner):  # a longer μ would raise the floor of δ
        longest = min(longest, scaling.step)
    if longest > scaling.growth * scaling.step:
        scaling.step *= scaling.growth
        scaling.growth = min(scaling.growth * RATE, FASTEST_GROWTH)
    else:
        scaling.step = longest if STEP_SHARE * longest > scaling.step else scaling.step
        scaling.growth = RATE
    penalty = min(LARGEST_PENALTY, scaling.owner.subproblem.system.largest_condition())
    scaling.softness = max(scaling.softness / RATE, scaling.step / penalty)
    follow_sizes(scaling)
    follow_rows(scaling)


@kernel
def _leaves_rows_unmet(step: Step) -> bool:
    """Whether v = δ(λ − λ̄) outweighs the step, and is beyond the tolerance of some row."""
    y, roots, unmet = step.subproblem.y, step.subproblem.system.roots, False
    for i in range(y.size):
        unmet |= abs(y[i]) > roots[i] * step.rows.tol * (step.sizes[i] + abs(step.context.d[i]))
    return unmet and dot(y, y) > step.squares


@kernel
def limit_multipliers(scaling: Scaling) -> float:
    """While the rows stay violated, λ̄, 1/μ and 1/δ grow together.

    Once f is negligible beside them, their common factor changes no step, and is taken out.
    Returns the largest term of Jᵀλ, as a multiple of that limit.
    """
    multipliers, largest, slope = scaling.owner.context.start.multipliers, 0.0, slope_of(scaling)
    for i in range(multipliers.size):
        largest = max(largest, abs(multipliers[i]) * scaling.norms[i])
    excess = largest / (NEGLIGIBLE_COST * (slope if slope > 0.0 else 1.0))
    if excess > 1.0:
        scale(multipliers, 1.0 / excess)
        scale(scaling.owner.subproblem.subgradient, 1.0 / excess)
        scaling.step, scaling.softness = excess * scaling.step, excess * scaling.softness
    return excess


@kernel
def overshoot(scaling: Scaling, violations: Vector, length: float) -> float:
    """How far the rows, as last measured, have strayed from those violations in a move that long.

    Above one, a row has changed far more than its gradient explains. Neither ψ nor ∇L shows that
    for a row whose multiplier is zero.
    """
    rows, sizes, largest = scaling.owner.rows, scaling.owner.sizes, 0.0
    for k in range(violations.size):
        i = rows.first + k
        allowed = NONLINEARITY * scaling.norms[i] * length + violations[k] + rows.tol * sizes[i]
        growth = violation_of(rows, k) - violations[k]
        largest = max(largest, growth / allowed if growth > 0.0 else 0.0)
    return largest
