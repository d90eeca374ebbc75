"""How exactly the next solve on some columns is done, and under what multiple of the penalty."""

import math

import numpy as np

from flcmo_fast.runtime.record import Matrix
from flcmo_fast.wide.pricing import Prices
from flcmo_fast.wide.selection import Selection
from flcmo_fast.wide.settings import ALWAYS_EXACT, CANDIDATES_FALL, PLAIN_FALL, ROUGHEST


class Plan:
    """While many columns violate, a solve is rough, and under a penalty that keeps x sparse.

    Both tighten from pass to pass whatever the prices say, so that the last solves are exact.
    """

    def __init__(self, scalable: bool, goal: float) -> None:
        self.tol = self._goal = goal
        self.boost, self.stalled, self._objective = 1.0, False, math.inf
        self._ceiling, self._roughest = math.inf if scalable else 1.0, ROUGHEST

    @property
    def exact(self) -> bool:
        return self.boost == 1.0 and self.tol == self._goal

    @property
    def scales(self) -> Matrix:
        """Of the weights and of the ridge."""
        return np.array([[self.boost, 1.0]])

    def note(self, objective: float) -> None:
        self.stalled, self._objective = not objective < self._objective, objective

    def revise(self, selection: Selection, prices: Prices, used: int) -> None:
        size, (rows, n), wide = selection.chosen.size, selection.f.A.shape, selection.has_candidates
        many = prices.violators > 0.1 * (max(used, ALWAYS_EXACT) if wide else size)
        fall, self.boost, self.tol = CANDIDATES_FALL if wide else PLAIN_FALL, 1.0, self._goal
        if many and size < n:
            self.boost = max(min(fall / (1.0 - prices.worst + 1e-12), self._ceiling), 1.0)
        self._ceiling = 2.0 * fall * self.boost
        sparse = used <= 1.2 * rows  # else the last solve was too rough
        if many and sparse and size > ALWAYS_EXACT and not selection.compiled:
            self.tol = max(self._goal, min(0.3 * prices.worst, self._roughest))
            self._roughest *= 0.7
