"""The ℓ1 norm."""

from __future__ import annotations

from numpy.typing import ArrayLike

from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.separable import Separable


class L1(Separable):
    """g(x) = Σ weightᵢ|xᵢ| on lower ≤ x ≤ upper.

    Parameters
    ----------
    weight : float or array_like
        Nonnegative. An infinite entry holds its variable at zero.
    lower, upper : float or array_like, optional
        Bounds on x.

    Examples
    --------
    >>> fl.L1(1.0, upper=2.0).prox([4, 0.5, -2])
    array([ 2.,  0., -1.])
    """

    def __init__(
        self, weight: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        weight, lower, upper = self._in_one_order(weight=weight, lower=lower, upper=upper)
        weight = parameter("weight", weight, 0.0, infinite=True)
        weight, lower, upper = self._hold_infinite("weight", weight, lower, upper)
        super().__init__(weight, 0.0, lower, upper)
