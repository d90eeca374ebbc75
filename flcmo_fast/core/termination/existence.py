"""Whether a loss has no minimum, because it falls for ever along some direction.

A logistic row's loss falls for ever as its margin grows, and so does that of a count of zero as its
prediction falls. Near the infimum the slopes of such rows have all but vanished. No minimum exists
if some direction r takes these rows outwards, at least one of them strictly, and leaves the other
predictions, the constraints and g as they are.

The search asks each vanished row to move outwards as far again, and solves for r by least squares
under those conditions, as near to x as they allow, since x has been running along such a direction.
It holds the rows and the variables that r moves the wrong way, and tries again.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.face_system import (
    FaceSystem,
    find_face,
    set_metric,
    set_penalties,
)
from flcmo_fast.core.interfaces import LOWER, RIDGE, UPPER
from flcmo_fast.core.settings import (
    DECREMENT_MARGIN,
    DEFAULT_TOL,
    MOST_WIDENINGS,
    NO_STEP,
    OBJECTIVE_PER_TOL,
    VANISHING_SHARE,
)
from flcmo_fast.core.termination.verdict import Trial, Verdict
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Mask, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
_STILL = 1e-7  # of the largest move of a prediction: a move that counts as none


@kernel
def _has_vanished(slope: float, tail: float, tol: float, gap: float) -> bool:
    """So far out, the slope is the loss that the row has left. The gap may be made of that."""
    share = abs(slope) / abs(tail) if tail else 1.0
    in_gap = share < VANISHING_SHARE and abs(slope) < DECREMENT_MARGIN * gap
    return in_gap or share < OBJECTIVE_PER_TOL * max(tol, DEFAULT_TOL)


@entry
def mark_vanished(slopes: Vector, tails: Vector, tol: float, gap: float, out: Mask) -> None:
    for i in range(out.size):
        out[i] = _has_vanished(slopes[i], tails[i], tol, gap)


@kernel
def may_lack_minimum(verdict: Verdict) -> bool:
    """Whether the slope of some row has vanished, and g may be constant along some direction.

    For a separable g, that takes a nonzero variable in which g has no slope.
    """
    context, vanished, free = verdict.context, 0, verdict.center.size == 0
    for i in range(verdict.tails.size):
        vanished += _has_vanished(verdict.slopes[i], verdict.tails[i], context.tol, verdict.gap)
    for j in range(context.width if vanished else 0):
        free |= context.candidate.x[j] != 0.0 and context.residuals.subgradient[j] == 0.0
    return vanished > 0 and free


class FallingLoss(Trial):
    """Where no factor fits, only this is known: the whole loss has vanished, and it still falls."""

    context: Context

    def succeeds(self) -> bool:
        context, r = self.context, self.context.residuals
        vanished = 0.0 <= r.value <= DEFAULT_TOL * context.scales.target_norm**2
        falling = r.value == 0.0 or r.worst > VANISHING_SHARE * r.gradient_norm
        return vanished and falling and context.g.recession(context.candidate.x) == 0.0


class Recession(Trial):
    context: Context
    tails: Vector  # as in `Verdict`; so is the next
    slopes: Vector
    predictions: Vector  # Ax, without the intercept
    system: FaceSystem
    outline: Matrix  # of g; see `ProxTerm.outline`
    wanted: Vector  # the move of each row, and zero for one that is held
    residual: Vector
    moves: Vector
    steps: Vector
    point: Vector
    ray: Vector

    def succeeds(self) -> bool:
        """Whether there is such a direction."""
        set_metric(self.system, self.context.scales)
        if not _find_flat_face(self):
            return False
        _set_wanted(self)
        for _ in range(MOST_WIDENINGS):
            largest = _find_ray(self)
            if not largest > VANISHING_SHARE:
                return False
            if not _hold_offenders(self, _STILL * largest):
                return _is_ray(self, _STILL * largest) and not _moves_short_row(self, largest)
        return False


@kernel
def _find_flat_face(search: Recession) -> bool:
    """Set the face along which g may be constant, and long steps for the variables that may move.

    A norm is constant along its face at zero. A variable with one bound keeps its value, so that it
    is free if it has left that bound.
    """
    context, system, outline, steps = search.context, search.system, search.outline, search.steps
    context.g.outline(outline, 0)
    for j in range(steps.size):
        bounded = abs(outline[LOWER, j]) < math.inf or abs(outline[UPPER, j]) < math.inf
        search.point[j], steps[j] = context.candidate.x[j] if bounded else 0.0, system.metric[j]
    context.g.prox(search.point, steps, search.ray)
    if not find_face(system, search.point, steps, search.ray):
        return False
    for j in range(steps.size):
        sloped = system.face.slope[j] != 0.0 or outline[RIDGE, j] > 0.0
        held = sloped or outline[UPPER, j] - outline[LOWER, j] < math.inf
        # A column that is only a rounding error would take away the weight of its rows in C.
        length = max(system.lengths[j], 1.0 / context.scales.units[j])
        steps[j] = NO_STEP if held else system.largest_condition() / length**2
    return True


@kernel
def _set_wanted(search: Recession) -> None:
    """The logarithm of a vanished slope is the row's margin, which tells the intercept too."""
    tails, slopes, wanted, steepest, intercept = (
        search.tails,
        search.slopes,
        search.wanted,
        0.0,
        0.0,
    )
    for i in range(tails.size):
        wanted[i] = math.copysign(1.0, tails[i]) * _has_vanished(
            slopes[i], tails[i], search.context.tol, search.gap
        )
        if wanted[i] and search.system.mean.size and abs(slopes[i] / tails[i]) > steepest:
            steepest = abs(slopes[i] / tails[i])
            intercept = -wanted[i] * math.log(steepest) - search.predictions[i]
    for i in range(tails.size):
        wanted[i] *= max(wanted[i] * (search.predictions[i] + intercept), 1.0)


@kernel
def _find_ray(search: Recession) -> float:
    """Set the ray, and the `moves` of the predictions along it. Returns the largest of those."""
    system, weights = search.system, search.system.row_curvature.weights
    roots, height, total, largest = system.roots, system.A.height, 0.0, 0.0
    # A row that may move counts as much less than a held one as the proximal term does than it.
    light = system.largest_condition() ** -0.25
    for i in range(height):
        roots[i] = math.sqrt(weights[i]) * (light if search.wanted[i] else 1.0)
        search.residual[i], total = -roots[i] * search.wanted[i], total + roots[i] * roots[i]
    for i in range(system.mean.size):
        system.mean[i] = roots[i] / math.sqrt(total)
    fill(search.moves, system.largest_condition())
    set_penalties(system, search.steps, search.moves[height:])
    if not system.factor(search.steps):
        return 0.0
    for j in range(search.point.size):
        lower, upper, x = (
            search.outline[LOWER, j],
            search.outline[UPPER, j],
            search.context.candidate.x[j],
        )
        run = x - (lower if lower > -math.inf else upper if upper < math.inf else 0.0)
        search.point[j] = -run / search.steps[j] if search.steps[j] > NO_STEP else 0.0
    system.solve(search.point, search.residual, search.ray, search.moves)
    along = 0.0  # the intercept's move, which the system leaves out
    for i in range(system.mean.size):
        along += system.mean[i] * search.moves[i] / math.sqrt(total)
    for i in range(height):
        search.moves[i] = search.moves[i] / roots[i] + search.wanted[i] - along if roots[i] else 0.0
        largest = max(largest, _outwards(search, i))
    return largest


@kernel
def _outwards(search: Recession, i: int) -> float:
    move, wanted = search.moves[i], search.wanted[i]
    return move if wanted > 0.0 else -move if wanted < 0.0 else 0.0


@kernel
def _hold_offenders(search: Recession, still: float) -> bool:
    """Hold the rows that the ray takes inwards, and the variables that it takes to a bound."""
    ray, outline, lengths, offenders = search.ray, search.outline, search.system.lengths, 0
    for i in range(search.system.A.height):
        if _outwards(search, i) < -still:
            search.wanted[i], offenders = 0.0, offenders + 1
    for j in range(ray.size):
        blocked = abs(outline[UPPER if ray[j] > 0.0 else LOWER, j]) < math.inf
        if blocked and abs(ray[j]) * lengths[j] > still:
            search.steps[j], offenders = NO_STEP, offenders + 1
        if blocked or search.steps[j] == NO_STEP:
            ray[j] = 0.0
    return offenders > 0


@kernel
def _is_ray(search: Recession, still: float) -> bool:
    """Whether the held rows, the constraints and g really stay as they are."""
    context, height = search.context, search.system.A.height
    for i in range(height):
        if search.wanted[i] == 0.0 and not abs(search.moves[i]) <= still:
            return False
    for i in range(context.d.size):
        root = search.system.roots[height + i] * context.scales.row_norms[i]
        if not abs(search.moves[height + i]) <= still * root:
            return False
    return context.g.recession(search.ray) <= 0.0


@kernel
def _moves_short_row(search: Recession, largest: float) -> bool:
    """Whether a held row moves by much of its own terms, and seems still because they are small."""
    system, squares = search.system, search.residual
    fill(squares, 0.0)
    for j in range(system.A.width):
        if abs(search.ray[j]) * system.lengths[j] > VANISHING_SHARE * largest:
            system.A.add_squares(j, search.ray[j] ** 2, squares)
    for i in range(system.A.height):
        held = system.roots[i] > 0.0 and _outwards(search, i) <= 0.0
        if held and 0.0 < VANISHING_SHARE * math.sqrt(squares[i]) < abs(search.moves[i]):
            return True
    return False
