"""A CSR or CSC matrix with 32- or 64-bit indices."""

from typing import Any

import numpy as np

from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.matrices.lines import LineMatrix, Lines
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Mask, Matrix, Vector
from flcmo_fast.runtime.simd import four_rows, prefetch
from flcmo_fast.runtime.threads import spread

_BLOCK = 500_000  # entries that are copied at a time
_PANEL = 256  # lines at a time, which stay in the cache
# Entries by which a request runs ahead of its use, to cover the wait for memory: in the stream of
# entries, whose prefetcher the indexed reads hold up, and in a scattered output.
_STREAMED_AHEAD, _SCATTERED_AHEAD = 512, 32
_CACHED = 250_000  # entries; those of a smaller matrix are at hand, and a request only costs
_PAIRS = 1e8  # of entries that are multiplied between two chances for Ctrl-C


@kernel
def _first_from(indices: Indices, first: int, end: int, index: int, width: int) -> int:
    """The first place in the sorted indices[first:end] that holds at least `index`.

    It gallops out from where an even spread over `width` would put it, to read few cache lines.
    """
    low = high = first + (end - first) * index // width
    step = 8
    while low > first and indices[low - 1] >= index:
        low, high, step = max(low - step, first), low - 1, 2 * step
    while high < end and indices[high] < index:
        low, high, step = high + 1, min(high + step, end), 2 * step
    while low < high:
        middle = (low + high) >> 1
        if indices[middle] < index:
            low = middle + 1
        else:
            high = middle
    return low


class SparseLines(Lines):
    data: Vector
    indices: Indices
    pointers: Indices
    distant: bool  # whether its entries are worth asking for ahead

    def gather(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        _line_products(self, self.pointers[:0], x, out, squares, start, stop)

    def scatter(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        data, indices, pointers = self.data, self.indices, self.pointers
        fill(out[start:stop], 0.0)
        fill(squares[start:stop], 0.0)
        for i in range(x.size):
            weight, low, high = x[i], pointers[i], pointers[i + 1]
            if weight == 0.0 and squares.size == 0:
                continue
            ahead = np.uint64(_STREAMED_AHEAD)
            if stop - start < out.size:
                first, ahead = low, np.uint64(high - low)  # the same range of the next line
                low = _first_from(indices, first, high, start, out.size)
                high = _first_from(indices, first, high, stop, out.size)
            if not self.distant and squares.size == 0:
                for k in range(np.uint64(low), np.uint64(high)):
                    out[np.uint64(indices[k])] += weight * data[k]
                continue
            for k in range(np.uint64(low), np.uint64(high)):
                j, value = np.uint64(indices[k]), np.float64(data[k])
                later = indices[min(k + np.uint64(_SCATTERED_AHEAD), np.uint64(high - 1))]
                prefetch(data, k + ahead)
                prefetch(indices, k + ahead)
                prefetch(out, later)
                out[j] += weight * value
                if squares.size:
                    prefetch(squares, later)
                    squares[j] += value * value

    def products(self, places: Indices, X: Matrix, out: Matrix, start: int, stop: int) -> None:
        data, indices, pointers, count = self.data, self.indices, self.pointers, len(X)
        whole = count - 1 if count & 3 == 1 else count
        for first in range(start, stop, _PANEL):
            last = min(first + _PANEL, stop)
            for t in range(0, whole, 4):  # each entry and its index are read once for four vectors
                (p, q, r, s), outs = four_rows(X, t, count, 0), four_rows(out, t, count, 0)
                for i in range(first, last):
                    line, a, b, c, d = places[i] if places.size else i, 0.0, 0.0, 0.0, 0.0
                    for k in range(np.uint64(pointers[line]), np.uint64(pointers[line + 1])):
                        j, value = np.uint64(indices[k]), np.float64(data[k])
                        a, b = a + value * p[j], b + value * q[j]
                        c, d = c + value * r[j], d + value * s[j]
                    outs[0][i], outs[1][i], outs[2][i], outs[3][i] = a, b, c, d
            if whole < count:
                _line_products(self, places, X[whole], out[whole], out[0][:0], first, last)

    def combine(self, places: Indices, x: Vector, out: Vector) -> None:
        data, indices, pointers = self.data, self.indices, self.pointers
        for i in range(x.size):
            weight, line = x[i], places[i]
            for k in range(np.uint64(pointers[line]), np.uint64(pointers[line + 1])):
                out[np.uint64(indices[k])] += weight * data[k]


@kernel
def _line_products(
    lines: SparseLines,
    places: Indices,
    x: Vector,
    out: Vector,
    squares: Vector,
    start: int,
    stop: int,
) -> None:
    """out[i] = line·x and, unless it is empty, squares[i] = ‖line‖², for the line at each place.

    Distant entries go four at a time, between requests. The compiler vectorises the plain loop.
    Unsigned subscripts need no test of sign.
    """
    data, indices, pointers, one = lines.data, lines.indices, lines.pointers, np.uint64(1)
    distant, squared = lines.distant, squares.size > 0
    for i in range(start, stop):
        line, total, square = places[i] if places.size else i, 0.0, 0.0
        k, end = np.uint64(pointers[line]), np.uint64(pointers[line + 1])
        while distant and k + np.uint64(3) < end:
            prefetch(data, k + np.uint64(_STREAMED_AHEAD))
            prefetch(indices, k + np.uint64(_STREAMED_AHEAD))
            p, q, r = k + one, k + np.uint64(2), k + np.uint64(3)
            a, b = np.float64(data[k]), np.float64(data[p])
            c, d = np.float64(data[q]), np.float64(data[r])
            first = a * x[np.uint64(indices[k])] + b * x[np.uint64(indices[p])]
            second = c * x[np.uint64(indices[q])] + d * x[np.uint64(indices[r])]
            total, k = total + (first + second), r + one
            if squared:
                square += a * a + b * b + c * c + d * d
        for rest in range(k, end):
            total += data[rest] * x[np.uint64(indices[rest])]
        out[i] = total
        if squared:
            for rest in range(k, end):
                square += np.float64(data[rest]) ** 2
            squares[i] = square


@entry
def _find(rows: SparseLines, wanted: Mask, found: Indices, start: int, stop: int) -> int:
    """List the entries start ≤ k < stop that lie in wanted columns; return how many do."""
    indices, count = rows.indices, 0
    for k in range(np.uint64(start), np.uint64(stop)):
        prefetch(indices, k + np.uint64(_STREAMED_AHEAD))
        if wanted[np.uint64(indices[k])]:
            found[count] = k
            count += 1
    return count


@entry
def _add_squares(rows: SparseLines, weights: Vector, gram: Matrix, start: int, stop: int) -> None:
    """Add the lower triangle of wᵢaᵢaᵢᵀ for start ≤ i < stop."""
    data, indices, pointers = rows.data, rows.indices, rows.pointers
    for i in range(start, stop):
        for k in range(pointers[i], pointers[i + 1]):
            line, value = gram[indices[k]], weights[i] * data[k]
            for j in range(pointers[i], k + 1):
                line[indices[j]] += value * data[j]


def sparse_lines(matrix: Any) -> SparseLines:
    """The record of a canonical CSR or CSC array."""
    data, indices, pointers = matrix.data, matrix.indices, matrix.indptr
    kind = SparseLines.holding(data=data.dtype, indices=indices.dtype, pointers=pointers.dtype)
    splits, distant = data.size >= 200 * pointers.size, data.size > _CACHED
    return kind(data=data, indices=indices, pointers=pointers, splits=splits, distant=distant)


@entry
def _weighted_squares(
    lines: SparseLines, by_rows: bool, weights: Vector, out: Vector, start: int, stop: int
) -> None:
    """out[j] += Σ wᵢaᵢⱼ² over the entries of the lines from `start` to `stop`."""
    data, indices, pointers = lines.data, lines.indices, lines.pointers
    for line in range(start, stop):
        for k in range(pointers[line], pointers[line + 1]):
            i, j = (line, np.int64(indices[k])) if by_rows else (np.int64(indices[k]), line)
            out[j] += weights[i] * np.float64(data[k]) ** 2


class SparseMatrix(LineMatrix):
    is_sparse = True

    def __init__(self, name: str, matrix: Any) -> None:
        self.name, self.source, self.shape = name, matrix, matrix.shape
        self.entries = 3 * matrix.nnz + sum(matrix.shape)  # an indexed read costs about three
        self.by_rows = matrix.format == "csr"
        self.in_place, self.distant = not self.by_rows, matrix.nnz > _CACHED

    def lines(self) -> SparseLines:
        return sparse_lines(self.source)

    def columns(self, chosen: Indices) -> Matrix:
        return self.restricted(chosen).T.toarray(order="C")

    def weighted_squares(self, weights: Vector) -> Vector:
        lines, out, by_rows = self.lines(), np.zeros(self.shape[1]), self.by_rows
        count, work = self.shape[not by_rows], 0 if by_rows else self.entries
        spread(lambda *span: _weighted_squares(lines, by_rows, weights, out, *span), count, work)
        return out

    def gram(self, weights: Vector, means: Vector) -> Matrix:
        rows = self.source.tocsr()
        if (offset := self._offset(weights, means)).any():
            rows = rows - sp.csr_array(np.ones((self.shape[0], 1))) @ sp.csr_array(offset[None])
            means = means - offset
            rows.sort_indices()
        lines, gram = sparse_lines(rows), np.zeros((means.size, means.size))
        pairs = (np.diff(rows.indptr).astype(float) ** 2).sum()
        stride = max(int(weights.size * _PAIRS / (pairs + 1)), 1)
        for start in range(0, weights.size, stride):
            _add_squares(lines, weights, gram, start, min(start + stride, weights.size))
        if means.any():
            gram -= weights.sum() * np.outer(means, means)
        return gram

    def _offset(self, weights: Vector, means: Vector) -> Vector:
        """The means that would cancel a column's digits. Such a column is all but full."""
        if not means.any():
            return means
        squares = self.weighted_squares(weights)
        return np.where(weights.sum() * means**2 > 0.99 * squares, means, 0.0)

    def restricted(self, chosen: Indices) -> "sp.csc_array":
        if self.by_rows and self.source.nnz > _BLOCK:
            distinct, order = np.unique(chosen, return_inverse=True)
            return self._gathered(distinct)[:, order]
        return self.source[:, chosen].tocsc().astype(np.float64, copy=False)

    def _gathered(self, chosen: Indices) -> "sp.csc_array":
        """Columns of a CSR array, in rising order. The threads share one scan of its indices."""
        source, lines, wanted = self.source, self.lines(), np.zeros(self.shape[1], bool)
        wanted[chosen] = True
        parts: dict[int, Indices] = {}

        def search(start: int, stop: int) -> None:
            found = np.empty(_BLOCK, np.int64)
            for first in range(start, stop, _BLOCK):
                count = _find(lines, wanted, found, first, min(first + _BLOCK, stop))
                parts[first] = found[:count].copy()

        spread(search, source.nnz, source.nnz)
        entries = np.concatenate([parts[first] for first in sorted(parts)])
        pointers = np.searchsorted(entries, source.indptr).astype(source.indptr.dtype)
        data = source.data[entries].astype(np.float64, copy=False)
        places = np.empty(wanted.size, source.indices.dtype)
        places[chosen] = np.arange(chosen.size)
        shape = self.shape[0], chosen.size
        return sp.csr_array((data, places[source.indices[entries]], pointers), shape).tocsc()
