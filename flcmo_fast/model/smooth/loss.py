"""Losses Σ wᵢ·ℓ(aᵢᵀx + intercept, targetᵢ) on a data matrix.

The intercept is minimised out inside each evaluation, so it is no variable of the solver and
never touches A.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import LinearMap, SmoothTerm
from flcmo_fast.model.checks import flag, vector
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.operator import OperatorMatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, virtual

_CANCELLED = 1e-8  # of a sum of squares: the least that is trusted once its mean is taken out
_BLOCK = 1_000_000  # entries that are copied at a time
_MOST_PROBED = 32  # columns of an operator, each of which costs a product


class Link(Record):
    """A loss as a function of the predictions Ax."""

    target: Vector
    weights: Vector
    centred: bool  # whether there is an intercept
    intercept: float  # the best one for the last predictions

    @virtual
    def derive(self, predictions: Vector, out: Vector) -> None:
        """Set the intercept, then outᵢ = wᵢ·ℓ′(predictionsᵢ + intercept, targetᵢ)."""


class LossTerm(SmoothTerm):
    A: LinearMap
    link: Link
    predictions: Vector
    slopes: Vector
    constants: Indices  # the columns that the intercept stands in for

    def gradient(self, x: Vector, out: Vector) -> None:
        self.A.apply(x, self.predictions, False)
        self.link.derive(self.predictions, self.slopes)
        pull_back(self, out)


@kernel
def pull_back(loss: LossTerm, out: Vector) -> None:
    """Aᵀ·slopes. On a constant column its rounding error would be a slope without end."""
    loss.A.apply(loss.slopes, out, True)
    constants = loss.constants
    for k in range(constants.size):
        out[constants[k]] = 0.0


class Loss(SmoothFunction):
    bend = 1.0  # a bound on ℓ″

    def __init__(self, A: Any, name: str, target: Any, sample_weight: Any, intercept: Any) -> None:
        self.A: DataMatrix = as_matrix("A", A)
        rows, self.size = self.A.shape
        self.sized_by = f"A has shape {self.A.shape}"
        self._target = vector(name, target, rows, "row of A")
        self.intercept = flag("intercept", intercept)
        self.sample_weight: Vector | None = None
        if sample_weight is not None:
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

    @abstractmethod
    def _losses(self, predictions: Vector) -> Vector:
        """ℓ(predictionsᵢ, targetᵢ), for predictions that include the intercept."""

    def bends(self, predictions: Vector) -> Vector:
        """ℓ″(predictionsᵢ, targetᵢ), for predictions that include the intercept."""
        raise NotImplementedError  # only Newton steps ask, and a quadratic loss takes none

    def _link_fields(self) -> dict[str, Any]:
        return {
            "target": self._target.copy(),
            "weights": self.row_weights,
            "centred": self.intercept,
        }

    def slopes(self, predictions: Vector) -> tuple[Vector, float]:
        """The gradient in the predictions, and the best intercept."""
        link, slopes = self._link(), np.empty_like(predictions)
        link.derive(predictions, slopes)
        return slopes, link.intercept

    def total_loss(self, predictions: Vector) -> tuple[float, float]:
        """The loss, and the best intercept."""
        intercept = self.slopes(predictions)[1] if self.intercept else 0.0
        return float((self.row_weights * self._losses(predictions + intercept)).sum()), intercept

    def value_at(self, x: Vector) -> float:
        return self.total_loss(self.A.times(x))[0]

    def evaluate(self, x: Vector, gradient: Vector, record: SmoothTerm) -> tuple[float, float]:
        return self.total_loss(self.A.times(x))

    def on_columns(self, A: Any) -> "Loss":
        """The same loss on other columns."""
        twin = self._twin()
        twin.A = as_matrix("A", A)
        twin.size = twin.A.shape[1]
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
        if isinstance(self.A, OperatorMatrix) and doubtful.size > _MOST_PROBED:
            return np.maximum(centred, _CANCELLED * weighted)
        weights, width = self.row_weights, max(_BLOCK // weights.size, 1)
        for chosen in (doubtful[k : k + width] for k in range(0, doubtful.size, width)):
            columns = self._centred(self.A.columns(chosen))
            centred[chosen] = np.einsum("ij,ij,j->i", columns, columns, weights)
        return centred

    def _centred(self, columns: Matrix) -> Matrix:
        """Take the weighted means out of columns of A, in place. A constant one becomes zero."""
        weights = self.row_weights
        columns -= columns[:, [weights.argmax()]]
        columns -= np.einsum("ij,j", columns, weights / weights.sum())[:, None]
        return columns

    def model(self, n: int) -> Model:
        rows = self.A.shape[0]
        origin, squares = self.A.survey(self.slopes(np.zeros(rows))[0])
        spreads = self._spreads(squares)
        constants = ((spreads == 0.0) & (squares > 0.0)).nonzero()[0]
        origin[constants] = 0.0
        record = LossTerm(
            constants=constants,
            gradient_at_zero=origin,
            A=self.A.linear_map(),
            link=self._link(),
            predictions=np.empty(rows),
            slopes=np.empty(rows),
        )
        diagonal = self.bend * spreads
        return Model(record, diagonal, 2 * self.A.entries, job=getattr(record.A, "job", None))

    def updated(self, q: Any, b: Any) -> SmoothFunction:
        if q is not None or not hasattr(self, "b"):
            return super().updated(q, b)
        updated = self._twin()
        updated._target = vector("b", b, self._target.size, "row of A")
        return updated

    def refresh(self, record: SmoothTerm) -> None:
        record.gradient_at_zero[:] = self.A.transposed_times(
            self.slopes(np.zeros(self.A.shape[0]))[0]
        )
        if isinstance(record, LossTerm):
            record.link.target[:], record.gradient_at_zero[record.constants] = self._target, 0.0
