"""The elastic net."""

from __future__ import annotations

from numpy.typing import ArrayLike

from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.separable import Separable


class ElasticNet(Separable):
    """g(x) = l1·‖x‖₁ + ½·l2·‖x‖² on lower ≤ x ≤ upper.

    Parameters
    ----------
    l1, l2 : float or array_like
        Nonnegative. An infinite entry of `l1` holds its variable at zero.
    lower, upper : float or array_like, optional
        Bounds on x.

    Examples
    --------
    >>> fl.ElasticNet(1.0, 1.0).prox([4, 0.5, -2])
    array([ 1.5,  0. , -0.5])
    """

    def __init__(
        self,
        l1: ArrayLike,
        l2: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        l1, l2, lower, upper = self._in_one_order(l1=l1, l2=l2, lower=lower, upper=upper)
        l1, self.l2 = parameter("l1", l1, 0.0, infinite=True), parameter("l2", l2, 0.0)
        self.l1, lower, upper = self._hold_infinite("l1", l1, lower, upper)
        self._fit(l1=self.l1, l2=self.l2)
        super().__init__(self.l1, self.l2, lower, upper)
