"""The smoothly clipped absolute deviation."""

from typing import Any

from flcmo_fast.checks import parameter
from flcmo_fast.prox.folded import Folded


class SCAD(Folded):
    """g(x) = Σ p(|xᵢ|), where p′ is weight up to t = weight and falls to zero at gamma·weight.

    Each parameter is a number or a vector. A fixed step must be under gamma − 1. The penalty is
    not convex, so "solved" claims a stationary point only.
    """

    _knee = 1.0

    def __init__(self, weight: Any, gamma: Any) -> None:
        super().__init__(parameter("weight", weight, 0.0), parameter("gamma", gamma))
