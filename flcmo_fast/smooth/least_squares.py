"""The squared loss."""

from typing import Any

import numpy as np

from flcmo_fast.kernels.record import Table, Vector
from flcmo_fast.kernels.vectors import dot
from flcmo_fast.matrices.dense import DenseMatrix
from flcmo_fast.matrices.gram import fill_gram
from flcmo_fast.memory import fits
from flcmo_fast.smooth.base import Model
from flcmo_fast.smooth.loss import Link, Loss
from flcmo_fast.smooth.quadratic import DenseQuadratic

_LARGEST_GRAM = 3000
_BLOCK = 4_000_000  # entries of A that are copied at a time


class _SquaredLink(Link):
    def derive(self, predictions: Vector, out: Vector) -> None:
        target, weights = self.target, self.weights
        total = 0.0
        for i in range(out.size):
            out[i] = predictions[i] - target[i]
            total += weights[i]
        self.intercept = intercept = -dot(weights, out) / total if self.centred else 0.0
        for i in range(out.size):
            out[i] = weights[i] * (out[i] + intercept)


class LeastSquares(Loss):
    """f(x) = ½ Σ wᵢ(aᵢᵀx + intercept − bᵢ)². A is read in place."""

    _quadratic = True

    def __init__(
        self, A: Any, b: Any, *, sample_weight: Any = None, intercept: bool = False
    ) -> None:
        super().__init__(A, "b", b, sample_weight, intercept)

    @property
    def b(self) -> Vector:
        return self._target

    def _link(self) -> Link:
        return _SquaredLink(**self._link_fields())

    def _losses(self, predictions: Vector) -> Vector:
        return 0.5 * (predictions - self._target) ** 2

    def _model(self, n: int) -> Model:
        """Iterate on the Gram matrix where that is cheaper than on A."""
        dense = isinstance(self.A, DenseMatrix) and n <= min(2 * self.A.shape[0], _LARGEST_GRAM)
        small = n * self.A.shape[0] <= 250_000 and n <= 512
        if not ((dense or small) and fits(3 * n * n)):
            return super()._model(n)
        origin = self.A.survey(self._slopes(np.zeros(self.A.shape[0]))[0])[0]
        gram = self._hessian()
        return Model(DenseQuadratic(W=gram, origin=origin), gram.diagonal().copy(), n * n / 2, gram)

    def _whiten(self, columns: Table) -> Table:
        """Centre and weight columns of A in place, so that their Gram matrix is ∇²f."""
        if self.intercept:
            columns -= columns[:, :1].copy()  # a constant column becomes exactly zero
            columns -= np.einsum("ij,j", columns, self._weights / self._weights.sum())[:, None]
        if self.sample_weight is not None:
            columns *= np.sqrt(self.sample_weight)
        return columns

    def _hessian(self) -> Table:
        rows, n = self.A.shape
        gram = np.zeros((n, n))
        if rows * n <= _BLOCK or not (self.A.is_sparse or isinstance(self.A, DenseMatrix)):
            fill_gram(self._whiten(self.A.columns(np.arange(n))), gram, 0, n)
            return gram
        weights, source, part = self._weights, self.A.source, np.zeros((n, n))
        means = self.A.transposed_times(weights / weights.sum()) if self.intercept else np.zeros(n)
        if self.A.is_sparse:
            source = source.astype(np.float64, copy=False)
            gram = (source.T @ source.multiply(weights[:, None])).toarray(order="C")
            return gram - weights.sum() * np.outer(means, means)
        height = max(_BLOCK // (4 * n), 1)
        for start in range(0, rows, height):
            block = np.subtract(source[start : start + height].T, means[:, None], order="C")
            block *= np.sqrt(weights[start : start + height])
            fill_gram(block, part, 0, n)
            gram += part
        return gram
