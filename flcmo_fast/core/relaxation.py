"""The exponential, continued as its Taylor parabola beyond a limit.

No step length suits both sides of an exponential, so a solve begins with a limit just above the
data. The parabola lies under exp, so a minimiser that stays within the limit is that of the true
loss. If it does not, the driver raises the limit and goes on from there.
"""

import math

from flcmo_fast.core.settings import LAST_EXPONENT, RELAXATION_MARGIN
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record


class Relaxation(Record):
    first: float  # the limit of a cold start
    limit: float
    reached: float  # the largest exponent at the point that was evaluated last


@kernel
def continued_exp(z: float, limit: float, order: int) -> float:
    """The function, or its first or second derivative."""
    beyond = max(z - limit, 0.0) if order < 2 else 0.0
    return math.exp(min(z, limit)) * (1.0 + beyond + (0.5 * beyond * beyond if order == 0 else 0.0))


@kernel
def raise_limit(relaxation: Relaxation) -> bool:
    """To where exp has the slope that the parabola reached, and a margin; False if it need not."""
    limit = relaxation.limit
    if not (relaxation.reached > limit and limit < LAST_EXPONENT):
        return False
    limit += math.log1p(relaxation.reached - limit) + RELAXATION_MARGIN
    relaxation.limit = min(limit, LAST_EXPONENT)
    return True
