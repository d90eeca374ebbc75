"""Some columns of a problem, and what a solve on them finds."""

from typing import NamedTuple

import numpy as np

from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.blocks import BlockMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.matrices.sparse import SparseMatrix
from flcmo_fast.model.result import Result
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Indices, Vector


class Point(NamedTuple):
    """x is zero outside the columns. The multipliers cover the rows of C, then those of G."""

    columns: Indices
    x: Vector
    multipliers: Vector

    def on(self, chosen: Indices) -> Vector:
        """x on other columns, which are sorted and include these."""
        x = np.zeros(chosen.size)
        x[chosen.searchsorted(self.columns)] = self.x
        return x

    def spread(self, n: int) -> Vector:
        x = np.zeros(n)
        x[self.columns] = self.x
        return x


class Fit(NamedTuple):
    """The result of a solve on some columns, which are those that the termination test has seen."""

    columns: Indices
    result: Result  # its x is on the columns, and its multipliers are stacked
    slopes: Vector  # the loss's gradient in the predictions
    residual_gap: float  # see `support.residual_gap`

    @property
    def point(self) -> Point:
        return Point(self.columns, self.result.x, self.result.multipliers)


class Part(NamedTuple):
    """The chosen columns of a problem. They lie at these places of f's matrix."""

    chosen: Indices  # sorted
    f: Loss
    places: Indices
    constraint: Constraint  # on all the columns
    norms: Vector  # of the chosen ones, under the rows' weights
    lengths: Vector  # the same without their means, or a guess; never zero
    at_zero: Vector  # ∇f(0)


def balanced(f: Loss, slopes: Vector) -> Vector:
    """Make the slopes add up to zero under an intercept, in place; or each row of a table of them.

    The search for the intercept leaves a sum that a column's mean would magnify in aᵀr.
    """
    if f.intercept:
        slopes -= f.row_weights * (slopes.sum(axis=-1, keepdims=True) / f.row_weights.sum())
    return slopes


class Gatherer:
    """Copies columns of A. Those of its last copy are not fetched again."""

    def __init__(self, A: DataMatrix) -> None:
        self.A = A
        self._last: tuple[Indices, LineMatrix] | None = None
        self._blocks = [Gatherer(block) for block in getattr(A, "blocks", ())]

    def by_blocks(self, chosen: Indices) -> DataMatrix:
        """The same columns for the engine, which can read each dense block in its own dtype."""
        if not isinstance(self.A, BlockMatrix) or self.A.is_sparse:
            return self(chosen)
        return BlockMatrix(
            self.A.name, [self._blocks[k](own) for k, _, own in self.A.parts(chosen)]
        )

    def __call__(self, chosen: Indices) -> LineMatrix:
        """`chosen` is sorted."""
        A, rows = self.A, self.A.shape[0]
        if not A.is_sparse:
            require(2 * chosen.size * rows, "the working set's columns")
        if self._last is None:
            columns = A.restricted(chosen)
        else:
            held, old = self._last[0], self._last[1].source
            places = np.minimum(held.searchsorted(chosen), held.size - 1)
            new = held[places] != chosen
            if not new.any():
                columns = old[:, places] if A.is_sparse else old.T[places].T
            elif A.is_sparse:
                places[new] = held.size + np.arange(np.count_nonzero(new))
                columns = sp.hstack([old, A.restricted(chosen[new])], format="csc")[:, places]
            else:
                columns = old.T[places].T
                columns[:, new] = A.restricted(chosen[new])
        matrix = (SparseMatrix if A.is_sparse else DenseMatrix)(A.name, columns)
        if not A.in_place:
            self._last = chosen, matrix
        return matrix
