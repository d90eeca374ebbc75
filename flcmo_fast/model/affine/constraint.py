"""The checked rows Cx + d = 0 and Gx ≤ h, which own their factor."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.compress import thinned
from flcmo_fast.linalg.rows import DenseRows, Rows, sparse_rows
from flcmo_fast.model.affine.columns import sparse_columns
from flcmo_fast.model.affine.dense import dense_factor
from flcmo_fast.model.affine.groups import group_factor
from flcmo_fast.model.affine.sparse import sparse_factor
from flcmo_fast.model.checks import (
    NO_BOUND,
    compressed,
    dense_matrix,
    real_array,
    require_finite,
    require_finite_entries,
    require_same_shape,
    scalar,
    vector,
    with_arrays,
)
from flcmo_fast.model.labels import Axes, align
from flcmo_fast.model.types import RowsLike, Sparse
from flcmo_fast.pickles import ProcessCache
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Vector, direct

INFINITE_H = 1e100  # stands for an infinite h, so that d stays finite
SMALL_FACTOR = 40_000  # entries, up to which a dense factor is the quicker whatever the pattern


def checked_rows(name: str, value: RowsLike, thin: bool = False) -> Any:
    """A private float64 copy of a constraint matrix: C-ordered or CSR. A vector is one row.

    With `thin`, a large dense one that is mostly zeros becomes CSR.
    """
    if type(value) is not np.ndarray and sp.issparse(value):
        matrix = compressed(name, value, flat=True).tocsr()
        data = matrix.data.astype(np.float64)
        matrix = with_arrays(
            matrix, (data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
        )
        require_finite_entries(name, matrix)
        if np.count_nonzero(data) < data.size:
            matrix.eliminate_zeros()
        return matrix
    if (callable(value) and not hasattr(value, "shape")) or hasattr(value, "stated"):
        raise TypeError(f"{name} must be a matrix; for other rows, pass nonlinear=Nonlinear(c)")
    array = real_array(name, value)
    array = dense_matrix(name, array[None] if array.ndim == 1 else array)
    plain = array.dtype == np.float64 and array.flags.c_contiguous
    table = array if plain else np.array(array, np.float64, order="C")
    if thin and (matrix := thinned(table)) is not None:
        require_finite_entries(name, matrix)
        return matrix
    table = table.copy() if plain else table
    require_finite(name, table)
    return table


def checked_side(name: str, value: ArrayLike | None, rows: int, matrix: str) -> Vector:
    """A right-hand side; None is zeros, and one number serves every row."""
    if value is None:
        return np.zeros(rows)
    if (array := real_array(name, value)).ndim == 0:
        return np.full(rows, scalar(name, array))
    return vector(name, array, rows, f"row of {matrix}")


def checked_h(h: ArrayLike | None, rows: int) -> Vector:
    """The h of Gx ≤ h as the d of Gx + d ≤ 0."""
    if h is None:
        return np.zeros(rows)
    array = real_array("h", h)
    array = np.full(rows, array) if array.ndim == 0 else array
    d = vector("h", array, rows, "row of G", infinite=True)
    if (row := direct(_negate_bounds)(d)) >= 0:
        raise ValueError(f"h must be above -inf, but h[{row}] is not")
    return d


@entry
def _negate_bounds(h: Vector) -> int:
    """In place. Returns the first row whose bound is −∞, or else −1."""
    for k in range(h.size):
        if h[k] == -math.inf:
            return k
        h[k] = 0.0 - (h[k] if h[k] < NO_BOUND else INFINITE_H)
    return -1


def stacked_csr(matrices: list[Any]) -> Sparse:
    """One above the other, in a fifth of the time that `scipy.sparse.vstack` takes."""
    filled = [M for M in matrices if M.shape[0]] or matrices[:1]
    parts = [M if type(M) is sp.csr_array else sp.csr_array(M) for M in filled]
    if len(parts) == 1:
        return parts[0]
    data, indices, pointers, used = [], [], [np.zeros(1, np.int64)], 0
    for part in parts:
        count = part.indptr.item(-1)
        data.append(part.data[:count])
        indices.append(part.indices[:count])
        pointers.append(np.add(part.indptr[1:], used, dtype=np.int64))
        used += count
    shape = sum(part.shape[0] for part in parts), parts[0].shape[1]
    arrays = np.concatenate(data), np.concatenate(indices, dtype=np.int64), np.concatenate(pointers)
    if all(part.has_canonical_format for part in parts):  # which the twin inherits
        return with_arrays(parts[0], arrays, shape)
    return sp.csr_array(arrays, shape)


def stacked(matrices: list[Any]) -> Any:
    """One above the other: dense if all that have rows are, and else CSR."""
    filled = [M for M in matrices if M.shape[0]] or matrices[:1]
    dense = all(isinstance(M, np.ndarray) for M in filled)
    return np.concatenate(filled) if dense else stacked_csr(filled)


class Constraint:
    """Cx + d = 0, or ≤ 0 on the last `inequalities` rows. Its arrays are checked, and its own.

    It keeps the unscaled factor, and that of the latest scaling of the variables.
    """

    axes: Axes = {}  # the labels that came with the rows; in a `Problem`, with any of its parts

    def __init__(self, C: Any, d: Vector, inequalities: int = 0) -> None:
        self.C, self.d, self.inequalities = C, d, inequalities
        self.shape: tuple[int, int] = C.shape
        self.dense = isinstance(C, np.ndarray)
        self.cache = ProcessCache()  # shared with the copies that differ in d

    def with_side(self, d: Vector) -> Self:
        """The same rows and factor with another d, which is checked and covers all rows."""
        twin = copy.copy(self)
        twin.d = d
        return twin

    def updated(self, d: ArrayLike | None, h: ArrayLike | None = None) -> Self:
        """The same rows and factor with another d or h; None keeps one as it is."""
        twin, split = copy.copy(self), self.equations
        if h is not None and not self.inequalities:
            raise ValueError("h is given without G")
        twin.d = self.d[:split] if d is None else checked_side("d", d, split, "C")
        if self.inequalities:
            rest = self.d[split:] if h is None else checked_h(h, self.inequalities)
            twin.d = np.concatenate([twin.d, rest])
        return twin

    def with_rows(self, C: RowsLike | None, G: RowsLike | None) -> "Constraint":
        """A checked copy with another C or G, of the same shape; None keeps one as it is."""
        split, n = self.equations, self.shape[1]
        parts = []
        for name, new, span in (("C", C, slice(split)), ("G", G, slice(split, None))):
            if new is None:
                parts.append(self.C[span])
                continue
            if not (height := split if name == "C" else self.inequalities):
                raise ValueError(
                    f"{name} cannot be updated, since the problem has no rows of {name}"
                )
            parts.append(checked_rows(name, new, thin=True))
            require_same_shape(name, parts[-1].shape, (height, n))
        rows = Constraint(stacked(parts), self.d, self.inequalities)
        rows.axes = self.axes
        return rows

    def parts(self) -> tuple[RowsLike, Vector, RowsLike | None, Vector | None]:
        """C, d, G and h, as `solve` takes them."""
        if not self.inequalities:
            return self.C, self.d, None, None
        split = self.equations
        h = np.where(self.d[split:] <= -INFINITE_H, np.inf, 0.0 - self.d[split:])
        return self.C[:split], self.d[:split], self.C[split:], h

    def thinned(self) -> "Constraint":
        """The same rows as a sparse matrix, if they are dense and mostly zeros."""
        if "thinned" not in self.cache:
            C = thinned(self.C) if self.dense else None
            self.cache["thinned"] = None if C is None else Constraint(C, self.d, self.inequalities)
        if (twin := self.cache["thinned"]) is None:
            return self
        twin = twin.with_side(self.d)
        twin.axes = self.axes
        return twin

    def restricted(self, chosen: Indices) -> "Constraint":
        if self.dense:
            return Constraint(self.C.take(chosen, axis=1), self.d, self.inequalities)
        return Constraint(sparse_columns(self.C, chosen), self.d, self.inequalities)

    @property
    def equations(self) -> int:
        return self.shape[0] - self.inequalities

    @property
    def admits_zero(self) -> bool:
        return not (self.d[: self.equations].any() or (self.d > 0.0).any())

    def violations(self, x: Vector) -> Vector:
        """Cx + d, with zero for an inequality that holds."""
        y = self.C @ x + self.d
        y[self.equations :] = np.maximum(y[self.equations :], 0.0)
        return y

    @property
    def entries(self) -> int:
        return self.C.size if self.dense else 3 * self.C.nnz

    @property
    def disjoint(self) -> bool:
        """Whether no two rows share a column."""
        if "disjoint" not in self.cache:
            C, n = self.C, self.shape[1]
            uses = np.count_nonzero(C, axis=0) if self.dense else np.bincount(C.indices, None, n)
            self.cache["disjoint"] = bool(uses.max() <= 1)
        return self.cache["disjoint"]

    def rows(self) -> Rows:
        if "rows" not in self.cache:
            self.cache["rows"] = DenseRows(C=self.C) if self.dense else sparse_rows(self.C)
        return self.cache["rows"]

    def factor(self, root: Vector | None) -> Factor:
        """The factor of CMCᵀ, where `root` is √M and None is the identity."""
        key = "plain" if root is None else "scaled"
        known = self.cache.get(key)
        if known is None or not (root is None or np.array_equal(root, known[0])):
            known = self.cache[key] = root, self.factorise(root)
        return known[1]

    def factorise(self, root: Vector | None) -> Factor:
        if self.dense:
            return dense_factor(self.C, root)
        if self.disjoint:
            return group_factor(self.C, root)
        entries = self.shape[0] * self.shape[1]
        if entries <= SMALL_FACTOR or (entries <= 4 * self.C.nnz and fits(5 * entries)):
            return dense_factor(self.C.toarray(), root)
        return sparse_factor(self.C, root)


def checked_constraint(C: RowsLike, d: ArrayLike | None, thin: bool = False) -> Constraint:
    axes: Axes = {}
    rows = checked_rows("C", align(axes, "C", C, "equations", "variables"), thin)
    d = checked_side("d", align(axes, "d", d, "equations"), rows.shape[0], "C")
    constraint = Constraint(rows, d)
    constraint.axes = axes
    return constraint
