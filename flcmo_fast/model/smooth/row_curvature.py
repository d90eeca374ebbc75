"""The curvature of a loss that is not quadratic, for Newton's method."""

import numpy as np

from flcmo_fast.core.face_system import RowCurvature
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.runtime.record import Vector


class _LossCurvature(RowCurvature):
    loss: LossTerm
    typical: float  # a typical ℓ″
    predictions: Vector
    slopes: Vector
    intercept: float
    change: Vector  # of the predictions, along the move
    # Each row's mean curvature over the last full move. It is large for rows that cut that move
    # short.
    secants: Vector

    def curvatures(self, x: Vector, curvature_floor: float, out: Vector) -> None:
        link, weights = self.loss.link, self.weights
        self.loss.A.apply(x[: self.loss.gradient_at_zero.size], self.predictions, False)
        link.derive(self.predictions, self.slopes)
        link.curvatures(self.predictions, out)
        for i in range(out.size):
            floor = self.secants[i] if self.blocked else 0.0
            out[i] = max(out[i], floor, curvature_floor * self.typical * weights[i])
        self.intercept = link.intercept

    def set_direction(self, move: Vector) -> None:
        self.loss.A.apply(move[: self.loss.gradient_at_zero.size], self.change, False)

    def slope_change(self, length: float) -> float:
        predictions, slopes, change = self.loss.predictions, self.loss.slopes, self.change
        for i in range(change.size):
            predictions[i] = self.predictions[i] + length * change[i]
        self.loss.link.derive(predictions, slopes)
        total = 0.0
        for i in range(change.size):
            total += (slopes[i] - self.slopes[i]) * change[i]
        shift = self.loss.link.intercept - self.intercept
        for i in range(change.size if length == 1.0 else 0):
            secant = (slopes[i] - self.slopes[i]) / (change[i] + shift)
            self.secants[i] = min(secant, self.typical * self.weights[i]) if secant > 0.0 else 0.0
        return total


def loss_curvature(loss: LossTerm, typical: float) -> RowCurvature:
    loss.link.require("curvatures")
    predictions, slopes, change, secants = np.empty((4, loss.slopes.size))
    return _LossCurvature(
        varies=True,
        weights=loss.link.weights,
        loss=loss,
        typical=typical,
        predictions=predictions,
        slopes=slopes,
        change=change,
        secants=secants,
    )
