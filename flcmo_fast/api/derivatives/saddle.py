"""Solve Ha + Eᵀw = v and Ea = 0, or find that a is not unique.

The rows of E may be dependent, and H may be singular. So the factor is that of the scaled matrix
with +ε and −ε on its two diagonal blocks, and iterative refinement takes ε out again. For dependent
rows it converges to one of the solutions w. If H is singular where Ea = 0, it does not converge for
a random right-hand side, which is solved for beside v.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.api.derivatives.hessian import Reduced
from flcmo_fast.api.derivatives.storage import Storage
from flcmo_fast.runtime.lazy import la, sp
from flcmo_fast.runtime.memory import fits, require
from flcmo_fast.runtime.record import Matrix, Vector

# ε for the variables and for the rows. The first pair is far above the rounding of the factor, so w
# stays small for dependent rows. The others serve where it is too large for refinement to converge:
# the second for an ill-conditioned H or E, and the last for rows such as long runs of differences.
_SHIFTS = (1e-10, 1e-10), (1e-14, 1e-14), (1e-14, 1e-22)
_CONVERGED = 1e-11  # a relative change of a that ends the refinement
_ROUNDED = 1e-6  # one that is accepted once no smaller ε does better
_MOST_ROUNDS = 30
_SCALING_ROUNDS = 3
_DENSE_SHARE = 0.05  # of nonzeros, from which a dense factor is the quicker
_SAFE_PIVOT = 1e-4  # on the scaled diagonal; refinement restores the digits that it costs

Solve = Callable[[Matrix], Matrix]


def solve_saddle(hessian: Reduced, E: Any, v: Vector, storage: Storage) -> tuple[Vector, Vector]:
    count, rows = v.size, E.shape[0]
    if count == 0:
        return v, np.zeros(rows)
    H, E, sizes = _assembled(hessian, E, storage)
    scales, size = _scales(E, sizes), sizes.size
    K = storage.blocks([[H, E.T], [E, storage.zeros(E.shape[0], E.shape[0])]])
    K = storage.of(K * scales * scales[:, None])
    sides = np.zeros((scales.size, 2))
    sides[:count, 0] = v * scales[:count]
    sides[:count, 1] = np.random.default_rng(0).standard_normal(count)
    best = None
    for k, (on_variables, on_rows) in enumerate(_SHIFTS):
        shifted = K + storage.diagonal(np.repeat([on_variables, -on_rows], [size, E.shape[0]]))
        solve = _dense_factor(shifted) if storage.dense else _sparse_factor(shifted, size)
        with np.errstate(all="ignore"):
            error, found = _refined(K, solve, sides, size)
        # Under the first ε, a small change may only mean that the convergence is slow.
        if error <= (_ROUNDED if k else _CONVERGED) and (best is None or error < best[0]):
            best = error, scales * found[:, 0]
        if error <= _CONVERGED:
            break
    if best is None:
        raise ValueError(
            "x is not unique on its face, as far as double precision can tell, so it has no "
            "derivative: the objective is flat along a direction that the constraints allow. Look "
            "for repeated columns, or add a small ridge, as ElasticNet does"
        )
    return best[1][:count], best[1][size : size + rows]


def _assembled(hessian: Reduced, E: Any, storage: Storage) -> tuple[Any, Any, Vector]:
    """H, E and the sizes of H's diagonal. They may have more variables and rows, after the given.

    The mean is a variable, like the intercept that it stands for. A wide root R gets the variables
    s = Ra, since RᵀR would be larger than R.
    """
    H, sizes, root, mean = hessian
    if root is None:
        return H, E, sizes
    if mean is not None:
        root = sp.hstack([root, sp.csr_array(mean[:, None])], format="csr")
        H, E, sizes = storage.padded(H, 1, 1), storage.padded(E, 0, 1), np.append(sizes, 1.0)
    height, count = root.shape
    if count <= 2 * height:
        if not sp.issparse(root):
            require(4 * count * count, "the Hessian on the face")
        return H + storage.of(root.T @ root), E, sizes
    ones, own = np.ones(height), np.where(H.diagonal() > 0.0, H.diagonal(), sizes)
    E = storage.blocks([[E, storage.zeros(E.shape[0], height)], [root, storage.diagonal(-ones)]])
    H = storage.padded(H, height, height) + storage.diagonal(np.append(np.zeros(count), ones))
    return H, E, np.append(own, ones)


def _scales(E: Any, sizes: Vector) -> Vector:
    """For the variables, then the rows. H gets a unit diagonal, and E rows of length one.

    A variable without curvature takes its scale from its column of E.
    """
    curved, squares = sizes > 0.0, E**2
    typical = np.exp(np.log(sizes[curved]).mean()) if curved.any() else 1.0
    columns = 1.0 / np.where(curved, sizes, typical)
    for _ in range(_SCALING_ROUNDS):
        lengths = _inverse(squares @ columns) @ squares
        columns = np.where(curved | (lengths == 0.0), columns, _inverse(lengths))
    return np.sqrt(np.append(columns, _inverse(squares @ columns)))


def _inverse(values: Vector) -> Vector:
    return 1.0 / np.where(values > 0.0, values, 1.0)


def _dense_factor(K: Matrix) -> Solve:
    if K.size == 0:
        return np.copy
    factor, pivots, _ = la.lapack.dgetrf(K)  # a zero pivot gives NaN, which fails to converge
    return lambda sides: la.lapack.dgetrs(factor, pivots, sides)[0]


def _sparse_factor(K: Any, size: int) -> Solve:
    """The solve with K. Of its first `size` variables, those that H couples to no other go first.

    That is done only if few others are left. A ridge on many variables beside a few dense rows
    would fill a sparse factor, and be too large for a dense one.
    """
    diagonal, order = K.diagonal(), K.shape[0]
    alone = np.zeros(order, bool)
    alone[:size] = (np.diff(K[:size, :size].indptr) == 1) & (diagonal[:size] > _SAFE_PIVOT)
    first, rest = alone.nonzero()[0], (~alone).nonzero()[0]
    if _DENSE_SHARE * rest.size**2 > K.nnz or not fits(2 * rest.size**2):
        try:
            return sp.linalg.splu(K.tocsc()).solve
        except RuntimeError:  # a zero pivot
            return lambda sides: np.full_like(sides, np.nan)
    B, pivots = K[rest][:, first], diagonal[first, None]
    if _DENSE_SHARE * rest.size * first.size <= B.nnz and fits(2 * rest.size * first.size):
        B = B.toarray()
    solve_rest = _dense_factor(K[rest][:, rest].toarray() - B @ (B.T / pivots))

    def solve(sides: Matrix) -> Matrix:
        out = np.empty_like(sides)
        out[rest] = solve_rest(sides[rest] - B @ (sides[first] / pivots))
        out[first] = (sides[first] - B.T @ out[rest]) / pivots
        return out

    return solve


def _refined(K: Any, solve: Solve, sides: Matrix, size: int) -> tuple[float, Matrix]:
    """The last relative change of the first `size` entries, and the solutions."""
    found, error = solve(sides), np.inf
    for _ in range(_MOST_ROUNDS):
        change, last = solve(sides - K @ found), error
        found += change
        # At a vertex a is zero, so the right-hand side counts too.
        sizes = np.maximum(np.abs(found[:size]).max(axis=0), np.abs(sides).max(axis=0))
        error = (np.abs(change[:size]).max(axis=0) * _inverse(sizes)).max()
        if not _CONVERGED < error < 0.5 * last:
            break
    return error, found
