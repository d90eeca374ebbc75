"""The constraint Cx + d = 0, which owns its factor."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.interfaces import Factor, Rows
from flcmo_fast.linalg.rows import sparse_rows
from flcmo_fast.model.affine.dense import DenseRows, dense_factor
from flcmo_fast.model.affine.groups import group_factor
from flcmo_fast.model.affine.sparse import sparse_factor
from flcmo_fast.model.checks import (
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
from flcmo_fast.model.checks import labels as numbered
from flcmo_fast.pickles import Stored
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Vector

NO_CEILING = 1e100  # stands for an infinite h, so that d stays finite
_SMALL = 40_000  # entries, up to which a dense factor is the quicker whatever the pattern


def checked_rows(name: str, value: Any) -> Any:
    """A private float64 copy of a constraint matrix: C-ordered or CSR. A vector is one row."""
    if type(value) is not np.ndarray and sp.issparse(value):
        matrix = compressed(name, value, flat=True).tocsr().astype(np.float64, copy=True)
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


def checked_ceilings(h: Any, rows: int) -> Vector:
    """The h of Gx ≤ h as the d of Gx + d ≤ 0."""
    if h is None:
        return np.zeros(rows)
    array = real_array("h", h)
    array = np.full(rows, array) if array.ndim == 0 else array
    ceilings = vector("h", array, rows, "row of G", infinite=True)
    if rows and ceilings.min() == -np.inf:
        raise ValueError(f"h must be above -inf, but h[{ceilings.argmin()}] is not")
    return 0.0 - np.minimum(ceilings, NO_CEILING)


class Affine(Stored):
    """The constraint Cx + d = 0. It copies C, and factors it once for all solves that use it.

    A solve that rescales the variables needs the factor in that scaling; the latest is kept too.
    """

    _inequalities = 0  # how many of the last rows mean ≤; only a checked problem has any
    _slacks = 0  # how many of the last columns stand for the room in such rows
    _metric: Vector | None = None  # the scaling of the variables, if a route has fixed it

    def __init__(self, C: Any, d: Any = None) -> None:
        self._adopt(checked_rows("C", C), None)
        self.d = checked_side("d", d, self.shape[0], "C")

    def _adopt(self, C: Any, d: Any) -> None:
        self.C, self.d = C, d
        self.shape: tuple[int, int] = C.shape
        self._dense = isinstance(C, np.ndarray)
        self._cache: dict[str, Any] = {}  # shared with the copies that differ in d

    @classmethod
    def _trusting(cls, C: Any, d: Vector, inequalities: int = 0) -> Self:
        """From arrays that are already checked and are not shared with the user."""
        affine = object.__new__(cls)
        affine._adopt(C, d)
        affine._inequalities = inequalities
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

    def _with(self, d: Vector) -> Self:
        """The same rows and factor with another d, which is checked and covers all rows."""
        twin = self._twin()
        twin.d = d
        return twin

    def _updated(self, d: Any, h: Any = None) -> Self:
        """The same rows and factor with another d or h; None keeps one as it is."""
        twin, split = self._twin(), self._equations
        if h is not None and not self._inequalities:
            raise ValueError("h is given without G")
        twin.d = self.d[:split] if d is None else checked_side("d", d, split, "C")
        if self._inequalities:
            rest = self.d[split:] if h is None else checked_ceilings(h, self._inequalities)
            twin.d = np.concatenate([twin.d, rest])
        return twin

    def _above(self, G: Any, h: Any) -> "Affine":
        """These equations, then Gx ≤ h. G is checked already."""
        d = np.concatenate([self.d, checked_ceilings(h, G.shape[0])])
        if self._dense and isinstance(G, np.ndarray):
            return Affine._trusting(np.vstack([self.C, G]), d, len(G))
        stacked = sp.vstack([sp.csr_array(self.C), sp.csr_array(G)], format="csr")
        return Affine._trusting(stacked, d, G.shape[0])

    def _parts(self) -> tuple[Any, Vector, Any, Vector | None]:
        """C, d, G and h, as `solve` takes them."""
        if not self._inequalities:
            return self.C, self.d, None, None
        split = self._equations
        h = np.where(self.d[split:] <= -NO_CEILING, np.inf, 0.0 - self.d[split:])
        return self.C[:split], self.d[:split], self.C[split:], h

    def _restricted(self, chosen: Indices) -> "Affine":
        if self._dense:
            return Affine._trusting(self.C.take(chosen, axis=1), self.d, self._inequalities)
        if "by_columns" not in self._cache:
            self._cache["by_columns"] = self.C.tocsc()
        columns = self._cache["by_columns"][:, chosen]
        return Affine._trusting(columns.tocsr(), self.d, self._inequalities)

    @property
    def _equations(self) -> int:
        return self.shape[0] - self._inequalities

    @property
    def _admits_zero(self) -> bool:
        return not (self.d[: self._equations].any() or (self.d > 0.0).any())

    def _violations(self, x: Vector) -> Vector:
        """Cx + d, with zero for an inequality that holds."""
        y = self.C @ x + self.d
        y[self._equations :] = np.maximum(y[self._equations :], 0.0)
        return y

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
            return group_factor(self.C, root)
        entries = self.shape[0] * self.shape[1]
        if entries <= _SMALL or (entries <= 4 * self.C.nnz and fits(5 * entries)):
            return dense_factor(self.C.toarray(), root)
        return sparse_factor(self.C, root)
