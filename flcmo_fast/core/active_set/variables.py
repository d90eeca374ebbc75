"""Which variables are free and which rest, and how far each is from its optimality condition.

g is separable and piecewise quadratic. A free variable moves within one piece, where g has one
slope ξ. A variable at rest stays where it is, usually on a kink or a bound, where ξ may be any
point of an interval. The free variables span the face. The residual of a variable is

    ∇f + Cᵀλ + ξ,   with the ξ that makes it smallest.
"""

import math

from flcmo_fast.core.separable import SeparableProx, is_smooth, nearest_slope
from flcmo_fast.linalg.heap import find_best, keep_best
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class Variables(Record):
    """Each vector has an entry for each variable."""

    g: SeparableProx
    continuation: float  # multiplies the weights of g; it falls to one in the course of a solve
    units: Vector  # 1/√∇²fᵢᵢ, or the like where f is flat
    x: Vector
    gradient: Vector  # ∇f, and NaN where the cost has not priced it
    constraint_gradient: Vector  # Cᵀλ
    side: Indices  # ±1 for the side of its kink that a free variable is on; 0 at rest
    free: Indices  # the free variables, in the order of the factor
    count: int  # of them
    moved: Indices  # the variables that were free when the last step began
    before: Vector  # their values then
    moved_count: int
    least: (
        Vector  # this and the next bound the ξ of a variable at rest, as `free_violators` sets them
    )
    most: Vector
    bounded_at: float  # the continuation that those two hold for; NaN after any other change of g
    picks: Indices  # this and the next are scratch
    scores: Vector


@kernel
def free_residual(variables: Variables, j: int) -> float:
    g = variables.g
    slope = g.tilt[j] + g.ridge[j] * (variables.x[j] - g.center[j])
    slope += variables.side[j] * variables.continuation * g.weight[j]
    return variables.gradient[j] + variables.constraint_gradient[j] + slope


@kernel
def resting_residual(variables: Variables, j: int, share: float) -> float:
    """The residual of a variable at rest, under that multiple of its weight."""
    g, center = variables.g, variables.g.center[j]
    u, lower, upper = variables.x[j] - center, g.lower[j] - center, g.upper[j] - center
    smooth = variables.gradient[j] + variables.constraint_gradient[j] + g.tilt[j] + g.ridge[j] * u
    return smooth + nearest_slope(u, -smooth, share * g.weight[j], lower, upper)


@kernel
def _bound_slope(variables: Variables, j: int, precision: float) -> None:
    """The interval ∂g(x) of a variable, widened by `precision` times its weight."""
    g, x = variables.g, variables.x[j]
    u, weight, margin = (
        x - g.center[j],
        variables.continuation * g.weight[j],
        precision * g.weight[j],
    )
    smooth = g.tilt[j] + g.ridge[j] * u
    least, most = (
        smooth + (weight if u > 0.0 else -weight),
        smooth + (-weight if u < 0.0 else weight),
    )
    variables.least[j] = -math.inf if x <= g.lower[j] else least - margin
    variables.most[j] = math.inf if x >= g.upper[j] else most + margin


@entry
def read_face(variables: Variables) -> None:
    """Free the variables that are off their kinks and bounds, unless they rest at zero.

    Those that are nearest to a kink come last, since the end of the factor is the cheapest to cut.
    """
    g, x, side, count = variables.g, variables.x, variables.side, 0
    for j in range(x.size):
        u = x[j] - g.center[j]
        if x[j] != 0.0 and is_smooth(g, x[j], j):
            side[j] = 1 if u > 0.0 else -1
        if side[j] != 0:
            distance = min(x[j] - g.lower[j], g.upper[j] - x[j])
            distance = min(distance, abs(u)) if g.weight[j] > 0.0 else distance
            variables.free[count], variables.scores[count] = j, distance / variables.units[j]
            count += 1
    variables.count = keep_best(variables.scores, variables.free, count, count)


@entry
def free_violators(variables: Variables, most: int, precision: float, floor: float) -> int:
    """Free up to `most` of the resting variables with the largest residuals; return how many.

    A residual must exceed `precision` times the variable's weight, and `floor` in its units.
    """
    g, side, units, share = variables.g, variables.side, variables.units, variables.continuation
    if variables.bounded_at == share:
        for a in range(variables.moved_count):
            _bound_slope(variables, variables.moved[a], precision)
    else:
        for j in range(side.size):
            _bound_slope(variables, j, precision)
    scores, picks, variables.bounded_at = variables.scores, variables.picks, share
    for j in range(side.size):
        wanted = -variables.gradient[j] - variables.constraint_gradient[j]
        score = max(variables.least[j] - wanted, wanted - variables.most[j]) * units[j]
        scores[j] = score if score > floor else 0.0
    for a in range(variables.count):
        scores[variables.free[a]] = 0.0
    freed = find_best(scores, picks, most)
    for a in range(freed):
        j = picks[a]
        u = variables.x[j] - g.center[j]
        rises = u > 0.0 or (u == 0.0 and resting_residual(variables, j, share) < 0.0)
        side[j], variables.free[variables.count + a] = 1 if rises else -1, j
    variables.count += freed
    return freed
