"""The pinball loss of quantile regression."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.separable import Separable


class Pinball(Separable):
    """g(z) = Σ max(−quantile·zᵢ, (1 − quantile)·zᵢ).

    Quantile regression of b on A is ``Composed(Pinball(quantile), A, center=b)``.

    Parameters
    ----------
    quantile : float or array_like
        Strictly between 0 and 1: one number, or one for each entry of z.

    Examples
    --------
    >>> import flcmo_fast as fl
    >>> g = fl.Composed(fl.Pinball(0.7), [[1], [1], [1], [1]], center=[10, 20, 30, 40])
    >>> fl.solve(None, g).x.round(6)
    array([30.])
    """

    def __init__(self, quantile: ArrayLike) -> None:
        self.quantile = parameter("quantile", *self._in_one_order(quantile=quantile))
        values = np.atleast_1d(self.quantile)
        if (outside := (values <= 0.0) | (values >= 1.0)).any():
            found = values[outside.argmax()]
            hint = f"; for {found:g}% pass {found / 100:g}" if 1.0 < found < 100.0 else ""
            raise ValueError(f"quantile must lie strictly between 0 and 1, not {found:g}{hint}")
        self._fit(quantile=self.quantile)
        super().__init__(weight=0.5, tilt=0.5 - self.quantile)
