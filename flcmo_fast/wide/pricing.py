"""Which columns outside the working set would rather not be zero.

Each has a pull, from the slope ∇f + Cᵀλ, and a threshold. If no pull exceeds its threshold by
more than a share η, the dual point scaled by 1 − η serves all columns, and by the concavity of
the dual the gap grows by at most η times the objective's height above the loss's infimum.
"""

import math
from typing import NamedTuple

import numpy as np

from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.result import Result
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False
_SAMPLED = 30_000  # merits, beyond which a sample of them sets a first cut


class Prices(NamedTuple):
    merits: Vector  # each column's pull less its threshold, for a unit of its length
    violators: int  # how many exceed it by more than the tolerance
    worst: float  # η


@entry
def score(
    pulls: Vector,
    two_sided: bool,
    thresholds: Vector,
    scale: float,
    norms: Vector,
    error: float,
    lengths: Vector,
    inside: Indices,
    tol: float,
    merits: Vector,
) -> tuple[int, float]:
    """Set the merits against scale·thresholds, if each pull may be off by error·norms.

    Returns the count of violators, and η.
    """
    shared, floor, violators, worst = thresholds.size == 1, -1.0 if two_sided else 1.0, 0, 0.0
    for j in range(pulls.size):
        pull = pulls[j] if pulls[j] > 0.0 else floor * pulls[j]
        threshold = scale * (thresholds[0] if shared else thresholds[j])
        merits[j] = (pull + error * norms[j] - threshold) / lengths[j]
    for k in range(inside.size):
        merits[inside[k]] = min(merits[inside[k]], 0.0)
    for j in range(pulls.size):
        if not merits[j] <= 0.0:
            excess = merits[j] * lengths[j]
            share = excess / (excess + scale * (thresholds[0] if shared else thresholds[j]))
            violators += not share <= tol
            worst = share if share > worst else worst
    return violators, worst


@entry
def raise_thresholds(merits: Vector, thresholds: Vector, share: float, lengths: Vector) -> None:
    """Lower the merits as if each threshold had grown by that share."""
    shared = thresholds.size == 1
    for j in range(merits.size):
        merits[j] -= share * (thresholds[0] if shared else thresholds[j]) / lengths[j]


@entry
def norm(r: Vector) -> float:
    """‖r‖, without BLAS, whose threads would then spin."""
    return math.sqrt(dot(r, r))


def covers(result: Result, prices: Prices, height: float) -> bool:
    """Whether a verdict on some columns holds for all; if so, the result is made to say that.

    `height` is the objective less the loss's infimum, which no x can pass.
    """
    if height <= result.gap:
        return True
    if not prices.violators:
        result.gap += prices.worst * height
        result.optimality = max(result.optimality, prices.worst)
    return not prices.violators


def best_beside(kept: Indices, merits: Vector, count: int) -> Indices:
    """The distinct places that are kept, and that many others of the highest merits, sorted."""
    if kept.size + count >= merits.size:
        return np.arange(merits.size)
    own, merits[kept] = merits[kept], -math.inf
    others, merits[kept] = _best(merits, count), own
    places = np.sort(np.concatenate([kept, others]))
    return places[np.append(True, places[1:] > places[:-1])]


def _best(merits: Vector, count: int) -> Indices:
    """The places of the highest merits, in no order."""
    if merits.size > _SAMPLED and (stride := count // 64) > 4:
        sample = merits[:: stride | 1]
        cut = np.partition(sample, -min(128, sample.size))[-min(128, sample.size)]
        if (above := (merits >= cut).nonzero()[0]).size >= count:
            return above[merits[above].argpartition(-count)[-count:]]
    return merits.argpartition(-count)[-count:]
