"""XᵀX = I."""

import numpy as np

from flcmo_fast.core.nonlinear.rows import Bounds, RowBlock
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.model.checks import matrix_shape
from flcmo_fast.model.nonlinear.base import NonlinearTerm, Stated
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


class _Products(RowBlock):
    """The products of the columns a ≤ b of X, less one where a = b."""

    columns: int

    def values(self, x: Vector, out: Vector) -> None:
        r, row = self.columns, 0
        for a in range(r):
            for b in range(a, r):
                total = 0.0
                for start in range(0, x.size, r):
                    total += x[start + a] * x[start + b]
                out[row] = total - (a == b)
                row += 1

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        r, k = self.columns, 0
        for a in range(r):
            for start in range(0, x.size, r):
                entries[k] = 2.0 * x[start + a]
                k += 1
            for b in range(a + 1, r):
                for start in range(0, x.size, r):
                    entries[k], entries[k + 1] = x[start + b], x[start + a]
                    k += 2
        return True

    def add_gradient(
        self, x: Vector, weights: Vector, J: SparseRows, first: int, out: Vector
    ) -> bool:
        r, row = self.columns, 0
        for a in range(r):
            for b in range(a, r):
                weight = weights[row]
                for start in range(0, x.size, r):
                    out[start + a] += weight * x[start + b]
                    out[start + b] += weight * x[start + a]
                row += 1
        return True


class _StatedProducts(Stated):
    def __init__(self, name: str, n: int, r: int) -> None:
        starts = np.arange(0, n * r, r)[:, None]
        pairs = [sorted({a, b}) for a in range(r) for b in range(a, r)]
        rows = [(row * n * r + starts + pair).ravel() for row, pair in enumerate(pairs)]
        self.name, self.keys, self.columns = name, np.concatenate(rows), r
        self.lower = self.upper = np.zeros(len(pairs))
        self.cost = 2.0 * self.keys.size

    def record(self, bounds: Bounds) -> RowBlock:
        return _Products(columns=self.columns)


class Orthonormal(NonlinearTerm):
    """The rows XᵀX = I, where x holds the matrix X by rows.

    There is a row for each entry of XᵀX on or above the diagonal, in the order of
    `numpy.triu_indices`.

    Parameters
    ----------
    shape : (int, int)
        Of X, with no more columns than rows.

    Examples
    --------
    >>> f = fl.LeastSquares(np.eye(2), [3, 4])
    >>> fl.solve(f, None, nonlinear=fl.Orthonormal((2, 1)), x0=[1, 0]).x.round(6)
    array([0.6, 0.8])
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = n, r = matrix_shape(shape)
        if r > n:
            raise ValueError(f"no more than {n} columns of length {n} are orthonormal, not {r}")

    def stated(self, name: str, x: Vector) -> Stated:
        n, r = self.shape
        if n * r != x.size:
            raise ValueError(
                f"{name}, of shape {self.shape}, is for {n * r} variables, but there are {x.size}"
            )
        return _StatedProducts(name, n, r)
