"""A user's own f."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
        if self.started:  # later, the loop treats a NaN as a step that was too long
            return
        for i in range(out.size):
            if not abs(out[i]) < math.inf:
                raise ValueError(
                    "gradient returned NaN or infinity at the first point; "
                    "check it, or pass an x0 at which f is smooth"
                )
        self.started = True


class _UserCost(SmoothTerm):
    """The same with the value, for the one method that needs it in compiled code."""

    derivative: SmoothTerm
    function: UserMap
    result: Vector

    def evaluate(self, x: Vector, gradient: Vector) -> float:
        self.function.apply(x, 0.0, self.result)
        self.derivative.gradient(x, gradient)
        return self.result[0]


class Smooth(SmoothFunction):
    """An f of your own, from its value and its gradient.

    An `@njit` gradient runs inside the compiled loop; any other is called from it through Python.
    What the functions raise reaches the caller as it is.

    Parameters
    ----------
    value, gradient : callable
        ``value(x)`` returns f(x), and ``gradient(x)`` the vector ∇f(x).
    lipschitz : float, optional
        A bound on the gradient's rate of change, which gives the first step.

    Examples
    --------
    >>> f = fl.Smooth(lambda x: np.cosh(x).sum(), np.sinh)
    >>> fl.solve(f, None, fl.Affine.sum_to(2, 3.0)).x.round(6)
    array([1.5, 1.5])
    """

    convex = None

    def __init__(
        self,
        value: "Callable[[Vector], float]",
        gradient: "Callable[[Vector], ArrayLike]",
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

    def with_value(self, record: SmoothTerm) -> SmoothTerm:
        """The record of a model, with an `evaluate` that gives f(x) too."""
        function = user_map("value", self._function, record.gradient_at_zero.size, shape=(1,))
        return _UserCost(derivative=record, function=function, result=np.empty(1))
