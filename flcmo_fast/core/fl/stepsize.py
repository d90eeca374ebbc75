"""The automatic step μ of the FL iteration.

`backtrack` shortens μ when μL nears 2, the limit of stability, for the secant curvature L =
‖Δ∇f‖/‖Δx‖ between two iterates. Where f does not limit μ, `review` moves it towards ‖Δx‖/‖CᵀΔλ‖,
which balances the primal and the dual motion. The state (x, λ) does not depend on μ, so it carries
over when μ changes.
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
    anchored: bool  # whether `anchor` and `gradient` are set
    adaptive: bool
    constant: bool  # whether ∇²f is constant, so that a step once too long is always too long
    concave: bool  # whether f had negative curvature along the last move
    was_concave: bool  # whether it has had along any move
    nonconvex_g: bool  # whether g may be nonconvex, so that Anderson must be kept from saddles
    max_curvature: float  # the largest L since the last review
    min_step: float
    max_step: float
    next_review: int


@kernel
def backtrack(tuner: Tuner, state: State, x: Vector, expanding: bool) -> float:
    """The step to go on with, given ∇f at x. A shorter one means that x is rejected.

    `expanding` says that a plain step raised the residual, which a stable step on a convex problem
    never does.
    """
    anchor, before, gradient, root = tuner.anchor, tuner.gradient, state.gradient, state.root
    move_squared = change_squared = inner = x_squared = gradient_squared = 0.0
    for i in range(x.size):
        move, change = (x[i] - anchor[i]) / root[i], (gradient[i] - before[i]) * root[i]
        move_squared += move * move
        change_squared += change * change
        inner += move * change
        x_squared += (x[i] / root[i]) * (x[i] / root[i])
        gradient_squared += (gradient[i] * root[i]) * (gradient[i] * root[i])
    step = state.step
    if not change_squared < math.inf:
        return 0.1 * step
    if move_squared <= _NOISE * x_squared or change_squared <= 1e-6 * _NOISE * gradient_squared:
        return step
    curvature = math.sqrt(change_squared / move_squared)
    tuner.concave = inner < -1e-6 * curvature * move_squared
    tuner.was_concave |= tuner.concave
    if step * curvature > _LONGEST:
        step = 1.2 / curvature if tuner.constant else max(1.0 / curvature, 0.1 * step)
    elif expanding and step * curvature > 0.3 and not tuner.concave:
        step *= 0.7
    else:
        tuner.max_curvature = max(tuner.max_curvature, curvature)
        return step
    if tuner.constant:
        tuner.max_step = step
    return step


@kernel
def review(tuner: Tuner, state: State) -> float:
    """The geometric mean of μ and ‖Δx‖/‖CᵀΔλ‖ since the last review, within limits.

    A change of μ restarts the acceleration, so one by a factor under 1.5 is not made.
    """
    x, constraint_gradient = state.x, state.constraint_gradient
    root, mark = state.root, tuner.mark
    step = state.step
    primal = dual = 0.0
    for i in range(x.size):
        move = (x[i] - mark[i]) / root[i]
        change = (constraint_gradient[i] - mark[x.size + i]) * root[i]
        primal += move * move
        dual += change * change
    max_curvature, tuner.max_curvature = tuner.max_curvature, 0.0
    if primal == 0.0 and dual == 0.0:
        return step
    # μ usually grows at most tenfold. It may grow more if the curvature of f has fallen by orders
    # of magnitude.
    most = (
        10.0 if tuner.constant or max_curvature == 0.0 else max(10.0, 0.01 / (step * max_curvature))
    )
    factor = min(max(math.sqrt(math.sqrt(primal / dual) / step), 0.1), most)
    wanted = min(max(factor * step, tuner.min_step), max(step, 1.0 / max_curvature), tuner.max_step)
    return wanted if wanted > 1.5 * step or 1.5 * wanted < step else step


@kernel
def turns_back(state: State, start: Vector, residual: Vector) -> bool:
    """Whether the move in z from the stack `start` has a negative product with the plain step.

    No solution of a convex problem lies in such a direction, but a saddle of a nonconvex one may.
    """
    x, constraint_gradient = state.x, state.constraint_gradient
    steps, root = state.steps, state.root
    along = 0.0
    for i in range(x.size):
        move = x[i] - start[i] + steps[i] * (constraint_gradient[i] - start[x.size + i])
        along += move * residual[i] / root[i]
    return along < 0.0
