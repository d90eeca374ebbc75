"""The pattern and the ordering of the sparse Newton system; see `core/sparse_system.py`."""

from typing import Any

import numpy as np

from flcmo_fast.core.face import CHAIN, EQUATION, OPERATOR, RAY
from flcmo_fast.linalg.columns import Columns, sparse_form
from flcmo_fast.linalg.kkt import new_kkt
from flcmo_fast.linalg.rows import sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices

_PER_ENTRY = 150  # entries read in a Newton step for each nonzero, apart from the factor's products
_STORED = 20  # numbers for each nonzero, while the pattern is made


def sparse_parts(A: Columns, C: Columns, g: Penalty, centred: bool, rival: float) -> dict[str, Any]:
    """The fields of a `SparseSystem`; none if its factor would take more work than `rival`."""
    n, height = C.width, A.height + C.height
    if not _may_win(least := n + A.nonzeros() + C.nonzeros(), n + height, rival):
        return {}
    kinds, labels = g.couplings(n)
    B = sp.vstack([sparse_form(A, n), sparse_form(C, n)], format="csc")
    blocks, positions = _groups(kinds == OPERATOR, labels), np.zeros(n, np.int64)
    if blocks.nnz:
        touched, sizes = abs(B) @ blocks.T, np.diff(blocks.indptr)
        least += sizes @ np.diff(touched.tocsc().indptr)
        if not _may_win(least, n + height, rival):
            return {}
        positions[blocks.indices] = np.arange(blocks.nnz) - blocks.indptr[:-1].repeat(sizes)
        B = B + touched @ blocks * 2.0  # a column of BS has the rows of its whole block
    rays, equations = _groups(kinds == RAY, labels), _groups(kinds == EQUATION, labels)
    lower = sp.vstack([rays, sp.csr_array((int(centred), n)), B, equations, _ties(kinds, labels)])
    variables, lower = n + rays.shape[0] + centred, lower.tocoo()
    rows, columns, values = n + lower.row, lower.col, lower.data
    if centred:
        rows = np.append(rows, variables + np.arange(A.height))
        columns = np.append(columns, np.full(A.height, variables - 1))
        values = np.append(values, np.ones(A.height))
    size = n + lower.shape[0]
    matrix, mirror = _symmetric(rows, columns, values, size)
    plan = Symmetric(pattern := sparse_rows(matrix))
    if not (work := plan.work + _PER_ENTRY * (n + values.size)) < rival:
        return {}
    kkt = new_kkt(pattern, variables, plan)
    kkt.diagonal[n : n + rays.shape[0]], kkt.diagonal[variables : variables + height] = 1.0, -1.0
    return {
        "kkt": kkt,
        "sparse_work": work,
        "entries": matrix.data.copy(),
        "mirror": mirror,
        "kinds": kinds,
        "positions": positions,
        "largest_block": int(positions.max()) + 1 if blocks.nnz else 0,
        "clusters": np.empty(n, np.int64),
        "scales": np.empty(n),
        "couplings": np.empty(n),
        "rhs": np.empty(size),
        "unknown": np.empty(size),
    }


def _may_win(nonzeros: int, order: int, rival: float) -> bool:
    """A factor holds all the nonzeros, and costs the least if its columns share them equally."""
    return nonzeros * (_PER_ENTRY + 0.5 * nonzeros / order) < rival and fits(_STORED * nonzeros)


def _groups(chosen: Any, labels: Indices) -> "sp.csr_array":
    """A row of ones for each label of the chosen variables."""
    members = np.flatnonzero(chosen)
    names, rows = np.unique(labels[members], return_inverse=True)
    return sp.csr_array((np.ones(members.size), (rows, members)), (names.size, labels.size))


def _ties(kinds: Indices, labels: Indices) -> "sp.csr_array":
    """A row xⱼ − xⱼ₊₁ for each two neighbours in a chain."""
    left = np.flatnonzero((kinds[:-1] == CHAIN) & (labels[:-1] == labels[1:]))
    places = np.column_stack([left, left + 1]).ravel(), np.arange(0, 2 * left.size + 1, 2)
    return sp.csr_array((np.tile([1.0, -1.0], left.size), *places), (left.size, kinds.size))


def _symmetric(rows: Any, columns: Any, values: Any, size: int) -> "tuple[sp.csr_array, Indices]":
    """The matrix with this lower triangle, and the place in it of each entry's transpose."""
    count = values.size
    places = np.append(rows, columns), np.append(columns, rows)
    matrix = sp.csr_array((np.arange(2 * count), places), (size, size))
    sources, targets = matrix.data, np.empty(2 * count, np.int64)
    targets[sources] = np.arange(2 * count)
    matrix.data = values[sources % max(count, 1)]
    return matrix, targets[sources - count]
