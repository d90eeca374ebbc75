"""A user's own f."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.model.checks import checked_function, scalar
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.user_code import UserMap, user_cost, user_map, user_value
from flcmo_fast.runtime.record import Vector


class _UserGradient(SmoothTerm):
    function: UserMap
    started: bool

    def gradient(self, x: Vector, out: Vector) -> None:
        self.function.apply(x, 0.0, out)
        if self.started:  # from here on the loop takes a NaN for a step that was too long
            return
        for i in range(out.size):
            if not abs(out[i]) < math.inf:
                raise ValueError(
                    "gradient returned NaN or infinity at the first point; "
                    "check it, or pass an x0 at which f is smooth"
                )
        self.started = True


class Smooth(SmoothFunction):
    """f from two functions: `value(x)` returns a number, and `gradient(x)` a vector.

    An `@njit` gradient runs inside the compiled loop; any other is called from it through
    Python. `lipschitz` bounds the gradient's rate of change; without it the step comes from
    backtracking. What the functions raise reaches the caller as it is.
    """

    convex = None

    def __init__(
        self,
        value: Callable[[Vector], Any],
        gradient: Callable[[Vector], Any],
        lipschitz: float | None = None,
    ) -> None:
        self._function = checked_function("value", value)
        self._gradient = checked_function("gradient", gradient)
        self.lipschitz = None if lipschitz is None else scalar("lipschitz", lipschitz, 0.0)

    def _arguments(self) -> dict[str, Any]:
        return {"value": self._function, "gradient": self._gradient, "lipschitz": self.lipschitz}

    def value_at(self, x: Vector) -> float:
        return user_value(self._function, x)

    def model(self, n: int) -> Model:
        function = user_map("gradient", self._gradient, n, stepped=False)
        record = _UserGradient(gradient_at_zero=np.zeros(n), function=function)
        return Model(record, None, user_cost(self._gradient) + n)
