"""The secular equation that the projection on the ℓ2 ball and the group shrinkage share."""

import math

from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

_MOST_ROUNDS = 100


@kernel
def ball_multiplier(x: Vector, rates: Vector, radius: float) -> float:
    """The least τ ≥ 0 for which xᵢ/(1 + τ·ratesᵢ) has a norm of at most `radius`, or infinity.

    As in the trust-region subproblem (Nocedal and Wright, section 4.3), Newton's method is applied
    to 1/norm. That is concave in τ, so the iterates rise to the root. With equal rates it is
    linear, and one step is exact.
    """
    tau = 0.0
    for _ in range(_MOST_ROUNDS):
        squares = fall = 0.0
        for i in range(x.size):
            share = 1.0 / (1.0 + tau * rates[i])
            square = (share * x[i]) ** 2
            squares += square
            fall += square * share * rates[i]
        norm = math.sqrt(squares)
        if norm <= radius:
            break
        tau += (norm / radius - 1.0) * (squares / fall)
        if not (norm > (1.0 + 1e-12) * radius and tau < math.inf):
            break
    return tau
