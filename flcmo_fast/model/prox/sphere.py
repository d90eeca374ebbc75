"""The search that the projection on the ℓ2 ball and the group shrinkage share."""

import math

from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

_MOST_ROUNDS = 100


@kernel
def level_for_radius(x: Vector, rates: Vector, radius: float) -> float:
    """The least τ ≥ 0 with which xᵢ/(1 + τ·ratesᵢ) has a norm of at most `radius`, or infinity.

    The reciprocal of that norm is concave in τ, so Newton's method rises to it. With equal rates
    it is linear, and one step is exact.
    """
    level = 0.0
    for _ in range(_MOST_ROUNDS):
        squares = fall = 0.0
        for i in range(x.size):
            share = 1.0 / (1.0 + level * rates[i])
            square = (share * x[i]) ** 2
            squares += square
            fall += square * share * rates[i]
        norm = math.sqrt(squares)
        if norm <= radius:
            break
        level += (norm / radius - 1.0) * (squares / fall)
        if not (norm > (1.0 + 1e-12) * radius and level < math.inf):
            break
    return level
