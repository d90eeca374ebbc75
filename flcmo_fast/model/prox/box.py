"""Bounds on the variables."""

from typing import Any

from flcmo_fast.model.prox.separable import Separable, checked_bounds


class Box(Separable):
    """The constraint lower ≤ x ≤ upper. Each bound is a number, a vector or None."""

    indicator = True

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        super().__init__(0.0, 0.0, *checked_bounds(*self._in_one_order(lower=lower, upper=upper)))
