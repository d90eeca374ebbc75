"""f = 0."""

import numpy as np

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.runtime.record import Table, Vector


class _ZeroTerm(SmoothTerm):
    def gradient(self, x: Vector, out: Vector) -> None:
        fill(out, 0.0)


class Zero(SmoothFunction):
    _quadratic = True

    def _value(self, x: Vector) -> float:
        return 0.0

    def _model(self, n: int) -> Model:
        return Model(_ZeroTerm(origin=np.zeros(n)), np.zeros(n), n)

    def _hessian(self) -> Table:
        return np.empty((0, 0))  # the polish reads an empty table as zero
