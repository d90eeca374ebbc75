"""The factors of CMCᵀ that a run's methods read, with their loaders.

Where C is fixed, its rank and its fill decide the layout; see `Constraint.factor`. Where it may
change, the memory depends on its pattern alone. The factor then has a row for every row of C, and
that of a row which depends on the others does nothing.
"""

import math

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.compress import as_rows
from flcmo_fast.linalg.kkt import KKT, assemble, factorise, new_kkt, solve
from flcmo_fast.linalg.rows import SparseRows, combine, multiply, normalise
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.linalg.vectors import EPSILON, add_multiple, dot, fill, scale
from flcmo_fast.model.affine.dense import DenseFactor, empty_factor, factor_independent, is_small
from flcmo_fast.model.affine.iterative import IterativeFactor, iterative_factor
from flcmo_fast.model.affine.sparse import LONG_WORK
from flcmo_fast.prepare.copies import in_turn
from flcmo_fast.prepare.setup import NONE, Setup
from flcmo_fast.prepare.store import Store
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
_REGULARISATION, _ACCURACY, _MOST_SOLVES = 1e-10, 1e-14, 4


class _FullRank(Loader):
    """It fails on rows that are close to dependent."""

    factor: DenseFactor
    C: Matrix
    root: Vector

    def load(self) -> bool:
        return factor_independent(self.factor, self.C, self.root)


class _AnyRank(_FullRank):
    def load(self) -> bool:
        if len(self.C) > self.root.size or not factor_independent(self.factor, self.C, self.root):
            _factor_dependent(self.factor, self.C, self.root)
        return True


@kernel
def _factor_dependent(factor: DenseFactor, C: Matrix, root: Vector) -> None:
    """Gram–Schmidt, twice for each row. The row farthest from those already taken goes next."""
    B, L, kept, m = factor.B, factor.L, factor.kept, len(C)
    for i in range(m):
        kept[i] = i
        fill(L[i], 0.0)
        for j in range(root.size):
            B[i, j] = C[i, j] * root[j]
    normalise(B, factor.row_norms)
    rank, noise = 0, 32 * EPSILON * math.sqrt(max(m, root.size))
    for k in range(min(m, root.size)):
        pivot, longest = k, 0.0
        for i in range(k, m):
            square = dot(B[i], B[i])
            pivot, longest = (i, square) if square > longest else (pivot, longest)
        _swap(B[k], B[pivot])
        _swap(L[k], L[pivot])
        kept[k], kept[pivot] = kept[pivot], kept[k]
        for i in range(k):
            _take_out(factor, k, i)
        length = math.sqrt(dot(B[k], B[k]))
        if not length > noise:
            break
        scale(B[k], 1.0 / length)
        L[k, k], rank = 1.0 / length, k + 1
        for i in range(k + 1, m):
            _take_out(factor, i, k)
    for i in range(m):
        factor.row_norms[i] = factor.row_norms[i] if factor.row_norms[i] > 0.0 else 1.0
        for j in range(root.size):
            B[i, j] = B[i, j] / root[j] if i < rank else 0.0


@kernel
def _swap(a: Vector, b: Vector) -> None:
    for j in range(a.size):
        a[j], b[j] = b[j], a[j]


@kernel
def _take_out(factor: DenseFactor, row: int, known: int) -> None:
    along = dot(factor.B[row], factor.B[known])
    add_multiple(factor.B[known], -along, factor.B[row])
    factor.L[row, known] += along


class _UnitRows(Loader):
    """It divides each row by its norm."""

    factor: IterativeFactor
    stated: Vector
    root: Vector

    def load(self) -> bool:
        factor, rows = self.factor, self.factor.rows
        for at in range(self.stated.size):
            rows.data[at] = self.stated[at]
        rows.weigh(self.root, factor.row_norms, self.root[:0])
        for i in range(factor.rank):
            factor.scales[i] = 1.0 / factor.row_norms[i] if factor.row_norms[i] > 0.0 else 0.0
            scale(rows.data[rows.pointers[i] : rows.pointers[i + 1]], factor.scales[i])
        return True


class KKTFactor(IterativeFactor):
    """With U = B√M, the system [[I, Uᵀ], [U, 0]] gives the change in the multipliers.

    Unlike a factor of UUᵀ it needs no special care for dense columns or dependent rows.
    """

    kkt: KKT

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        n, size = p.size, p.size + self.rank
        rhs, unknown = scratch[:size], scratch[size : 2 * size]
        fill(rhs[:n], 0.0)
        multiply(self.rows, p, rhs[n:])
        add_multiple(offset[: self.rank], 1.0, rhs[n:])
        solve(self.kkt, rhs, unknown, _ACCURACY * math.sqrt(dot(rhs, rhs)), _MOST_SOLVES)
        add_multiple(unknown[n:], -1.0 / step, multipliers)
        combine(self.rows, multipliers, constraint_gradient)


class _KKTLoader(Loader):
    factor: KKTFactor
    entries: Vector  # of the matrix, before they are scaled
    root: Vector

    def load(self) -> bool:
        kkt, scales, root, n = self.factor.kkt, self.factor.scales, self.root, self.root.size
        indices, pointers = kkt.matrix.indices, kkt.matrix.pointers
        for i in range(kkt.diagonal.size):
            kkt.diagonal[i] = 1.0 if i < n else 0.0 if scales[i - n] > 0.0 else -math.inf
            for at in range(pointers[i], pointers[i + 1]):
                j, row = min(i, indices[at]), max(i, indices[at]) - n
                kkt.matrix.data[at] = self.entries[at] * scales[row] * root[j]
        kkt.regularisation, kkt.factoring = _REGULARISATION, False
        factorise(kkt, math.inf)
        return True


def full_rank_loader(setup: Setup, factor: Factor, C: Matrix, root: Vector) -> Loader | None:
    """None if C is never overwritten, or if this is not the layout for independent rows."""
    usual = type(factor) is DenseFactor and factor.rank == len(C) and is_small(*C.shape)
    return (
        _FullRank(factor=factor, C=C, root=root)
        if setup.store or (setup.reused and usual)
        else None
    )


def loadable_factor(
    setup: Setup, store: Store, metric: Vector, root: Vector
) -> tuple[Factor, Loader]:
    """Of the lifted rows. The loader reads the metric and its root as they then are."""
    with store.numbered():
        C = setup.constraint.C
        m, n = C.shape
        if isinstance(C, np.ndarray):
            require(2 * C.size + m * m, "the factor of the dense constraint")
            dense = empty_factor(m, n)
            return dense, in_turn(store.copies(C), _AnyRank(factor=dense, C=C, root=root))
        stated, nothing = (
            C.data.copy(),
            SparseRows(data=NONE, indices=np.empty(0, np.int64), pointers=np.zeros(1, np.int64)),
        )
        matrix, _ = assemble(nothing, as_rows(C), n)
        entries = matrix.data.copy()
        copies, factor = store.copies(stated, entries), iterative_factor(C.copy(), np.ones(m), root)
    factor.metric = metric
    unit_rows = _UnitRows(factor=factor, stated=stated, root=root)
    if (plan := Symmetric(matrix)).work > LONG_WORK:
        return factor, in_turn(copies, unit_rows)
    parts = {key: getattr(factor, key) for key in IterativeFactor._references}
    direct = KKTFactor(rank=m, scratch_size=2 * (n + m), kkt=new_kkt(matrix, n, plan), **parts)
    return direct, in_turn(copies, unit_rows, _KKTLoader(factor=direct, entries=entries, root=root))
