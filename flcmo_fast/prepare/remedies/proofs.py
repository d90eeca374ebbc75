"""The checks behind "infeasible" and "unbounded". They trust nothing about their candidates.

A sum counts as zero only if it is lost in the rounding of its own terms, so each verdict is
exactly true of data that differ from the user's in the last three digits.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.record import Vector

_ROUNDING = 1e-13
_MARGIN = 1e-10  # by which a strict inequality must hold, relative to its terms
_DENSE_WORK = 3e8  # beyond it a dense solve would keep Ctrl-C waiting


def proves_infeasible(C: Any, d: Vector, g: Penalty, y: Vector, x: Vector) -> bool:
    """Whether yᵀ(Cx + d) > 0 on the whole domain of g, by more than rounding at a point like x."""
    t, size = y @ C, np.abs(y) @ abs(C)
    t[np.abs(t) <= _ROUNDING * size] = 0.0
    support = g.support(-t)
    nearest = np.where(t > 0.0, *g.domain_bounds(t.size))
    extent = np.maximum(np.abs(x), np.where(np.isfinite(nearest) & (t != 0.0), abs(nearest), 0.0))
    doubt = _MARGIN * (np.abs(y) @ np.abs(d) + abs(support)) + 10 * _ROUNDING * (size @ extent)
    return bool(y @ d - support > doubt)


def proves_descent(H: Any, q: Vector, g: Penalty, C: Any, r: Vector) -> bool:
    """Whether ½xᵀHx + qᵀx + g(x) falls for ever along r, from any feasible point."""
    length = np.abs(r)
    if not (np.abs(C @ r) <= _ROUNDING * (abs(C) @ length)).all():
        return False
    growth, bend, size = g.recession(r), H @ r, abs(H) @ length
    if growth < np.inf and r @ bend < -1e-6 * (length @ size):
        return True
    flat = (np.abs(bend) <= _ROUNDING * size).all()
    return bool(flat and q @ r + growth < -_MARGIN * (np.abs(q) @ length + abs(growth)))


def breach(C: Any, d: Vector, x: Vector, reach: Vector, loose: Any) -> float:
    """The worst relative error of Cx + d = 0, or ≤ 0 on the `loose` rows.

    `reach` is added to the size of each row's terms, for those that vanish.
    """
    misfit = C @ x + d
    misfit[loose & (misfit < 0.0)] = 0.0
    size = abs(C) @ np.abs(x) + np.abs(d) + reach
    return float((np.abs(misfit) / (size + 1e-300)).max(initial=0.0))


def sharpened(rows: Any, v: Vector) -> Vector:
    """The least relative change of v that makes rows·v vanish. Its zeros and signs stay."""
    for _ in range(6):
        used = v.nonzero()[0]
        part = rows[:, used]
        size = abs(part) @ np.abs(v[used])
        part, weights = part[size > 0.0], reciprocals(size[size > 0.0])
        error = weights * (part @ v[used])
        if not np.abs(error).max(initial=0.0) > 0.1 * _ROUNDING:
            break
        terms = sp.diags_array(weights) @ part @ sp.diags_array(v[used])
        kept = 1.0 - _least_norm(terms, error)
        v = v.copy()
        v[used] *= np.where(kept < 1e-6, 0.0, kept)
    return v


def _least_norm(matrix: Any, side: Vector) -> Vector:
    from scipy.sparse.linalg import lsmr

    if min(matrix.shape) ** 2 * max(matrix.shape) > _DENSE_WORK or max(matrix.shape) > 20_000:
        rounds = int(np.clip(1e8 / matrix.size, 10, 2000))
        return lsmr(matrix, side, atol=1e-12, btol=1e-12, conlim=1e12, maxiter=rounds)[0]
    matrix = matrix.toarray() if sp.issparse(matrix) else matrix
    return scipy.linalg.lstsq(matrix, side, 1e-12, check_finite=False, lapack_driver="gelsy")[0]
