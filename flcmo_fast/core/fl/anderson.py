"""Anderson acceleration of the fixed-point map in z = x + μCᵀλ, whose residual is r = p − x.

Let the columns of ΔR and ΔT be the last MEMORY differences of the residuals and of the images T(z).
Then

    γ  = argmin ‖r − ΔR·γ‖² + a small regularisation
    z⁺ = T(z) − ΔT·γ

(Anderson 1965; Walker and Ni 2011). x, Cᵀλ and λ are affine in z, so they are extrapolated together
and stay consistent.
"""

import numpy as np

from flcmo_fast.linalg.cholesky import extend, solve_lower, solve_upper
from flcmo_fast.linalg.dense import add_rows, row_products
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector

NEGATIVE_SUBSCRIPTS = False
MEMORY = 8
_RIDGE = 1e-10  # regularisation relative to each difference, in case they are dependent
_RESIDUAL_RIDGE = 1e-8  # relative to ‖r‖², which bounds γ where the residual hardly changes


class Anderson(Record):
    residual_changes: Matrix
    image_changes: Matrix
    gram: Matrix
    factor: Matrix
    weights: Vector
    residual: Vector  # at the last accepted point
    image: Vector  # the plain step from there
    seen: int  # points since the last restart
    extrapolated: bool  # whether the current point is an extrapolation


def new_anderson(n: int, stack_size: int) -> Anderson:
    return Anderson(
        residual_changes=np.empty((MEMORY, n)),
        image_changes=np.empty((MEMORY, stack_size)),
        gram=np.zeros((MEMORY, MEMORY)),
        factor=np.empty((MEMORY, MEMORY)),
        weights=np.empty(MEMORY),
        residual=np.empty(n),
        image=np.empty(stack_size),
    )


@kernel
def restart(anderson: Anderson) -> None:
    anderson.seen = 0
    anderson.extrapolated = False


@kernel
def extrapolate(anderson: Anderson, residual: Vector, squared_norm: float, stack: Vector) -> None:
    """Replace the plain step in `stack` by the mix of recent ones with the least residual."""
    count, slot = min(anderson.seen, MEMORY), (anderson.seen - 1) % MEMORY
    anderson.seen += 1
    changes, weights = anderson.residual_changes, anderson.weights[:count]
    _remember(residual, anderson.residual, changes[slot])
    _remember(stack, anderson.image, anderson.image_changes[slot])
    if count == 0:
        return
    row_products(changes, changes[slot], weights, 0, count)
    gram, factor = anderson.gram, anderson.factor
    for i in range(count):
        gram[i, slot] = gram[slot, i] = weights[i]
    for i in range(count):
        for j in range(MEMORY):
            factor[i, j] = gram[i, j]
        factor[i, i] += _RIDGE * gram[i, i] + _RESIDUAL_RIDGE * squared_norm
    if not extend(factor, 0, count, 0.0) > 0.0:
        restart(anderson)
        return
    row_products(changes, residual, weights, 0, count)
    solve_lower(factor, weights)
    solve_upper(factor, weights)
    for i in range(count):
        weights[i] = -weights[i]
    add_rows(anderson.image_changes, weights, stack, 0)
    anderson.extrapolated = True


@kernel
def _remember(new: Vector, last: Vector, change: Vector) -> None:
    for i in range(new.size):
        change[i] = last[i] - new[i]
        last[i] = new[i]
