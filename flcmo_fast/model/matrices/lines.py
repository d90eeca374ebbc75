"""Matrices in memory, dense or sparse: a sequence of lines, which are its rows or its columns."""

import numpy as np

from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, on_demand, virtual
from flcmo_fast.runtime.sharing import PIECES, Job, complete, new_board
from flcmo_fast.runtime.threads import spread

_SHARED_FROM = 400_000  # entries
_CACHED = 2_500_000  # entries; one thread reads fewer before another has woken
_FEW_RANGES = 20_000_000  # entries, up to which `spread` gives each thread one range
_ALL = np.empty(0, np.int64)  # as the places of `Lines.products`


class Lines(Record):
    """A method that takes `squares` writes the matching sums of squares, unless it is empty."""

    splits: bool  # whether the lines are long enough to scatter them a range at a time

    @virtual
    def gather(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        """out[i] = lineᵢ·x for start ≤ i < stop."""

    @virtual
    def scatter(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        """out[j] = Σ xᵢ·lineᵢ[j] for start ≤ j < stop."""

    @on_demand
    def products(self, places: Indices, X: Matrix, out: Matrix, start: int, stop: int) -> None:
        """out[t, k] = line[places[k]]·X[t] for start ≤ k < stop. No places stand for all lines."""

    @on_demand
    def combine(self, places: Indices, x: Vector, out: Vector) -> None:
        """out += Σ xₖ·line[places[k]]."""


class _LineMap(LinearMap):
    lines: Lines
    by_rows: bool
    everywhere: Indices  # empty

    def adjoints(self, X: Matrix, out: Matrix) -> None:
        self.lines.products(self.everywhere, X, out, 0, out.shape[1])

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        if adjoint == self.by_rows:
            self.lines.scatter(x, out, out[:0], 0, out.size)
        else:
            self.lines.gather(x, out, out[:0], 0, out.size)


class _Ranges(Job):
    """A product, cut into ranges of its output."""

    lines: Lines
    per_line: Vector
    per_entry: Vector
    scatters: bool

    def work(self, piece: int) -> None:
        out = self.per_entry if self.scatters else self.per_line
        start, stop = piece * out.size // PIECES, (piece + 1) * out.size // PIECES
        if self.scatters:
            self.lines.scatter(self.per_line, out, out[:0], start, stop)
        else:
            self.lines.gather(self.per_entry, out, out[:0], start, stop)


class _SharedLineMap(LinearMap):
    job: Job
    ranges: _Ranges  # the same record
    by_rows: bool

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        ranges = self.ranges
        ranges.scatters = adjoint == self.by_rows
        if ranges.scatters and not ranges.lines.splits:
            ranges.lines.scatter(x, out, out[:0], 0, out.size)
            return
        copy(x, ranges.per_line if ranges.scatters else ranges.per_entry)
        complete(self.job)
        copy(ranges.per_entry if ranges.scatters else ranges.per_line, out)


class LineMatrix(DataMatrix):
    by_rows: bool

    def times(self, x: Vector) -> Vector:
        return self._product(x, False, np.empty(0))

    def transposed_times(self, r: Vector) -> Vector:
        return self._product(r, True, np.empty(0))

    def transposed_products(self, R: Matrix, chosen: Indices | None = None) -> Matrix:
        if self.by_rows:
            return super().transposed_products(R, chosen)
        if chosen is None:
            return self._products(R, _ALL, self.shape[1])
        return self._products(R, chosen, chosen.size)

    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        squares = np.empty(self.shape[1])
        product = self._product(r, True, squares)
        self._require_finite(squares)
        return product, squares

    def linear_map(self) -> LinearMap:
        if self.entries < _SHARED_FROM:
            blocks = not (self.by_rows or self.is_sparse)
            return _LineMap(
                lines=self.lines(), by_rows=self.by_rows, blocks=blocks, everywhere=_ALL
            )
        left, right = map(np.empty, self.shape if self.by_rows else self.shape[::-1])
        job = _Ranges(board=new_board(), lines=self.lines(), per_line=left, per_entry=right)
        return _SharedLineMap(job=job, ranges=job, by_rows=self.by_rows)

    def _products(self, R: Matrix, places: Indices, count: int) -> Matrix:
        lines, out, X = self.lines(), np.empty((len(R), count)), aligned_table(*R.shape)
        X[:, : R.shape[1]] = R
        work = self.entries * count / max(self.shape[1], 1) * (len(R) + 3) / 4
        spread(lambda start, stop: lines.products(places, X, out, start, stop), count, work)
        return out

    def _product(self, x: Vector, adjoint: bool, squares: Vector) -> Vector:
        lines, out = self.lines(), np.empty(self.shape[adjoint])
        scatters = adjoint == self.by_rows
        method = lines.scatter if scatters else lines.gather
        divides = (lines.splits or not scatters) and (self.is_sparse or self.entries > _CACHED)
        work = self.entries if divides else 0
        if scatters and self.is_sparse:  # a range for each thread, as each searches every line
            work = min(work, _FEW_RANGES)
        spread(lambda start, stop: method(x, out, squares, start, stop), out.size, work)
        return out
