"""The searches for a threshold τ that the simplex and the ℓ1 ball share."""

import math

from flcmo_fast.linalg.vectors import EPSILON, fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def project_on_simplex(x: Vector, steps: Vector, total: float, candidates: Indices) -> None:
    """xᵢ ← max(xᵢ − τ·stepsᵢ, 0), with the τ that makes the sum `total`."""
    if total == 0.0:
        fill(x, 0.0)
        return
    if _is_on_simplex(x, total):
        return
    # Where x dwarfs the total the subtraction loses digits, which another round restores.
    for _ in range(24):
        tau, reached, used = _threshold(x, steps, total, candidates), 0.0, 0
        for i in range(x.size):
            x[i] -= tau * steps[i]
            reached += max(x[i], 0.0)
            used += x[i] > 0.0
        if not _misses(reached, used, total):
            break
    for i in range(x.size):
        x[i] = 0.0 if x[i] < 0.0 else x[i]


@kernel
def _misses(reached: float, used: int, total: float) -> bool:
    """Whether the sum differs from `total` by more than the rounding of `used` entries."""
    return abs(reached - total) > 4.0 * EPSILON * math.sqrt(used) * total


@kernel
def _is_on_simplex(x: Vector, total: float) -> bool:
    reached, used, inside = 0.0, 0, 0
    for i in range(x.size):
        reached, used, inside = reached + x[i], used + (x[i] > 0.0), inside + (x[i] >= 0.0)
    return inside == x.size and not _misses(reached, used, total)


@kernel
def normal_multiplier(x: Vector, wanted: Vector) -> float:
    """The τ that minimises Σ (wantedᵢ − τ)², counting only wantedᵢ > τ where xᵢ is zero.

    It is the mean of the entries that count, and rises as those under it drop out. For x = 0 it
    is infinite.
    """
    tau, last = math.inf, -1
    for _ in range(x.size + 1):
        total, count = 0.0, 0
        for i in range(x.size):
            counts = (x[i] != 0.0) | (wanted[i] > tau)
            total, count = total + (wanted[i] if counts else 0.0), count + counts
        if count in (0, last):
            break
        tau, last = total / count, count
    return tau


@kernel
def _threshold(x: Vector, steps: Vector, total: float, candidates: Indices) -> float:
    """The τ of `project_on_simplex`, without sorting, in the manner of Condat (2016).

    Any subset of the entries gives a lower bound (Σx − total)/Σsteps on τ. One pass drops the
    entries under a rising bound; passes over the remaining candidates then shrink them to the
    support. Many passes are needed only if the entries grow geometrically, which the range of
    floats limits.
    """
    tau, excess, rate, count = -math.inf, -total, 0.0, 0
    for i in range(x.size):
        if x[i] >= tau * steps[i]:
            candidates[count] = i
            count += 1
            excess, rate = excess + x[i], rate + steps[i]
            if (x[i] - total) * rate > excess * steps[i]:  # alone it gives a better bound
                excess, rate = x[i] - total, steps[i]
            tau = excess / rate
    settled = False  # whether τ was computed from exactly the present candidates
    while True:
        excess, rate, kept = -total, 0.0, 0
        for k in range(count):
            i = candidates[k]
            if x[i] >= tau * steps[i]:
                candidates[kept] = i
                kept += 1
                excess, rate = excess + x[i], rate + steps[i]
        if kept == 0 or (settled and kept == count):
            return tau
        tau, count, settled = excess / rate, kept, True
