"""Take out of some columns the levels that cancel in Ax, and that would cost its digits."""

import math
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.types import RowsLike
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Mask, Matrix, Vector
from flcmo_fast.wide.settings import COPIED, LEVEL, SAMPLED_ROWS


class Levels(NamedTuple):
    """What was taken out of some columns: A = A′ + 1·meansᵀ + UC."""

    means: Vector
    U: Matrix

    def to_part(self, multipliers: Vector, slopes: Vector) -> Vector:
        return multipliers + slopes @ self.U


def without_levels(f: Loss, constraint: Constraint, chosen: Indices) -> tuple[Loss, Levels | None]:
    """The loss f, which is on the chosen columns, less their levels; None if they have none.

    An intercept absorbs each column's mean. A row cᵀx + d = 0 lets A become A − ucᵀ, and a target
    b become b + ud.
    """
    if f.A.is_sparse and not _may_be_filled(f):
        return f, None
    constraint = constraint.restricted(chosen)
    (rows, n), m, C, d = f.A.shape, constraint.shape[0], constraint.C, constraint.d
    usable = np.arange(m) < constraint.equations
    usable &= ((d == 0.0) | hasattr(f, "b")) & (m == 1 or (m > 0 and constraint.disjoint))
    if not (f.intercept or usable.any()) or not fits(3 * rows * (n + m)):
        return f, None
    if not _shows_levels(f, C, usable):
        return f, None
    columns = f.A.columns(np.arange(n))
    if (levels := _take_out(columns, f.row_weights, f.intercept, C, usable, LEVEL)) is None:
        return f, None
    level_free = f.on_columns(DenseMatrix(f.A.name, columns.T))
    if (offset := levels.U @ np.where(usable, d, 0.0)).any():
        level_free = cast(Loss, level_free.updated(None, cast(LeastSquares, f).b + offset))
    return level_free, levels


def _may_be_filled(f: Loss) -> bool:
    """Whether a CSC matrix has a column that a level may have filled, and is cheap to fill."""
    (rows, n), longest = f.A.shape, np.diff(f.A.source.indptr).max(initial=0)
    full = rows < 4 * SAMPLED_ROWS or 2 * longest > np.count_nonzero(f.row_weights)
    return bool(full and rows * n <= max(COPIED, f.A.entries))


def _shows_levels(f: Loss, C: RowsLike, usable: Mask) -> bool:
    """A cheap and generous test, as a level shows in any few rows."""
    rows = f.row_weights.nonzero()[0]
    if f.A.is_sparse or rows.size < 4 * SAMPLED_ROWS:
        return True
    rows = rows[:: rows.size // SAMPLED_ROWS]
    columns = f.A.source.T.take(rows, axis=1).astype(np.float64, copy=False)
    weights = f.row_weights[rows]
    return _take_out(columns, weights, f.intercept, C, usable, math.sqrt(LEVEL)) is not None


def _take_out(
    columns: Matrix, weights: Vector, intercept: bool, C: RowsLike, usable: Mask, level: float
) -> Levels | None:
    """From a table with a row for each column, in place. None unless one shrinks `level` times."""

    def squares() -> Vector:
        return np.einsum("ji,ji,i->j", columns, columns, weights)

    before, means, U = squares(), np.zeros(len(columns)), np.zeros((usable.size, weights.size))
    if intercept:
        first = columns[:, weights.argmax()].copy()
        columns -= first[:, None]  # so that a constant column becomes exactly zero
        rest = np.einsum("ji,i", columns, weights / weights.sum())
        columns -= rest[:, None]
        means = first + rest
    if usable.any():
        C = sp.csr_array(C)
        norms = C.multiply(C) @ np.ones(len(columns))
        U = (C @ columns) * (usable * reciprocals(norms))[:, None]
        # Only a level that a row's columns share is taken out: less would mix their units.
        shared, own = (U * U) @ weights * norms, (C != 0) @ squares()
        U[(shared <= (1.0 - level**-2) * own) | (np.diff(C.indptr) < 2)] = 0.0
        if U.any():
            columns -= C.T @ U
    return Levels(means, U.T) if (level**2 * squares() < before).any() else None
