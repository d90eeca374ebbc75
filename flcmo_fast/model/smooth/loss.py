"""Losses Σ wᵢ·ℓ(aᵢᵀx + intercept, targetᵢ) on a data matrix.

The intercept is minimised out inside each evaluation, so it is no variable of the solver and
never touches A.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.model.checks import flag, require_same_shape, vector
from flcmo_fast.model.labels import align
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.smooth.link import Link, LossTerm, take_target
from flcmo_fast.model.types import MatrixLike
from flcmo_fast.runtime.record import Matrix, Vector

_CANCELLED = 1e-8  # of a sum of squares: the least that is trusted once its mean is taken out
_BLOCK = 1_000_000  # entries that are copied at a time
_NO_MEANS = np.empty(0)
_MOST_PROBED = 32  # columns of an operator, each of which costs a product


class Loss(SmoothFunction):
    curvature_bound = 1.0  # a bound on ℓ″
    least = 0.0  # the infimum over all predictions
    means = _NO_MEANS  # that the presolve took out of A

    def __init__(
        self,
        A: MatrixLike,
        name: str,
        target: ArrayLike,
        sample_weight: ArrayLike | None,
        intercept: bool,
    ) -> None:
        self.axes = {}
        self.A: DataMatrix = as_matrix("A", align(self.axes, "A", A, "samples", "variables"))
        target = align(self.axes, name, target, "samples")
        rows, self.size = self.A.shape
        self.sized_by = f"A has shape {self.A.shape}"
        self._target = vector(name, target, rows, "row of A")
        self.intercept = flag("intercept", intercept)
        self.sample_weight: Vector | None = None
        if sample_weight is not None:
            sample_weight = align(self.axes, "sample_weight", sample_weight, "samples")
            weights = self.sample_weight = vector("sample_weight", sample_weight, rows, "row of A")
            if weights.min() < 0.0 or weights.max() == 0.0:
                raise ValueError(
                    "sample_weight must be nonnegative and not all zero, "
                    f"but it ranges from {weights.min()} to {weights.max()}"
                )
        self.row_weights = np.ones(rows) if self.sample_weight is None else self.sample_weight

    @abstractmethod
    def _link(self) -> Link:
        """A new record of the loss."""

    def _link_fields(self) -> dict[str, Any]:
        return {
            "target": self._target.copy(),
            "weights": self.row_weights,
            "offset": np.zeros(self._target.size),
            "centred": self.intercept,
        }

    def slopes(self, predictions: Vector) -> tuple[Vector, float]:
        """The gradient in the predictions, and the best intercept."""
        link, slopes = self._link(), np.empty_like(predictions)
        link.derive(predictions, slopes)
        return slopes, link.intercept

    def curvatures(self, predictions: Vector) -> Vector:
        """The diagonal of the Hessian in the predictions, with the best intercept held fixed."""
        link, out = self._link(), np.empty_like(predictions)
        link.derive(predictions, out)
        link.curvatures(predictions, out)
        return out

    def total_loss(self, predictions: Vector) -> tuple[float, float]:
        """The loss, and the best intercept."""
        link = self._link()
        if self.intercept:
            link.derive(predictions, np.empty_like(predictions))
        return link.total(predictions), link.intercept

    def value_at(self, x: Vector) -> float:
        return self.total_loss(self.A.times(x))[0]

    def on_columns(self, A: Any, means: Vector | None = None) -> "Loss":
        """The same loss on other columns, which may have lost these means."""
        twin = self._twin()
        twin.A = as_matrix("A", A)
        twin.size, twin.means = twin.A.shape[1], self.means if means is None else means
        return twin

    def _spreads(self, squares: Vector) -> Vector:
        """The columns' sums of squares, from the plain ones, as weights and intercept see them."""
        weights = self.row_weights
        weighted = None if self.sample_weight is None else self.A.weighted_squares(weights)
        if weighted is None:
            weighted, weights = weights.mean() * squares, np.full(weights.size, weights.mean())
        if not self.intercept:
            return weighted
        centred = weighted - self.A.transposed_times(weights) ** 2 / weights.sum()
        doubtful = (centred < _CANCELLED * weighted).nonzero()[0]
        if not self.A.has_entries and doubtful.size > _MOST_PROBED:
            return np.maximum(centred, _CANCELLED * weighted)
        weights, width = self.row_weights, max(_BLOCK // weights.size, 1)
        for chosen in (doubtful[k : k + width] for k in range(0, doubtful.size, width)):
            columns = self.centred(self.A.columns(chosen))
            centred[chosen] = np.einsum("ij,ij,j->i", columns, columns, weights)
        return centred

    def centred(self, columns: Matrix) -> Matrix:
        """Take the weighted means out of columns of A, in place. A constant one becomes zero."""
        weights = self.row_weights
        columns -= columns[:, [weights.argmax()]]
        columns -= np.einsum("ij,j", columns, weights / weights.sum())[:, None]
        return columns

    def model(self, n: int) -> Model:
        loss, squares = self._term()
        spreads = self._spreads(squares)
        self._hold_constants(loss, (spreads == 0.0) & (squares > 0.0))
        diagonal, job = self.curvature_bound * spreads, getattr(loss.A, "job", None)
        raw = self._uncentred(diagonal, squares)
        return Model(loss, diagonal, 2 * self.A.entries, loss=loss, squares=raw, job=job)

    def record_on(self, A: LinearMap) -> LossTerm:
        """The record on these products, at zero predictions and without ∇f(0)."""
        predictions, slopes = np.zeros((2, self.A.shape[0]))
        loss = LossTerm(
            A=A,
            link=self._link(),
            predictions=predictions,
            slopes=slopes,
            least=self.least,
            means=self.means,
            shifts=self.intercept and hasattr(self, "b"),
        )
        take_target(loss, self._target, False)
        loss.link.derive(predictions, slopes)
        return loss

    def _term(self) -> tuple[LossTerm, Vector]:
        """The record on A, and the squared norms of A's columns."""
        loss = self.record_on(self.A.linear_map())
        loss.gradient_at_zero, squares = self.A.survey(loss.slopes)
        return loss, squares

    def _hold_constants(self, loss: LossTerm, constant: NDArray[np.bool_]) -> None:
        loss.constants = constant.nonzero()[0]
        loss.gradient_at_zero[loss.constants] = 0.0

    def _uncentred(self, diagonal: Vector, squares: Vector) -> Vector | None:
        if not self.intercept:
            return None
        return np.maximum(diagonal, self.curvature_bound * self.row_weights.mean() * squares)

    def updated(self, q: Any, b: Any) -> SmoothFunction:
        if q is not None or not hasattr(self, "b"):
            return super().updated(q, b)
        updated = self._twin()
        updated._target = vector("b", b, self._target.size, "row of A")
        return updated

    def with_matrix(self, name: str, matrix: Any) -> SmoothFunction:
        if name != "A":
            return super().with_matrix(name, matrix)
        updated = self.on_columns(matrix)
        require_same_shape(name, updated.A.shape, self.A.shape)
        if updated.A.has_entries and not updated.A.is_remote:
            updated.A.survey(self.row_weights)  # which refuses NaN now, and not in the next solve
        return updated
