"""Huber's loss."""

from numpy.typing import ArrayLike

from flcmo_fast.model.checks import scalar
from flcmo_fast.model.smooth.intercept import NewtonLink
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.types import MatrixLike
from flcmo_fast.runtime.record import Vector


class _HuberLink(NewtonLink):
    threshold: float

    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        b, weights, limit, curvature = self.target, self.weights, self.threshold, 0.0
        for i in range(out.size):
            error = predictions[i] - b[i] + shift
            out[i] = weights[i] * (limit if error > limit else -limit if error < -limit else error)
            curvature += weights[i] if abs(error) <= limit else 0.0
        return curvature

    def total(self, predictions: Vector) -> float:
        b, weights, total = self.target, self.weights, 0.0
        for i in range(b.size):
            error = abs(predictions[i] - b[i] + self.intercept)
            inner = min(error, self.threshold)
            total += weights[i] * inner * (error - 0.5 * inner)
        return total

    def curvatures(self, predictions: Vector, out: Vector) -> None:
        for i in range(out.size):
            error = abs(predictions[i] - self.target[i] + self.intercept)
            out[i] = self.weights[i] if error <= self.threshold else 0.0


class Huber(Loss):
    """f(x) = Σ wᵢ·h(aᵢᵀx + intercept − bᵢ), which resists outliers in b.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (N, n)
        It is read in place.
    b : array_like, shape (N,)
    threshold : float
        h(r) is ½r² for |r| ≤ threshold, and threshold·(|r| − ½·threshold) beyond.
    sample_weight : array_like, shape (N,), optional
        The nonnegative factors w.
    intercept : bool, default False
        Whether to fit a constant that is neither penalised nor constrained.

    Examples
    --------
    >>> fl.solve(fl.Huber([[1], [1], [1]], [0, 0, 100], threshold=1.0), None).x.round(6)
    array([0.5])
    """

    def __init__(
        self,
        A: "MatrixLike",
        b: "ArrayLike",
        threshold: float,
        *,
        sample_weight: "ArrayLike | None" = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(A, "b", b, sample_weight, intercept)
        self.threshold = scalar("threshold", threshold, 0.0, strict=True)

    @property
    def b(self) -> Vector:
        return self._target

    def _link(self) -> Link:
        return _HuberLink(**self._link_fields(), threshold=self.threshold)
