"""The squared hinge loss."""

import numpy as np

from flcmo_fast.model.smooth.intercept import NewtonLink
from flcmo_fast.model.smooth.loss import Link
from flcmo_fast.model.smooth.two_classes import TwoClassLoss
from flcmo_fast.runtime.record import Vector


class _HingeLink(NewtonLink):
    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        y, weights, bend = self.target, self.weights, 0.0
        for i in range(out.size):
            shortfall = 1.0 - y[i] * (predictions[i] + shift)
            weight = 2.0 * weights[i] if shortfall > 0.0 else 0.0
            out[i] = -weight * y[i] * shortfall
            bend += weight
        return bend


class SquaredHinge(TwoClassLoss):
    """f(x) = Σ wᵢ·max(0, 1 − yᵢ(aᵢᵀx + intercept))², with yᵢ = ±1. A is read in place."""

    bend = 2.0

    def _link(self) -> Link:
        return _HingeLink(**self._link_fields())

    def bends(self, predictions: Vector) -> Vector:
        return np.where(self.y * predictions < 1.0, 2.0, 0.0)

    def _losses(self, predictions: Vector) -> Vector:
        return np.maximum(1.0 - self.y * predictions, 0.0) ** 2
