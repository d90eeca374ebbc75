"""The state of a working set: its columns, the point on them, and the prices of all the others."""

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from flcmo_fast.model.problem import Problem
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.columns import Columns, new_columns
from flcmo_fast.wide.pricing import Pricer, Prices
from flcmo_fast.wide.screening import Screen

# Against a bound any large λ will do. Carried from round to round, it would grow without limit.
_OVERSHOT = 1e3  # times the force that the gradient and the penalty call for
_STALE = 0.9  # of its threshold: a resting column that is pulled less is dropped


class Subset:
    """The point is set in one stroke, so it survives a Ctrl-C that leaves the tables half moved."""

    def __init__(self, f: Loss, rows: int) -> None:
        self.screen, self.columns = Screen(f.A, f.intercept), new_columns(f)
        self.place(np.empty(0, np.int64), np.empty(0), np.zeros(rows))

    def place(self, chosen: Indices, x: Vector, multipliers: Vector) -> None:
        self._point = chosen, x, multipliers

    @property
    def chosen(self) -> Indices:
        return self._point[0]

    @property
    def x(self) -> Vector:
        return self._point[1]

    @property
    def multipliers(self) -> Vector:
        return self._point[2]

    def spread(self) -> Vector:
        """x on all the columns."""
        x = np.zeros(self.columns.f.A.shape[1])
        x[self.chosen] = self.x
        return x

    def force(self, C: Matrix | sp.csr_array) -> Vector:
        """Cᵀλ."""
        if isinstance(C, np.ndarray):  # not by BLAS, whose idle threads would spin against ours
            return np.einsum("i,ij", self.multipliers, C)
        return self.multipliers @ C

    def price(self, problem: Problem, pricer: Pricer, tol: float) -> Prices:
        f, n = self.columns.f, problem.size
        self.predictions = self.columns.predictions(self.x)
        force = self.force(problem.constraint.C) if self.multipliers.any() else 0.0
        gradient = self.screen.gradient(
            f.slopes(self.predictions)[0],
            lambda estimate, error: pricer.doubtful(estimate + force, error),
        )
        pulls = self._pulls = pricer.pulls(gradient + force)
        self._overshot = False
        if isinstance(force, np.ndarray) and (chosen := self.chosen).size:
            need = np.abs(gradient[chosen]).max() + np.max(
                pricer.thresholds_of(pricer.units(chosen))
            )
            self._overshot = np.abs(force[chosen]).max() > _OVERSHOT * need
        support = int(np.count_nonzero(self.x))
        first = max(math.sqrt(pulls.size) * (2 if f.A.is_sparse else 1), 64 * pulls.size / n)
        # A Lasso's support ends under the number of rows, so doubling it there would overshoot.
        rows = f.A.shape[0]
        growth = support if support > 1.5 * rows else min(support, rows // 3)
        most = max(int(first), growth * pulls.size // n, 1)
        return pricer.price(pulls, self.screen.norms, self.chosen, most, tol)

    def exchange(self, pricer: Pricer, prices: Prices, lasting: NDArray[np.bool_]) -> bool:
        """Add the ranked columns and drop the stale ones; False if the set is no longer small.

        `lasting` marks the columns that are never dropped. One that comes back stays, so the
        rounds end.
        """
        chosen, new = self.chosen, pricer.columns(prices.ranked)
        units = pricer.units(chosen)
        busy = self._pulls[units] >= _STALE * pricer.thresholds_of(units)
        kept = busy | lasting[chosen] | (self.x != 0.0)
        if pricer.groups is not None:
            kept = np.isin(units, units[kept])
        lasting[chosen[~kept]] = True
        A, size = self.columns.f.A, int(kept.sum()) + new.size
        rows, n = A.shape
        if not A.is_sparse and ((2 * size > n and rows * n > 4e6) or not fits(2 * size * rows)):
            return False
        self.change(kept, new)
        if self._overshot:
            self.place(self.chosen, self.x, np.zeros_like(self.multipliers))
        return True

    def change(self, kept: NDArray[np.bool_], new: Indices) -> None:
        x = np.concatenate([self.x[kept], np.zeros(new.size)])
        if not self.columns.fits(x.size):
            kept, new = kept[:0], np.concatenate([self.chosen[kept], new])
            self.columns = Columns(self.columns.f)
        self.columns.change(kept, new)
        self.place(self.columns.chosen, x, self.multipliers)
