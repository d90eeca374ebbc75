"""A Dask array. Workers run the in-memory kernels on their own chunks, and send back the products.

Every task is a pure function of one chunk, so the scheduler may run it again after a worker is
lost. Partial sums are added in a fixed tree, so where a task ran never changes a bit.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from flcmo_fast.model.checks import compressed, real_array
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.matrices.sparse import SparseMatrix
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import Team

_FAN_IN = 8  # partial sums that one task adds


class DaskMatrix(DataMatrix):
    """Chunks are NumPy arrays or SciPy sparse matrices, of any sizes."""

    is_remote = True

    def __init__(self, name: str, array: Any) -> None:
        import dask.array

        if not isinstance(array, dask.array.Array):
            raise TypeError(
                f"{name} must be a Dask array, not a Dask {type(array).__name__}; "
                "a DataFrame converts with to_dask_array(lengths=True)"
            )
        if array.ndim != 2:
            raise ValueError(f"{name} must be a matrix, but it has shape {array.shape}")
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, but it is of dtype {array.dtype}")
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        self.name, self.source, self.shape = name, array, (int(array.shape[0]), int(array.shape[1]))
        self.entries = self.shape[0] * self.shape[1]
        self.is_sparse = sp.issparse(array._meta)
        self._rows, self._columns = (_spans(sizes) for sizes in array.chunks)
        self._blocks = array.to_delayed()

    def times(self, x: Vector) -> Vector:
        used = [j for j, span in self._columns.items() if x[span].any()]
        if not used:
            return np.zeros(self.shape[0])
        sums = [
            _tree([self._on(i, j, _times, x[self._columns[j]]) for j in used]) for i in self._rows
        ]
        return np.concatenate(_computed(sums))

    def transposed_times(self, r: Vector) -> Vector:
        return self._down_columns(_transposed_times, r)

    def transposed_products(self, R: Matrix, chosen: Indices | None = None) -> Matrix:
        products = self._down_columns(_transposed_products, R)
        return products if chosen is None else products.take(chosen, axis=1)

    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        product, squares = self._down_columns(_survey, r)
        self._require_finite(squares)
        return product, squares

    def weighted_squares(self, weights: Vector) -> Vector:
        return self._down_columns(_weighted_squares, weights)

    def columns(self, chosen: Indices) -> Matrix:
        require(chosen.size * self.shape[0], f"a copy of {chosen.size} columns of {self.name}")
        out = np.empty((chosen.size, self.shape[0]))
        for places, pieces in self._fetched(chosen):
            for span, piece in zip(self._rows.values(), pieces, strict=True):
                out[places, span] = piece.T.toarray() if sp.issparse(piece) else piece.T
        return out

    def restricted(self, chosen: Indices) -> Any:
        if not self.is_sparse or chosen.size == 0:
            return super().restricted(chosen)
        places, pieces = zip(*self._fetched(chosen), strict=True)
        strips = [sp.vstack([sp.csc_array(piece) for piece in strip]) for strip in pieces]
        return sp.hstack(strips, format="csc")[:, np.argsort(np.concatenate(places))]

    def gram(self, weights: Vector, means: Vector) -> Matrix:
        """Σ wᵢ(aᵢ − means)(aᵢ − means)ᵀ over the rows aᵢ; a task reads two chunks of a row."""
        spans = self._columns
        pairs = [(j, k) for j in spans for k in spans if k <= j]
        sums = []
        for j, k in pairs:
            centres = means[spans[j]], means[spans[k]]
            parts = [
                self._on(i, j, _cross, *self._chunk(i, k), weights[span], *centres)
                for i, span in self._rows.items()
            ]
            sums.append(_tree(parts))
        gram = np.empty((self.shape[1], self.shape[1]))
        for (j, k), block in zip(pairs, _computed(sums), strict=True):
            gram[spans[j], spans[k]], gram[spans[k], spans[j]] = block, block.T
        return gram

    def _on(self, i: int, j: int, function: Callable[..., Any], *arguments: Any) -> Any:
        return _task(function, _run, function, self.name, *self._chunk(i, j), *arguments)

    def _chunk(self, i: int, j: int) -> tuple[Any, tuple[int, ...]]:
        """The chunk; and its place and declared shape, which Dask itself never verifies."""
        rows, columns = self._rows[i], self._columns[j]
        return self._blocks[i, j], (i, j, rows.stop - rows.start, columns.stop - columns.start)

    def _down_columns(self, function: Callable[..., Any], r: Vector | Matrix) -> Any:
        parts = {i: r[..., span] for i, span in self._rows.items()}
        sums = [_tree([self._on(i, j, function, parts[i]) for i in parts]) for j in self._columns]
        return np.concatenate(_computed(sums), axis=-1)

    def _fetched(self, chosen: Indices) -> Iterator[tuple[Indices, list[Any]]]:
        """For each strip of chunks with chosen columns: their places in `chosen`, and pieces."""
        places, tasks = [], []
        for j, span in self._columns.items():
            if (inside := ((span.start <= chosen) & (chosen < span.stop)).nonzero()[0]).size:
                local = chosen[inside] - span.start
                places.append(inside)
                tasks.append([self._on(i, j, _take, local) for i in self._rows])
        return zip(places, _computed(tasks), strict=True)


def _spans(sizes: tuple[int, ...]) -> dict[int, slice]:
    """The range of each chunk along an axis, without the empty ones."""
    ends = np.cumsum(sizes).tolist()
    return {k: slice(ends[k] - size, ends[k]) for k, size in enumerate(sizes) if size}


def _task(label: Callable[..., Any], function: Callable[..., Any], *arguments: Any) -> Any:
    import dask

    return dask.delayed(function, name=f"flcmo{label.__name__}", pure=False)(*arguments)


def _computed(tasks: list[Any]) -> tuple[Any, ...]:
    import dask

    return dask.compute(*tasks)


def _tree(parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [_task(_add, _add, *parts[k : k + _FAN_IN]) for k in range(0, len(parts), _FAN_IN)]
    return parts[0]


# What follows runs on the workers.


def _run(
    function: Callable[..., Any], name: str, chunk: Any, declared: Any, *arguments: Any
) -> Any:
    with Team(1):  # the scheduler owns the cores
        return function(_local(name, chunk, declared), *arguments)


def _local(name: str, chunk: Any, declared: tuple[int, ...]) -> LineMatrix:
    chunk = chunk if sp.issparse(chunk) else real_array(name, chunk)
    if chunk.shape != declared[2:]:
        raise ValueError(
            f"chunk {declared[:2]} of {name} is declared with shape {declared[2:]}, "
            f"but it has shape {chunk.shape}"
        )
    if sp.issparse(chunk):
        return SparseMatrix(name, compressed(name, chunk))
    return DenseMatrix(name, chunk)


def _add(*parts: Any) -> Any:
    return sum(parts[1:], parts[0])


def _times(chunk: LineMatrix, x: Vector) -> Vector:
    return chunk.times(x)


def _transposed_times(chunk: LineMatrix, r: Vector) -> Vector:
    return chunk.transposed_times(r)


def _transposed_products(chunk: LineMatrix, R: Matrix) -> Matrix:
    return chunk.transposed_products(R)


def _survey(chunk: LineMatrix, r: Vector) -> Matrix:
    """A NaN is left for the driver to report, which knows where in A it lies."""
    squares = np.empty(chunk.shape[1])
    return np.stack([chunk._product(r, True, squares), squares])


def _weighted_squares(chunk: LineMatrix, weights: Vector) -> Vector | None:
    return chunk.weighted_squares(weights)


def _take(chunk: LineMatrix, chosen: Indices) -> Any:
    return chunk.restricted(chosen)


def _cross(
    left: LineMatrix, other: Any, declared: Any, weights: Vector, first: Vector, second: Vector
) -> Matrix:
    right = _local(left.name, other, declared)
    if left.is_sparse or right.is_sparse:  # centring would fill them in
        product = left.source.T @ (sp.diags_array(weights) @ right.source)
        product = product.toarray() if sp.issparse(product) else product
        product -= np.outer(first, right.transposed_times(weights))
        return product - np.outer(left.transposed_times(weights) - weights.sum() * first, second)
    weighted = right.source - second
    weighted *= weights[:, None]
    return (left.source - first).T @ weighted
