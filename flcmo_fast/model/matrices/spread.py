"""The standard deviations of a matrix's columns, without a copy of it."""

import numpy as np

from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.blocks import BlockMatrix
from flcmo_fast.runtime.record import Vector

_CANCELLED = 1e-4  # of a mean square: a smaller variance has lost four digits to the subtraction
_CONSTANT = 1e-14  # of a mean: a smaller deviation is only the rounding of the entries
_BLOCK = 100_000  # entries that are copied at a time


def means_and_deviations(A: DataMatrix, weights: Vector | None) -> tuple[Vector, Vector]:
    """Under the rows' weights, and with their sum as the divisor. A constant column has zero.

    It refuses NaN and infinity.
    """
    if isinstance(A, BlockMatrix):
        parts = [means_and_deviations(block, weights) for block in A.blocks]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
    rows, n = A.shape
    shares = np.full(rows, 1.0 / rows) if weights is None else weights / weights.sum()
    if not A.has_entries and rows < n:
        means, variances = _by_rows(A, shares)
    elif not A.has_entries:
        means, variances = np.empty((2, n))
        _by_columns(A, shares, np.arange(n), means, variances)
    else:
        means, squares = A.survey(shares)
        squares = squares / rows if weights is None else np.asarray(A.weighted_squares(shares))
        variances = squares - means * means
        _by_columns(A, shares, (variances < _CANCELLED * squares).nonzero()[0], means, variances)
    deviations = np.sqrt(variances, out=variances)
    deviations[deviations <= _CONSTANT * np.abs(means)] = 0.0
    return means, deviations


def _by_columns(
    A: DataMatrix, shares: Vector, chosen: np.ndarray, means: Vector, variances: Vector
) -> None:
    """Set those of the chosen columns, from copies that are centred first."""
    # Each fetch from a remote matrix or from one stored by sparse rows is a pass of its own.
    scans = A.is_remote or (A.is_sparse and not A.in_place)
    width = max((40 if scans else 1) * _BLOCK // shares.size, 1)
    for part in (chosen[k : k + width] for k in range(0, chosen.size, width)):
        columns = A.columns(part)
        first = columns[:, shares.argmax()].copy()
        columns -= first[:, None]
        rest = np.einsum("ij,j", columns, shares)
        columns -= rest[:, None]
        means[part] = first + rest
        variances[part] = np.einsum("ij,ij,j->i", columns, columns, shares)


def _by_rows(A: DataMatrix, shares: Vector) -> tuple[Vector, Vector]:
    """Welford's updates, with a product for each row."""
    (means, variances), total = np.zeros((2, A.shape[1])), 0.0
    for i in shares.nonzero()[0].tolist():
        change = A.transposed_times(np.eye(1, shares.size, i)[0]) - means
        before, total = total, total + shares[i]
        means += shares[i] / total * change
        variances += shares[i] * before / total * change * change
    return means, variances
