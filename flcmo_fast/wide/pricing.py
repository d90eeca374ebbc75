"""The prices of all columns: what they say of a restricted solution, and which columns are best.

`core/termination/omitted.py` defines the scores, and derives the verdict from them.
"""

import math
from typing import NamedTuple

import numpy as np

from flcmo_fast.core.codes import RUNNING
from flcmo_fast.core.termination.omitted import check_columns
from flcmo_fast.model.result import CODES, Result
from flcmo_fast.runtime.record import Indices, Mask, Vector


class Prices(NamedTuple):
    scores: Vector  # each column's price less its threshold, for a unit of its length
    violators: int  # how many exceed their threshold by more than the tolerance
    worst: float  # the largest excess, as a share of the price


def extend_verdict(result: Result, prices: Prices, least: float, exact: bool = True) -> bool:
    """Give a restricted result the whole problem's errors; True if its status holds there too.

    `least` is the loss's infimum. A solve that was not `exact` had another penalty or tolerance.
    """
    status = CODES.get(result.status, RUNNING) if exact else RUNNING
    status, result.gap, error = check_columns(
        status, result.gap, result.objective - least, prices.violators, prices.worst
    )
    result.optimality = max(result.optimality, error)
    return status != RUNNING


def best_beside(kept: Indices, scores: Vector, count: int) -> Indices:
    """The distinct places that are kept, and that many others of the highest scores, sorted."""
    if kept.size + count >= scores.size:
        return np.arange(scores.size)
    own, scores[kept] = scores[kept], -math.inf
    wanted, scores[kept] = _best(scores, count), own
    wanted[kept] = True
    return wanted.nonzero()[0]


def _best(scores: Vector, count: int) -> Mask:
    """The highest scores; of equal ones, the first. A NaN counts as high."""
    # A sample's cut leaves about twice as many as are wanted, which pays if those are under half.
    if scores.size > 4 * count and (stride := count // 64) > 4:
        sample = scores[:: stride | 1]
        wanted = scores >= np.partition(sample, -min(128, sample.size))[-min(128, sample.size)]
        if count <= (above := wanted.nonzero()[0]).size < scores.size // 2:
            wanted[above] = _best(scores[above], count)
            return wanted
    cut = np.partition(scores, -count)[-count]
    wanted = ~(scores < cut) if cut == cut else np.isnan(scores)
    if (surplus := np.count_nonzero(wanted) - count) > 0:
        wanted[(wanted & ~(scores > cut)).nonzero()[0][-surplus:]] = False
    return wanted
