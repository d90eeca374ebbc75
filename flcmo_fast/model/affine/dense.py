"""The factor of a dense C. It keeps B = L⁻¹C, so the correction needs no triangular solve."""

import numpy as np

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.cholesky import extend, solve_columns, solve_lower, solve_upper
from flcmo_fast.linalg.dense import aligned_empty, cross_products
from flcmo_fast.linalg.gram import fill_gram
from flcmo_fast.linalg.rows import normalise, unit_rows
from flcmo_fast.linalg.vectors import EPSILON, copy, fill, four_weights, within
from flcmo_fast.runtime.deadline import check_deadline
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lazy import la
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Indices, Matrix, Vector, direct
from flcmo_fast.runtime.simd import four_rows, pick, sweep, sweep_behind
from flcmo_fast.runtime.threads import spread

NEGATIVE_SUBSCRIPTS = False
_SAFE_PIVOT = 1e-5  # below it CCᵀ has lost too many digits, and QR takes over
_BAND = 128  # rows factored at a time, so that Ctrl-C gets through
_LONG_QR = 3e8  # multiplications, above which the QR goes band by band
_ONE_CALL = 4e6  # multiplications, up to which a factor is done before threads could help
_NO_ROOT = np.empty(0)


@kernel
def project_rows(
    B: Matrix,
    first: int,
    p: Vector,
    offset: Vector,
    gain: float,
    multipliers: Vector,
    constraint_gradient: Vector,
) -> None:
    """`Factor.project` for as many rows as there are multipliers, from `first` on."""
    count = multipliers.size
    fill(constraint_gradient, 0.0)
    if count == 0:
        return
    rows, outs = four_rows(B, first, first + count, 0), (constraint_gradient,)
    products = sweep(rows, (p,), (), (), p.size)
    for i in range(0, count, 4):
        old, sides = four_weights(multipliers, i, count), four_weights(offset, i, count)
        weights = (
            old[0] + gain * (products[0] + sides[0]),
            old[1] + gain * (products[1] + sides[1]) if i + 1 < count else 0.0,
            old[2] + gain * (products[2] + sides[2]) if i + 2 < count else 0.0,
            old[3] + gain * (products[3] + sides[3]) if i + 3 < count else 0.0,
        )
        for k in range(min(4, count - i)):
            multipliers[i + k] = pick(weights, k)
        if i + 4 >= count:
            sweep(rows, (), weights, outs, p.size)
        else:  # these rows are added from the cache while the next ones arrive
            following = four_rows(B, first + i + 4, first + count, 0)
            products = sweep_behind(following + rows, (p,), weights, outs, p.size)
            rows = following


class DenseFactor(Factor):
    B: Matrix  # BMBᵀ = I
    L: Matrix  # LB is the kept rows of C, each divided by its norm
    kept: Indices

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        project_rows(self.B, 0, p, offset, 1.0 / step, multipliers, constraint_gradient)

    def to_factor_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        kept, norms = self.kept, self.row_norms
        for k in range(self.rank):
            out[k] = source[kept[k]] / norms[kept[k]]
        solve_lower(self.L, out[: self.rank])

    def to_user_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        kept, norms, work = self.kept, self.row_norms, scratch[: self.rank]
        copy(source[: self.rank], work)
        solve_upper(self.L, work)
        fill(out, 0.0)
        for k in range(work.size):
            out[kept[k]] = work[k] / norms[kept[k]]


def is_small(m: int, n: int) -> bool:
    """Whether the factor of such a C is first tried by `factor_independent`."""
    return m <= n and m * m * n <= _ONE_CALL


@entry
def factor_independent(factor: DenseFactor, C: Matrix, root: Vector) -> bool:
    """Fill a factor of full rank; False if the rows are close to dependent. `root` may be empty."""
    B, L = factor.B, factor.L
    root = root[:0] if within(root, 1.0, 1.0) else root
    for i in range(len(B)):
        factor.kept[i] = i
        copy(C[i], B[i])
        for j in range(root.size):
            B[i, j] *= root[j]
    normalise(B, factor.row_norms)
    if len(B) == 1:
        L[0, 0] = 1.0
    elif len(B):
        cross_products(B, L, 0, len(B))
        if not extend(L, 0, len(B), _SAFE_PIVOT) > _SAFE_PIVOT:
            return False
        solve_columns(L, B, 0, B.shape[1])
    for i in range(len(B)):
        for j in range(root.size):
            B[i, j] /= root[j]
    return len(B) == 0 or factor.row_norms[0] > 0.0


def dense_factor(C: Matrix, root: Vector | None) -> DenseFactor:
    """Factor CMCᵀ, where `root` is √M. Rows that depend on the others are left out."""
    require(3 * C.size + min(C.shape) ** 2, "the factor of the dense constraint")
    if is_small(*C.shape):
        factor, C = empty_factor(*C.shape), np.ascontiguousarray(C, np.float64)
        if direct(factor_independent)(factor, C, _NO_ROOT if root is None else root):
            return factor
    unit, norms = unit_rows(C, root)
    kept = norms.nonzero()[0]
    rank, n = kept.size, C.shape[1]
    if rank < len(C):
        unit = unit[kept]
    if rank <= 1:
        B, L = unit, np.ones((rank, rank))
    elif rank <= n and (L := _cholesky(unit)).size:
        B = unit
        spread(lambda start, stop: solve_columns(L, B, start, stop), n, n * rank**2 / 8)
    else:
        B, L, independent = _pivoted_qr(unit)
        kept = kept[independent]
    if root is not None:
        B /= root
    return DenseFactor(rank=len(B), scratch_size=len(B), row_norms=norms, B=B, L=L, kept=kept)


def empty_factor(m: int, n: int) -> DenseFactor:
    B, L, kept = aligned_empty(m, n), np.empty((m, m)), np.empty(m, np.int64)
    return DenseFactor(rank=m, scratch_size=m, row_norms=np.empty(m), B=B, L=L, kept=kept)


def _cholesky(unit: Matrix) -> Matrix:
    """The factor of the rows' Gram matrix; empty if they are close to dependent."""
    L = np.empty((len(unit), len(unit)))
    fill_gram(unit, L, 0, len(L))
    for start in range(0, len(L), _BAND):
        check_deadline()
        if not extend(L, start, min(start + _BAND, len(L)), _SAFE_PIVOT) > _SAFE_PIVOT:
            return L[:0]
    return L


def _pivoted_qr(unit: Matrix) -> tuple[Matrix, Matrix, Indices]:
    """An orthonormal B, L and the independent rows, so that unit[rows] = LB.

    A large C goes band by band, for Ctrl-C. Each pass takes the rows that are farthest from
    the span of those already taken, as the pivots of one QR would.
    """
    (m, n), noise = unit.shape, 32 * EPSILON * np.sqrt(max(unit.shape))
    whole = m * n * min(m, n) <= _LONG_QR
    B, taken, waiting = np.empty((min(m, n), n)), np.empty(0, np.int64), np.arange(m)
    for least in (noise,) if whole else (1e-2, 1e-5, 1e-8, 1e-11, noise):
        bands, waiting = (
            np.array_split(waiting, 1 if whole else waiting.size // _BAND + 1),
            taken[:0],
        )
        for band in bands:
            check_deadline()
            rest, known = unit[band], B[: taken.size]
            for _ in range(2 if taken.size else 0):
                rest -= rest @ known.T @ known
            if not (alive := np.linalg.norm(rest, axis=1) > noise).any():
                continue
            Q, R, order = la.qr(rest[alive].T, mode="economic", pivoting=True)
            count = min(int((np.abs(R.diagonal()) > least).sum()), len(B) - taken.size)
            new, band = Q[:, :count].T, band[alive][order]
            B[taken.size : taken.size + count] = new - new @ known.T @ known
            taken, waiting = np.append(taken, band[:count]), np.append(waiting, band[count:])
    B, L = B[: taken.size], np.empty((taken.size, taken.size))
    for start in range(0, taken.size, _BAND):
        L[start : start + _BAND] = unit[taken[start : start + _BAND]] @ B.T
    np.fill_diagonal(L, 1.0 / L.diagonal())
    return B, L, taken
