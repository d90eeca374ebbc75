"""The squared loss."""

from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.gram import fill_gram
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.model.smooth.loss import Link, Loss, LossTerm
from flcmo_fast.model.smooth.quadratic import dense_model
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Matrix, Vector

LARGEST_GRAM = 3000
_CONSTANT = 1e-12  # of a column's mean: a spread that is only the rounding of that mean
_BLOCK = 4_000_000  # entries of A that are copied whole for a Gram matrix


class _SquaredLink(Link):
    def derive(self, predictions: Vector, out: Vector) -> None:
        target, weights = self.target, self.weights
        total = 0.0
        for i in range(out.size):
            out[i] = predictions[i] - target[i]
            total += weights[i]
        self.intercept = 0.0
        # Twice: Aᵀ multiplies what rounding leaves of the mean by the means of its columns.
        for _ in range(2 if self.centred else 0):
            mean = dot(weights, out) / total
            self.intercept -= mean
            for i in range(out.size):
                out[i] -= mean
        for i in range(out.size):
            out[i] *= weights[i]


class LeastSquares(Loss):
    """f(x) = ½ Σ wᵢ(aᵢᵀx + intercept − bᵢ)². A is read in place."""

    quadratic = True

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

    def model(self, n: int) -> Model:
        """Iterate on the Gram matrix where that is cheaper than on A."""
        dense = (isinstance(self.A, DenseMatrix) or self.A.is_remote) and n <= min(
            2 * self.A.shape[0], LARGEST_GRAM
        )
        small = n * self.A.shape[0] <= 250_000 and n <= 512
        if not ((dense or small) and fits(3 * n * n)):
            return super().model(n)
        origin = self.A.survey(self.slopes(np.zeros(self.A.shape[0]))[0])[0]
        hessian = self.hessian()
        origin[hessian.diagonal() == 0.0] = 0.0  # or rounding would be a slope without end
        return dense_model(hessian, origin)

    def refresh(self, record: SmoothTerm) -> None:
        super().refresh(record)
        if self.intercept and not isinstance(record, LossTerm):
            gram = getattr(record, "bands", record).W  # a large one is held by its threads' job
            record.gradient_at_zero[gram.diagonal() == 0.0] = 0.0

    def whiten(self, columns: Matrix) -> Matrix:
        """Centre and weight columns of A in place, so that their Gram matrix is ∇²f."""
        if self.intercept:
            self._centred(columns)
        if self.sample_weight is not None:
            columns *= np.sqrt(self.sample_weight)
        return columns

    def hessian(self) -> Matrix:
        A, weights, (rows, n) = self.A, self.row_weights, self.A.shape
        if A.is_remote or (A.is_sparse and A.entries < rows * n) or rows * n > _BLOCK:
            means = A.transposed_times(weights / weights.sum()) if self.intercept else np.zeros(n)
            if (gram := A.gram(weights, means)) is not None:
                constant = gram.diagonal() <= weights.sum() * (_CONSTANT * means) ** 2
                gram[constant], gram[:, constant] = 0.0, 0.0
                return gram
        gram = np.zeros((n, n))
        fill_gram(self.whiten(A.columns(np.arange(n))), gram, 0, n)
        return gram
