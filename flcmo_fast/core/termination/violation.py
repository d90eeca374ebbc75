"""The test for "locally infeasible": the violation of the rows is stationary.

Where the rows r(x) = 0 cannot be met, λ grows along a direction in which λᵀr is positive. The
violation is stationary if the gradient of λᵀr, projected on the domain of g, is tiny beside the
norms that the rows have had, and could not remove λᵀr within many times the size of x.
"""

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import DEFAULT_TOL, VANISHING_SHARE
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

_AGREEMENT = 0.9  # λ weighs the violation only if it has the signs of r
_PROBE = 1e-3  # the length of the projected gradient step, as a share of the size of x


@kernel
def is_stationary_violation(
    context: Context,
    x: Vector,
    multipliers: Vector,
    primal: Vector,
    sizes: Vector,
    constraint_gradient: Vector,
    norms: Vector,
    size: float,
    no_steps: Vector,
    projected: Vector,
) -> bool:
    """`constraint_gradient` is Jᵀλ, and `size` that of x in the units.

    The context's `direction` is scratch.
    """
    units, point = context.scales.units, context.direction
    violation = parts = allowed = scale = 0.0
    for i in range(multipliers.size):
        violation += multipliers[i] * primal[i]
        parts += abs(multipliers[i] * primal[i])
        allowed += abs(multipliers[i]) * context.tol * (sizes[i] + abs(context.d[i]))
        scale += abs(multipliers[i]) * norms[i]
    if not violation > max(allowed, _AGREEMENT * parts):
        return False
    steepest = 0.0
    for j in range(x.size):
        steepest = max(steepest, units[j] * abs(constraint_gradient[j]))
    if steepest == 0.0:
        return True
    length, gradient = _PROBE * (size if size > 0.0 else 1.0) / steepest, 0.0
    for j in range(x.size):
        point[j] = x[j] - length * units[j] * units[j] * constraint_gradient[j]
    context.g.prox(point, no_steps, projected)
    for j in range(x.size):
        gradient = max(gradient, abs(projected[j] - x[j]) / (length * units[j]))
    return gradient <= DEFAULT_TOL * scale and gradient * size <= VANISHING_SHARE * violation
