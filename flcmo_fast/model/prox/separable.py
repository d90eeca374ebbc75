"""The family of `core.separable`: on a box, a kink and a ridge for each variable."""

import math
from typing import Any

import numpy as np

from flcmo_fast.core.face import ALONE
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.model.checks import NO_BOUND, parameter, scalar
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.record import Indices, Vector

Parameter = float | Vector


def as_bound(value: Parameter) -> Parameter:
    """The value with each entry of `NO_BOUND` or more in size made infinite."""
    if isinstance(value, float):
        return math.copysign(math.inf, value) if abs(value) >= NO_BOUND else value
    if not np.count_nonzero(huge := np.abs(value) >= NO_BOUND):
        return value
    return np.where(huge, np.copysign(math.inf, value), value)


def checked_bounds(lower: Any, upper: Any) -> tuple[Parameter, Parameter]:
    if lower is None and upper is None:
        return -math.inf, math.inf
    low = -math.inf if lower is None else as_bound(parameter("lower", lower, infinite=True))
    high = math.inf if upper is None else as_bound(parameter("upper", upper, infinite=True))
    if not (isinstance(low, float) or isinstance(high, float) or low.size == high.size):
        raise ValueError(f"lower has {low.size} entries, but upper has {high.size}")
    if np.count_nonzero(low >= high) == 0:
        return low, high
    empty = (low > high) | (low == math.inf) | (high == -math.inf)
    if np.count_nonzero(empty):
        lows, highs, empty = np.broadcast_arrays(np.atleast_1d(low), high, empty)
        i = empty.argmax()
        place = f" at index {i}" if lows.size > 1 else ""
        if lows[i] == math.inf or highs[i] == -math.inf:
            place += f"; a bound of {NO_BOUND:g} or more in size is infinite"
        raise ValueError(f"no number lies between lower = {lows[i]} and upper = {highs[i]}{place}")
    return low, high


def held_at_zero(
    name: str, weight: Parameter, lower: Parameter, upper: Parameter
) -> tuple[Parameter, Parameter, Parameter]:
    """The weight and the bounds, with lower = upper = 0 in place of each infinite weight."""
    if isinstance(weight, float):
        return scalar(name, weight), lower, upper
    if not (held := np.isinf(weight)).any():
        return weight, lower, upper
    for side, bound in (("lower", lower), ("upper", upper)):
        if np.shape(bound) not in ((), held.shape):
            raise ValueError(f"{side} has {np.size(bound)} entries, but {name} has {held.size}")
    if (barred := held & ((lower > 0.0) | (upper < 0.0))).any():
        raise ValueError(
            f"{name}[{barred.argmax()}] is infinite, which holds its variable at zero, "
            "but lower and upper exclude zero there"
        )
    # Any finite weight would do, but a working set always includes the variables of weight zero.
    weight = np.where(held, weight[~held].max(initial=0.0) or 1.0, weight)
    return weight, np.where(held, 0.0, lower), np.where(held, 0.0, upper)


class Separable(Penalty):
    """Takes checked parameters. With none it is the zero function."""

    coupling = ALONE
    _stated: dict[str, Parameter] = {}  # arguments that the attributes no longer show

    def __init__(
        self,
        weight: Parameter = 0.0,
        ridge: Parameter = 0.0,
        lower: Parameter = -math.inf,
        upper: Parameter = math.inf,
        center: Parameter = 0.0,
        tilt: Parameter = 0.0,
    ) -> None:
        self.weight, self.ridge, self.lower, self.upper = weight, ridge, lower, upper
        self.center, self.tilt = center, tilt
        if not type(weight) is type(ridge) is type(lower) is type(upper) is type(center) is float:
            self._fit(weight=weight, l2=ridge, lower=lower, upper=upper, center=center)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """In the constructor's order."""
        return self.weight, self.ridge, self.lower, self.upper, self.center, self.tilt

    @property
    def plain(self) -> bool:
        """Whether every kink is at zero, with equal slopes on its two sides."""
        center, tilt = self.center, self.tilt
        if type(center) is type(tilt) is float:
            return center == tilt == 0.0
        return not (np.count_nonzero(center) or np.count_nonzero(tilt))

    @property
    def vanishes(self) -> bool:
        """Whether it is zero everywhere."""
        bounded = np.isfinite(self.lower).any() or np.isfinite(self.upper).any()
        return not (bounded or np.any(self.weight) or np.any(self.ridge))

    def as_stated(self) -> tuple[Parameter, ...]:
        """The weight and the two bounds, before infinite weights became bounds."""
        return tuple(self._stated.values()) or (self.weight, self.lower, self.upper)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._stated

    def _hold_infinite(
        self, name: str, weight: Parameter, lower: Any, upper: Any
    ) -> tuple[Parameter, Parameter, Parameter]:
        """`held_at_zero` on unchecked bounds, remembering what the user stated."""
        stated = weight, *checked_bounds(lower, upper)
        held = held_at_zero(name, *stated)
        if held[0] is not weight:
            self._stated = dict(zip((name, "lower", "upper"), stated, strict=True))
        return held

    def contains(self, x: Vector) -> bool:
        return bool(np.all((self.lower <= x) & (x <= self.upper)))

    def record(self, n: int) -> SeparableProx:
        table = np.zeros((6, n))
        table[0], table[1], table[2], table[3] = self.weight, self.ridge, self.lower, self.upper
        if not (plain := self.plain):
            table[4], table[5] = self.center, self.tilt
        return SeparableProx(
            weight=table[0],
            ridge=table[1],
            lower=table[2],
            upper=table[3],
            center=table[4],
            tilt=table[5],
            plain=plain,
        )

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return np.full(n, self.lower), np.full(n, self.upper)

    def inner_radius(self, n: int) -> float:
        if np.any(self.weight) or np.any(self.ridge):
            return 0.0
        return max(min(-np.max(self.lower), np.min(self.upper)), 0.0)

    def thresholds(self) -> Parameter | None:
        return self.weight if self.plain else None

    def scaled(self, factor: float, ridge_factor: float = 1.0) -> "Separable":
        ridge = self.ridge if ridge_factor == 1.0 else ridge_factor * self.ridge
        return Separable(factor * self.weight, ridge, self.lower, self.upper)

    def restricted(self, chosen: Indices) -> "Separable":
        return Separable(*(p if isinstance(p, float) else p[chosen] for p in self.parameters))


def side_by_side(blocks: list[tuple[int, Separable]]) -> Separable:
    """One term for consecutive slices of the given sizes. A number that all share stays one."""
    sizes, parameters = [size for size, _ in blocks], []
    for values in zip(*[term.parameters for _, term in blocks], strict=True):
        whole = values[0]
        for value in values:
            if not (type(value) is float and value == whole):
                whole = _in_a_row(sizes, values)
                break
        parameters.append(whole)
    return Separable(*parameters)


def _in_a_row(sizes: list[int], values: tuple[Parameter, ...]) -> Vector:
    row, start = np.empty(sum(sizes)), 0
    for size, value in zip(sizes, values, strict=True):
        row[start : start + size] = value
        start += size
    return row
