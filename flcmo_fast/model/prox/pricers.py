"""When a variable at zero may stay there: the condition that each sparse penalty sets.

A pricer turns the slopes ∇f + Cᵀλ into a price for each column, and gives a threshold that the
price must not exceed. For ℓ1 they are the slope's size and the weight.
"""

import math

import numpy as np

from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.chained import Chained
from flcmo_fast.model.prox.l1_ball import L1Ball
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.prox.slope import Slope
from flcmo_fast.runtime.record import Indices, Vector

NO_COLUMNS = np.empty(0, np.int64)


class Pricer:
    """For a penalty that gives no sparse solution, so that every column is required."""

    two_sided = False  # whether a price counts by its size
    local = True  # whether a column's price depends on no other column's, bar its group's

    def __init__(self, n: int) -> None:
        self.n = n

    def required(self) -> Indices:
        """The columns that every working set must have."""
        return np.arange(self.n)

    def whole(self, chosen: Indices) -> Indices:
        """These sorted columns, and the rest of their groups."""
        return chosen

    def lengths(self, lengths: Vector) -> Vector:
        """Those of the columns' groups."""
        return lengths

    def prices(
        self, slopes: Vector, used: Indices, x: Vector, objective: float
    ) -> tuple[Vector, Vector]:
        """Each column's price, and its threshold or the one that all share."""
        return slopes, np.array([math.inf])


class _Thresholds(Pricer):
    """For a sum over the columns, or over groups of them, with a kink at zero."""

    def __init__(self, g: Penalty, thresholds: float | Vector, n: int) -> None:
        self.n, self._groups, self._thresholds = (
            n,
            g.groups,
            np.array(thresholds, ndmin=1, copy=None),
        )
        if g.groups is not None and self._thresholds.size > 1:
            self._thresholds = self._thresholds[g.groups]
        lower, upper = (g.lower, g.upper) if isinstance(g, Separable) else (-math.inf, math.inf)
        self._falls, self._rises, self._away = (
            lower < 0.0,
            upper > 0.0,
            (lower > 0.0) | (upper < 0.0),
        )
        both = self._falls & self._rises
        self.two_sided = both is True or bool(np.all(both))
        if not self.two_sided:
            self._thresholds = np.where(self._falls | self._rises, self._thresholds, math.inf)

    def required(self) -> Indices:
        wanted = (self._thresholds == 0.0) | self._away
        return np.broadcast_to(wanted, self.n).nonzero()[0] if wanted.any() else NO_COLUMNS

    def whole(self, chosen: Indices) -> Indices:
        if self._groups is None:
            return chosen
        wanted = np.zeros(self.n, bool)
        wanted[self._groups[chosen]] = True
        return wanted[self._groups].nonzero()[0]

    def lengths(self, lengths: Vector) -> Vector:
        if self._groups is None:
            return lengths
        return np.sqrt(np.bincount(self._groups, lengths * lengths))[self._groups]

    def prices(
        self, slopes: Vector, used: Indices, x: Vector, objective: float
    ) -> tuple[Vector, Vector]:
        if self.two_sided:
            return self.lengths(slopes), self._thresholds
        falling, rising = (np.where(self._falls, slopes, -math.inf), -slopes)
        return np.where(self._rises, np.maximum(falling, rising), falling), self._thresholds


class _SparseGroups(_Thresholds):
    """For ℓ1 with groups: a group's price is the norm of its soft-thresholded slopes."""

    def __init__(self, g: Chained, thresholds: float | Vector, n: int) -> None:
        super().__init__(g.coupled, thresholds, n)
        self._separable, self._steps = g.separable.record(n), np.ones(n)

    def prices(
        self, slopes: Vector, used: Indices, x: Vector, objective: float
    ) -> tuple[Vector, Vector]:
        left = np.empty(self.n)
        self._separable.prox(-slopes, self._steps, left)
        return super().prices(left, used, x, objective)


class _Budget(Pricer):
    """For Σ|x| ≤ total or the simplex. The budget's multiplier is the mean price, weighted by |x|.

    A column that beats it by e adds total·e to the gap, so e is measured against objective/total.
    """

    local = False

    def __init__(self, total: float, signed: bool, n: int) -> None:
        self.n, self._total, self._signed = n, total, signed

    def required(self) -> Indices:
        return np.arange(1)

    def prices(
        self, slopes: Vector, used: Indices, x: Vector, objective: float
    ) -> tuple[Vector, Vector]:
        if self._total == 0.0:
            return super().prices(slopes, used, x, objective)
        prices, threshold = np.abs(slopes) if self._signed else -slopes, objective / self._total
        prices += threshold + (x * slopes[used]).sum() / self._total
        return prices, np.array([threshold])


class _Ranks(Pricer):
    """For the sorted ℓ1 norm: the k largest prices may not exceed the k largest weights in sum."""

    local = False

    def __init__(self, weights: Vector) -> None:
        self.n, self._limits = weights.size, weights.cumsum()

    def required(self) -> Indices:
        return NO_COLUMNS if self._limits[0] > 0.0 else np.arange(self.n)

    def prices(
        self, slopes: Vector, used: Indices, x: Vector, objective: float
    ) -> tuple[Vector, Vector]:
        prices, thresholds = np.abs(slopes), np.empty(self.n)
        order = np.argsort(-prices)
        ranked = prices[order]
        sums = ranked.cumsum()
        # The tightest of the sums that hold each price.
        slack = np.minimum.accumulate((self._limits - sums)[::-1])[::-1]
        excess = np.maximum.accumulate((sums / self._limits)[::-1])[::-1]
        thresholds[order] = np.where(slack >= 0.0, ranked + slack, ranked / np.maximum(excess, 1.0))
        return prices, thresholds


class _Parts(Pricer):
    def __init__(self, g: Blocks, n: int) -> None:
        self.n = n
        self._parts = [
            (part, pricer_for(term, part.stop - part.start)) for part, term in g.slices()
        ]
        self.local = all(pricer.local for _, pricer in self._parts)

    def required(self) -> Indices:
        return np.concatenate([part.start + pricer.required() for part, pricer in self._parts])

    def whole(self, chosen: Indices) -> Indices:
        parts = [part.start + pricer.whole(_within(chosen, part)) for part, pricer in self._parts]
        return np.concatenate(parts)

    def lengths(self, lengths: Vector) -> Vector:
        return np.concatenate([pricer.lengths(lengths[part]) for part, pricer in self._parts])

    def prices(
        self, slopes: Vector, used: Indices, x: Vector, objective: float
    ) -> tuple[Vector, Vector]:
        (prices, thresholds), share = np.empty((2, self.n)), objective / len(self._parts)
        for part, pricer in self._parts:
            values = x[(part.start <= used) & (used < part.stop)]
            own, thresholds[part] = pricer.prices(slopes[part], _within(used, part), values, share)
            prices[part] = np.abs(own) if pricer.two_sided else own
        return prices, thresholds


def _within(columns: Indices, part: slice) -> Indices:
    return columns[(part.start <= columns) & (columns < part.stop)] - part.start


def pricer_for(g: Penalty, n: int) -> Pricer:
    if (thresholds := g.thresholds()) is not None:
        return _Thresholds(g, thresholds, n)
    if isinstance(g, Chained) and (thresholds := g.coupled.thresholds()) is not None:
        return _SparseGroups(g, thresholds, n)
    if isinstance(g, Simplex):
        return _Budget(g.total, False, n)
    if isinstance(g, L1Ball):
        return _Budget(g.radius, True, n)
    if isinstance(g, Slope):
        return _Ranks(g.weights)
    return _Parts(g, n) if isinstance(g, Blocks) else Pricer(n)
