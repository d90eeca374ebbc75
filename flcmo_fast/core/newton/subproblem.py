"""One round of the Newton stage: a proximal step on a quadratic model, solved through its dual.

From its center c it minimises

    vᵀ(x − c) + ½‖B(x − c) + offset‖² + g(x) + ½‖x − c‖²/steps,

where B and the offset hold the curvature of f and a penalty on the rows of C. For a dual point y
the best x is prox(c − steps·(v + Bᵀy)), and semismooth Newton steps with a line search solve
y = B(x − c) + offset (Li, Sun and Toh 2018).

With long steps the argument of the prox is far larger than x, and so is its rounding. A Newton step
that keeps the face therefore takes x from the linear system, at full precision.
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
from flcmo_fast.core.settings import LARGEST_STIFFNESS, RESOLUTION, ROUND_GAP
from flcmo_fast.linalg.bracket import Bracket, narrow, open_bracket
from flcmo_fast.linalg.vectors import EPSILON, add_multiple, copy, dot, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector

GOING, ENDED, FAILED = range(3)
_PROX_ROUNDING = 4.0 * EPSILON  # of an argument: a product, a sum and the prox's own subtraction


class Round(Record):
    system: FaceSystem
    bracket: Bracket
    cost: float  # of a prox, in entries read
    coupled: int  # the leading variables among which the prox spreads its rounding
    center: Vector
    steps: Vector
    offset: Vector
    count: int  # of its Newton steps so far
    answer: Vector  # once it has ended; until then the prox of `trial_point`
    # The dual point, with x = prox(point) and ξ = (point − x)/steps.
    y: Vector
    point: Vector
    x: Vector
    subgradient: Vector
    residual: Vector
    # The Newton step from there: in y, in the point, and in x if the face holds.
    change: Vector
    shift: Vector
    move: Vector
    trial_point: Vector
    spare: Vector


@kernel
def choose_steps(state: Round, context: Context, v: Vector, boldness: float) -> bool:
    """As long as the boldness asks, while the prox still resolves x and the factor its columns.

    Returns whether any could be longer.
    """
    system, ties = state.system, state.system.ties
    x, steps, units = state.x, state.steps, context.scales.units
    limits, sizes, forces = state.spare, state.move, state.answer
    x_norm, largest = 0.0, largest_size(x[: context.width])
    for i in range(x.size):
        x_norm = max(x_norm, abs(x[i]) / units[i])
        limits[i] = sizes[i] = forces[i] = 0.0
    shared = largest_size(state.subgradient[: state.coupled])
    for i in range(x.size):
        k, size = ties[i], x_norm * units[i]
        limits[k] = max(limits[k], LARGEST_STIFFNESS / system.lengths[i] ** 2)
        sizes[k] = max(sizes[k], min(size, largest) if i < context.width else size)
        forces[k] = max(
            forces[k], abs(state.subgradient[i]), abs(v[i]), shared * (i < state.coupled)
        )
    can_lengthen = False
    for i in range(x.size):
        k = ties[i]
        resolved = sizes[k] / (RESOLUTION * forces[k]) if sizes[k] > 0.0 else math.inf
        limit, wanted = min(limits[k], resolved), boldness * system.metric[k]
        steps[i] = min(wanted, limit)
        can_lengthen |= wanted < limit
    fold_diagonal(system, steps)
    return can_lengthen


@entry
def open_round(state: Round, v: Vector) -> int:
    """Start from y = 0 with a step on the face that the system holds. v may be `shift`."""
    x, steps, slope = state.x, state.steps, state.system.face.slope
    for i in range(x.size):
        state.shift[i] = v[i] + slope[i] + (x[i] - state.center[i]) / steps[i]
        state.point[i] = x[i] + steps[i] * slope[i]
    fill(state.y, 0.0)
    _measure(state)
    state.count = 0
    return _direct(state)


@entry
def continue_round(state: Round) -> int:
    """Move along the Newton step, and find the next one unless that ends the round."""
    if _search(state) or _measure(state):
        return ENDED
    if not find_face(state.system, state.point, state.steps, state.x):
        return FAILED
    fill(state.shift, 0.0)
    return _direct(state)


@entry
def _measure(state: Round) -> bool:
    """Set the residual B(x − c) + offset − y. Half its square is the gap; True if that is small."""
    move, residual, y, gain = state.move, state.residual, state.y, 0.0
    for i in range(move.size):
        move[i] = state.x[i] - state.center[i]
        gain += move[i] * move[i] / state.steps[i]
    image(state.system, move, residual)
    for i in range(y.size):
        residual[i] += state.offset[i] - y[i]
    return dot(residual, residual) <= ROUND_GAP * (gain + dot(y, y))


@entry
def _direct(state: Round) -> int:
    """Solve for the step, with e in `shift`.

    Along the face the rounding of steps·Bᵀ·Δy can exceed Δx, so there the shift is made to agree.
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
    return GOING if system.energy < math.inf else FAILED


@kernel
def _search(state: Round) -> bool:
    """True if the whole step kept the face. The first is always whole: any y will do as a start."""
    bracket, x, trial, point = state.bracket, state.x, state.answer, state.trial_point
    shift, steps, move = state.shift, state.steps, state.move
    curvature, kept = dot(state.change, state.change), False
    open_bracket(bracket, state.system.energy)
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
def _keeps_face(state: Round) -> bool:
    """Whether the prox of the whole step is x + Δx, up to the rounding of its argument."""
    face, point, steps, x = state.system.face, state.trial_point, state.steps, state.x
    misfit, size, shared = 0.0, 0.0, largest_size(x[: state.coupled])
    for i in range(steps.size):
        misfit += (state.answer[i] - (x[i] + state.move[i])) ** 2 / steps[i]
    for i in face.members[: face.size]:
        size += (abs(point[i]) + abs(state.shift[i]) + shared) ** 2 / steps[i]
    return misfit <= _PROX_ROUNDING**2 * size
