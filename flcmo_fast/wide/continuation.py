"""Continuation from pass to pass: the penalty and the tolerance of the next restricted solve.

While many columns violate their conditions, the solve has larger weights, which keep x sparse, and
may be rough. Both tighten whatever the prices say, so the last solves are exact.
"""

import math

import numpy as np

from flcmo_fast.core.settings import SOLUTION_ROUNDING
from flcmo_fast.model.result import Result
from flcmo_fast.runtime.record import Matrix
from flcmo_fast.wide.candidates import Candidates
from flcmo_fast.wide.pricing import Prices
from flcmo_fast.wide.settings import ALWAYS_EXACT, FEW, LONG_FALL, MANY, ROUGHEST, SHORT_FALL


class Continuation:
    def __init__(self, scalable: bool, goal: float) -> None:
        self.tol = self._goal = goal
        self.factor = 1.0  # on the weights of g
        self.stalled = False  # whether the last solve failed to lower the objective beyond rounding
        self._objective = math.inf
        self._largest_factor, self._roughest = math.inf if scalable else 1.0, ROUGHEST

    @property
    def exact(self) -> bool:
        return self.factor == 1.0 and self.tol == self._goal

    @property
    def scales(self) -> Matrix:
        """Of the weights and of the ridge."""
        return np.array([[self.factor, 1.0]])

    def record(self, result: Result) -> None:
        lowered = result.objective + SOLUTION_ROUNDING * abs(result.objective) < self._objective
        self.stalled, self._objective = not lowered, result.objective
        if result.finish == "newton":  # the iteration is slow here, so a rough solve gains nothing
            self._roughest = self._goal

    def advance(self, candidates: Candidates, prices: Prices, used: int) -> None:
        """Set the next solve's factor and tolerance, before its columns are chosen."""
        extra, self.factor, self.tol = candidates.takes_extra, 1.0, self._goal
        fall = LONG_FALL if extra else SHORT_FALL
        size = max(used, ALWAYS_EXACT if extra else candidates.chosen.size)
        if prices.violators > MANY * size:
            # No column violates under the weights divided by 1 − worst.
            self.factor = max(min(fall / (1.0 - prices.worst + 1e-12), self._largest_factor), 1.0)
        self._largest_factor = 2.0 * fall * self.factor
        sparse = used <= 1.2 * candidates.f.A.shape[0]  # else the last solve was too rough
        far = prices.violators > (MANY if extra else FEW) * size
        if far and sparse and not candidates.by_engine:
            self.tol = max(self._goal, min(0.3 * prices.worst, self._roughest))
            self._roughest *= 0.7

    def fit_to(self, candidates: Candidates) -> None:
        """A few chosen columns are solved exactly, and all columns under the true penalty."""
        if candidates.chosen.size <= ALWAYS_EXACT:
            self.tol = self._goal
        if candidates.chosen.size == candidates.f.A.shape[1]:
            self.factor = 1.0
