"""The logistic loss."""

import math

import numpy as np

from flcmo_fast.model.smooth.intercept import NewtonLink
from flcmo_fast.model.smooth.loss import Link
from flcmo_fast.model.smooth.two_classes import TwoClassLoss
from flcmo_fast.runtime.record import Vector


class _LogisticLink(NewtonLink):
    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        y, weights, bend = self.target, self.weights, 0.0
        for i in range(out.size):
            margin = y[i] * (predictions[i] + shift)
            odds = math.exp(-abs(margin))  # never overflows
            likelier = 1.0 / (1.0 + odds)
            out[i] = -weights[i] * y[i] * (odds * likelier if margin > 0.0 else likelier)
            bend += weights[i] * odds * likelier * likelier
        return bend


class Logistic(TwoClassLoss):
    """f(x) = Σ wᵢ·log(1 + exp(−yᵢ(aᵢᵀx + intercept))), with yᵢ = ±1. A is read in place."""

    bend = 0.25

    def _link(self) -> Link:
        # With equal predictions the best intercept is the log odds, less the prediction.
        negative, positive = self._class_weights() if self.intercept else (1.0, 1.0)
        log_odds = math.log(positive) - math.log(negative)
        return _LogisticLink(**self._link_fields(), margin=1.0 + abs(log_odds))

    def bends(self, predictions: Vector) -> Vector:
        odds = np.exp(-np.abs(predictions))
        return odds / (1.0 + odds) ** 2

    def _losses(self, predictions: Vector) -> Vector:
        return np.logaddexp(0.0, -self.y * predictions)
