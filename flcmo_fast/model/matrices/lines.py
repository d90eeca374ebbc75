"""Matrices in memory, dense or sparse: a sequence of lines, which are its rows or its columns."""

import numpy as np

from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.runtime.record import Record, Vector, virtual
from flcmo_fast.runtime.sharing import PIECES, Job, complete, new_board
from flcmo_fast.runtime.threads import spread

_SHARED_FROM = 400_000  # entries


class Lines(Record):
    """Each method also writes the matching sums of squares, unless `squares` is empty."""

    splits: bool  # whether the lines are long enough to scatter them a range at a time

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
        if self.entries < _SHARED_FROM:
            return _LineMap(lines=self.lines(), by_rows=self.by_rows)
        left, right = map(np.empty, self.shape if self.by_rows else self.shape[::-1])
        job = _Ranges(board=new_board(), lines=self.lines(), per_line=left, per_entry=right)
        return _SharedLineMap(job=job, ranges=job, by_rows=self.by_rows)

    def _product(self, x: Vector, adjoint: bool, squares: Vector) -> Vector:
        lines, out = self.lines(), np.empty(self.shape[adjoint])
        scatters = adjoint == self.by_rows
        method = lines.scatter if scatters else lines.gather
        work = self.entries if lines.splits or not scatters else 0
        spread(lambda start, stop: method(x, out, squares, start, stop), out.size, work)
        return out
