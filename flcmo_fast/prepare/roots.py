"""A square root R of W, with RᵀR = W. Its loader fails if W is indefinite.

Both work on S = W with its diagonal scaled to one. A flat direction gives a row of zeros, which is
dropped if W is fixed.
"""

import math
from typing import Any

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.core.settings import LARGEST_FACE, ROUNDING, SET_UP
from flcmo_fast.linalg.columns import Columns, SparseColumns, as_columns, sparse_form
from flcmo_fast.linalg.dense import add_cross_products
from flcmo_fast.linalg.ldl import Elimination, eliminate, load
from flcmo_fast.linalg.roots import SINGULAR, root_of_gram
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.linalg.vectors import EPSILON, dot, fill, scale, within
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.copies import in_turn
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.prepare.store import Store, stored_entries
from flcmo_fast.runtime.interrupt import POLL_EVERY, Interrupt, poll
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
_PANEL = 32  # pivots whose updates are made together
# The most by which RᵀR may differ from a sparse S, where a pivot was left out. A fixed W that
# misses the first gets a dense root. One that changes has no second try, so it is allowed more.
_FIXED_MISMATCH, _CHANGING_MISMATCH = 2.0 * SINGULAR, 1e-11


@kernel
def _scaled(entry: float, first: float, second: float) -> float:
    """An entry of S, given the roots of the two on the diagonal. It is infinite beside a zero."""
    return entry / (first * second) if entry != 0.0 else 0.0


class _DenseRoot(Loader):
    """Cholesky with the largest pivot first. Each pivot is swapped to the end of what is left."""

    interrupt: Interrupt
    W: Matrix  # its lower triangle is read
    columns: Matrix  # of R
    rank: int
    roots: Vector
    order: Indices  # the variable in each place; the next three go by those places
    rest: Matrix  # the lower triangle of minus the Schur complement, without the panel's part
    panel: Matrix  # a column for each of the latest rows of R
    diagonal: Vector  # of the Schur complement

    def load(self) -> bool:
        W, roots, rest, n = self.W, self.roots, self.rest, self.roots.size
        for i in range(n):
            roots[i], self.diagonal[i], self.order[i] = math.sqrt(abs(W[i, i])), W[i, i] > 0.0, i
            fill(self.columns[i], 0.0)
            for j in range(i + 1):
                rest[i, j] = -_scaled(W[i, j], roots[i], roots[j])
        self.rank = 0
        while self.rank < n and _eliminate_largest(self):
            self.rank += 1
            if self.rank % _PANEL == 0:
                add_cross_products(self.panel, rest, 0, n - self.rank, _PANEL)
                poll(self.interrupt, 0.5 * _PANEL * (n - self.rank) ** 2)
        add_cross_products(self.panel, rest, 0, n - self.rank, self.rank % _PANEL)
        for i in range(n - self.rank):
            if not within(rest[i][: i + 1], -n * ROUNDING, n * ROUNDING):
                return False
        return True


@kernel
def _eliminate_largest(root: _DenseRoot) -> bool:
    """Write the next row of R; False if no pivot is left above rounding."""
    rest, panel, diagonal, order = root.rest, root.panel, root.diagonal, root.order
    last, known, pivot = order.size - root.rank - 1, root.rank % _PANEL, 0
    for i in range(last + 1):
        pivot = i if diagonal[i] > diagonal[pivot] else pivot
    if not diagonal[pivot] > 2.0 * math.sqrt(order.size) * EPSILON:
        return False
    order[pivot], order[last] = order[last], order[pivot]
    diagonal[pivot], diagonal[last] = diagonal[last], diagonal[pivot]
    for k in range(known):
        panel[pivot, k], panel[last, k] = panel[last, k], panel[pivot, k]
    for i in range(last):
        row, column, at = max(i, pivot), min(i, pivot), last if i == pivot else i
        rest[row, column], rest[last, at] = rest[last, at], rest[row, column]
    length = math.sqrt(diagonal[last])
    root.columns[order[last], root.rank] = length * root.roots[order[last]]
    for i in range(last):
        entry = -(rest[last, i] + dot(panel[i][:known], panel[last][:known])) / length
        panel[i, known], root.columns[order[i], root.rank] = entry, entry * root.roots[order[i]]
        diagonal[i] -= entry * entry
    return True


class _SparseRoot(Loader):
    """R = √D·Lᵀ, without the pivots at rounding level, whose columns are then checked."""

    interrupt: Interrupt
    tolerance: float
    S: SparseRows  # off its diagonal
    entries: Vector  # of W, in the same places
    diagonal: Vector
    factor: Elimination
    R: SparseColumns
    sources: Indices  # of its entries in L, or −1 on the diagonal
    roots: Vector
    errors: Vector  # of one column of RᵀR, by variable

    def load(self) -> bool:
        S, factor, R, roots = self.S, self.factor, self.R, self.roots
        for j in range(roots.size):
            roots[j] = math.sqrt(abs(self.diagonal[j]))
        for j in range(roots.size):
            for at in range(S.pointers[j], S.pointers[j + 1]):
                S.data[at] = _scaled(self.entries[at], roots[j], roots[S.indices[at]])
            factor.pivots[j], factor.floors[j] = self.diagonal[factor.order[j]] > 0.0, SINGULAR
        load(factor, S.data)
        while factor.done < roots.size:
            poll(self.interrupt, eliminate(factor, POLL_EVERY))
        for at in range(R.data.size):
            pivot, source = factor.pivots[R.indices[at]], self.sources[at]
            entry = factor.L.data[source] if source >= 0 else 1.0
            R.data[at] = math.sqrt(pivot) * entry if pivot > 0.0 else 0.0
        fill(self.errors, 0.0)
        for k in range(roots.size):
            if not (factor.pivots[k] > 0.0 or _has_column(self, factor.order[k])):
                return False
        for j in range(roots.size):
            scale(R.data[R.pointers[j] : R.pointers[j + 1]], roots[j])
        return True


@kernel
def _has_column(root: _SparseRoot, j: int) -> bool:
    """Whether RᵀR has column j of S. One pass sums the errors; a second tests and clears them."""
    S, R, L, order, errors = root.S, root.R, root.factor.L, root.factor.order, root.errors
    errors[j], near = -_scaled(root.diagonal[j], root.roots[j], root.roots[j]), True
    for testing in range(2):
        for at in range(S.pointers[j], S.pointers[j + 1]):
            near &= _add_or_test(root, S.indices[at], -S.data[at], testing)
        for entry in range(R.pointers[j], R.pointers[j + 1]):
            k = R.indices[entry]
            if root.factor.pivots[k] > 0.0:
                weight = R.data[entry] * math.sqrt(root.factor.pivots[k])
                near &= _add_or_test(root, order[k], weight, testing)
                for at in range(L.pointers[k], L.pointers[k + 1]):
                    near &= _add_or_test(root, order[L.indices[at]], weight * L.data[at], testing)
                poll(root.interrupt, L.pointers[k + 1] - L.pointers[k])
    return _add_or_test(root, j, 0.0, 1) and near


@kernel
def _add_or_test(root: _SparseRoot, i: int, term: float, testing: int) -> bool:
    error = root.errors[i]
    root.errors[i] = 0.0 if testing else error + term
    return not testing or abs(error) <= root.tolerance


def _new_dense_root(W: Matrix, interrupt: Interrupt) -> _DenseRoot:
    n = len(W)
    return _DenseRoot(
        interrupt=interrupt,
        W=W,
        columns=np.zeros((n, n)),
        roots=np.empty(n),
        order=np.empty(n, np.int64),
        rest=np.empty((n, n)),
        panel=np.empty((n, _PANEL)),
        diagonal=np.empty(n),
    )


def _new_sparse_root(W: Any, interrupt: Interrupt, tolerance: float) -> _SparseRoot | None:
    """None if the factor would not fit."""
    lower, n = sp.tril(W, -1).astype(np.float64), W.shape[0]
    S = sparse_rows(sp.csr_array(lower + lower.T))
    if (plan := Symmetric(S)).work == math.inf:
        return None
    factor = plan.allocate()
    L = factor.L
    places = sp.csr_array((2.0 + np.arange(L.data.size), L.indices, L.pointers), (n, n))
    R = as_columns((places + sp.eye_array(n)).tocsr()[:, np.argsort(factor.order)])
    assert isinstance(R, SparseColumns)
    return _SparseRoot(
        interrupt=interrupt,
        tolerance=tolerance,
        S=S,
        entries=S.data.copy(),
        diagonal=W.diagonal().astype(np.float64),
        factor=factor,
        R=R,
        sources=R.data.astype(np.int64) - 2,
        roots=np.empty(n),
        errors=np.empty(n),
    )


def dense_root(W: Matrix, interrupt: Interrupt) -> Matrix | None:
    """Of a fixed W; None if it is indefinite. It pivots only if it must, as that spoils a band."""
    if (R := root_of_gram(W, len(W))) is not None:
        return R
    root = _new_dense_root(W, interrupt)
    return root.columns[:, : root.rank].T if root.load() else None


def sparse_root(W: Any, interrupt: Interrupt) -> "sp.csr_array | None":
    """Of a fixed W; None if the factor would not fit, or if RᵀR is not W."""
    if (root := _new_sparse_root(W, interrupt, _FIXED_MISMATCH)) is None or not root.load():
        return None
    R = sparse_form(root.R, W.shape[0]).tocsr()[root.factor.pivots > 0.0]
    R.eliminate_zeros()
    return R


def tries_sparse_root(f: Quadratic) -> bool:
    """Whether W is sparse, and a dense root would take longer than a sparse one's set-up."""
    return f.W.is_sparse and f.q.size**3 / 18 > SET_UP


def fits_dense_root(f: Quadratic) -> bool:
    return f.q.size <= LARGEST_FACE and fits(4 * f.q.size**2)


def changing_root(f: Quadratic, setup: Setup, store: Store) -> tuple[Columns, Loader] | None:
    """With a row for each variable, and its loader; None if it would not fit."""
    if tries_sparse_root(f):
        with store.numbered():
            sparse = _new_sparse_root(f.W.source, setup.interrupt, _CHANGING_MISMATCH)
            copies = sparse and store.copies(sparse.entries, sparse.diagonal)
        if sparse and copies:
            store.add_source(sparse.R.data)
            return sparse.R, in_turn(copies, sparse)
    if not fits_dense_root(f) or (table := setup.table_loader()) is None:
        return None
    dense = _new_dense_root(setup.hessian(), setup.interrupt)  # type: ignore[arg-type]
    store.add_source(stored_entries(dense.columns))
    return as_columns(dense.columns.T), in_turn(table, dense)
