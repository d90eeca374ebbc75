"""The gradient on all columns, with as few passes over A as is safe.

If r = Σ αₖrₖ + e for residuals rₖ of earlier passes, then aⱼᵀr is within ‖aⱼ‖‖e‖ of Σ αₖ·aⱼᵀrₖ.
Only the columns that this leaves in doubt are read again.
"""

import math
from collections.abc import Callable

import numpy as np

from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.runtime.record import Indices, Vector

_MEMORY = 6
_LEAST_ROWS, _LEAST_ENTRIES = 150, 2_000_000  # below these a pass costs no more than a screening
_ROUNDING = 1e-14
_CANCELLED = 1e-12  # of a sum of squares: what rounding may hide when its mean is taken out

# From a gradient and each entry's possible error, the columns that may violate.
Doubt = Callable[[Vector, Vector], Indices]


class Screen:
    def __init__(self, A: DataMatrix, centred: bool) -> None:
        """`centred` says that every residual sums to zero, so the columns' means do not count."""
        self.A, self._centred, (rows, n) = A, centred, A.shape
        self.norms = np.empty(0)
        useful = A.pick_cost < math.inf and rows >= _LEAST_ROWS and A.entries >= _LEAST_ENTRIES
        memory = _MEMORY if useful else 1
        self._residuals, self._gradients = np.empty((memory, rows)), np.empty((memory, n))
        self._made = 0

    def gradient(self, r: Vector, doubt: Doubt) -> Vector:
        """Aᵀr, exact where it matters; elsewhere an estimate that `doubt` has cleared."""
        if self._made and np.array_equal(r, self._residuals[self._slot(-1)]):
            return self._gradients[self._slot(-1)]
        if self._made and len(self._residuals) > 1:
            estimate, error = self._estimate(r)
            doubtful = doubt(estimate, error * self.norms)
            if self.A.pick_cost * doubtful.size < 0.5 * estimate.size:
                estimate[doubtful] = self.A.picked_products(r, doubtful)
                return estimate
        if self._made:
            gradient = self.A.transposed_times(r)
        else:
            gradient, squares = self.A.survey(r)
            if self._centred and self._has_large_means(squares):
                sums = self.A.transposed_times(np.ones(r.size))
                squares = np.maximum(squares - sums * sums / r.size, 0.0) + _CANCELLED * squares
            self.norms = np.sqrt(squares, out=squares)
        if len(self._residuals) == 1:
            self._gradients = gradient[None]
        else:
            self._gradients[self._slot(0)] = gradient
        self._residuals[self._slot(0)] = r
        self._made += 1
        return gradient

    def _has_large_means(self, squares: Vector) -> bool:
        """Whether they are worth a pass, going by the longest column."""
        if not isinstance(self.A, LineMatrix):
            return False
        column = self.A.columns(np.array([squares.argmax()]))[0]
        return bool(column.sum() ** 2 > 0.5 * column.size * squares.max())

    def _slot(self, offset: int) -> int:
        return (self._made + offset) % len(self._residuals)

    def _estimate(self, r: Vector) -> tuple[Vector, float]:
        known = self._residuals[: self._made]
        gram = np.einsum("ik,jk", known, known)
        lengths = np.sqrt(gram.diagonal())
        gram += np.diag(1e-12 * gram.diagonal() + 1e-300)
        mix = np.linalg.solve(gram, np.einsum("ik,k", known, r))
        rest = r - np.einsum("i,ik", mix, known)
        error = math.sqrt((rest * rest).sum()) + _ROUNDING * (np.abs(mix) * lengths).sum()
        return DenseMatrix("gradients", self._gradients[: self._made]).transposed_times(mix), error
