"""Which variables are free and which rest, and how far each is from its optimality condition.

g is separable and piecewise quadratic. A free variable moves within one piece, where g has one
slope ξ. A variable at rest stays where it is, usually on a kink or a bound, where ξ may be any
point of an interval. The free variables span the face. The residual of a variable is

    ∇f + Cᵀλ + ξ,   with the ξ that makes it smallest.
"""

from flcmo_fast.core.separable import SeparableProx, is_smooth, nearest_slope
from flcmo_fast.linalg.heap import keep_best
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
def free_violators(
    variables: Variables, most: int, precision: float, unsolved: float, noise: float
) -> int:
    """Free up to `most` of the resting variables with the largest residuals; return how many.

    In the variable's units, a residual must exceed `unsolved`, which is the largest on the face.
    It must also exceed `precision` times the variable's weight, or `noise` if there is no weight.
    """
    g, side, units = variables.g, variables.side, variables.units
    scores, picks, share, count = variables.scores, variables.picks, variables.continuation, 0
    for j in range(side.size):
        score = abs(resting_residual(variables, j, share)) * units[j]
        least = precision * g.weight[j] * units[j] if g.weight[j] > 0.0 else noise
        scores[j] = score if (side[j] == 0) & (score > least) & (score > unsolved) else 0.0
    for j in range(side.size):
        score = scores[j]
        scores[count], picks[count] = score, j
        count += score > 0.0
    freed = keep_best(scores, picks, count, most) if count else 0
    for a in range(freed):
        j = picks[a]
        u = variables.x[j] - g.center[j]
        rises = u > 0.0 or (u == 0.0 and resting_residual(variables, j, share) < 0.0)
        side[j], variables.free[variables.count + a] = 1 if rises else -1, j
    variables.count += freed
    return freed
