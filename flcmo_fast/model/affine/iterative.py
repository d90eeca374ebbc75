"""Conjugate residuals on BMBᵀ, in place of a sparse factor that would have too much fill."""

import numpy as np

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.rows import SparseRows, combine, multiply, reciprocals, sparse_rows
from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.model.types import Sparse
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

# Of the residual, in each solve. A loose tolerance will do: a solve gives only the change in the
# multipliers, so the next FL iteration corrects the error that it leaves.
_REDUCTION = 1e-3
_MOST_WORK = 1e8  # entries read by one solve, so that Ctrl-C gets through
_NULL = 1e-15  # a residual with so small a Rayleigh quotient comes from dependent rows


class IterativeFactor(Factor):
    """B is C with unit rows; a zero row stays zero."""

    rows: SparseRows
    scales: Vector
    metric: Vector
    rounds: int

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        m = self.rank
        residual, image = scratch[:m], scratch[m : 2 * m]
        direction, change = scratch[2 * m : 3 * m], scratch[3 * m : 4 * m]
        multiply(self.rows, p, residual)
        for i in range(m):
            residual[i] = (residual[i] + offset[i]) / step
        fill(scratch[2 * m : 4 * m], 0.0)
        tolerance, last = _REDUCTION * _REDUCTION * dot(residual, residual), 0.0
        for _ in range(self.rounds):
            _apply(self, residual, constraint_gradient, image)
            energy, norm = dot(residual, image), dot(residual, residual)
            if not (norm > tolerance and energy > _NULL * norm):
                break
            beta, last = energy / last if last > 0.0 else 0.0, energy
            for i in range(m):
                direction[i] = residual[i] + beta * direction[i]
                change[i] = image[i] + beta * change[i]
            length = energy / dot(change, change)
            for i in range(m):
                multipliers[i] += length * direction[i]
                residual[i] -= length * change[i]
        combine(self.rows, multipliers, constraint_gradient)

    def to_factor_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        for i in range(self.rank):
            out[i] = self.scales[i] * source[i]

    def to_user_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        self.to_factor_rows(source, out, scratch)


@kernel
def _apply(factor: IterativeFactor, weights: Vector, between: Vector, out: Vector) -> None:
    combine(factor.rows, weights, between)
    metric = factor.metric
    for j in range(between.size):
        between[j] *= metric[j]
    multiply(factor.rows, between, out)


def iterative_factor(B: Sparse, norms: Vector, root: Vector) -> IterativeFactor:
    return IterativeFactor(
        rank=norms.size,
        scratch_size=4 * norms.size,
        row_norms=norms,
        rows=sparse_rows(B),
        scales=reciprocals(norms),
        metric=root * root,
        rounds=int(np.clip(_MOST_WORK / (2 * B.nnz + 5 * norms.size), 30, 500)),
    )


def converges(factor: IterativeFactor, B: Sparse) -> bool:
    """Whether one solve gains two digits on a random right-hand side."""
    point, constraint_gradient = np.random.default_rng(0).standard_normal((2, B.shape[1]))
    point *= np.sqrt(factor.metric)
    offset, multipliers = np.zeros((2, factor.rank))
    factor.project(
        point, offset, 1.0, multipliers, constraint_gradient, np.empty(factor.scratch_size)
    )
    left = np.linalg.norm(B @ (point - factor.metric * constraint_gradient))
    return bool(left <= 1e-2 * np.linalg.norm(B @ point))
