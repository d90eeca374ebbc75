"""The automatic step: backtracking on the curvature that the iterates meet, and a balance of
the primal and dual motion where f does not limit it. The state (x, λ) does not depend on μ.
"""

import math

from flcmo_fast.core.step import State
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector

NEGATIVE_SUBSCRIPTS = False
_LONGEST = 1.8  # μ times the curvature; the iteration is stable below 2
_NOISE = 1e-18  # squared relative size of a move that is too small to measure a curvature


class Tuner(Record):
    anchor: Vector  # the stack at the last accepted point
    gradient: Vector  # ∇f there
    mark: Vector  # the stack at the last review
    anchored: bool
    adaptive: bool
    constant: bool  # whether ∇²f is, so that a step once too long is always too long
    concave: bool  # whether f bent down along the last move
    wary: bool  # whether g may bend down, so that Anderson must be kept from saddles
    steepest: float  # the most curvature since the last review
    floor: float
    ceiling: float
    next_review: int


@kernel
def backtrack(tuner: Tuner, state: State, x: Vector, expanding: bool) -> float:
    """The step to go on with, given ∇f at x. A shorter one means that x is rejected.

    `expanding` says that a plain step raised the residual, as no stable convex one does.
    """
    anchor, before, gradient, root = tuner.anchor, tuner.gradient, state.gradient, state.root
    moved = turned = inner = x_norm = slope = 0.0
    for i in range(x.size):
        move, turn = (x[i] - anchor[i]) / root[i], (gradient[i] - before[i]) * root[i]
        moved += move * move
        turned += turn * turn
        inner += move * turn
        x_norm += (x[i] / root[i]) * (x[i] / root[i])
        slope += (gradient[i] * root[i]) * (gradient[i] * root[i])
    step = state.step
    if not turned < math.inf:
        return 0.1 * step
    if moved <= _NOISE * x_norm or turned <= 1e-6 * _NOISE * slope:
        return step
    curvature = math.sqrt(turned / moved)
    tuner.concave = inner < -1e-6 * curvature * moved
    if step * curvature > _LONGEST:
        step = 1.2 / curvature if tuner.constant else max(1.0 / curvature, 0.1 * step)
    elif expanding and step * curvature > 0.3 and not tuner.concave:
        step *= 0.7
    else:
        tuner.steepest = max(tuner.steepest, curvature)
        return step
    if tuner.constant:
        tuner.ceiling = step
    return step


@kernel
def review(tuner: Tuner, state: State) -> float:
    """The step that would weigh the recent motion of x and of μCᵀλ more evenly."""
    x, force, root, mark, step = (
        state.x,
        state.constraint_gradient,
        state.root,
        tuner.mark,
        state.step,
    )
    primal = dual = 0.0
    for i in range(x.size):
        move, turn = (x[i] - mark[i]) / root[i], (force[i] - mark[x.size + i]) * root[i]
        primal += move * move
        dual += turn * turn
    steepest, tuner.steepest = tuner.steepest, 0.0
    if primal == 0.0 and dual == 0.0:
        return step
    # Far from its start f may have flattened by more orders than tenfold steps would catch up.
    most = 10.0 if tuner.constant or steepest == 0.0 else max(10.0, 0.01 / (step * steepest))
    factor = min(max(math.sqrt(math.sqrt(primal / dual) / step), 0.1), most)
    wanted = min(max(factor * step, tuner.floor), max(step, 1.0 / steepest), tuner.ceiling)
    return wanted if wanted > 1.5 * step or 1.5 * wanted < step else step


@kernel
def turns_back(state: State, start: Vector, residual: Vector) -> bool:
    """Whether the way from the stack `start` to the state runs against the plain step from there.

    No solution of a convex problem lies that way, but a saddle of a nonconvex one may.
    """
    x, force, steps, root = state.x, state.constraint_gradient, state.steps, state.root
    along = 0.0
    for i in range(x.size):
        move = x[i] - start[i] + steps[i] * (force[i] - start[x.size + i])
        along += move * residual[i] / root[i]
    return along < 0.0
