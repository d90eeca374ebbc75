"""The quadratic ½xᵀWx + qᵀx."""

import math
from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import LinearMap, SmoothTerm
from flcmo_fast.linalg.dense import add_rows, add_symmetric_product
from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.model.checks import require_finite, require_finite_entries, vector
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.sharing import PIECES, Job, complete, new_board

_ASYMMETRY = {4: 1e-5, 8: 1e-10}  # that rounding can explain, by the bytes of an entry
_TILE = 32
_SHARED_FROM = 600  # variables; a smaller product is over before a second core hears of it


class QuadraticTerm(SmoothTerm):
    def evaluate(self, x: Vector, gradient: Vector) -> float:
        self.gradient(x, gradient)
        return 0.5 * (dot(gradient, x) + dot(self.gradient_at_zero, x))


class DenseQuadratic(QuadraticTerm):
    W: Matrix  # the lower triangle of its leading block is read

    def gradient(self, x: Vector, out: Vector) -> None:
        copy(self.gradient_at_zero, out)
        add_symmetric_product(self.W, x, out, 0, x.size)


class _Bands(Job):
    """Wx as the sum of what bands of the lower triangle, equal in area, contribute."""

    W: Matrix
    x: Vector
    parts: Matrix

    def work(self, piece: int) -> None:
        n, band = self.x.size, PIECES - 1 - piece
        start = int(n * math.sqrt(band / PIECES)) & -4
        stop = int(n * math.sqrt((band + 1) / PIECES)) & -4 if piece else n
        fill(self.parts[band][:stop], 0.0)
        add_symmetric_product(self.W, self.x, self.parts[band], start, stop)


class _SharedQuadratic(QuadraticTerm):
    bands: Job
    x: Vector
    parts: Matrix
    ones: Vector

    def gradient(self, x: Vector, out: Vector) -> None:
        copy(x, self.x)
        complete(self.bands)
        copy(self.gradient_at_zero, out)
        add_rows(self.parts, self.ones, out, 0)


def dense_model(W: Matrix, q: Vector) -> Model:
    """½xᵀWx + qᵀx, from the lower triangle of W's leading block. It keeps q."""
    n = q.size
    diagonal = np.abs(W.diagonal()[:n])
    if n < _SHARED_FROM:
        return Model(DenseQuadratic(W=W, gradient_at_zero=q), diagonal, n * n / 2, W)
    x, parts = np.empty(n), np.zeros((PIECES, n))
    bands = _Bands(board=new_board(), W=W, x=x, parts=parts)
    record = _SharedQuadratic(
        gradient_at_zero=q, bands=bands, x=x, parts=parts, ones=np.ones(PIECES)
    )
    return Model(record, diagonal, n * n / 2, W, job=bands)


class _MappedQuadratic(QuadraticTerm):
    W: LinearMap

    def gradient(self, x: Vector, out: Vector) -> None:
        self.W.apply(x, out, False)
        q = self.gradient_at_zero
        for i in range(out.size):
            out[i] += q[i]


@entry
def _is_symmetric(term: DenseQuadratic, tolerance: float) -> bool:
    """Whether W is finite and Wᵢⱼ = Wⱼᵢ, relative to their size or that of the diagonal."""
    W, gaps = term.W, 0.0
    for top in range(0, len(W), _TILE):
        for j in range(min(top + _TILE, len(W))):
            for i in range(top, min(top + _TILE, len(W))):
                gaps += abs(W[i, j] - W[j, i])
    if gaps == 0.0:
        return True
    for top in range(0, len(W), _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(top, min(top + _TILE, len(W))):
                for j in range(left, min(left + _TILE, i + 1)):
                    gap = abs(W[i, j] - W[j, i])
                    if gap != 0.0:
                        size = abs(W[i, j]) + np.sqrt(abs(W[i, i])) * np.sqrt(abs(W[j, j]))
                        if not gap < tolerance * size:
                            return False
    return True


class Quadratic(SmoothFunction):
    """f(x) = ½xᵀWx + qᵀx. W is symmetric, dense or sparse, and is read in place."""

    convex = None
    quadratic = True

    def __init__(self, W: Any, q: Any = None) -> None:
        self.W: DataMatrix = as_matrix("W", W, scan=False)
        n, shape = self.W.shape[0], self.W.shape
        if shape != (n, n):
            raise ValueError(f"W must be square, but it has shape {shape}")
        self.size, self.sized_by = n, f"W has shape {shape}"
        self.q = np.zeros(n) if q is None else vector("q", q, n, "row of W")
        self._table: Matrix | None = None
        if isinstance(self.W, DenseMatrix):
            table = self.W.source if self.W.by_rows else self.W.source.T
            self._table = table.astype(np.float64, copy=False)
        self._require_symmetric()

    def _require_symmetric(self) -> None:
        W = self.W.source
        tolerance = _ASYMMETRY.get(W.dtype.itemsize, 1e-5)
        if self._table is not None:
            if _is_symmetric(DenseQuadratic(W=self._table, gradient_at_zero=self.q), tolerance):
                return
            require_finite("W", W)
        elif self.W.is_sparse:
            require_finite_entries("W", W)
            W = W.astype(np.float64, copy=False)
            gaps, roots = (W - W.T).tocoo(), np.sqrt(np.abs(W.diagonal()))
            if gaps.nnz == 0:
                return
            sizes = np.abs(W[gaps.row, gaps.col]) + roots[gaps.row] * roots[gaps.col]
            if (np.abs(gaps.data) <= tolerance * sizes).all():
                return
        else:
            probe = np.random.default_rng(0).standard_normal(self.q.size)
            image = self.W.times(probe)
            if np.abs(image - self.W.transposed_times(probe)).max() <= 1e-5 * np.abs(image).max():
                return
        raise ValueError(
            "W must be symmetric, but it differs from its transpose. If it holds one triangle, "
            "pass W + W.T - diag(W); if only its symmetric part matters, pass (W + W.T) / 2"
        )

    def value_at(self, x: Vector) -> float:
        return float(((0.5 * self.W.times(x) + self.q) * x).sum())

    def model(self, n: int) -> Model:
        if (table := self._table) is not None:
            return dense_model(table, self.q.copy())
        diagonal = np.abs(self.W.source.diagonal(), dtype=float) if self.W.is_sparse else None
        products = self.W.linear_map()
        mapped = _MappedQuadratic(W=products, gradient_at_zero=self.q.copy())
        return Model(mapped, diagonal, self.W.entries, job=getattr(products, "job", None))

    def hessian(self) -> Matrix:
        return self.W.columns(np.arange(self.q.size))

    def updated(self, q: Any, b: Any) -> SmoothFunction:
        if b is not None:
            return super().updated(None, b)
        updated = self._twin()
        updated.q = vector("q", q, self.q.size, "row of W")
        return updated
