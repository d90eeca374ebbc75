"""The constraint Cx + d = 0, which owns its factor."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from flcmo_fast.affine.dense import DenseRows, dense_factor
from flcmo_fast.affine.groups import group_factor, sparse_rows
from flcmo_fast.checks import (
    compressed,
    count,
    parameter,
    real_array,
    require_finite,
    require_finite_entries,
    scalar,
    table,
    vector,
)
from flcmo_fast.checks import labels as numbered
from flcmo_fast.kernels.interfaces import Factor, Rows
from flcmo_fast.kernels.record import Indices, Vector
from flcmo_fast.pickles import Stored


def checked_rows(name: str, value: Any) -> Any:
    """A private float64 copy of a constraint matrix: C-ordered or CSR. A vector is one row."""
    if type(value) is not np.ndarray and sp.issparse(value):
        value = value.reshape(1, -1) if value.ndim == 1 else value
        matrix = compressed(name, value).tocsr().astype(np.float64, copy=True)
        require_finite_entries(name, matrix)
        matrix.eliminate_zeros()
        return matrix
    array = real_array(name, value)
    array = np.array(table(name, array[None] if array.ndim == 1 else array), np.float64, order="C")
    require_finite(name, array)
    return array


def checked_side(name: str, value: Any, rows: int, matrix: str) -> Vector:
    """A right-hand side; None is zeros, and one number serves every row."""
    if value is None:
        return np.zeros(rows)
    if (array := real_array(name, value)).ndim == 0:
        return np.full(rows, scalar(name, array))
    return vector(name, array, rows, f"row of {matrix}")


class Affine(Stored):
    """The constraint Cx + d = 0. It copies C, and factors it once for all solves that use it.

    A solve that rescales the variables needs the factor in that scaling; the latest is kept too.
    """

    def __init__(self, C: Any, d: Any = None) -> None:
        self._adopt(checked_rows("C", C), None)
        self.d = checked_side("d", d, self.shape[0], "C")

    def _adopt(self, C: Any, d: Any) -> None:
        self.C, self.d = C, d
        self.shape: tuple[int, int] = C.shape
        self._dense = isinstance(C, np.ndarray)
        self._cache: dict[str, Any] = {}  # shared with the copies that differ in d

    @classmethod
    def _trusting(cls, C: Any, d: Vector) -> Self:
        """From arrays that are already checked and are not shared with the user."""
        affine = object.__new__(cls)
        affine._adopt(C, d)
        return affine

    @classmethod
    def zero_sum(cls, n: int) -> Self:
        """Σx = 0."""
        return cls.sum_to(n, 0.0)

    @classmethod
    def sum_to(cls, n: int, total: float = 1.0) -> Self:
        """Σx = total."""
        return cls._trusting(np.ones((1, count("n", n, 1))), np.array([0 - scalar("total", total)]))

    @classmethod
    def groups(cls, labels: Any, totals: Any = 0.0) -> Self:
        """Each group sums to its total. The rows follow the sorted order of the labels."""
        group, m = numbered("labels", labels)
        d = 0 - checked_side("totals", parameter("totals", totals), m, "the groups")
        by_columns = sp.csc_array((np.ones(group.size), group, np.arange(group.size + 1)))
        return cls._trusting(by_columns.tocsr(), d)

    def __repr__(self) -> str:
        storage = "dense" if self._dense else "sparse"
        return f"<Affine: {self.shape[0]} {storage} rows on {self.shape[1]} variables>"

    def _with(self, d: Any) -> Self:
        """The same C and factor with another d."""
        twin = self._twin()
        twin.d = checked_side("d", d, self.shape[0], "C")
        return twin

    def _restricted(self, chosen: Indices) -> "Affine":
        if self._dense:
            return Affine._trusting(self.C.take(chosen, axis=1), self.d)
        if "by_columns" not in self._cache:
            self._cache["by_columns"] = self.C.tocsc()
        return Affine._trusting(self._cache["by_columns"][:, chosen].tocsr(), self.d)

    @property
    def _entries(self) -> int:
        return self.C.size if self._dense else 3 * self.C.nnz

    @property
    def _disjoint(self) -> bool:
        """Whether no two rows share a column."""
        if "disjoint" not in self._cache:
            C, n = self.C, self.shape[1]
            uses = np.count_nonzero(C, axis=0) if self._dense else np.bincount(C.indices, None, n)
            self._cache["disjoint"] = bool(uses.max() <= 1)
        return self._cache["disjoint"]

    def _rows(self) -> Rows:
        if "rows" not in self._cache:
            self._cache["rows"] = DenseRows(C=self.C) if self._dense else sparse_rows(self.C)
        return self._cache["rows"]

    def _factor(self, root: Vector | None) -> Factor:
        """The factor of CMCᵀ, where `root` is √M and None is the identity."""
        key = "plain" if root is None else "scaled"
        known = self._cache.get(key)
        if known is None or not (root is None or np.array_equal(root, known[0])):
            known = self._cache[key] = root, self._factorise(root)
        return known[1]

    def _factorise(self, root: Vector | None) -> Factor:
        if self._dense:
            return dense_factor(self.C, root)
        if self._disjoint:
            return group_factor(sparse_rows(self.C), self.shape, root)
        return dense_factor(self.C.toarray(), root)
