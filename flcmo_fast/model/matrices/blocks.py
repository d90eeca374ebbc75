"""Matrices side by side, each read where it lies and in its own dtype."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.linalg.vectors import add_multiple
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.lines import Lines
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
_BLOCK = 1_000_000  # entries that are copied at a time


class _LinesPair(Lines):
    """The columns of two matrices, for the engine. More matrices make a balanced tree."""

    left: Lines
    right: Lines
    split: int  # how many lines the left one has
    shifted: Indices  # scratch: places, counted from the first line of the right one

    def products(self, places: Indices, X: Matrix, out: Matrix, start: int, stop: int) -> None:
        while start < stop:
            end = _run_from(self, places, start, stop)
            if places[start] < self.split:
                self.left.products(places, X, out, start, end)
            else:
                self.right.products(self.shifted, X, out, start, end)
            start = end

    def combine(self, places: Indices, x: Vector, out: Vector) -> None:
        start = 0
        while start < x.size:
            end = _run_from(self, places, start, x.size)
            if places[start] < self.split:
                self.left.combine(places[start:end], x[start:end], out)
            else:
                self.right.combine(self.shifted[start:end], x[start:end], out)
            start = end


@kernel
def _run_from(pair: _LinesPair, places: Indices, start: int, stop: int) -> int:
    """The end of the places that lie in one matrix with the first. It fills in `shifted`."""
    on_left, end = places[start] < pair.split, start
    while end < stop and (places[end] < pair.split) == on_left:
        pair.shifted[end] = places[end] - pair.split
        end += 1
    return end


class _MapPair(LinearMap):
    left: LinearMap
    right: LinearMap
    split: int
    term: Vector  # scratch: the right one's part of Ax

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        if adjoint:
            self.left.apply(x, out[: self.split], True)
            self.right.apply(x, out[self.split :], True)
        else:
            self.left.apply(x[: self.split], out, False)
            self.right.apply(x[self.split :], self.term, False)
            add_multiple(self.term, 1.0, out)


class BlockMatrix(DataMatrix):
    """It counts as sparse if most of its columns are. Copies of its columns are then sparse."""

    def __init__(self, name: str, blocks: Sequence[DataMatrix], source: Any = None) -> None:
        blocks = [part for block in blocks for part in getattr(block, "blocks", [block])]
        self.name, self.blocks, self.source = name, blocks, source
        self._ends = list(itertools.accumulate((block.shape[1] for block in blocks), initial=0))
        self.shape = blocks[0].shape[0], self._ends[-1]
        self.entries = sum(block.entries for block in blocks)
        self.is_sparse = 2 * sum(b.shape[1] for b in blocks if b.is_sparse) > self.shape[1]
        self.is_remote = any(block.is_remote for block in blocks)
        self.in_place = all(block.in_place for block in blocks)
        largest = max(blocks, key=lambda block: block.entries)
        self.pick_cost, self.has_entries = largest.pick_cost, largest.has_entries

    def parts(self, chosen: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """For each block with chosen columns: its number, and their places there and in it."""
        for k, (start, stop) in enumerate(itertools.pairwise(self._ends)):
            if (inside := ((start <= chosen) & (chosen < stop)).nonzero()[0]).size:
                yield k, inside, chosen[inside] - start

    def times(self, x: Vector) -> Vector:
        out = np.zeros(self.shape[0])
        for block, part in zip(self.blocks, np.split(x, self._ends[1:-1]), strict=True):
            if part.any():
                out += block.times(part)
        return out

    def transposed_times(self, r: Vector) -> Vector:
        return np.concatenate([block.transposed_times(r) for block in self.blocks])

    def transposed_products(self, R: Matrix, chosen: Indices | None = None) -> Matrix:
        if chosen is None:
            return np.hstack([block.transposed_products(R) for block in self.blocks])
        out = np.empty((len(R), chosen.size))
        for k, inside, own in self.parts(chosen):
            out[:, inside] = self.blocks[k].transposed_products(R, own)
        return out

    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        products, squares = zip(*(block.survey(r) for block in self.blocks), strict=True)
        return np.concatenate(products), np.concatenate(squares)

    def weighted_squares(self, weights: Vector) -> Vector | None:
        parts: list[Any] = [block.weighted_squares(weights) for block in self.blocks]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    def columns(self, chosen: Indices) -> Matrix:
        out = np.empty((chosen.size, self.shape[0]))
        for k, inside, own in self.parts(chosen):
            part = self.blocks[k].restricted(own).T
            out[inside] = part if isinstance(part, np.ndarray) else part.toarray()
        return out

    def restricted(self, chosen: Indices) -> Any:
        if not self.is_sparse or chosen.size == 0:
            return super().restricted(chosen)
        blocks, places, own = zip(*self.parts(chosen), strict=True)
        parts = [self.blocks[k].restricted(j) for k, j in zip(blocks, own, strict=True)]
        joined = sp.hstack([sp.csc_array(part, dtype=np.float64) for part in parts], format="csc")
        order = np.concatenate(places)
        return joined if (order[1:] > order[:-1]).all() else joined[:, order.argsort()]

    def gram(self, weights: Vector, means: Vector) -> Matrix | None:
        """From a strip of rows at a time, if all the blocks are arrays."""
        if not all(isinstance(block, DenseMatrix) for block in self.blocks):
            return None
        gram, height = np.zeros((means.size, means.size)), max(_BLOCK // means.size, 1)
        for rows in (slice(start, start + height) for start in range(0, weights.size, height)):
            strip = np.hstack([block.source[rows] for block in self.blocks], dtype=np.float64)
            gram += DenseMatrix(self.name, strip).gram(weights[rows], means)
        return gram

    def lines(self) -> Lines:
        return self._lines(self.shape[1])

    def _lines(self, most: int) -> Lines:
        """For lists of up to that many places. Each half may be handed any part of such a list."""
        if len(self.blocks) == 1:
            return self.blocks[0].lines()
        (left, right), shifted = self._halves(), np.empty(most, np.int64)
        return _LinesPair(
            left=left._lines(most), right=right._lines(most), split=left.shape[1], shifted=shifted
        )

    def linear_map(self) -> LinearMap:
        if len(self.blocks) == 1:
            return self.blocks[0].linear_map()
        (left, right), term = self._halves(), np.empty(self.shape[0])
        return _MapPair(
            left=left.linear_map(), right=right.linear_map(), split=left.shape[1], term=term
        )

    def _halves(self) -> tuple["BlockMatrix", "BlockMatrix"]:
        k = len(self.blocks) // 2
        return BlockMatrix(self.name, self.blocks[:k]), BlockMatrix(self.name, self.blocks[k:])
