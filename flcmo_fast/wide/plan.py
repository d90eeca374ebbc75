"""How exactly the next solve on some columns is done, and under what multiple of the penalty."""

import math

import numpy as np

from flcmo_fast.model.result import Result
from flcmo_fast.runtime.record import Matrix
from flcmo_fast.wide.pricing import Prices
from flcmo_fast.wide.selection import Selection
from flcmo_fast.wide.settings import ALWAYS_EXACT, CANDIDATES_FALL, FEW, MANY, PLAIN_FALL, ROUGHEST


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

    def note(self, result: Result) -> None:
        self.stalled, self._objective = not result.objective < self._objective, result.objective
        if result.finish == "newton":  # the iteration is slow here, so a rough solve gains nothing
            self._roughest = self._goal

    def revise(self, selection: Selection, prices: Prices, used: int) -> None:
        """For the next solve, before its columns are chosen."""
        wide, self.boost, self.tol = selection.has_candidates, 1.0, self._goal
        fall = CANDIDATES_FALL if wide else PLAIN_FALL
        size = max(used, ALWAYS_EXACT if wide else selection.chosen.size)
        if prices.violators > MANY * size:
            self.boost = max(min(fall / (1.0 - prices.worst + 1e-12), self._ceiling), 1.0)
        self._ceiling = 2.0 * fall * self.boost
        sparse = used <= 1.2 * selection.f.A.shape[0]  # else the last solve was too rough
        if prices.violators > (MANY if wide else FEW) * size and sparse and not selection.compiled:
            self.tol = max(self._goal, min(0.3 * prices.worst, self._roughest))
            self._roughest *= 0.7

    def fit_to(self, selection: Selection) -> None:
        """Once they are. A few are solved exactly, and all of them under the true penalty."""
        if selection.chosen.size <= ALWAYS_EXACT:
            self.tol = self._goal
        if selection.chosen.size == selection.f.A.shape[1]:
            self.boost = 1.0
