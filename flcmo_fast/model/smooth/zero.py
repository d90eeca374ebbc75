"""f = 0."""

import numpy as np

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.runtime.record import Matrix, Vector


class _ZeroTerm(SmoothTerm):
    def gradient(self, x: Vector, out: Vector) -> None:
        fill(out, 0.0)

    def evaluate(self, x: Vector, gradient: Vector) -> float:
        fill(gradient, 0.0)
        return 0.0


class Zero(SmoothFunction):
    quadratic = True

    def value_at(self, x: Vector) -> float:
        return 0.0

    def model(self, n: int) -> Model:
        return Model(_ZeroTerm(gradient_at_zero=np.zeros(n)), np.zeros(n), n)

    def hessian(self) -> Matrix:
        return np.empty((0, 0))  # the engine reads an empty table as zero
