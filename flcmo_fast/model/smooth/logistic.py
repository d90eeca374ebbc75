"""The logistic loss."""

import math

from flcmo_fast.model.smooth.intercept import NewtonLink
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.model.smooth.two_classes import TwoClassLoss
from flcmo_fast.runtime.record import Vector


class _LogisticLink(NewtonLink):
    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        y, weights, curvature = self.target, self.weights, 0.0
        for i in range(out.size):
            margin = y[i] * (predictions[i] + self.offset[i] + shift)
            odds = math.exp(-abs(margin))  # never overflows
            likelier = 1.0 / (1.0 + odds)
            out[i] = -weights[i] * y[i] * (odds * likelier if margin > 0.0 else likelier)
            curvature += weights[i] * odds * likelier * likelier
        return curvature

    def total(self, predictions: Vector) -> float:
        y, weights, total = self.target, self.weights, 0.0
        for i in range(y.size):
            margin = y[i] * (predictions[i] + self.offset[i] + self.intercept)
            total += weights[i] * (math.log1p(math.exp(-abs(margin))) - min(margin, 0.0))
        return total

    def curvatures(self, predictions: Vector, out: Vector) -> None:
        for i in range(out.size):
            odds = math.exp(-abs(predictions[i] + self.offset[i] + self.intercept))
            out[i] = self.weights[i] * odds / ((1.0 + odds) * (1.0 + odds))


class Logistic(TwoClassLoss):
    """f(x) = Σ wᵢ·log(1 + exp(−yᵢ(aᵢᵀx + intercept))).

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (N, n)
        It is read in place.
    y : array_like, shape (N,)
        The classes, as −1 and +1.
    sample_weight : array_like, shape (N,), optional
        The nonnegative factors w.
    intercept : bool, default False
        Whether to fit a constant that is neither penalised nor constrained.

    Examples
    --------
    >>> np.exp(fl.solve(fl.Logistic([[1], [1], [1]], [1, 1, -1]), None).x).round(6)  # the odds
    array([2.])
    """

    curvature_bound = 0.25
    asymptotic = True

    def tails(self) -> Vector:
        return self.y * self.row_weights

    def _link(self) -> Link:
        # With equal predictions the best intercept is the log odds, less the prediction.
        negative, positive = self._class_weights() if self.intercept else (1.0, 1.0)
        log_odds = math.log(positive) - math.log(negative)
        return _LogisticLink(**self._link_fields(), margin=1.0 + abs(log_odds))
