"""The subproblem of the proximal method of multipliers, solved through its dual.

With the center c and v = ∇f(c) + Cᵀλ, it minimises

    vᵀ(x − c) + ½‖B(x − c) + offset‖² + g(x) + ½Σ (xⱼ − cⱼ)²/stepsⱼ,

where B stacks a square root of ∇²f over √ρ·C, and offset = (0, √ρ·(Cc + d)). For a dual point y the
minimiser of the Lagrangian is x(y) = prox(c − steps·(v + Bᵀy)). The dual optimum solves

    r(y) = B(x(y) − c) + offset − y = 0.

A semismooth Newton step solves (I + BKBᵀ)Δy = r, where K is a generalised Jacobian of the prox
times the steps (see `face.py`). A line search on the dual function follows (Li, Sun and Toh 2018).

With long steps the argument of the prox is far larger than x, and so is its rounding error. After a
Newton step that keeps the face, x is therefore taken from the linear system, at full precision.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.face_system import (
    FaceSystem,
    add_transposed,
    find_face,
    fold_diagonal,
    from_face,
    image,
    to_face,
)
from flcmo_fast.core.settings import RESOLUTION
from flcmo_fast.linalg.bracket import Bracket, narrow, open_bracket
from flcmo_fast.linalg.vectors import EPSILON, add_multiple, copy, dot, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector

CONTINUING, CONVERGED, FAILED = range(3)
_PROX_ROUNDING = 4.0 * EPSILON  # of an argument: a product, a sum and the prox's own subtraction


class Subproblem(Record):
    system: FaceSystem
    bracket: Bracket
    cost: float  # of a prox, in entries read
    coupled: int  # the leading variables among which the prox spreads its rounding
    center: Vector
    steps: Vector
    offset: Vector
    gap: float  # at which it has converged, as a share of the proximal term
    kept: bool  # whether the last step kept the face, and so was exact
    count: int  # Newton steps on this subproblem so far
    answer: Vector  # the minimiser, once converged; until then the prox of `trial_point`
    # The dual point, with x = prox(point) and ξ = (point − x)/steps.
    y: Vector
    point: Vector
    x: Vector
    subgradient: Vector
    residual: Vector
    # The Newton step from there: in y, in `point`, and in x if the face does not change.
    change: Vector
    shift: Vector
    move: Vector
    trial_point: Vector
    spare: Vector


@kernel
def choose_steps(state: Subproblem, context: Context, v: Vector, sigma: float) -> bool:
    """Set steps = σ·metric, under two caps. Returns whether a larger σ would lengthen any.

    The cap `largest_condition`/‖column‖² keeps the factorisation accurate. The other keeps
    steps·|gradient| under |x|/RESOLUTION, so that the prox does not lose x in rounding.
    """
    system, ties = state.system, state.system.ties
    x, steps, units = state.x, state.steps, context.scales.units
    limits, sizes, gradient_sizes = state.spare, state.move, state.answer
    x_norm, largest = 0.0, largest_size(x[: context.width])
    for i in range(x.size):
        x_norm = max(x_norm, abs(x[i]) / units[i])
        limits[i] = sizes[i] = gradient_sizes[i] = 0.0
    shared, condition = largest_size(state.subgradient[: state.coupled]), system.largest_condition()
    for i in range(x.size):
        k, size = ties[i], x_norm * units[i]
        limits[k] = max(limits[k], condition / system.lengths[i] ** 2)
        sizes[k] = max(sizes[k], min(size, largest) if i < context.width else size)
        gradient_sizes[k] = max(
            gradient_sizes[k], abs(state.subgradient[i]), abs(v[i]), shared * (i < state.coupled)
        )
    can_raise_sigma = False
    for i in range(x.size):
        k = ties[i]
        resolved = sizes[k] / (RESOLUTION * gradient_sizes[k]) if sizes[k] > 0.0 else math.inf
        limit, wanted = min(limits[k], resolved), sigma * system.metric[k]
        steps[i] = min(wanted, limit)
        can_raise_sigma |= wanted < limit
    fold_diagonal(system, steps)
    return can_raise_sigma


@entry
def start_subproblem(state: Subproblem, v: Vector) -> int:
    """Find the first Newton step, from y = 0 on the system's current face. v may be `shift`."""
    x, steps, slope = state.x, state.steps, state.system.face.slope
    for i in range(x.size):
        state.shift[i] = v[i] + slope[i] + (x[i] - state.center[i]) / steps[i]
        state.point[i] = x[i] + steps[i] * slope[i]
    fill(state.y, 0.0)
    _measure(state)
    state.count = 0
    return _newton_direction(state)


@entry
def newton_step(state: Subproblem) -> int:
    """Move along the Newton step, and find the next one unless the subproblem has converged."""
    state.kept = _line_search(state)
    if state.kept or _measure(state):
        return CONVERGED
    if not find_face(state.system, state.point, state.steps, state.x):
        return FAILED
    fill(state.shift, 0.0)
    return _newton_direction(state)


@entry
def _measure(state: Subproblem) -> bool:
    """Set r = B(x − c) + offset − y. The duality gap is ½‖r‖²; True if that is small enough."""
    move, residual, y, proximal = state.move, state.residual, state.y, 0.0
    for i in range(move.size):
        move[i] = state.x[i] - state.center[i]
        proximal += move[i] * move[i] / state.steps[i]
    image(state.system, move, residual)
    for i in range(y.size):
        residual[i] += state.offset[i] - y[i]
    return dot(residual, residual) <= state.gap * (proximal + dot(y, y))


@entry
def _newton_direction(state: Subproblem) -> int:
    """Solve the system of `face_system.py` for Δx and Δy. On entry `shift` holds its e.

    On return `shift` is the change in the argument of the prox, −steps·u with u = e + BᵀΔy. Its
    rounding error can exceed Δx. So Ku + Δx, which is zero in exact arithmetic, is added to it, to
    make its part along the face agree with Δx.
    """
    system, shift, spare, steps = state.system, state.shift, state.spare, state.steps
    if not system.factor(steps):
        return FAILED
    system.solve(shift, state.residual, state.move, state.change)
    add_transposed(system, state.change, shift)
    to_face(system, shift, state.answer)
    from_face(system, state.answer, spare)
    for i in range(shift.size):  # two loops, as the compiler may reorder a sum
        spare[i] -= steps[i] * shift[i]
    for i in range(shift.size):
        shift[i] = spare[i] + state.move[i]
    state.count += 1
    return CONTINUING if system.squared_decrement < math.inf else FAILED


@kernel
def _line_search(state: Subproblem) -> bool:
    """Move along the Newton step; True if the full step kept the face and so is exact.

    The first step is always taken in full, as any y will do as a start.
    """
    bracket, x, trial, point = state.bracket, state.x, state.answer, state.trial_point
    shift, steps, move = state.shift, state.steps, state.move
    curvature, kept = dot(state.change, state.change), False
    open_bracket(bracket, state.system.squared_decrement)
    while True:
        length = bracket.length
        for i in range(x.size):
            point[i] = state.point[i] + length * shift[i]
        state.system.g.prox(point, steps, trial)
        state.system.work += state.cost
        if bracket.trials == 0:
            kept = _keeps_face(state)
            if kept or state.count == 1:
                break
        slope = length * curvature - bracket.descent
        for i in range(x.size):
            slope += shift[i] * (trial[i] - x[i]) / steps[i]
        if narrow(bracket, slope):
            break
    add_multiple(state.change, length, state.y)
    for i in range(x.size):
        state.subgradient[i] = (point[i] - trial[i]) / steps[i]
        x[i], trial[i] = trial[i], x[i] + move[i] if kept else trial[i]
    copy(point, state.point)
    return kept


@kernel
def _keeps_face(state: Subproblem) -> bool:
    """Whether the prox of the whole step is x + Δx, up to the rounding of its argument."""
    face, point, steps, x = state.system.face, state.trial_point, state.steps, state.x
    mismatch, size, shared = 0.0, 0.0, largest_size(x[: state.coupled])
    for i in range(steps.size):
        mismatch += (state.answer[i] - (x[i] + state.move[i])) ** 2 / steps[i]
    for i in face.members[: face.size]:
        size += (abs(point[i]) + abs(state.shift[i]) + shared) ** 2 / steps[i]
    return mismatch <= _PROX_ROUNDING**2 * size
