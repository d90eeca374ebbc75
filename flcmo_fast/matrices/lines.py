"""Matrices in memory, dense or sparse: a sequence of lines, which are its rows or its columns."""

import numpy as np

from flcmo_fast.kernels.interfaces import LinearMap
from flcmo_fast.kernels.record import Record, Vector, virtual
from flcmo_fast.matrices.base import THREADED, Matrix
from flcmo_fast.threads import spread


class Lines(Record):
    """Each method also writes the matching sums of squares, unless `squares` is empty."""

    @virtual
    def gather(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        """out[i] = lineᵢ·x for start ≤ i < stop."""

    @virtual
    def scatter(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        """out[j] = Σ xᵢ·lineᵢ[j] for start ≤ j < stop."""


class _LineMap(LinearMap):
    lines: Lines
    by_rows: bool

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        if adjoint == self.by_rows:
            self.lines.scatter(x, out, out[:0], 0, out.size)
        else:
            self.lines.gather(x, out, out[:0], 0, out.size)


class LineMatrix(Matrix):
    by_rows: bool

    def lines(self) -> Lines:
        raise NotImplementedError

    def times(self, x: Vector) -> Vector:
        return self._product(x, False, np.empty(0))

    def transposed_times(self, r: Vector) -> Vector:
        return self._product(r, True, np.empty(0))

    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        squares = np.empty(self.shape[1])
        product = self._product(r, True, squares)
        self._require_finite(squares)
        return product, squares

    def linear_map(self) -> LinearMap:
        if self.entries >= THREADED:
            return super().linear_map()
        return _LineMap(lines=self.lines(), by_rows=self.by_rows)

    def _product(self, x: Vector, adjoint: bool, squares: Vector) -> Vector:
        lines, out = self.lines(), np.empty(self.shape[adjoint])
        method = lines.scatter if adjoint == self.by_rows else lines.gather
        spread(lambda start, stop: method(x, out, squares, start, stop), out.size, self.entries)
        return out
