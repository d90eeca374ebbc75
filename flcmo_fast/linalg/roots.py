"""Matrices R with a given RᵀR, and with no more rows than columns."""

import math
from typing import Any

import numpy as np

from flcmo_fast.linalg.cholesky import extend
from flcmo_fast.linalg.ldl import eliminate, load
from flcmo_fast.linalg.rows import reciprocals, sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.deadline import check_deadline
from flcmo_fast.runtime.interrupt import POLL_EVERY
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Matrix

_LEAST_PIVOT = 1e-6  # of its diagonal entry; the factor then holds each curvature to a few digits
SINGULAR = 1e-13  # of its diagonal entry: a pivot that rounding alone may have left


@entry
def _factor(gram: Matrix, L: Matrix) -> bool:
    for i in range(len(L)):
        copy(gram[i][: i + 1], L[i])
    extend(L, 0, len(L), 0.0)
    for i in range(len(L)):
        L[i, i] = 1.0 / L[i, i]
        if not L[i, i] * L[i, i] > _LEAST_PIVOT * gram[i, i]:
            return False
    return True


def root_of_gram(gram: Matrix, n: int) -> Matrix | None:
    """The Cholesky factor, from the leading n × n lower triangle; None if a pivot is too small."""
    L = np.zeros((n, n))
    return L.T if _factor(gram, L) else None


def root_of_rows(A: Matrix) -> Matrix:
    """The R of a QR of A."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def sparse_root(W: Any) -> "sp.csr_array | None":
    """R = √D·Lᵀ, from an LDLᵀ of a sparse W that leaves out the pivots at rounding level.

    Returns None if the factor would not fit, or if RᵀR is not W; W may then be indefinite.
    """
    n, roots = W.shape[0], np.sqrt(np.abs(W.diagonal(), dtype=float))
    units = sp.diags_array(reciprocals(roots))
    scaled = sp.csr_array(units @ W @ units)
    if (plan := Symmetric(sparse_rows(scaled))).work == math.inf:
        return None
    factor = plan.allocate()
    load(factor, scaled.data)
    factor.pivots[:], factor.floors[:] = scaled.diagonal()[factor.order], SINGULAR
    while factor.done < n:
        check_deadline()
        eliminate(factor, POLL_EVERY)
    L, kept = factor.L, factor.pivots > 0.0
    R = sp.csr_array((L.data, L.indices, L.pointers), (n, n)) + sp.eye_array(n)
    R = (sp.diags_array(np.sqrt(factor.pivots)) @ R).tocsr()[kept][:, np.argsort(factor.order)]
    left_out = factor.order[~kept]
    error = R.T @ R[:, left_out] - scaled[:, left_out]
    if abs(W[roots == 0.0]).sum() > 0.0 or np.abs(error.data).max(initial=0.0) > 2.0 * SINGULAR:
        return None
    return sp.csr_array(R @ sp.diags_array(roots))
