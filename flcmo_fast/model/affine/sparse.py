"""The factor of a general sparse C.

With unit rows, BMBᵀ = LDLᵀ + UUᵀ, where U holds the dense columns and enters as a low-rank
update. Rows with a small pivot are left out of L. Most are redundant; the few that are not, being
nearly parallel to others or independent only through U, are orthogonalised and kept dense.
"""

import numpy as np

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.dense import add_rows, row_products
from flcmo_fast.linalg.ldl import Triangle, backward, eliminate, find_panels, forward, load
from flcmo_fast.linalg.rows import (
    SparseRows,
    combine,
    multiply,
    reciprocals,
    rescaled,
    row_norms,
    sparse_rows,
)
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.linalg.vectors import EPSILON, fill
from flcmo_fast.model.affine.iterative import IterativeFactor, converges, iterative_factor
from flcmo_fast.model.types import Array, Sparse
from flcmo_fast.runtime.deadline import check_deadline
from flcmo_fast.runtime.lazy import la, sp
from flcmo_fast.runtime.memory import fits, require
from flcmo_fast.runtime.record import Indices, Matrix, Vector

_SAFE_PIVOT = 1e-7
_TURN = 1e8  # multiplications between two returns to Python
LONG_WORK = 5e9  # multiplications, from which an iteration that converges is the better choice


class SparseFactor(Factor):
    """B is the kept rows of C, each divided by its norm, and then the extra rows."""

    rows: SparseRows
    kept: Indices
    L: Triangle
    roots: Vector  # of D⁻¹
    basis: Matrix  # orthonormal rows that span D^(−½)L⁻¹U = V
    shrink: Vector  # (I + VVᵀ)^(−½) = I − basisᵀ·shrink·basis
    extra: Matrix  # orthonormal in M, and orthogonal to the kept rows
    mix: Matrix  # extra = mix·C

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        size, roots = self.kept.size, self.roots
        work, weights = scratch[:size], scratch[self.rank : self.rank + self.shrink.size]
        multiply(self.rows, p, work)
        row_products(self.extra, p, scratch[size:], 0, self.rank - size)
        for i in range(self.rank):
            scratch[i] += offset[i]
        forward(self.L, work)
        for i in range(size):
            work[i] *= roots[i]
        for _ in range(2):  # Woodbury's formula in one go would lose twice the digits
            row_products(self.basis, work, weights, 0, weights.size)
            for k in range(weights.size):
                weights[k] *= -self.shrink[k]
            add_rows(self.basis, weights, work, 0)
        for i in range(size):
            work[i] *= roots[i]
        backward(self.L, work)
        for i in range(self.rank):
            multipliers[i] += scratch[i] / step
        combine(self.rows, multipliers[:size], constraint_gradient)
        add_rows(self.extra, multipliers[size:], constraint_gradient, 0)

    def to_factor_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        kept, norms = self.kept, self.row_norms
        for k in range(kept.size):
            out[k] = source[kept[k]] / norms[kept[k]]
        row_products(self.mix, source, out[kept.size :], 0, self.rank - kept.size)

    def to_user_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        kept, norms = self.kept, self.row_norms
        fill(out, 0.0)
        for k in range(kept.size):
            out[kept[k]] = source[k] / norms[kept[k]]
        add_rows(self.mix, source[kept.size :], out, 0)


def sparse_factor(C: Sparse, root: Vector | None) -> Factor:
    """Factor CMCᵀ, where `root` is √M, or iterate on it if the factor would fill up."""
    norms, root = row_norms(C, root), np.ones(C.shape[1]) if root is None else root
    B = rescaled(C, reciprocals(norms))
    unit = rescaled(C, reciprocals(norms), root)
    uses = np.bincount(C.indices, minlength=C.shape[1]).astype(float)
    dense = _dense_columns(uses, len(norms))
    products = min(np.square(uses[~dense]).sum(), len(norms) ** 2)
    if not fits(8 * products + 3 * dense.sum() * len(norms)):
        return iterative_factor(B, norms, root)
    thin = unit[:, ~dense] if dense.any() else unit
    gram = sp.csr_array(thin @ thin.T)
    plan = Symmetric(sparse_rows(gram))
    if plan.work > LONG_WORK:
        iterative = iterative_factor(B, norms, root)
        if plan.work == np.inf or converges(iterative, B):
            return iterative
    L, order = _factorise(gram, plan)
    kept, doubtful = order[L.inverse > 0.0], order[L.inverse == 0.0]
    L = _without_gaps(L) if doubtful.size else L
    basis, shrink = _low_rank(L, unit[:, dense][kept].toarray())
    factor = SparseFactor(
        rank=kept.size,
        scratch_size=kept.size + shrink.size,
        row_norms=norms,
        rows=sparse_rows(B[kept]),
        kept=kept,
        L=L,
        roots=np.sqrt(L.inverse),
        basis=basis,
        shrink=shrink,
        extra=np.empty((0, root.size)),
        mix=np.empty((0, norms.size)),
    )
    if (doubtful := doubtful[norms[doubtful] > 0.0]).size:
        _add_extra_rows(factor, unit, doubtful, root)
    return factor


def _factorise(gram: Sparse, plan: Symmetric) -> tuple[Triangle, Indices]:
    factor = plan.allocate()
    load(factor, gram.data)
    factor.pivots[:] = gram.diagonal()[factor.order]
    factor.floors[:] = _SAFE_PIVOT * factor.pivots + 1e-20
    while eliminate(factor, _TURN) >= _TURN:
        check_deadline()
    return factor.L, factor.order


def _dense_columns(uses: Vector, m: int) -> Array:
    """A mask of the columns that cost less in the low-rank update than in L.

    If there are more than m/2 of them, the update saves nothing and none is chosen.
    """
    dense = uses * uses > max(4 * m, 1000)
    return dense if dense.sum() <= m / 2 else np.zeros_like(dense)


def _as_array(L: Triangle) -> Sparse:
    return sp.csc_array((L.data, L.indices, L.pointers), (L.inverse.size, L.inverse.size))


def _without_gaps(L: Triangle) -> Triangle:
    kept = L.inverse.nonzero()[0]
    part = _as_array(L)[:, kept][kept]
    part.sort_indices()
    indices, pointers = part.indices.astype(np.int64), part.indptr.astype(np.int64)
    stops, inverse = np.empty_like(kept), L.inverse[kept]
    L = Triangle(data=part.data, indices=indices, pointers=pointers, stops=stops, inverse=inverse)
    find_panels(L)
    return L


def _half_solve(L: Triangle, columns: Matrix) -> Matrix:
    """D^(−½)L⁻¹·columns."""
    from scipy.sparse.linalg import spsolve_triangular

    if columns.size and L.data.size:
        whole = _as_array(L) + sp.eye_array(len(columns), format="csc")
        whole.indices, whole.indptr = whole.indices.astype(np.int32), whole.indptr.astype(np.int32)
        columns = spsolve_triangular(whole, columns, unit_diagonal=True)
    return columns * np.sqrt(L.inverse)[:, None]


def _low_rank(L: Triangle, U: Matrix) -> tuple[Matrix, Vector]:
    if U.size == 0:
        return np.empty((0, len(U))), np.empty(0)
    basis, sizes, _ = la.svd(_half_solve(L, U), False, lapack_driver="gesvd")
    return np.ascontiguousarray(basis.T), 1.0 - 1.0 / np.hypot(1.0, sizes)


def _remainder(factor: SparseFactor, vector: Vector, root: Vector) -> tuple[Vector, Vector]:
    """The part of a vector orthogonal to the kept unit rows, and the coefficients of the rest."""
    zeros, taken = np.zeros((2, factor.rank))
    constraint_gradient, scratch, last = np.empty(root.size), np.empty(factor.scratch_size), np.inf
    for _ in range(10):
        weights = zeros.copy()
        factor.project(root * vector, zeros, 1.0, weights, constraint_gradient, scratch)
        vector, taken, change = (
            vector - root * constraint_gradient,
            taken + weights,
            np.abs(root * constraint_gradient).max(),
        )
        if not 4 * EPSILON * np.abs(vector).max() < change < 0.5 * last:
            break
        last = change
    return vector, taken


def _independent(factor: SparseFactor, rows: Sparse, root: Vector) -> Indices:
    """Which of the rows add to the rank.

    Those have nonzero products with random vectors from the null space of the kept rows.
    """
    generator, seen = np.random.default_rng(0), np.empty((0, rows.shape[0]))
    noise = 64 * EPSILON * np.sqrt(np.diff(rows.indptr))
    while True:
        count = max(len(seen), 3)
        require(4 * count * (root.size + factor.row_norms.size), "the nearly dependent part of C")
        probes = (generator.standard_normal(root.size) for _ in range(count))
        seen = np.vstack([seen, *(rows @ _remainder(factor, z, root)[0] / noise for z in probes)])
        R, order = la.qr(seen, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > np.sqrt(len(seen)))
        if rank < len(seen) - 1:
            return order[:rank]


def _add_extra_rows(factor: SparseFactor, unit: Sparse, doubtful: Indices, root: Vector) -> None:
    chosen = doubtful[_independent(factor, unit[doubtful], root)]
    if chosen.size == 0:
        return
    rests, mix = unit[chosen].toarray(), np.zeros((chosen.size, unit.shape[0]))
    for k, row in enumerate(chosen):
        rests[k], taken = _remainder(factor, rests[k], root)
        mix[k, factor.kept], mix[k, row] = -taken, 1.0
    # A remainder is only as exact as the combination that was taken off.
    noise = 32 * EPSILON * np.linalg.norm(mix, axis=1)[:, None]
    Q, R, order = la.qr((rests / noise).T, mode="economic", pivoting=True)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > 1.0))
    if rank:
        mix = la.solve_triangular(R[:rank, :rank], (mix / noise)[order[:rank]], "T")
        factor.extra = np.ascontiguousarray(Q[:, :rank].T / root)
        factor.mix = np.ascontiguousarray(mix * reciprocals(factor.row_norms))
        factor.rank += rank
        factor.scratch_size += rank


def projection_cost(factor: Factor) -> float:
    """Entries that a correction reads besides those of C."""
    if isinstance(factor, SparseFactor):
        return 6 * factor.L.data.size + 2 * factor.basis.size + factor.extra.size
    if (kkt := getattr(factor, "kkt", None)) is not None:
        return 6 * kkt.factor.L.data.size + 40 * kkt.diagonal.size
    return 150 * factor.rows.data.size if isinstance(factor, IterativeFactor) else 0
