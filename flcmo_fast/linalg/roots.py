"""Matrices R with a given RᵀR, and with no more rows than columns."""

import math

import numpy as np

from flcmo_fast.linalg.cholesky import extend
from flcmo_fast.linalg.vectors import EPSILON, copy
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Matrix

_LEAST_PIVOT = 1e-6  # of its diagonal entry; the factor then holds each curvature to a few digits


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


def semidefinite_root(W: Matrix, rounding: float) -> Matrix | None:
    """R by pivoted Cholesky, with a row for each pivot above rounding.

    Returns None if W is indefinite by more than `rounding` explains.
    """
    from scipy.linalg.lapack import dpstrf

    if (R := root_of_gram(np.ascontiguousarray(W), len(W))) is not None:
        return R
    n, roots = len(W), np.sqrt(np.abs(W.diagonal()))
    if W[roots == 0.0].any():
        return None
    units = np.divide(1.0, roots, out=np.zeros(n), where=roots > 0.0)
    scaled = W * units * units[:, None]
    factor, order, rank, _ = dpstrf(scaled, tol=2.0 * math.sqrt(n) * EPSILON)
    R, rest = np.empty((rank, n)), order[rank:] - 1
    R[:, order - 1] = np.triu(factor[:rank])
    left = scaled[np.ix_(rest, rest)] - R[:, rest].T @ R[:, rest]
    return R * roots if np.abs(left).max(initial=0.0) <= n * rounding else None
