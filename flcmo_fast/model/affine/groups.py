"""The factor of a C whose rows share no column: CMCᵀ is diagonal."""

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.rows import SparseRows, reciprocals, row_norms, sparse_rows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.types import Sparse
from flcmo_fast.runtime.record import Vector


class GroupFactor(Factor):
    """B is C with unit rows; a zero row stays zero."""

    rows: SparseRows
    scales: Vector

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        data, indices, pointers = self.rows.data, self.rows.indices, self.rows.pointers
        fill(constraint_gradient, 0.0)
        for i in range(self.rank):
            total, scale = 0.0, self.scales[i]
            for k in range(pointers[i], pointers[i + 1]):
                total += data[k] * p[indices[k]]
            multipliers[i] += (scale * total + offset[i]) / step
            for k in range(pointers[i], pointers[i + 1]):
                constraint_gradient[indices[k]] = scale * multipliers[i] * data[k]

    def to_factor_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        for i in range(self.rank):
            out[i] = self.scales[i] * source[i]

    def to_user_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        self.to_factor_rows(source, out, scratch)


def group_factor(C: Sparse, root: Vector | None) -> GroupFactor:
    m, norms = C.shape[0], row_norms(C, root)
    scales = reciprocals(norms)
    return GroupFactor(rank=m, row_norms=norms, rows=sparse_rows(C), scales=scales)
