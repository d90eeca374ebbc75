"""Bounds on the variables."""

from __future__ import annotations

from numpy.typing import ArrayLike

from flcmo_fast.model.prox.separable import Separable, checked_bounds


class Box(Separable):
    """The constraint lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        None is no bound, and so is a size of 1e20 or more.

    Examples
    --------
    >>> fl.Box(0, 1).prox([4, 0.5, -2])
    array([1. , 0.5, 0. ])
    """

    indicator = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        super().__init__(0.0, 0.0, *checked_bounds(*self._in_one_order(lower=lower, upper=upper)))
