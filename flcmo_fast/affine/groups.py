"""The factor of a C whose rows share no column: CMCᵀ is diagonal."""

from typing import Any

import numpy as np

from flcmo_fast.kernels.interfaces import Factor, Rows
from flcmo_fast.kernels.record import Indices, Table, Vector
from flcmo_fast.kernels.vectors import fill


class SparseRows(Rows):
    data: Vector
    indices: Indices
    pointers: Indices

    def measure(
        self, x: Vector, multipliers: Vector, product: Vector, size: Vector, force: Vector
    ) -> None:
        data, indices, pointers = self.data, self.indices, self.pointers
        fill(force, 0.0)
        for i in range(product.size):
            total = magnitude = 0.0
            for k in range(pointers[i], pointers[i + 1]):
                j = indices[k]
                total += data[k] * x[j]
                magnitude += abs(data[k] * x[j])
                force[j] += multipliers[i] * data[k]
            product[i], size[i] = total, magnitude


def sparse_rows(C: Any) -> SparseRows:
    indices, pointers = (a.astype(np.int64, copy=False) for a in (C.indices, C.indptr))
    return SparseRows(data=C.data, indices=indices, pointers=pointers)


class GroupFactor(Factor):
    """B is C with unit rows; a zero row stays zero."""

    rows: SparseRows
    scales: Vector
    width: int

    def absorb(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        force: Vector,
        scratch: Vector,
    ) -> None:
        data, indices, pointers = self.rows.data, self.rows.indices, self.rows.pointers
        fill(force, 0.0)
        for i in range(self.rank):
            total, scale = 0.0, self.scales[i]
            for k in range(pointers[i], pointers[i + 1]):
                total += data[k] * p[indices[k]]
            multipliers[i] += (scale * total + offset[i]) / step
            for k in range(pointers[i], pointers[i + 1]):
                force[indices[k]] = scale * multipliers[i] * data[k]

    def translate(self, source: Vector, out: Vector, scratch: Vector, adjoint: bool) -> None:
        for i in range(self.rank):
            out[i] = self.scales[i] * source[i]

    def whitened(self) -> Table:
        B, rows = np.zeros((self.rank, self.width)), self.rows
        row = np.repeat(np.arange(self.rank), np.diff(rows.pointers))
        B[row, rows.indices] = self.scales[row] * rows.data
        return B


def group_factor(rows: SparseRows, shape: tuple[int, int], root: Vector | None) -> GroupFactor:
    m, n = shape
    scaled = rows.data if root is None else rows.data * root[rows.indices]
    row = np.repeat(np.arange(m), np.diff(rows.pointers))
    norms = np.sqrt(np.bincount(row, scaled * scaled, m))
    scales = np.divide(1.0, norms, out=np.zeros(m), where=norms > 0.0)
    return GroupFactor(rank=m, row_norms=norms, rows=rows, scales=scales, width=n)
