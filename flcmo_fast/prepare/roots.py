"""A square root R of a W that changes, with RᵀR = W. Its loader fails if W is indefinite.

Both work on S = W with its diagonal scaled to one. A flat direction gives a row of zeros.
"""

import math

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.core.settings import LARGEST_FACE, ROUNDING, SET_UP
from flcmo_fast.linalg.columns import Columns, SparseColumns, as_columns
from flcmo_fast.linalg.ldl import Elimination, eliminate, load
from flcmo_fast.linalg.roots import SINGULAR
from flcmo_fast.linalg.rows import SparseRows, row_sum, sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.linalg.vectors import EPSILON, GOLDEN, dot, fill, scale
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.copies import OnNewCost, in_turn, no_loader
from flcmo_fast.prepare.newton_system import ROOTS, Root
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.prepare.store import Store, stored_entries
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
_MISMATCH = 1e-11  # between RᵀRv and Sv, relative to the terms: what rounding may explain


@kernel
def _scaled(entry: float, first: float, second: float) -> float:
    """An entry of S, given the roots of the two on the diagonal. It is infinite beside a zero."""
    return entry / (first * second) if entry != 0.0 else 0.0


class _DenseRoot(Loader):
    """Cholesky with the largest pivot first."""

    W: Matrix
    columns: Matrix  # of R
    roots: Vector
    left: Vector  # the diagonal of the Schur complement; −∞ once a variable is eliminated

    def load(self) -> bool:
        W, R, roots, left, n = self.W, self.columns, self.roots, self.left, self.roots.size
        for j in range(n):
            roots[j], left[j] = math.sqrt(abs(W[j, j])), W[j, j] > 0.0
            fill(R[j], 0.0)
        for k in range(n):
            pivot = 0
            for j in range(n):
                pivot = j if left[j] > left[pivot] else pivot
            if not left[pivot] > 2.0 * math.sqrt(n) * EPSILON:
                break
            R[pivot, k], left[pivot] = math.sqrt(left[pivot]), -math.inf
            for j in range(n):
                if left[j] > -math.inf:
                    R[j, k] = _remainder(self, j, pivot, k) / R[pivot, k]
                    left[j] -= min(R[j, k] * R[j, k], 4.0)
        for i in range(n):
            for j in range(i + 1 if left[i] > -math.inf else 0):
                if left[j] > -math.inf and not abs(_remainder(self, i, j, n)) <= n * ROUNDING:
                    return False
        for j in range(n):
            scale(R[j], roots[j])
        return True


@kernel
def _remainder(root: _DenseRoot, i: int, j: int, known: int) -> float:
    entry = _scaled(root.W[max(i, j), min(i, j)], root.roots[i], root.roots[j])
    return entry - dot(root.columns[i][:known], root.columns[j][:known])


class _SparseRoot(Loader):
    """R = √D·Lᵀ, without the pivots at rounding level. A product with a probe then checks it."""

    S: SparseRows  # off its diagonal
    entries: Vector  # of W, in the same places
    diagonal: Vector
    factor: Elimination
    R: SparseColumns
    sources: Indices  # of its entries in L, or −1 on the diagonal
    roots: Vector
    probe: Vector
    image: Vector
    product: Vector

    def load(self) -> bool:
        S, factor, R, roots = self.S, self.factor, self.R, self.roots
        for j in range(roots.size):
            roots[j] = math.sqrt(abs(self.diagonal[j]))
        for j in range(roots.size):
            for at in range(S.pointers[j], S.pointers[j + 1]):
                S.data[at] = _scaled(self.entries[at], roots[j], roots[S.indices[at]])
            factor.pivots[j], factor.floors[j] = self.diagonal[factor.order[j]] > 0.0, SINGULAR
        load(factor, S.data)
        eliminate(factor, math.inf)
        for at in range(R.data.size):
            pivot, source = factor.pivots[R.indices[at]], self.sources[at]
            entry = factor.L.data[source] if source >= 0 else 1.0
            R.data[at] = math.sqrt(pivot) * entry if pivot > 0.0 else 0.0
        if not _is_root(self):
            return False
        for j in range(roots.size):
            scale(R.data[R.pointers[j] : R.pointers[j + 1]], roots[j])
        return True


@kernel
def _is_root(root: _SparseRoot) -> bool:
    probe = root.probe
    fill(root.image, 0.0)
    for j in range(probe.size):
        probe[j] = 1.0 + math.sqrt((j + 1) * GOLDEN % 1.0)
        root.R.add(j, probe[j], root.image)
    root.R.products(root.image, root.product)
    for j in range(probe.size):
        total, size = row_sum(root.S, j, probe)
        total += probe[j] * _scaled(root.diagonal[j], root.roots[j], root.roots[j])
        if not abs(total - root.product[j]) <= _MISMATCH * (size + 1.0) < math.inf:
            return False
    return True


def _dense_root(setup: Setup, store: Store) -> tuple[Columns, Loader] | None:
    n = setup.problem.size
    if n > LARGEST_FACE or not fits(4 * n * n) or (table := setup.table_loader()) is None:
        return None
    columns = np.zeros((n, n))
    store.add_source(stored_entries(columns))
    root = _DenseRoot(W=setup.hessian(), columns=columns, roots=np.empty(n), left=np.empty(n))
    return as_columns(columns.T), in_turn(table, root)


def _sparse_root(f: Quadratic, store: Store) -> tuple[Columns, Loader] | None:
    with store.numbered():
        lower, diagonal = sp.tril(f.W.source, -1), f.W.source.diagonal()
        S = sparse_rows(sp.csr_array(lower + lower.T))
        copies = store.copies(entries := S.data.copy(), diagonal)
    if (plan := Symmetric(S)).work == math.inf:
        return None
    factor, n = plan.allocate(), diagonal.size
    L = factor.L
    places = sp.csr_array((2.0 + np.arange(L.data.size), L.indices, L.pointers), (n, n))
    R = as_columns((places + sp.eye_array(n)).tocsr()[:, np.argsort(factor.order)])
    assert isinstance(R, SparseColumns)
    store.add_source(R.data)
    root = _SparseRoot(
        S=S,
        entries=entries,
        diagonal=diagonal,
        factor=factor,
        R=R,
        sources=R.data.astype(np.int64) - 2,
        **dict(zip(("roots", "probe", "image", "product"), vectors(4, n), strict=True)),
    )
    return R, in_turn(copies, root)


def root_loader(setup: Setup, store: Store) -> Loader:
    """For `hessian_root`, whose result it sets. A loss's root is the stored A itself."""
    f, n = setup.f, setup.problem.size
    if store.cost is not None and "root" not in store.loaders:
        root: Root | None
        if isinstance(f, Loss):
            root, loader = Root(as_columns(f.A.source), True, f.intercept), no_loader()
        else:
            assert isinstance(f, Quadratic)
            found = _sparse_root(f, store) if f.W.is_sparse and n**3 / 18 > SET_UP else None
            found = found or _dense_root(setup, store)
            root, loader = (
                (Root(found[0]), OnNewCost(inner=found[1], context=setup.context))
                if found
                else (None, no_loader())
            )
        ROOTS[setup], store.loaders["root"] = root, loader
    return store.loaders.get("root") or no_loader()
