"""The elastic net."""

from typing import Any

from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.separable import Separable


class ElasticNet(Separable):
    """g(x) = l1·‖x‖₁ + ½·l2·‖x‖² on lower ≤ x ≤ upper. Each parameter is a number or a vector."""

    def __init__(self, l1: Any, l2: Any, lower: Any = None, upper: Any = None) -> None:
        l1, l2, lower, upper = self._in_one_order(l1=l1, l2=l2, lower=lower, upper=upper)
        l1, self.l2 = parameter("l1", l1, 0.0, infinite=True), parameter("l2", l2, 0.0)
        self.l1, lower, upper = self._hold_infinite("l1", l1, lower, upper)
        self._fit(l1=self.l1, l2=self.l2)
        super().__init__(self.l1, self.l2, lower, upper)
