"""The family Σ weightᵢ|xᵢ| + ½·ridgeᵢ·xᵢ² on a box, which the polish and the Lasso routes know."""

import math
from typing import Any

import numpy as np

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.record import Indices, Vector

Parameter = float | Vector
NO_BOUND = 1e20  # a bound of this size stands for infinity, as in other solvers' files


def as_bound(value: Parameter) -> Parameter:
    """The value with each entry of `NO_BOUND` or more in size made infinite."""
    if isinstance(value, float):
        return math.copysign(math.inf, value) if abs(value) >= NO_BOUND else value
    return np.where(np.abs(value) >= NO_BOUND, np.copysign(math.inf, value), value)


def checked_bounds(lower: Any, upper: Any) -> tuple[Parameter, Parameter]:
    if lower is None and upper is None:
        return -math.inf, math.inf
    low = -math.inf if lower is None else as_bound(parameter("lower", lower, infinite=True))
    high = math.inf if upper is None else as_bound(parameter("upper", upper, infinite=True))
    if np.ndim(low) and np.ndim(high) and np.size(low) != np.size(high):
        raise ValueError(f"lower has {np.size(low)} entries, but upper has {np.size(high)}")
    lows, highs = np.broadcast_arrays(np.atleast_1d(low), high)
    empty = (lows > highs) | (lows == math.inf) | (highs == -math.inf)
    if empty.any():
        i = empty.argmax()
        place = f" at index {i}" if lows.size > 1 else ""
        if lows[i] == math.inf or highs[i] == -math.inf:
            place += f"; a bound of {NO_BOUND:g} or more in size is infinite"
        raise ValueError(f"no number lies between lower = {lows[i]} and upper = {highs[i]}{place}")
    return low, high


class Separable(Penalty):
    """Takes checked parameters. With none it is the zero function."""

    def __init__(
        self,
        weight: Parameter = 0.0,
        ridge: Parameter = 0.0,
        lower: Parameter = -math.inf,
        upper: Parameter = math.inf,
    ) -> None:
        self.weight, self.ridge, self.lower, self.upper = weight, ridge, lower, upper
        if not type(weight) is type(ridge) is type(lower) is type(upper) is float:
            self._fit(weight=weight, l2=ridge, lower=lower, upper=upper)

    def contains(self, x: Vector) -> bool:
        return bool(np.all((self.lower <= x) & (x <= self.upper)))

    def record(self, n: int) -> SeparableProx:
        table = np.empty((4, n))
        table[0], table[1], table[2], table[3] = self.weight, self.ridge, self.lower, self.upper
        return SeparableProx(weight=table[0], ridge=table[1], lower=table[2], upper=table[3])

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return np.full(n, self.lower), np.full(n, self.upper)

    def thresholds(self) -> Parameter:
        return self.weight

    def scaled(self, factor: float) -> "Separable":
        return Separable(factor * self.weight, self.ridge, self.lower, self.upper)

    def restricted(self, chosen: Indices) -> "Separable":
        parameters = self.weight, self.ridge, self.lower, self.upper
        return Separable(*(p if isinstance(p, float) else p[chosen] for p in parameters))
