"""Which columns outside the working set would rather not be zero."""

from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.runtime.record import Indices, Vector

_NEAR = 0.92  # of its threshold: a column this close is likely to violate in the next round


class Prices(NamedTuple):
    ranked: Indices  # the units most worth adding, violators and near misses
    violators: int  # how many units violate by more than the tolerance
    worst: float  # the largest relative violation


class Pricer:
    """Works on units: single columns, or the groups of a group penalty."""

    def __init__(self, g: Any, n: int) -> None:
        self.groups: Indices | None = g.groups
        self.thresholds = g.thresholds()
        self.count = n if self.groups is None else int(self.groups.max()) + 1
        bounds = (g.lower, g.upper) if isinstance(g, Separable) else (-np.inf, np.inf)
        self._lower, self._upper = bounds
        self._falls, self._rises = bounds[0] < 0.0, bounds[1] > 0.0
        self.bounded = bool(np.any(bounds[0] > -np.inf) or np.any(bounds[1] < np.inf))
        self._two_sided = not self.bounded or bool(np.all(self._falls & self._rises))

    def required(self) -> Indices:
        """The columns that have no penalty, or whose bounds exclude zero."""
        unpenalised = (self.thresholds == 0.0) & (self._falls | self._rises)
        wanted = unpenalised | (self._lower > 0.0) | (self._upper < 0.0)
        if np.ndim(wanted) == 0:
            return self.columns(np.arange(self.count if wanted else 0))
        return self.columns(wanted.nonzero()[0])

    def units(self, columns: Indices) -> Indices:
        return columns if self.groups is None else self.groups[columns]

    def columns(self, units: Indices) -> Indices:
        if self.groups is None:
            return units
        wanted = np.zeros(self.count, bool)
        wanted[units] = True
        return wanted[self.groups].nonzero()[0]

    def pulls(self, slope: Vector) -> Vector:
        """How hard the slope ∇f + Cᵀλ pulls each unit off zero, in a direction that is open."""
        if self.groups is not None:
            return self.lengths(slope)
        if self._two_sided:
            return np.abs(slope)
        return np.maximum(slope * self._falls, -slope * self._rises)

    def lengths(self, values: Vector) -> Vector:
        if self.groups is None:
            return values
        return np.sqrt(np.bincount(self.groups, values * values, self.count))

    def doubtful(self, slope: Vector, error: Vector) -> Indices:
        """The columns that may violate, if the slope is known up to `error`."""
        pulls = self.pulls(slope)
        pulls += self.lengths(error)
        return self.columns((pulls >= self.thresholds).nonzero()[0])

    def price(self, pulls: Vector, norms: Vector, inside: Indices, most: int, tol: float) -> Prices:
        near = pulls > _NEAR * self.thresholds
        near[self.units(inside)] = False
        units = near.nonzero()[0]
        if units.size == 0:
            return Prices(units, 0, 0.0)
        pulls, thresholds = pulls[units], self.thresholds_of(units)
        excess = pulls - thresholds
        relative = excess / (pulls + thresholds)
        violates = relative > tol
        most = min(most, int(1.5 * violates.sum()) + most // 8 + 1)  # and a few near misses
        if units.size > most:
            scales = self.lengths(norms)[units]
            merit = excess / (scales + 1e-3 * scales.mean() + 1e-300)  # an empty column counts too
            merit[~violates] = np.minimum(merit[~violates], 0.0)
            units = np.sort(units[np.argpartition(merit, -most)[-most:]])
        return Prices(units, int(violates.sum()), max(float(relative.max()), 0.0))

    def thresholds_of(self, units: Indices) -> Any:
        return self.thresholds if isinstance(self.thresholds, float) else self.thresholds[units]
