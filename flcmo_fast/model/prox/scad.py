"""The smoothly clipped absolute deviation."""

from flcmo_fast.model.prox.folded import Folded


class SCAD(Folded):
    """g(x) = Σ p(|xᵢ|), where p′ is weight up to t = weight and falls to zero at gamma·weight.

    Each parameter is a number or a vector. A fixed step must be under gamma − 1. The penalty is
    not convex, so "solved" claims a stationary point only.
    """

    _knee = 1.0
