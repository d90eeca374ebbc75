"""The ℓ1 norm."""

from typing import Any

from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.separable import Separable


class L1(Separable):
    """g(x) = Σ weightᵢ|xᵢ| on lower ≤ x ≤ upper. Each parameter is a number or a vector."""

    def __init__(self, weight: Any, lower: Any = None, upper: Any = None) -> None:
        weight, lower, upper = self._in_one_order(weight=weight, lower=lower, upper=upper)
        weight = parameter("weight", weight, 0.0, infinite=True)
        weight, lower, upper = self._hold_infinite("weight", weight, lower, upper)
        super().__init__(weight, 0.0, lower, upper)
