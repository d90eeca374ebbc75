"""The quadratic ½xᵀWx + qᵀx."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.interfaces import LinearMap, SmoothTerm
from flcmo_fast.linalg.compress import thinned
from flcmo_fast.linalg.dense import add_rows, add_symmetric_product, aligned_empty
from flcmo_fast.linalg.pattern import equals_transpose
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.model.affine.constraint import checked_rows
from flcmo_fast.model.checks import (
    real_array,
    require_finite,
    require_finite_entries,
    require_same_shape,
    vector,
)
from flcmo_fast.model.labels import align
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.sparse import SparseMatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.prox.base import Mapped
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.types import MatrixLike, RowsLike
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Matrix, Vector, direct
from flcmo_fast.runtime.sharing import PIECES, Job, complete, new_board

NEGATIVE_SUBSCRIPTS = False

ASYMMETRY = {4: 1e-5, 8: 1e-10}  # that rounding can explain, by the bytes of an entry
_TILE = 32
_SHARED_FROM = 600  # variables; a smaller product is done before a second thread could start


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


@kernel
def _equals_transpose(W: Matrix) -> bool:
    """Whether W is finite and exactly symmetric. Four independent sums keep the processor busy."""
    n, a, b, c, d = len(W), 0.0, 0.0, 0.0, 0.0
    for top in range(0, n, 4):
        i, j, k, m = top, min(top + 1, n - 1), min(top + 2, n - 1), min(top + 3, n - 1)
        for column in range(m + 1):
            row = W[column]
            a, b = a + abs(W[i, column] - row[i]), b + abs(W[j, column] - row[j])
            c, d = c + abs(W[k, column] - row[k]), d + abs(W[m, column] - row[m])
    return a == 0.0 and b == 0.0 and c == 0.0 and d == 0.0


@entry
def is_symmetric(W: Matrix, tolerance: float) -> bool:
    """Whether W is finite and Wᵢⱼ = Wⱼᵢ, relative to their size or that of the diagonal."""
    if _equals_transpose(W):
        return True
    for top in range(0, len(W), _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(top, min(top + _TILE, len(W))):
                for j in range(left, min(left + _TILE, i + 1)):
                    if not _are_alike(W[i, j], W[j, i], W[i, i], W[j, j], tolerance):
                        return False
    return True


@kernel
def _are_alike(entry: float, twin: float, first: float, second: float, tolerance: float) -> bool:
    """Wᵢⱼ and Wⱼᵢ, given Wᵢᵢ and Wⱼⱼ. No entry that is not finite is like any other."""
    gap = abs(entry - twin)
    return gap == 0.0 or gap < tolerance * (abs(entry) + np.sqrt(abs(first)) * np.sqrt(abs(second)))


@kernel
def entry_at(W: SparseRows, i: int, j: int) -> float:
    """By bisection, so the indices of each row must be sorted."""
    low, high = W.pointers[i], W.pointers[i + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if W.indices[middle] < j else (low, middle)
    return W.data[low] if low < W.pointers[i + 1] and W.indices[low] == j else 0.0


@entry
def is_sparse_symmetric(W: SparseRows, tolerance: float, scratch: Indices) -> bool:
    """`is_symmetric` for sorted rows of finite entries. The scratch has an entry for each row."""
    for i in range(scratch.size):
        scratch[i] = W.pointers[i]
    for i in range(0 if equals_transpose(W, scratch) else scratch.size):
        diagonal = entry_at(W, i, i)
        for at in range(W.pointers[i], W.pointers[i + 1]):
            j = W.indices[at]
            if not _are_alike(
                W.data[at], entry_at(W, j, i), diagonal, entry_at(W, j, j), tolerance
            ):
                return False
    return True


def _dimensions(W: Any) -> int:
    """Of a vector or an array in memory; zero for any other kind of matrix."""
    if getattr(W, "ndim", None) == 1:  # a vector is read whole, however it is stored
        return 1
    lazy = hasattr(W, "__dask_graph__") and W.__dask_graph__() is not None  # xarray's may be None
    return 0 if lazy or sp.issparse(W) or hasattr(W, "rmatvec") else real_array("W", W).ndim


def _sparse_if_diagonal(W: Any) -> Any:
    """A diagonal W as a sparse matrix.

    A factor model's W is usually diagonal, and the cost of a solve then depends on F alone.
    """
    if _dimensions(W) == 0:
        return W
    if (W := real_array("W", W)).ndim == 1:
        return sp.diags_array(vector("W", W), format="csc")
    square = W.ndim == 2 and W.shape[0] == W.shape[1] > 0
    if square and np.count_nonzero(W) == np.count_nonzero(W.diagonal()):
        return sp.diags_array(W.diagonal().astype(np.float64), format="csc")
    return W


def _checked_factors(factors: Any, n: int) -> Any:
    F = checked_rows("factors", factors)
    F = F.T if np.ndim(factors) == 1 else F
    if F.shape[0] != n:
        hint = "; is it transposed?" if F.shape[1] == n else ""
        raise ValueError(
            f"factors must have {n} rows, one for each row of W, but it has shape {F.shape}{hint}"
        )
    return F


class Quadratic(SmoothFunction):
    """f(x) = ½xᵀ(W + FFᵀ)x + qᵀx.

    Parameters
    ----------
    W : array_like, sparse matrix or LinearOperator
        Symmetric. It is read in place. Beside `factors` a vector will do, for its diagonal.
    q : array_like, optional
        The linear term; by default zero.
    factors : array_like or sparse matrix, optional
        F, with a row for each variable and a column for each factor. FFᵀ is never formed.

    Examples
    --------
    The least variance of two assets, of which only the first loads on a factor:

    >>> import flcmo_fast as fl
    >>> risk = fl.Quadratic([1, 1], factors=[[1.0], [0.0]])
    >>> fl.solve(risk, None, fl.Affine.sum_to(2, 3.0)).x.round(6)
    array([1., 2.])
    """

    convex = None
    quadratic = True
    stated_dimensions = 0  # of a W that came as an array beside factors, and may now be sparse
    _thin: DataMatrix | None = None  # a sparse copy of a dense W that is mostly zeros

    def __init__(
        self, W: "MatrixLike", q: "ArrayLike | None" = None, *, factors: "RowsLike | None" = None
    ) -> None:
        self.axes = {}
        if not (factors is None and type(W) is type(q) is np.ndarray):
            W = align(self.axes, "W", W, "variables", "variables")
            factors = align(self.axes, "factors", factors, "variables", None)
            q = align(self.axes, "q", q, "variables")
            if factors is not None:
                self.stated_dimensions, W = _dimensions(W), _sparse_if_diagonal(W)
        self.W: DataMatrix = as_matrix("W", W, scan=False)
        n, shape = self.W.shape[0], self.W.shape
        if shape != (n, n):
            raise ValueError(f"W must be square, but it has shape {shape}")
        self.size = n
        self.q = np.zeros(n) if q is None else vector("q", q, n, "row of W")
        self.table: Matrix | None = None  # a dense W in float64 and C order
        if type(self.W) is DenseMatrix:
            table = self.W.source if self.W.by_rows else self.W.source.T
            self.table = table.astype(np.float64, copy=False)
            if (sparse := thinned(self.table)) is not None:
                self._thin = SparseMatrix("W", sparse if self.W.by_rows else sparse.T)
        self._require_symmetric()
        self.factors = None if factors is None else _checked_factors(factors, n)
        self._loadings = None if self.factors is None else self.factors.T

    @property
    def sized_by(self) -> str:  # type: ignore[override]
        return f"W has shape {self.W.shape}"

    def on_copy(self) -> "Quadratic":
        """The same function, whose dense `table` is its own."""
        table = aligned_empty(*self.W.shape)
        table[:] = self.table
        return self.on(table)

    def on(self, W: Any) -> "Quadratic":
        """The same on a sound W, which is a C-ordered table or a CSR array, and is not copied."""
        twin, dense = self._twin(), isinstance(W, np.ndarray)
        twin.W = DenseMatrix("W", W) if dense else SparseMatrix("W", W)
        twin.table, twin._thin = W if dense else None, None
        return twin

    def split(self) -> tuple[SmoothFunction, tuple[Mapped, ...]]:
        """½‖Fᵀx‖² is a ridge on Fᵀx."""
        if self._loadings is None and self._thin is None:
            return self, ()
        plain, count = self._twin(), 0 if self._loadings is None else self._loadings.shape[0]
        plain.factors = plain._loadings = plain._thin = None
        if self._thin is not None:
            plain.W, plain.table = self._thin, None
        return plain, (
            Mapped(Separable(ridge=1.0), self._loadings, np.zeros(count)),
        ) if count else ()

    def _require_symmetric(self) -> None:
        matrix, tolerance = self._thin or self.W, ASYMMETRY.get(self.W.source.dtype.itemsize, 1e-5)
        W = matrix.source
        if isinstance(matrix, DenseMatrix):
            if direct(is_symmetric)(self.table, tolerance):
                return
            require_finite("W", W)
        elif matrix.is_sparse:
            require_finite_entries("W", W)
            rows = sparse_rows(W.astype(np.float64, copy=False))
            if is_sparse_symmetric(rows, tolerance, np.empty(W.shape[0], np.int64)):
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
        value = float(((0.5 * self.W.times(x) + self.q) * x).sum())
        return (
            value if self.factors is None else value + 0.5 * float(((x @ self.factors) ** 2).sum())
        )

    def gradient_at(self, x: Vector) -> Vector:
        gradient = super().gradient_at(x)
        return gradient if self.factors is None else gradient + self.factors @ (x @ self.factors)

    def model(self, n: int) -> Model:
        if (table := self.table) is not None:
            return dense_model(table, self.q.copy())
        diagonal = np.abs(self.W.source.diagonal(), dtype=float) if self.W.is_sparse else None
        products = self.W.linear_map()
        mapped = _MappedQuadratic(W=products, gradient_at_zero=self.q.copy())
        return Model(mapped, diagonal, self.W.entries, job=getattr(products, "job", None))

    def hessian(self) -> Matrix:
        if self.W.is_sparse:  # SciPy's indexing would take longer than a small solve
            return self.W.source.toarray(order="C").astype(np.float64, copy=False)
        return self.W.columns(np.arange(self.q.size))

    def updated(self, q: Any, b: Any) -> SmoothFunction:
        if b is not None:
            return super().updated(None, b)
        updated = self._twin()
        updated.q = vector("q", q, self.q.size, "row of W")
        return updated

    def with_matrix(self, name: str, matrix: Any) -> SmoothFunction:
        if name != "W":
            return super().with_matrix(name, matrix)
        plain = Quadratic(matrix if self.factors is None else _sparse_if_diagonal(matrix))
        require_same_shape(name, plain.W.shape, self.W.shape)
        updated = self._twin()
        updated.stated_dimensions = 0 if self.factors is None else _dimensions(matrix)
        updated.W, updated.table, updated._thin = plain.W, plain.table, plain._thin
        return updated
