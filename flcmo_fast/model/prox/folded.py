"""Folded concave penalties, MCP and SCAD: Σ p(|xᵢ|), which is not convex.

The slope is p′(t) = max(weight − max(t − knee·weight, 0)/reach, 0), where reach = gamma − knee. MCP
has knee = 0 and SCAD has knee = 1.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.core.separable import nearest_slope
from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.record import Indices, Vector


class _FirmShrinkage(ProxTerm):
    weight: Vector
    reach: Vector
    knee: float  # in units of the weight

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        weight, reach = self.weight, self.reach
        for i in range(point.size):
            size, knee = abs(point[i]), self.knee * weight[i]
            shrunk = size - steps[i] * weight[i]
            if shrunk > knee:
                shrunk = min(knee + (shrunk - knee) / (1.0 - steps[i] / reach[i]), size)
            out[i] = 0.0 if shrunk <= 0.0 else math.copysign(shrunk, point[i])

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        weight, reach = self.weight, self.reach
        for i in range(x.size):
            fall = max(abs(x[i]) - self.knee * weight[i], 0.0) / reach[i]
            slope = max(weight[i] - fall, 0.0)
            subgradient[i] = nearest_slope(x[i], wanted[i], slope, -math.inf, math.inf)
        return True

    def value(self, x: Vector) -> float:
        weight, reach, total = self.weight, self.reach, 0.0
        for i in range(x.size):
            size = min(abs(x[i]), (self.knee + reach[i]) * weight[i])
            past = max(size - self.knee * weight[i], 0.0)
            total += weight[i] * size - 0.5 * past * past / reach[i]
        return total

    def recession(self, r: Vector) -> float:
        return 0.0


class Folded(Penalty):
    """The penalty is flat from gamma·weight on."""

    convex = False
    _knee: float

    def __init__(self, weight: "ArrayLike", gamma: "ArrayLike") -> None:
        weight, gamma = self._in_one_order(weight=weight, gamma=gamma)
        self.weight, self.gamma = parameter("weight", weight, 0.0), parameter("gamma", gamma)
        self._fit(weight=self.weight, gamma=self.gamma)
        self._reach = self.gamma - self._knee
        self.longest_step = float(np.min(self._reach, initial=math.inf))
        if self.longest_step <= 0.0:
            raise ValueError(f"gamma must be above {self._knee:g}, not {np.min(self.gamma)}")

    def record(self, n: int) -> ProxTerm:
        weight, reach = np.full(n, self.weight), np.full(n, self._reach)
        return _FirmShrinkage(weight=weight, reach=reach, knee=self._knee)

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric

    def longest_steps(self, n: int) -> Vector:
        return np.full(n, self._reach)

    def thresholds(self) -> float | Vector:
        return self.weight

    def restricted(self, chosen: Indices) -> Self:
        parameters = self.weight, self.gamma
        return type(self)(*(p if isinstance(p, float) else p[chosen] for p in parameters))
