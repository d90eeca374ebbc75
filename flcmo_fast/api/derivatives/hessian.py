"""∇²f at a solution, for moves of some of the variables. It reads only their columns."""

from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.api.derivatives.storage import Storage
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Indices, Vector


class Reduced(NamedTuple):
    """The matrix square + rootᵀ·root, less the outer product of rootᵀ·mean if there is a `mean`."""

    square: Any
    sizes: Vector  # of the terms on the diagonal of all that, before any cancel
    root: Any = None  # dense or sparse
    mean: Vector | None = None

    def plus(self, other: Any) -> "Reduced":
        return self._replace(square=self.square + other, sizes=self.sizes + other.diagonal())


class QuadraticHessian:
    """Of W alone, since factors are lifted. f may also be zero."""

    def __init__(self, f: SmoothFunction, used: Indices) -> None:
        self._W, self._used = f.W if isinstance(f, Quadratic) else None, used
        self._table = f.table if isinstance(f, Quadratic) else None

    def times(self, u: Vector) -> Vector:
        """∇²f·u, for a u that is zero on the other variables."""
        if self._table is not None:
            return self._table @ u
        return np.zeros_like(u) if self._W is None else self._W.times(u)

    def times_on_used(self, u: Vector) -> Vector:
        return self.times(u)[self._used]

    def along(self, basis: Any, storage: Storage) -> Reduced:
        """basisᵀ·∇²f·basis, where the basis has a row for each used variable."""
        used, count = self._used, basis.shape[1]
        if self._W is None or used.size == 0:
            return Reduced(storage.zeros(count, count), np.zeros(count))
        if not self._W.is_sparse:
            require(used.size * self._W.shape[0], "the columns of W on the face")
        W = self._W.restricted(used)[used].astype(np.float64, copy=False)
        return Reduced(storage.of(basis.T @ W @ basis), np.abs(W.diagonal()) @ basis**2)


class LossHessian:
    """AᵀDA, where D is the curvature in the predictions. An intercept takes a mean out of it."""

    def __init__(self, f: Loss, x: Vector, used: Indices) -> None:
        self._f, self._x, self._used = f, x, used
        if not f.A.is_sparse:
            require(used.size * f.A.shape[0], "the columns of A on the face")
        self._columns = f.A.restricted(used).astype(np.float64, copy=False)
        self.curvatures = f.row_weights if f.quadratic else f.curvatures(self.predictions())

    def predictions(self) -> Vector:
        if np.count_nonzero(part := self._x[self._used]) < np.count_nonzero(self._x):
            return self._f.A.times(self._x)
        return np.ascontiguousarray(self._columns @ part)

    def changes(self, u: Vector) -> Vector:
        """Of the predictions, with the intercept that is best for the move u."""
        changes, total = self._columns @ u[self._used], self.curvatures.sum()
        if self._f.intercept and total > 0.0:
            changes -= self.curvatures @ changes / total
        return changes

    def times(self, u: Vector) -> Vector:
        return self._f.A.transposed_times(self.curvatures * self.changes(u))

    def times_on_used(self, u: Vector) -> Vector:
        return (self.curvatures * self.changes(u)) @ self._columns

    def along(self, basis: Any, storage: Storage) -> Reduced:
        curvatures, columns, count = self.curvatures, self._columns, basis.shape[1]
        roots, mean = np.sqrt(curvatures), None
        centred = self._f.intercept and curvatures.any()
        if sp.issparse(columns):
            root, basis = sp.diags_array(roots) @ sp.csc_array(columns), sp.csr_array(basis)
            mean = roots / np.linalg.norm(roots) if centred else None
        else:
            if centred:  # by a row first, so that a constant column becomes exactly zero
                columns = columns - columns[curvatures.argmax()]
                columns -= curvatures @ columns / curvatures.sum()
            root = roots[:, None] * columns
        sizes = (root**2).sum(axis=0) @ basis**2
        return Reduced(storage.zeros(count, count), sizes, root @ basis, mean)


def hessian_at(f: SmoothFunction, x: Vector, used: Indices) -> QuadraticHessian | LossHessian:
    return LossHessian(f, x, used) if isinstance(f, Loss) else QuadraticHessian(f, used)
