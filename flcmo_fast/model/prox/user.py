"""A user's own g."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.checks import checked_function
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.user_code import UserMap, user_cost, user_map, user_value
from flcmo_fast.runtime.record import Vector

_SANE = 1e100  # a larger argument comes from a diverging solve, which the loop reports


class _UserProx(ProxTerm):
    function: UserMap
    indicator: bool

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        size = 0.0
        for i in range(point.size):
            size += abs(point[i])
            out[i] = math.nan
        if not size < math.inf:
            return
        self.function.apply(point, steps[0], out)
        for i in range(out.size):
            if size < _SANE and not abs(out[i]) < math.inf:
                raise ValueError("prox returned NaN or infinity for a finite argument")

    def value(self, x: Vector) -> float:
        return 0.0 if self.indicator else math.nan


class Prox(Penalty):
    """A g of your own, from its value and its prox.

    An `@njit` prox runs inside the compiled loop; any other is called from it through Python.
    What the functions raise reaches the caller as it is.

    Parameters
    ----------
    value : callable or None
        ``value(x)`` returns g(x). For a set it is None.
    prox : callable
        ``prox(v, step)`` returns the x that minimises g(x) + ‖x − v‖²/(2·step). For a set, that is
        the projection of v.

    Examples
    --------
    >>> g = fl.Prox(None, lambda v, step: np.maximum(v, 0))
    >>> fl.solve(fl.LeastSquares(np.eye(2), [3, -1]), g).x.round(6)
    array([3., 0.])
    """

    convex = None

    def __init__(
        self,
        value: "Callable[[Vector], float] | None",
        prox: "Callable[[Vector, float], ArrayLike]",
    ) -> None:
        self.indicator = value is None
        self._function = None if value is None else checked_function("value", value)
        self._prox = checked_function("prox", prox)
        self.cost = user_cost(prox)

    def _arguments(self) -> dict[str, Any]:
        return {"value": self._function, "prox": self._prox}

    def value_at(self, x: Vector) -> float:
        return 0.0 if self._function is None else user_value(self._function, x)

    def record(self, n: int) -> ProxTerm:
        return _UserProx(
            function=user_map("prox", self._prox, n, stepped=True), indicator=self.indicator
        )
