"""The exponential, continued as its Taylor parabola beyond a limit.

The curvature of exp is unbounded, so no step length is safe everywhere. A solve therefore begins
with a limit just above the data. The parabola lies under exp, so a minimiser whose exponents stay
within the limit also minimises the true loss. If they do not, the driver raises the limit and goes
on from there, as in a continuation method.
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
    """The continued exponential for order 0, or its first or second derivative."""
    beyond = max(z - limit, 0.0) if order < 2 else 0.0
    return math.exp(min(z, limit)) * (1.0 + beyond + (0.5 * beyond * beyond if order == 0 else 0.0))


@kernel
def is_exceeded(relaxation: Relaxation) -> bool:
    """Whether the last point lay beyond a limit that can still be raised."""
    return relaxation.limit < min(relaxation.reached, LAST_EXPONENT)


@kernel
def raise_limit(relaxation: Relaxation) -> None:
    """To where exp has the slope that the parabola had at the last point, plus a margin."""
    limit = relaxation.limit
    limit += math.log1p(relaxation.reached - limit) + RELAXATION_MARGIN
    relaxation.limit = min(limit, LAST_EXPONENT)
