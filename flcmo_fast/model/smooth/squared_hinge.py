"""The squared hinge loss."""

from flcmo_fast.model.smooth.intercept import NewtonLink
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.model.smooth.two_classes import TwoClassLoss
from flcmo_fast.runtime.record import Vector


class _HingeLink(NewtonLink):
    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        y, weights, curvature = self.target, self.weights, 0.0
        for i in range(out.size):
            shortfall = 1.0 - y[i] * (predictions[i] + self.offset[i] + shift)
            weight = 2.0 * weights[i] if shortfall > 0.0 else 0.0
            out[i] = -weight * y[i] * shortfall
            curvature += weight
        return curvature

    def total(self, predictions: Vector) -> float:
        y, weights, total = self.target, self.weights, 0.0
        for i in range(y.size):
            shortfall = max(1.0 - y[i] * (predictions[i] + self.offset[i] + self.intercept), 0.0)
            total += weights[i] * shortfall * shortfall
        return total

    def curvatures(self, predictions: Vector, out: Vector) -> None:
        for i in range(out.size):
            inside = self.target[i] * (predictions[i] + self.offset[i] + self.intercept) < 1.0
            out[i] = 2.0 * self.weights[i] if inside else 0.0


class SquaredHinge(TwoClassLoss):
    """f(x) = Σ wᵢ·max(0, 1 − yᵢ(aᵢᵀx + intercept))².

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
    >>> fl.solve(fl.SquaredHinge([[1], [-1]], [1, -1]), fl.L1(1.0)).x.round(6)
    array([0.75])
    """

    curvature_bound = 2.0

    def _link(self) -> Link:
        return _HingeLink(**self._link_fields())
