"""The squared loss."""

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.linalg.gram import fill_gram
from flcmo_fast.linalg.vectors import copy, dot
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import dense_model
from flcmo_fast.model.types import MatrixLike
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

    def total(self, predictions: Vector) -> float:
        target, weights, intercept, total = self.target, self.weights, self.intercept, 0.0
        for i in range(target.size):
            error = predictions[i] - target[i] + intercept
            total += weights[i] * error * error
        return 0.5 * total

    def curvatures(self, predictions: Vector, out: Vector) -> None:
        copy(self.weights, out)


class LeastSquares(Loss):
    """f(x) = ½ Σ wᵢ(aᵢᵀx + intercept − bᵢ)².

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (N, n)
        It is read in place.
    b : array_like, shape (N,)
    sample_weight : array_like, shape (N,), optional
        The nonnegative factors w.
    intercept : bool, default False
        Whether to fit a constant that is neither penalised nor constrained.

    Examples
    --------
    >>> result = fl.solve(fl.LeastSquares([[0], [1], [2]], [1, 3, 5], intercept=True), None)
    >>> result.x, round(result.intercept, 6)
    (array([2.]), 1.0)
    """

    quadratic = True

    def __init__(
        self,
        A: "MatrixLike",
        b: "ArrayLike",
        *,
        sample_weight: "ArrayLike | None" = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(A, "b", b, sample_weight, intercept)

    @property
    def b(self) -> Vector:
        return self._target

    def _link(self) -> Link:
        return _SquaredLink(**self._link_fields())

    def keeps_gram(self) -> bool:
        """Whether products with the Gram matrix cost less than those with A, or little."""
        rows, n = self.A.shape
        dense = (self.A.has_entries and not self.A.is_sparse) or self.A.is_remote
        small = n * rows <= 250_000 and n <= 512
        return ((dense and n <= min(2 * rows, LARGEST_GRAM)) or small) and fits(3 * n * n)

    def model(self, n: int) -> Model:
        return self._gram_model(None) if self.keeps_gram() else super().model(n)

    def model_like(self, other: Model) -> Model:
        return self.model(self.A.shape[1]) if other.hessian is None else self._gram_model(other)

    def _gram_model(self, other: Model | None) -> Model:
        loss, squares = self._term()  # first, as its pass refuses NaN
        hessian = self.hessian() if other is None or other.hessian is None else other.hessian
        self._hold_constants(loss, hessian.diagonal() == 0.0)
        model = dense_model(hessian, loss.gradient_at_zero)
        return model._replace(loss=loss, squares=self._uncentred(hessian.diagonal(), squares))

    def whiten(self, columns: Matrix) -> Matrix:
        """Centre and weight columns of A in place, so that their Gram matrix is ∇²f."""
        if self.intercept:
            self.centred(columns)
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
