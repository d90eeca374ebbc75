"""The ℓ1 norm."""

from typing import Any

from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.separable import Separable, checked_bounds


class L1(Separable):
    """g(x) = Σ weightᵢ|xᵢ| on lower ≤ x ≤ upper. Each parameter is a number or a vector."""

    def __init__(self, weight: Any, lower: Any = None, upper: Any = None) -> None:
        super().__init__(parameter("weight", weight, 0.0), 0.0, *checked_bounds(lower, upper))
